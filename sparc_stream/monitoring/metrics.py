"""A board's statistics as Prometheus metrics, which the dashboard serves at /metrics.

The metrics are built afresh for each request, from each link's latest message (board.py). Totals become
Prometheus counters. Present values, which figures.py calls levels, become gauges.

A "view" is that message with the fields that board.py adds. A "kind" is a way of knowing the error rates
(message.py). "The window" is the last few seconds, over which recent values are taken (window.py).
"""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sparc_stream.monitoring.board import Board
from sparc_stream.monitoring.figures import LINK_LEVELS
from sparc_stream.monitoring.message import View

# Fields of the statistics message that become gauges of the same name, and their help texts.
_LINK_GAUGES = {
    "frames_per_second": "Frames that reach the last block, over the window",
    "info_bits_per_second": "Message bits, over the window",
    "mean_iterations": "Decoder iterations per frame, over the window",
    "latency_seconds": "Mean time from the source to the last block, over the window",
    "predicted_ser": "The SER that state evolution predicts",
    "noise_variance": "The receiver's estimate of the noise",
    "snr_db": "The receiver's estimate of the SNR, in dB",
    "margin_db": "How far the link's effective SNR is above what its preset needs, in dB",
    "notched_share": "The share of the band that has been notched out, since the start",
    "frequency_offset": "The carrier frequency offset, in cycles per sample",
    "frequency_offset_hz": "The carrier frequency offset, in hertz, if the sample rate is known",
    "clock_error_ppm": "How much faster the sender's sample clock runs, in ppm",
    "share_received": "The share of the frames that the latest file needs, which have come",
    "locked": "Whether the receiver knows where frames start",
}
_BLOCK_GAUGES = {
    "load": "Share of its workers' time that a block computes",
    "backlog": "Frames that wait for a block",
}
_ERROR_COUNTERS = ("frames", "frame_errors", "section_errors", "bit_errors")
_ERROR_RATE_UNITS = {"ser": "section", "fer": "frame", "ber": "bit"}

# A counter whose name ends in one of these units goes into that unit's metric, such as `counted_frames`.
_COUNTER_UNITS = ("frames", "bytes", "seconds", "samples", "messages")
_NAMES_WITH_UNIT = {"crc_failures": "crc_failed_frames"}  # for counters whose own names hide their unit


def exposition(board: Board) -> bytes:
    """Return the board's metrics in Prometheus's text format."""
    registry = CollectorRegistry()
    registry.register(_BoardCollector(board))
    return generate_latest(registry)


class _BoardCollector(Collector):
    def __init__(self, board: Board) -> None:
        self._board = board

    def collect(self) -> Iterator[Metric]:
        metrics = _Metrics()
        metrics.counter("malformed_messages", "Statistics messages that were skipped", self._board.malformed)
        for view in self._board.links():
            running = view["state"] == "running"
            metrics.gauge("up", "Whether the link is running and heard from", running, link=view["title"])
            _add_frame_totals(metrics, view)
            _add_link_counters(metrics, view)
            _add_block_counts(metrics, view)
            if not view["stale"]:  # a link that has ended or vanished has totals, but no present values
                _add_link_gauges(metrics, view)
                _add_block_gauges(metrics, view)
        yield from metrics.families.values()


class _Metrics:
    """Gathers samples into metric families, whose names get the prefix "sparc_".

    `meaning` is a family's help text. A value of None declares the family, but adds no sample.
    """

    def __init__(self) -> None:
        self.families: dict[str, GaugeMetricFamily | CounterMetricFamily] = {}

    def gauge(self, name: str, meaning: str, value: float | None, **labels: str) -> None:
        self._add(GaugeMetricFamily, name, meaning, value, labels)

    def counter(self, name: str, meaning: str, value: float, **labels: str) -> None:
        self._add(CounterMetricFamily, name, meaning, value, labels)

    def _add(
        self, family_class: type, name: str, meaning: str, value: float | None, labels: dict[str, str]
    ) -> None:
        if name not in self.families:
            self.families[name] = family_class(f"sparc_{name}", meaning, labels=list(labels))
        if value is not None:
            self.families[name].add_metric(list(labels.values()), float(value))


def _add_frame_totals(metrics: _Metrics, view: View) -> None:
    link = view["title"]
    for kind, scores in view["errors"].items():
        for name in _ERROR_COUNTERS:
            meaning = f"The {name.replace('_', ' ')} in total, by the kind of measurement"
            metrics.counter(name, meaning, scores["total"][name], link=link, kind=kind)
    for code, frames in view["frames_by_code"].items():
        meaning = "The frames that the receiver has found, by their code"
        metrics.counter("code_frames", meaning, frames, link=link, code=code)


def _add_link_counters(metrics: _Metrics, view: View) -> None:
    """Add each counter twice: to `events`, which mixes all units, and to the metric for its own unit."""
    link = view["title"]
    true_counters = _true_counters(view)
    for name, value in view["counters"].items():
        if name in LINK_LEVELS:
            continue
        metrics.counter("events", "What the blocks count, in any unit", value, link=link, event=name)
        if name in true_counters:
            what, unit = _split_off_unit(name)
            meaning = f"What the blocks count, in {unit}"
            metrics.counter(f"counted_{unit}", meaning, value, link=link, what=what)


def _true_counters(view: View) -> set[str]:
    """The names in the message's `counters` that are totals. That field lists the blocks' levels too."""
    if view["recent_counters"]:
        return set(view["recent_counters"])
    # Either the link has no counters, or it runs the first release, which sent no `recent_counters`.
    block_levels = {name for block in view["blocks"] for name in block["levels"]}
    return set(view["counters"]) - block_levels


def _split_off_unit(counter: str) -> tuple[str, str]:
    """Split "good_frames" into "good" and "frames". A name with no unit, like "gaps", counts occurrences."""
    what, _, unit = _NAMES_WITH_UNIT.get(counter, counter).rpartition("_")
    if unit in _COUNTER_UNITS:
        return what, unit
    return counter, "occurrences"


def _add_block_counts(metrics: _Metrics, view: View) -> None:
    for block in view["blocks"]:
        labels = {"link": view["title"], "block": block["name"]}
        for name, count in block["counts"].items():
            metrics.counter("block_count", "A block's own total", count, **labels, figure=name)


def _add_link_gauges(metrics: _Metrics, view: View) -> None:
    link = view["title"]
    for name, meaning in _LINK_GAUGES.items():
        metrics.gauge(name, meaning, view[name], link=link)
    for kind, scores in view["errors"].items():
        window = scores["window"]
        labels = {"link": link, "kind": kind}
        for name, unit in _ERROR_RATE_UNITS.items():
            rate = window[name] if window["frames"] else None
            _, upper = window[f"{name}_interval"]
            metrics.gauge(name, f"The {unit} error rate, over the window", rate, **labels)
            metrics.gauge(f"{name}_upper", f"The 95% upper limit of the {unit} error rate", upper, **labels)
    for name in LINK_LEVELS:
        if name in view["counters"]:
            metrics.gauge(name, "A block's present level", view["counters"][name], link=link)


def _add_block_gauges(metrics: _Metrics, view: View) -> None:
    for block in view["blocks"]:
        labels = {"link": view["title"], "block": block["name"]}
        for name, meaning in _BLOCK_GAUGES.items():
            metrics.gauge(f"block_{name}", meaning, block[name], **labels)
        for name, level in block["levels"].items():
            metrics.gauge("block_level", "A block's own figure", level, **labels, figure=name)
