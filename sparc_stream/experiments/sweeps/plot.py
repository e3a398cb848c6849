"""A sweep's error rates, with state evolution's prediction laid over them."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sparc_stream.channels.base import Channel
from sparc_stream.channels.soft import GaussianNoise
from sparc_stream.channels.text import parse_channel
from sparc_stream.codes.code import SparcCode
from sparc_stream.errors import InputError
from sparc_stream.experiments.plotting import BLUE, GREEN, GREY, RED, new_figure
from sparc_stream.experiments.sweeps.curve import Curve, Point
from sparc_stream.experiments.sweeps.ranges import OTHER, shared_label
from sparc_stream.theory.evolution import Ensemble

_PREDICTIONS = 80
_THEORY, _BOUND = "_SER, state evolution", "_no errors: upper bound"  # a legend leaves such labels out


def draw(
    sweep: Curve, axes: Axes | None, rate: str, label: str | None, theory: bool, style: dict[str, Any]
) -> Axes:
    """`Curve.plot`. The axis grows to hold each curve that is drawn on it."""
    if rate not in ("ser", "fer", "ber"):
        raise InputError(f"the rate to plot is ser, fer or ber, got {rate!r}")
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.gca()
    bottoms = [axes.get_ylim()[0]] if axes.has_data() and axes.get_yscale() == "log" else []
    points = sorted(sweep.points, key=lambda point: point.value)
    rows = [
        (each.value, getattr(each.score, rate), *getattr(each.score, f"{rate}_interval")) for each in points
    ]
    x, y, low, high = np.reshape([row for row in rows if row[1] > 0], (-1, 4)).T
    look: dict[str, Any] = {
        "marker": "o",
        "ms": 4,
        "lw": 1,
        "capsize": 2,
        "label": _plain(_title(sweep)) if label is None else label,
    }
    colour = axes.errorbar(x, y, np.abs([y - low, high - y]), **look | style).lines[0].get_color()
    if clean := [(value, most) for value, measured, _, most in rows if measured == 0]:
        axes.plot(*zip(*clean, strict=True), "v", color=colour, label=_BOUND)
    bottom = min([*bottoms, *y / 10, *(bound / 3 for _, bound in clean), 1e-4])
    predictable = [point for point in points if point.code._has_theory]
    if theory and rate == "ser" and predictable:
        x, y = np.transpose(_prediction(sweep, predictable))
        dots = "." * (len(x) == len(predictable))
        axes.plot(x, np.maximum(y, 1e-30), "--", marker=dots, lw=1, color=colour, label=_THEORY)
    axes.set(xlabel=_plain(sweep.over.label), ylabel=f"{rate.upper()}, with 95% limits", yscale="log")
    axes.set_ylim(bottom, 1.5)
    if sweep.over.variable == "B":
        axes.set_xscale("log", base=2)
    return axes


def plot_sweep(sweep: Curve) -> Figure:
    """All three rates of one sweep."""
    figure, [axes] = new_figure()
    for rate, colour in [("ber", GREEN), ("ser", BLUE), ("fer", RED)]:  # the last one's bounds lie on top
        sweep.plot(axes, rate=rate, label=rate.upper(), color=colour)
    axes.set_ylabel("error rate, with 95% limits")
    axes.set_title(_plain(_title(sweep)), size=11)
    _add_legend(axes)
    return figure


def plot_overlay(sweeps: Mapping[str, Curve]) -> Figure:
    """The SER of several, by name."""
    figure, [axes] = new_figure()
    for name, sweep in sweeps.items():
        sweep.plot(axes, label=_plain(f"{name}: {_title(sweep)}"))
    axes.set_xlabel(_plain(shared_label([sweep.over for sweep in sweeps.values()])))
    _add_legend(axes)
    return figure


def _add_legend(axes: Axes) -> None:
    """The dashes and triangles of all the curves get one entry each."""
    marks = {
        _THEORY: Line2D([], [], ls="--", lw=1, color=GREY),
        _BOUND: Line2D([], [], ls="", marker="v", color=GREY),
    }
    drawn = {line.get_label() for line in axes.get_lines()}
    entries = {str(bars.get_label()): bars for bars in axes.containers} | {
        label[1:]: mark for label, mark in marks.items() if label in drawn
    }
    axes.legend(list(entries.values()), list(entries), fontsize=9)


def _plain(text: str) -> str:
    """Matplotlib reads what lies between dollar signs as a formula."""
    return text.replace("$", r"\$")


def _title(sweep: Curve) -> str:
    """Only what is the same at every point."""
    trials = [point.trial for point in sweep.points]
    first, name = trials[0], str(trials[0].channel).partition(":")[0]
    levels = [(getattr(trial.channel, "snr", 0) or 0) / trial.code.rate / 2 for trial in trials]
    if all(str(trial.channel) == str(first.channel) for trial in trials):
        channel = str(first.channel)
    elif sweep.over.variable in ("rate", "B") and levels[0] and np.allclose(levels, levels[0]):
        channel = f"{name} at Eb/N0 = {10 * np.log10(levels[0]):z.3g} dB"
    else:
        channel = name
    codes = [
        [
            f"L={code.sections}",
            f"B={code.section_size}",
            f"R={code.rate:.3g}",
            f"coupling {code.coupling}" * bool(code.coupling),
            "signed" * code.signed,
            _without_theory(code),
        ]
        for code in (trial.code for trial in trials)
    ]
    shared = [texts[0] for texts in zip(*codes, strict=True) if texts[0] and len(set(texts)) == 1]
    return f"{first.decoder.upper()} on {channel}: {', '.join(shared)}"


def _prediction(sweep: Curve, points: list[Point]) -> list[tuple[float, float]]:
    """At the points and, where it is known what lies between two, there, so that the threshold shows."""
    curve = [(point.value, point.predicted_ser or 0.0) for point in points]
    for left, right in pairwise(points if sweep.over.variable != OTHER else ()):
        code, other = left.trial.code, right.trial.code
        if (code.section_size, code.coupling, code.power) != (
            other.section_size,
            other.coupling,
            other.power,
        ):
            continue  # a power allocation is made for one point alone
        for share in np.linspace(0, 1, _PREDICTIONS // len(points) + 2)[1:-1].tolist():
            value, rate = (
                a + share * (b - a) for a, b in [(left.value, right.value), (code.rate, other.rate)]
            )
            if channel := _channel_between(
                sweep, left.trial.channel, right.trial.channel, share, value, rate
            ):
                curve.append((value, Ensemble.of(code, channel).limit(rate)[1]))
    return sorted(curve)


def _channel_between(
    sweep: Curve, left: Channel, right: Channel, share: float, value: float, rate: float
) -> Channel | None:
    if sweep.over.variable != "rate":
        return parse_channel(sweep.over.channel_at(str(left), value), rate)
    if isinstance(left, GaussianNoise) and isinstance(
        right, GaussianNoise
    ):  # at a fixed Eb/N0, snr follows the rate
        return type(left)((1 - share) / left.noise_variance + share / right.noise_variance)
    return left


def _without_theory(code: SparcCode) -> str:
    if code.operator == "direct":
        return "direct (no prediction)"
    return "outer code (no prediction)" if code.outer else ""
