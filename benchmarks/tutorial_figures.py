"""The tutorial's two drawings: how a codeword is a sum of columns, and how the decoder iterates.

The bare numbers here are positions and sizes in the drawings.
"""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Rectangle

from benchmarks.measure import FIGURES, Row
from sparc_stream import Awgn, GampDecoder, SparcCode
from sparc_stream.base.arrays import Array
from sparc_stream.experiments.plotting import BLUE, GREEN, GREY, PURPLE, RED, YELLOW, save_figure

# The toy code of the first drawing.
_ROWS = 12
_SECTION_SIZE = 4
_MESSAGE = [2, 0, 3]  # the column that each section chooses
_SECTION_COLOURS = [BLUE, RED, GREEN]

_SECTIONS_SHOWN = 12  # in the second drawing
_STEPS = [
    "1. Predict\nthe codeword from the\npresent probabilities",
    "2. Subtract\nit from the received\nsamples: the residual",
    "3. Correlate\nthe residual with\nevery column",
    "4. Update\neach section's\nprobabilities",
]


def _draw_column(axes: Axes, left: float, values: Array, colour: str, faint: bool = False) -> None:
    """Draw a column of numbers, each in a square of side 1."""
    fill_alpha = 0.08 if faint else 0.35
    text_alpha = 0.4 if faint else 1
    for row, value in enumerate(values):
        axes.add_patch(Rectangle((left, row), 1, 1, fc=colour, ec="white", alpha=fill_alpha))
        axes.text(left + 0.5, row + 0.55, f"{value:+d}", ha="center", va="center", size=8, alpha=text_alpha)


def _draw_section(axes: Axes, section: int, columns: Array) -> None:
    """Draw one section of the matrix, with all but its chosen column faint."""
    chosen = _MESSAGE[section]
    colour = _SECTION_COLOURS[section]
    left = section * (_SECTION_SIZE + 0.5)
    for index, column in enumerate(columns.T):
        _draw_column(axes, left + index, column, colour, faint=index != chosen)
        weight = "bold" if index == chosen else None
        axes.text(left + index + 0.5, -0.3, str(index), ha="center", size=8, color=colour, weight=weight)
    middle = left + _SECTION_SIZE / 2
    axes.text(middle, -2.6, f"bits {chosen:02b}", ha="center", color=colour, weight="bold")
    axes.text(middle, -1.5, f"column {chosen}", ha="center", color=colour, size=9)
    axes.text(middle, _ROWS + 1, f"section {section}", ha="center", size=9)


def _superposition_figure() -> Figure:
    """The matrix is on the left. On the right, the chosen columns add up to the codeword."""
    matrix = np.random.default_rng(4).choice([-1, 1], (_ROWS, len(_MESSAGE) * _SECTION_SIZE))
    figure = Figure((8.6, 4.2), dpi=110, layout="constrained")
    axes = figure.add_subplot(xlim=(-2.6, 29), ylim=(_ROWS + 2.4, -3.6), aspect="equal")
    axes.axis("off")
    middle_row = _ROWS / 2

    codeword = np.zeros(_ROWS, int)
    following_signs = ["+", "+", "="]
    for section, columns in enumerate(np.hsplit(matrix, len(_MESSAGE))):
        _draw_section(axes, section, columns)
        chosen_column = columns[:, _MESSAGE[section]]
        _draw_column(axes, 17 + 2.6 * section, chosen_column, _SECTION_COLOURS[section])
        axes.text(
            18.8 + 2.6 * section, middle_row, following_signs[section], ha="center", va="center", size=14
        )
        codeword += chosen_column
    _draw_column(axes, 24.8, codeword, PURPLE)

    axes.annotate("", (16.4, middle_row), (13.6, middle_row), arrowprops={"arrowstyle": "->", "color": GREY})
    axes.text(-0.8, middle_row, f"M = {_ROWS} rows", rotation=90, ha="center", va="center", size=9)
    axes.text(6.5, _ROWS + 2.2, "The matrix: L = 3 sections of B = 4 columns", ha="center")
    axes.text(20.1, _ROWS + 1, "the chosen columns", ha="center", size=9)
    axes.text(25.6, _ROWS + 1, "codeword", ha="center", size=9)
    axes.text(21.5, _ROWS + 2.2, "6 bits in 12 samples: rate 0.5", ha="center")
    return figure


