"""What commands print: results on standard output, and everything else on standard error."""

import contextlib
import json
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from sparc_stream.cli.exits import say

if TYPE_CHECKING:
    from sparc_stream.monitoring import Monitor
    from sparc_stream.scores import Score

REDRAW_SECONDS = 0.2  # the time between two updates of a progress bar
_BAR_COLUMNS = 24


def print_json(document: Mapping[str, Any]) -> None:
    print(json.dumps(document, allow_nan=False), flush=True)


def aligned(rows: Mapping[str, str]) -> str:
    """A table of two columns: names, and their values."""
    width = max(map(len, rows))
    return "\n".join(f"{name:{width}}  {value}" for name, value in rows.items())


def score_rows(score: "Score") -> dict[str, str]:
    from sparc_stream.scores.intervals import rate_text

    return {
        "Frames": f"{score.frames:,}: {score.frame_errors:,} wrong, {score.unconverged:,} not converged",
        "SER": rate_text(score.ser, score.ser_interval),
        "FER": rate_text(score.fer, score.fer_interval),
        "BER": rate_text(score.ber, score.ber_interval),
        "Iterations": f"{score.mean_iterations:.1f} per frame" if score.frames else "no frames",
    }


def announce(monitor: "Monitor") -> None:
    """Tell the user where the run can be watched."""
    if monitor.url:
        say(f"Dashboard: {monitor.url}")
    if monitor.address:
        say(f"Statistics: {monitor.address}")


class Progress(NamedTuple):
    """What a progress bar shows at one moment."""

    frames: int
    remark: str = ""
    share: float | None = None  # the share of the work that is done, if the count of frames does not tell it


@contextlib.contextmanager
def progress_bar(total_frames: int | None) -> Iterator[Callable[[Progress], None]]:
    """Yield a function that shows the progress. It shows nothing unless standard error is a terminal."""
    if not sys.stderr.isatty():
        yield lambda now: None
        return
    from rich import progress
    from rich.console import Console

    clock = progress.TimeRemainingColumn() if total_frames else progress.TimeElapsedColumn()
    columns = (
        progress.BarColumn(_BAR_COLUMNS),
        "{task.fields[frames]:,} frames",
        clock,
        "{task.description}",
    )
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, auto_refresh=False, redirect_stdout=False
    ) as bar:
        task = bar.add_task("", total=total_frames, frames=0)

        def show(now: Progress) -> None:
            if now.share is None:
                bar.update(task, completed=now.frames, total=total_frames)
            else:
                bar.update(task, completed=now.share, total=1)
            bar.update(task, description=now.remark, frames=now.frames, refresh=True)

        yield show
