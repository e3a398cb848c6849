"""The figures that `sparc-stream sweep` saves, with titles and legends. drawing.py draws each curve."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sparc_stream.experiments.plotting import BLUE, GREEN, GREY, RED, new_figure
from sparc_stream.experiments.sweeps.curve import Curve
from sparc_stream.experiments.sweeps.drawing import BOUND_LABEL, THEORY_LABEL, title_of, without_formulas
from sparc_stream.experiments.sweeps.ranges import shared_label


def plot_sweep(sweep: Curve) -> Figure:
    """Plot the bit, section and frame error rates of one sweep."""
    figure, [axes] = new_figure()
    for rate, colour in [("ber", GREEN), ("ser", BLUE), ("fer", RED)]:  # the last one's bounds lie on top
        sweep.plot(axes, rate=rate, label=rate.upper(), color=colour)
    axes.set_ylabel("error rate, with 95% limits")
    axes.set_title(without_formulas(title_of(sweep.over, sweep.points)), size=11)
    _add_legend(axes)
    return figure


def plot_overlay(sweeps: Mapping[str, Curve]) -> Figure:
    """Plot the section error rates of several sweeps together. The keys name the sweeps in the legend."""
    figure, [axes] = new_figure()
    for name, sweep in sweeps.items():
        sweep.plot(axes, label=without_formulas(f"{name}: {title_of(sweep.over, sweep.points)}"))
    axes.set_xlabel(without_formulas(shared_label([sweep.over for sweep in sweeps.values()])))
    _add_legend(axes)
    return figure


def _add_legend(axes: Axes) -> None:
    """Give each curve an entry. All the predictions share one grey entry, and so do all the upper bounds."""
    entries: dict[str, Any] = {str(bars.get_label()): bars for bars in axes.containers}
    drawn = {line.get_label() for line in axes.get_lines()}
    if THEORY_LABEL in drawn:
        entries[THEORY_LABEL.lstrip("_")] = Line2D([], [], ls="--", lw=1, color=GREY)
    if BOUND_LABEL in drawn:
        entries[BOUND_LABEL.lstrip("_")] = Line2D([], [], ls="", marker="v", color=GREY)
    axes.legend(list(entries.values()), list(entries), fontsize=9)