def _draw_loop(panel: SubFigure) -> None:
    """Draw the steps of an iteration as boxes, with an arrow from the last back to the first."""
    axes = panel.add_subplot(xlim=(0, 10), ylim=(0, 3))
    axes.axis("off")
    box = {"boxstyle": "round,pad=0.5", "fc": "white", "ec": YELLOW, "lw": 1.5}
    for index, step in enumerate(_STEPS):
        left = 2.53 * index
        axes.text(left + 1.2, 1.9, step, ha="center", va="center", size=9, bbox=box)
        if index > 0:
            axes.annotate("", (left + 0.2, 1.9), (left - 0.3, 1.9), arrowprops={"arrowstyle": "->"})
    axes.plot([8.8, 8.8, 1.2], [1.3, 0.6, 0.6], color="black", lw=1)
    axes.annotate("", (1.2, 1.35), (1.2, 0.57), arrowprops={"arrowstyle": "->"})
    axes.text(5, 0.25, "repeat until every section is certain", ha="center", size=9)


def _draw_posteriors(panel: SubFigure, posteriors: Array, sent: Array) -> None:
    """Draw the first sections' posteriors at a few iterations. `posteriors` is (iterations, L, B)."""
    iterations, sections, section_size = posteriors.shape
    shown_iterations = np.unique([0, 1, 3, iterations - 1])
    all_axes = panel.subplots(1, len(shown_iterations), sharey=True)
    for axes, iteration in zip(all_axes, shown_iterations, strict=True):
        shown = posteriors[iteration, :_SECTIONS_SHOWN]
        image = axes.imshow(shown, vmin=0, vmax=1, cmap="Blues", aspect="auto")
        axes.plot(sent[:_SECTIONS_SHOWN], range(_SECTIONS_SHOWN), "s", mfc="none", color=RED, ms=8)
        ser = np.mean(posteriors[iteration].argmax(axis=1) != sent)
        axes.set(xticks=[0, section_size - 1], yticks=[0, _SECTIONS_SHOWN - 1], xlabel="column")
        axes.set_title(f"iteration {iteration + 1}: SER {ser:.2f}", size=9)
    panel.axes[0].set_ylabel("section")
    panel.colorbar(image, ax=panel.axes, label="probability", ticks=[0, 0.5, 1], pad=0.02)
    panel.suptitle(
        f"The probabilities in {_SECTIONS_SHOWN} of {sections} sections. "
        "Red squares mark the columns that were sent.",
        size=9,
    )


def _iteration_figure(posteriors: Array, sent: Array) -> Figure:
    figure = Figure((8.6, 5), dpi=110, layout="constrained")
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=[1, 1.25]).ravel()
    _draw_loop(top)
    _draw_posteriors(bottom, posteriors, sent)
    return figure


def tutorial_figures() -> Iterator[Row]:
    """Draw superposition.png and iteration.png. The row counts the iterations of the frame that is shown."""
    save_figure(_superposition_figure(), FIGURES / "superposition.png")

    code = SparcCode(256, 16, 1.2)
    channel = Awgn(snr=15)
    rng = np.random.default_rng(0)
    sent = rng.integers(code.section_size, size=code.sections)
    received = channel.transmit(code.encode(sent), rng)
    posteriors = GampDecoder(code, channel).trace(received)
    save_figure(_iteration_figure(posteriors, sent), FIGURES / "iteration.png")
    yield Row("Iterations of the tutorial's frame", len(posteriors))
