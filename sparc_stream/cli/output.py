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


def print_json(document: Mapping[str, Any]) -> None:
    print(json.dumps(document, allow_nan=False), flush=True)


def aligned(rows: Mapping[str, str]) -> str:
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
    if monitor.url:
        say(f"Dashboard: {monitor.url}")
    if monitor.address:
        say(f"Statistics: {monitor.address}")


class Progress(NamedTuple):
    frames: int
    remark: str = ""
    share: float | None = None  # of the work, if that is not told by the frames


@contextlib.contextmanager
def progress_bar(total: int | None) -> Iterator[Callable[[Progress], None]]:
    """Yields a function that shows the progress, if standard error is a terminal. `total` is in frames."""
    if not sys.stderr.isatty():
        yield lambda now: None
        return
    from rich import progress
    from rich.console import Console

    clock = progress.TimeRemainingColumn() if total else progress.TimeElapsedColumn()
    columns = progress.BarColumn(24), "{task.fields[frames]:,} frames", clock, "{task.description}"
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, auto_refresh=False, redirect_stdout=False
    ) as bar:
        task = bar.add_task("", total=total, frames=0)

        def show(now: Progress) -> None:
            done, whole = (now.frames, total) if now.share is None else (now.share, 1)
            bar.update(
                task, completed=done, total=whole, description=now.remark, frames=now.frames, refresh=True
            )

        yield show
