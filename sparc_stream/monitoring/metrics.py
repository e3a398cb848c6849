"""A board as Prometheus metrics."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sparc_stream.monitoring.board import Board
from sparc_stream.monitoring.figures import LEVELS
from sparc_stream.monitoring.message import Message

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
_ERROR_COUNTERS = ("frames", "frame_errors", "section_errors", "bit_errors")
_RATES = {"ser": "section", "fer": "frame", "ber": "bit"}
_BLOCK_GAUGES = {
    "load": "Share of its workers' time that a block computes",
    "backlog": "Frames that wait for a block",
}
_UNITS = ("frames", "bytes", "seconds", "samples", "messages")
_IN_FRAMES = {"crc_failures": "crc_failed_frames"}  # counters whose names hide their unit


class _Families:
    """Metrics by name. A value of None adds no sample."""

    def __init__(self) -> None:
        self.by_name: dict[str, GaugeMetricFamily | CounterMetricFamily] = {}

    def gauge(self, name: str, meaning: str, value: float | None, **labels: str) -> None:
        self._add(GaugeMetricFamily, name, meaning, value, labels)

    def counter(self, name: str, meaning: str, value: float, **labels: str) -> None:
        self._add(CounterMetricFamily, name, meaning, value, labels)

    def _add(
        self, family: type, name: str, meaning: str, value: float | None, labels: dict[str, str]
    ) -> None:
        if name not in self.by_name:
            self.by_name[name] = family(f"sparc_{name}", meaning, labels=list(labels))
        if value is not None:
            self.by_name[name].add_metric(list(labels.values()), float(value))


def _add_totals(metrics: _Families, view: Message) -> None:
    link = view["title"]
    for kind, scores in view["errors"].items():
        for name in _ERROR_COUNTERS:
            meaning = f"The {name.replace('_', ' ')} in total, by the kind of measurement"
            metrics.counter(name, meaning, scores["total"][name], link=link, kind=kind)
    for code, frames in view["frames_by_code"].items():
        meaning = "The frames that the receiver has found, by their code"
        metrics.counter("code_frames", meaning, frames, link=link, code=code)
    levels = {name for block in view["blocks"] for name in block["levels"]}
    for name, value in view["counters"].items():
        if name in LEVELS:
            continue
        metrics.counter("events", "What the blocks count, in any unit", value, link=link, event=name)
        what, _, unit = _IN_FRAMES.get(name, name).rpartition("_")
        if unit not in _UNITS:
            what, unit = name, "occurrences"
        if name in view["recent_counters"] or not (view["recent_counters"] or name in levels):
            metrics.counter(
                f"counted_{unit}", f"What the blocks count, in {unit}", value, link=link, what=what
            )
    for block in view["blocks"]:
        for name, count in block["counts"].items():
            metrics.counter(
                "block_count", "A block's own total", count, link=link, block=block["name"], figure=name
            )


def _add_present_values(metrics: _Families, view: Message) -> None:
    link = view["title"]
    for name, meaning in _LINK_GAUGES.items():
        metrics.gauge(name, meaning, view[name], link=link)
    for kind, scores in view["errors"].items():
        window = scores["window"]
        for name, unit in _RATES.items():
            rate = window[name] if window["frames"] else None
            _, upper = window[f"{name}_interval"]
            metrics.gauge(name, f"The {unit} error rate, over the window", rate, link=link, kind=kind)
            metrics.gauge(
                f"{name}_upper", f"The 95% upper limit of the {unit} error rate", upper, link=link, kind=kind
            )
    for name in LEVELS:
        if name in view["counters"]:
            metrics.gauge(name, "A block's present level", view["counters"][name], link=link)
    for block in view["blocks"]:
        labels = {"link": link, "block": block["name"]}
        for name, meaning in _BLOCK_GAUGES.items():
            metrics.gauge(f"block_{name}", meaning, block[name], **labels)
        for name, level in block["levels"].items():
            metrics.gauge("block_level", "A block's own figure", level, **labels, figure=name)


class _BoardCollector(Collector):
    def __init__(self, board: Board) -> None:
        self._board = board

    def collect(self) -> Iterator[Metric]:
        metrics = _Families()
        metrics.counter("malformed_messages", "Statistics messages that were skipped", self._board.malformed)
        for view in self._board.links():
            running = view["state"] == "running"
            metrics.gauge("up", "Whether the link is running and heard from", running, link=view["title"])
            _add_totals(metrics, view)
            if not view["stale"]:  # a link that has ended or vanished has none
                _add_present_values(metrics, view)
        yield from metrics.by_name.values()


def exposition(board: Board) -> bytes:
    """The text that /metrics serves."""
    registry = CollectorRegistry()
    registry.register(_BoardCollector(board))
    return generate_latest(registry)
