"""The colours and the layout that the plots of the sweeps, the paper's figures and the benchmarks share.

Figures are made without pyplot, so they need no display and leave pyplot's global state alone.
"""

from typing import Any

from matplotlib.figure import Figure

from sparc_stream.base.files import PathLike, replacing

BLUE = "#1f6fc4"
RED = "#d1392e"
GREEN = "#2a9454"
YELLOW = "#d99a14"
PURPLE = "#8250c4"
GREY = "#555555"


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (7, 4.4)
) -> tuple[Figure, list[Any]]:
    """Return a figure and its axes, row by row. `size` is the width and the height, in inches."""
    figure = Figure(size, dpi=110, layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in panels:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a PNG file, which replaces any old file only once it is complete."""
    with replacing(path) as file:
        figure.savefig(file, format="png", metadata={"Software": None})
