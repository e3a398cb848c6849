"""The table of results that fills in while `sparc-stream sweep` runs."""

import contextlib
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.table import Table

    from sparc_stream.experiments.sweeps.curve import Curve

_RESULT_HEADINGS = ("frames", "wrong", "SER [95%]", "FER [95%]", "BER", "iter.", "Mbit/s", "stop")
_WIDTH_IN_A_FILE = 140  # the width in characters if the output is no terminal, so that no row is folded


@contextlib.contextmanager
def live_table(curve: "Curve", on_standard_error: bool) -> Iterator[Callable[[], None]]:
    """Show the curve's table, and yield a function that redraws it. A pipe gets only the final table."""
    from rich.console import Console
    from rich.live import Live

    console = Console(stderr=on_standard_error)
    console.width = console.width if console.is_terminal else _WIDTH_IN_A_FILE
    with Live(_table(curve), console=console, auto_refresh=False, redirect_stdout=False) as live:
        try:
            yield lambda: live.update(_table(curve), refresh=True)
        finally:
            live.update(_table(curve))
    if not console.is_terminal:
        console.line()


def _table(curve: "Curve") -> "Table":
    from rich import box
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    variable = Text(curve.over.label)  # as `Text`, so that brackets in it are not read as markup
    for heading in (variable, *_RESULT_HEADINGS):
        table.add_column(heading, justify="right", overflow="fold")
    for point in curve.points:
        results = curve._results(point)
        table.add_row(f"{results['value']:g}", *_result_cells(results))
    return table


def _result_cells(results: dict[str, Any]) -> list[str]:
    """A cell for each of `_RESULT_HEADINGS`, or none for a point that has not begun."""
    from sparc_stream.scores.intervals import rate_text

    if not results["frames"]:
        return []
    return [
        f"{results['frames']:,}",
        f"{results['frame_errors']:,}",
        rate_text(results["ser"], results["ser_interval"]),
        rate_text(results["fer"], results["fer_interval"]),
        rate_text(results["ber"], results["ber_interval"], limits=False),
        f"{results['mean_iterations']:.1f}",
        f"{results['info_bits_per_second'] / 1e6:.3g}",
        results["stopped_on"] or "…",
    ]
