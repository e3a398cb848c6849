"""A sweep's error rates, with state evolution's prediction laid over them."""

from itertools import pairwise

import numpy as np
from matplotlib.figure import Figure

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
    trial = points[0].trial
    fixed = {"rate": f"B={trial.code.section_size}", "B": f"R={trial.code.rate:.4g}"}
    sizes = fixed.get(sweep.over.variable, ", ".join(fixed.values()))
    channel = str(trial.channel) if sweep.over.variable in fixed else str(trial.channel).partition(":")[0]
    coupling = f", coupling {trial.code.coupling}" if trial.code.coupling else ""
    axes.set(xlabel=sweep.over.label, ylabel="error rate, with 95% limits", yscale="log", ylim=(floor, 1.5))
    axes.set_title(
        f"{trial.decoder.upper()} on {channel}: L={trial.code.sections}, {sizes}{coupling}", size=11
    )
    if sweep.over.variable == "B":
        axes.set_xscale("log", base=2)
    axes.legend(fontsize=9)
    return figure


def _prediction(sweep: Sweep, points: list[Point]) -> list[tuple[float, float]]:
    """At the points and, where the variable is continuous, between them, so that the threshold shows."""
    curve = [(point.value, point.predicted_ser) for point in points]
    if sweep.over.variable == "B":
        return curve
    for left, right in pairwise(points):
        code, channel = left.trial.code, left.trial.channel
        for value in np.linspace(left.value, right.value, _PREDICTIONS // len(points) + 2)[1:-1].tolist():
            rate = value if sweep.over.variable == "rate" else code.rate
            there = parse_channel(sweep.over.channel_at(str(channel), value), rate)
            curve.append(
                (value, Ensemble(there, code.section_size, code.coupling, code.power).limit(rate)[1])
            )
    return sorted(curve)
