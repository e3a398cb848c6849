"""Writing a flowgraph's statistics messages, one for each of its branches (see branches.py).

`Monitor` calls `Reporter.messages` at each interval. That sorts the values that each block reports, which are
called its "figures" (figures.py), and merges those that describe the link. Recent rates come from the growth
of the totals over a sliding window, whose two ends form a `Span` (window.py).

docs/reference/statistics.md describes the fields of a message.

Terms:
    snapshot: The result of `Flowgraph.statistics`.
    report: One block's entry in a snapshot. Its `frames_in` counts the frames that the block has read, and
        its `frames_done` leaves out those that are in a call of `work` that has not ended.
    chain: The path of blocks from a branch's source to its sink, which follows each block's first input.
    link: One branch, as a viewer shows it.
    kind: A way of knowing the error rates; message.py lists them. (A report's `kinds` is another thing: it
        says which of the block's figures were given as a `Count` or a `Level`.)
    blind: The kind that is the decoder's own estimate, made without knowing what was sent.
"""

import secrets
from collections.abc import Mapping
from typing import Any

from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.monitoring.branches import Branch, branches
from sparc_stream.monitoring.figures import MEASUREMENTS, BlockFigures, LinkFigures
from sparc_stream.monitoring.message import KINDS, RADIO_FIGURES, SPECTRUM, VERSION, Message
from sparc_stream.monitoring.prediction import link_model
from sparc_stream.monitoring.setup import MeasuresLink
from sparc_stream.monitoring.window import OVERDUE_WINDOWS, SHORTEST_SECONDS, Reading, Span, Window
from sparc_stream.runtime.flowgraph import Flowgraph
from sparc_stream.scores import Score

# The link's figures that go into the message as they are, or as null if no block reports them.
_COPIED_FIGURES = (
    "locked",
    "noise_variance",
    *RADIO_FIGURES,
    "mirrored",
    "failure_cause",
    "fastest_preset",
    "notched_share",
    "signal_rate",
    "share_received",
)


class Reporter:
    """Writes the messages of one run of a graph. Their recent figures cover `window` seconds."""

    def __init__(self, graph: Flowgraph, name: str, window: float) -> None:
        self._graph = graph
        self._name = name
        self._window_seconds = window
        self._run = secrets.token_hex(8)  # lets a viewer notice that a link of the same name has restarted
        self._number = 0  # the count of snapshots, by which a viewer notices the messages that it missed
        self._reporters_by_sink: dict[str, _BranchReporter] = {}

    def messages(self) -> list[Message]:
        """Take a snapshot of the graph, and return a message for each branch."""
        snapshot = self._graph.statistics()
        all_branches = branches(snapshot["blocks"])
        self._number += 1
        messages = []
        for index, branch in enumerate(all_branches):
            if branch.sink not in self._reporters_by_sink:
                self._reporters_by_sink[branch.sink] = _BranchReporter(self._graph, self._window_seconds)
            header = {
                "version": VERSION,
                "link": self._name if index == 0 else f"{self._name}/{branch.sink}",
                "run": self._run,
                "number": self._number,
                "state": snapshot["state"],
                "seconds": snapshot["seconds"],
                "branches": len(all_branches),
            }
            messages.append(header | self._reporters_by_sink[branch.sink].fields(branch, snapshot))
        return messages


class _BranchReporter:
    """Writes the fields of one branch's messages, and keeps the earlier totals that they need."""

    def __init__(self, graph: Flowgraph, window_seconds: float) -> None:
        self._graph = graph
        self._window = Window(window_seconds)
        self._measurement_lifetime = OVERDUE_WINDOWS * window_seconds  # seconds
        self._measured_frames: float | None = None  # the receiver's count of frames, in the last snapshot
        self._measured_at = 0.0  # the graph's time when that count last changed

    def fields(self, branch: Branch, snapshot: Mapping[str, Any]) -> Message:
        """Return the fields of the branch's message that follow the header."""
        blocks = self._graph.named_blocks
        reports = {name: snapshot["blocks"][name] for name in branch.blocks}
        by_block = {
            name: BlockFigures(report["statistics"], report["kinds"], isinstance(blocks[name], MeasuresLink))
            for name, report in reports.items()
        }
        figures = _merged_link_figures(branch, by_block)
        if snapshot["state"] == "running":
            self._expire_measurements(figures, snapshot["seconds"])

        sink_report = reports[branch.sink]
        # Rates count the frames that the sink has finished with. The total `frames` counts all that it read.
        span = self._window.advance(
            Reading(snapshot["seconds"], sink_report["frames_done"], reports, figures)
        )
        recent_blind = _recent_score(span, "blind")
        model = link_model(blocks[name] for name in branch.chain)
        named = figures.named
        return {
            "code": str(model.code) if model.code else "",
            "code_name": named.get("code", ""),
            "waveform": named.get("waveform", ""),
            "frames_by_code": named.get("frames_by_code", {}),
            "channel": ", then ".join(map(str, model.channels)),
            "predicted_ser": model.predicted_ser(named.get("equivalent_noise_variance")),
            "errors": _errors(span),
            "frames": sink_report["frames_in"],
            "frames_per_second": span.frames / span.rate_seconds,
            "info_bits_per_second": _recent_info_bits(span, model.code) / span.rate_seconds,
            "mean_iterations": recent_blind.mean_iterations if recent_blind.frames else None,
            "latency_seconds": _mean_latency(span, branch.sink),
            "overdue": span.overdue,
            "shortfall": named.get("shortfall") if snapshot["state"] == "finished" else None,
            **{name: named.get(name) for name in _COPIED_FIGURES},
            **{name: named.get(name, []) for name in SPECTRUM},
            "overflow": named.get("overflow", ""),
            "warning": named.get("warning", ""),
            "counters": _counters_and_levels(figures),
            "recent_counters": _recent_counters(span),
            "blocks": [_block_entry(name, by_block[name], span) for name in reports],
        }

    def _expire_measurements(self, figures: LinkFigures, seconds: float) -> None:
        """Remove the receiver's measurements from `figures` if no frame has been measured for a long time.

        A receiver goes on reporting the measurements of its last frame, which soon go out of date.
        """
        measured_frames = figures.named.get("measured_frames")
        if measured_frames is None:
            return
        if measured_frames != self._measured_frames:
            self._measured_frames = measured_frames
            self._measured_at = seconds
        elif seconds - self._measured_at > self._measurement_lifetime:
            for name in (*MEASUREMENTS, "fastest_preset"):
                figures.named.pop(name, None)
            figures.named["locked"] = False


