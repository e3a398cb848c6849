"""How `encode` and `decode` run their graph, and print a summary of the run.

*Figures* are a run's statistics by name, as --json prints them.
"""

import contextlib
import sys
from typing import TYPE_CHECKING, Any, Protocol

import typer

from sparc_stream.base.fault_log import is_count, merged_statistics
from sparc_stream.cli import for_companion
from sparc_stream.cli.exits import INCOMPLETE, say
from sparc_stream.cli.output import REDRAW_SECONDS, Progress, progress_bar

if TYPE_CHECKING:
    from sparc_stream import Flowgraph

Figures = dict[str, Any]

_DRAIN_SECONDS = 2.0  # the longest wait, after Ctrl-C, for the frames that are on their way
_NOTABLE_DELAY_SECONDS = 0.1  # the summary mentions a full queue only if it held the input back this long
_ONLY_FOR_MONITORS = ("scores", "warning", "shortfall", "measured_frames", "good_bits", "undetected_frames")


class StreamReport(Protocol):
    """What a command reports about its graph, during the run and after it."""

    def progress(self) -> Progress: ...

    def companion_status(self) -> for_companion.Status: ...

    def print_totals(self) -> None: ...


def run_stream(graph: "Flowgraph", report: StreamReport, *, drain: bool, under_companion: bool) -> None:
    """Run the graph to its end, or until Ctrl-C, and then print the totals.

    With `drain`, what a live input has delivered before Ctrl-C gets a moment to come through.
    """
    graph.start()
    drain_seconds = _DRAIN_SECONDS if drain else 0
    redraw_seconds = REDRAW_SECONDS if sys.stderr.isatty() else None
    try:
        with contextlib.ExitStack() as stack:
            show = stack.enter_context(progress_bar(total_frames=None))
            if under_companion:
                stack.enter_context(for_companion.reporting(report.companion_status))
            while not graph.wait(redraw_seconds, drain=drain_seconds):
                show(report.progress())
    except KeyboardInterrupt:
        graph.stop(drain=False)  # `wait` does this itself, but Ctrl-C may have come between two waits
        graph.wait()
        report.print_totals()
        raise
    report.print_totals()


def exit_if_incomplete(shortfall: str | None) -> None:
    if shortfall:
        say(f"error: the data is incomplete: {shortfall}")
        raise typer.Exit(INCOMPLETE)


def graph_figures(graph: "Flowgraph", frames_done: int, frames_begun: int = 0) -> Figures:
    """The statistics of all the graph's blocks, merged.

    Once the graph has stopped, the frames that were begun and not done are counted as "abandoned_frames".
    """
    statistics = graph.statistics()
    figures = {"frames": frames_done}
    if statistics["state"] != "running" and frames_begun > frames_done:
        figures["abandoned_frames"] = frames_begun - frames_done
    merged = merged_statistics(block["statistics"] for block in statistics["blocks"].values())
    return figures | printable(merged)


def printable(statistics: dict[str, Any]) -> Figures:
    """Leave out the statistics that only monitors show."""
    from sparc_stream.monitoring.message import without_spectrum

    return {
        name: value for name, value in without_spectrum(statistics).items() if name not in _ONLY_FOR_MONITORS
    }


def summary_line(figures: Figures) -> str:
    """The figures in words, such as "3 frames. Good frames 2, CRC failures 1"."""
    from sparc_stream.monitoring.phrases import code_figures, file_figures, radio_figures

    phrases = _count_phrases(figures)
    phrases += file_figures(figures)
    phrases += radio_figures(figures)
    phrases += code_figures(figures.get("code"), figures.get("waveform"), figures.get("frames_by_code", {}))
    if figures.get("pushed_back_seconds", 0) >= _NOTABLE_DELAY_SECONDS:
        phrases.append(f"input held back for {figures['pushed_back_seconds']:.1f} s")
    details = ", ".join(phrases)

    frames = figures["frames"]
    noun = "frame" if frames == 1 else "frames"
    return f"{frames:,} {noun}. {details[:1].upper()}{details[1:]}"


def _count_phrases(figures: Figures) -> list[str]:
    """A phrase for each count that is not zero, except the count of frames, which opens the line."""
    phrases = []
    for name, value in figures.items():
        if is_count(value) and value != 0 and name != "frames":
            words = name.replace("_", " ").replace("crc", "CRC")
            phrases.append(f"{words} {value:,}")
    return phrases
