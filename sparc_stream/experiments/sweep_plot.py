"""A sweep's error rates, with state evolution's prediction laid over them."""

from itertools import pairwise

import numpy as np
from matplotlib.figure import Figure

from sparc_stream.channels.base import Channel
from sparc_stream.channels.soft import GaussianNoise
from sparc_stream.channels.text import parse_channel
from sparc_stream.experiments.plotting import BLUE, GREEN, GREY, RED, new_figure
from sparc_stream.experiments.sweep import Point, Sweep
from sparc_stream.theory.evolution import Ensemble

_PREDICTIONS = 80


def plot_sweep(sweep: Sweep) -> Figure:
    figure, [axes] = new_figure()
    points = sorted(sweep.points, key=lambda point: point.value)
    rows = [sweep.row(point) for point in points if point.progress.score.frames]
    floor = min([row["ber"] for row in rows if row["ber"]] + [1e-3]) / 10
    for name, colour in [("fer", RED), ("ser", BLUE), ("ber", GREEN)]:
        seen = [(row["value"], row[name], *row[f"{name}_interval"]) for row in rows if row[name]]
        x, y, low, high = np.reshape(seen, (-1, 4)).T
        axes.errorbar(
            x,
            y,
            np.abs([y - low, high - y]),
            fmt="o-",
            ms=4,
            lw=1,
            capsize=2,
            color=colour,
            label=name.upper(),
        )
    if clean := [(row["value"], row["fer_interval"][1]) for row in rows if not row["fer"]]:
        axes.plot(*zip(*clean, strict=True), "v", color=GREY, label="no errors: upper bound")
        floor = min(floor, min(bound for _, bound in clean) / 3)
    x, y = np.transpose(_prediction(sweep, points))
    axes.plot(
        x,
        np.maximum(y, floor / 10),
        "--",
        marker="." * (len(x) == 1),
        color="black",
        label="SER, state evolution",
    )
    axes.set(xlabel=sweep.over.label, ylabel="error rate, with 95% limits", yscale="log", ylim=(floor, 1.5))
    axes.set_title(_title(sweep), size=11)
    if sweep.over.variable == "B":
        axes.set_xscale("log", base=2)
    axes.legend(fontsize=9)
    return figure


def _title(sweep: Sweep) -> str:
    """Only what is the same at every point."""
    trials = [point.trial for point in sweep.points]
    first, name = trials[0], str(trials[0].channel).partition(":")[0]
    levels = [getattr(trial.channel, "snr", 0) / trial.code.rate / 2 for trial in trials]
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
        ]
        for code in (trial.code for trial in trials)
    ]
    shared = [texts[0] for texts in zip(*codes, strict=True) if texts[0] and len(set(texts)) == 1]
    return f"{first.decoder.upper()} on {channel}: {', '.join(shared)}"


def _prediction(sweep: Sweep, points: list[Point]) -> list[tuple[float, float]]:
    """At the points and, where it is known what lies between two, there, so that the threshold shows."""
    curve = [(point.value, point.predicted_ser) for point in points]
    for left, right in pairwise(points):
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
                curve.append(
                    (value, Ensemble(channel, code.section_size, code.coupling, code.power).limit(rate)[1])
                )
    return sorted(curve)


def _channel_between(
    sweep: Sweep, left: Channel, right: Channel, share: float, value: float, rate: float
) -> Channel | None:
    if sweep.over.variable != "rate":
        return parse_channel(sweep.over.channel_at(str(left), value), rate)
    if isinstance(left, GaussianNoise) and isinstance(
        right, GaussianNoise
    ):  # at a fixed Eb/N0, snr follows the rate
        return type(left)((1 - share) / left.noise_variance + share / right.noise_variance)
    return left