def _merged_link_figures(branch: Branch, by_block: Mapping[str, BlockFigures]) -> LinkFigures:
    """Merge the blocks' figures of the link. A block on the chain overrules the blocks beside the chain."""
    has_receiver = any(block.is_receiver for block in by_block.values())
    beside_chain = [name for name in branch.blocks if name not in branch.chain]
    merged = LinkFigures()
    for name in beside_chain + branch.chain:
        figures = by_block[name].link
        if has_receiver and not by_block[name].is_receiver:
            figures = figures.without_receiver_figures()
        merged = merged.merged_with(figures)
    return merged


def _recent_score(span: Span, kind: str) -> Score:
    """The error counts within the window, for one of `KINDS`."""
    if kind not in span.end.figures.scores:
        return Score()
    return span.end.figures.scores[kind] - span.start.figures.scores.get(kind, Score())


def _errors(span: Span) -> dict[str, Any]:
    totals = span.end.figures.scores
    return {
        kind: {"total": totals[kind].summary(), "window": _recent_score(span, kind).summary()}
        for kind in KINDS
        if kind in totals
    }


def _recent_counters(span: Span) -> dict[str, float]:
    """How much each of the link's counters has risen within the window."""
    at_start = span.start.figures.counters
    return {name: max(count - at_start.get(name, 0), 0) for name, count in span.end.figures.counters.items()}


def _counters_and_levels(figures: LinkFigures) -> dict[str, float]:
    """The message's `counters` field, which also has the levels that are not negative.

    The first release listed levels among the counters, and programs written for it may look for them there.
    """
    levels = {name: level for name, level in figures.levels.items() if level >= 0}
    return levels | figures.counters


def _recent_info_bits(span: Span, code: CodeParameters | None) -> float:
    """The message bits that reached the sink within the window, in frames that did not fail a CRC.

    The frames may have codes of several sizes, so the size that `code` gives is the last resort.
    """
    # Case 1: a block, such as `ByteSink`, counts the good bits itself.
    if "good_bits" in span.end.figures.named:
        return span.end.figures.named["good_bits"] - span.start.figures.named.get("good_bits", 0)
    recent_counters = _recent_counters(span)
    decoded = _recent_score(span, "blind")
    # Case 2: no block checks a CRC. Every frame counts, at the mean size of the frames lately decoded.
    if decoded.frames and "crc_failures" not in recent_counters:
        return span.frames * decoded.bits / decoded.frames
    # Case 3: the size of a frame is unknown.
    if code is None:
        return 0
    # Case 4: each frame that did not fail a CRC counts, at the size that `code` gives.
    good_frames = max(span.frames - recent_counters.get("crc_failures", 0), 0)
    return good_frames * code.message_bits


def _mean_latency(span: Span, sink: str) -> float | None:
    """The mean seconds that the window's frames took from the source to the sink, or None with no frames."""
    frames = span.growth(sink, "frames_in")
    if not frames:
        return None
    return span.growth(sink, "age_seconds") / frames


def _block_entry(name: str, figures: BlockFigures, span: Span) -> dict[str, Any]:
    """One item of the message's `blocks`. Its `load` is the share of the time that its workers were busy."""
    report = span.end.reports[name]
    # Busy time builds up over all the time between the two readings. That can differ from the divisor of the
    # frame rate, `span.rate_seconds`, which on a slow link is the gap between frames.
    elapsed_seconds = max(span.end.seconds - span.start.seconds, SHORTEST_SECONDS)
    workers = max(report["workers"], 1)
    return {
        "name": name,
        "fed_by": report["fed_by"],
        "frames": max(report["frames_in"], report["frames_out"]),
        "load": span.growth(name, "busy_seconds") / elapsed_seconds / workers,
        "backlog": report["backlog"] + figures.link.levels.get("queued_frames", 0),
        "levels": figures.levels,
        "counts": figures.counts,
        "texts": figures.texts,
    }
