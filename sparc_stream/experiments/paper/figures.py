"""The paper's three figures, and a fourth of the decoding wave, which `sparc-stream reproduce` draws.

Each function in `FIGURES` simulates or computes its data, and returns a figure and the numbers behind it.
A code has L sections of B columns, and a rate R in bits per channel use. The mean squared error (MSE) is
relative to the signal's power. theory/transitions.py defines the thresholds R_GAMP and R_pot.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparc_stream.base.arrays import Array
from sparc_stream.channels.base import Channel
from sparc_stream.channels.text import parse_channel
from sparc_stream.codes.code import SparcCode
from sparc_stream.experiments.paper.phase_diagram import Effort, phase_point
from sparc_stream.experiments.plotting import BLUE, GREEN, GREY, PURPLE, RED, YELLOW, new_figure
from sparc_stream.experiments.trials import Pool, Trial
from sparc_stream.theory import potential, state_evolution, thresholds
from sparc_stream.theory.evolution import Ensemble

QUICK = Effort(frames=10, precision=0.02, section_sizes=(2, 4, 16, 64), largest_gaussian=4)
FULL = Effort(frames=100, precision=0.005, section_sizes=(2, 4, 8, 16, 32, 64, 128, 256), largest_gaussian=16)


class Drawn(NamedTuple):
    figure: Figure
    numbers: dict[str, Any]  # the figure's data, for a JSON file


@dataclass(frozen=True)
class FigureSettings:
    effort: Effort
    pool: Pool
    say: Callable[[str], None]  # reports each step as a line of text


def tracking(settings: FigureSettings) -> Drawn:
    """Figure 1: state evolution against GAMP's MSE, with a new Gaussian matrix for each instance."""
    channel = parse_channel("bec:0.1")
    iterations = 30

    def instance(rate: float, seed: int) -> Array:
        """One frame's MSE after each iteration. If decoding stops early, the last MSE is repeated."""
        trial = Trial(SparcCode(2048, 4, rate, seed, operator="gaussian"), channel, seed)
        errors, _ = trial.trace(0, t_max=iterations)
        return np.pad(errors.mean(axis=1), (0, iterations - len(errors)), "edge")

    figure, [axes] = new_figure()
    numbers = {}
    steps = np.arange(1, iterations + 1)
    seeds = range(settings.effort.frames)
    for rate, colour in [(0.45, BLUE), (0.52, RED), (0.6, GREEN)]:
        settings.say(f"tracking: R={rate}")
        runs = np.array(list(settings.pool.executor.map(partial(instance, rate), seeds)))
        predicted = state_evolution(channel, 4, rate, iterations=iterations).mse
        axes.plot(steps, predicted, color=colour, label=f"R = {rate}: state evolution")
        axes.plot(
            steps, runs.mean(axis=0), "o", ms=4, mfc="none", color=colour, label=f"GAMP, mean of {len(runs)}"
        )
        axes.plot(steps, np.median(runs, axis=0), "+", ms=5, color=colour, label="GAMP, median")
        numbers[str(rate)] = {"predicted": predicted.tolist(), "mean": runs.mean(axis=0).tolist()}
    axes.set(
        xlabel="iteration", ylabel="MSE", yscale="log", ylim=(1e-4, 1), title="bec:0.1, L=2048, B=4, Gaussian"
    )
    figure.legend(loc="outside lower center", ncols=3, fontsize=8, frameon=False)
    return Drawn(figure, numbers)


_POTENTIAL_MSES = np.geomspace(1e-5, 1, 400)
# For each rate that is drawn: its position on a scale from R_GAMP (0) to R_pot (1), its colour, and the end
# of its label.
_POTENTIAL_RATES = [
    (-0.5, BLUE, ""),
    (0, RED, " = $R_{GAMP}$"),
    (0.5, YELLOW, ""),
    (1, PURPLE, " = $R_{pot}$"),
    (1.5, GREEN, ""),
]


def _draw_potential(axes: Axes, channel: Channel, rate: float, two_minima: bool, **style: Any) -> None:
    """Draw the potential for B=2, relative to its value at the error floor.

    The lowest minimum gets a black dot, and a higher minimum a red dot. `two_minima` says that the rate is
    above R_GAMP, so that the potential has a second minimum, at which GAMP gets stuck.
    """
    # State evolution comes to rest at the error floor if it starts from an MSE of 0, and where GAMP gets
    # stuck if it starts from an MSE of 1.
    starts = [0.0, 1.0] if two_minima else [0.0]
    minima = [Ensemble(channel, 2).limit(rate, start).mse for start in starts]
    depths = potential(channel, 2, rate, minima)
    axes.plot(_POTENTIAL_MSES, potential(channel, 2, rate, _POTENTIAL_MSES) - depths[0], **style)
    for mse, depth in zip(minima, depths, strict=True):
        colour = "black" if depth < depths.min() + 1e-4 else RED  # at R_pot the two minima tie
        axes.plot(max(mse, _POTENTIAL_MSES[0]), depth - depths[0], "o", color=colour, clip_on=False)


def potentials(settings: FigureSettings) -> Drawn:
    """Figure 2: the potential below, at, between and above the two thresholds."""
    figure, panels = new_figure(1, 2, (11, 4.2))
    numbers: dict[str, Any] = {}
    for axes, text in zip(panels, ["awgn:snr=100", "bec:0.1"], strict=True):
        settings.say(f"potentials: {text}")
        channel = parse_channel(text)
        found = thresholds(channel, 2)
        assert found.r_gamp is not None
        assert found.r_pot is not None
        for position, colour, name in _POTENTIAL_RATES:
            rate = found.r_gamp + position * (found.r_pot - found.r_gamp)
            label = f"R = {rate:.3f}{name}"
            _draw_potential(axes, channel, rate, two_minima=position > 0, color=colour, label=label)
        axes.set(xlabel="MSE, E", xscale="log", xlim=(_POTENTIAL_MSES[0], 1))
        axes.set(ylabel="$F_u(E) - F_u(E_*)$", title=f"{text}, B=2")
        axes.legend(fontsize=9)
        numbers[text] = {"r_gamp": found.r_gamp, "r_pot": found.r_pot}
    return Drawn(figure, numbers)


# For each key of a `phase_point`: its label, its colour and its line style.
_PHASE_LINES = {
    "capacity": ("capacity", "black", "-"),
    "r_pot": ("$R_{pot}$", RED, "-"),
    "coupled": ("coupled Hadamard, L=2048", GREEN, "s-"),
    "hadamard": ("Hadamard, L=512", BLUE, "o-"),
    "gaussian": ("Gaussian, L=512", YELLOW, "x--"),
    "r_gamp": ("$R_{GAMP}$, state evolution", GREY, ":"),
}


def phases(settings: FigureSettings) -> Drawn:
    """Figure 3: the phase diagrams of four channels, which plot each threshold against B."""
    figure, panels = new_figure(2, 2, (10, 7.4))
    numbers: dict[str, Any] = {}
    sizes = settings.effort.section_sizes
    for axes, text in zip(panels, ["awgn:snr=100", "bec:0.1", "z:0.1", "bsc:0.1"], strict=True):
        numbers[text] = []
        for size in sizes:
            settings.say(f"phases: {text}, B={size}")
            numbers[text].append(phase_point(parse_channel(text), size, settings.effort, settings.pool))
        for key, (label, colour, style) in _PHASE_LINES.items():
            rates = np.array([point[key] for point in numbers[text]], float)
            axes.plot(sizes, rates, style, ms=5, color=colour, label=label)
        axes.set_xscale("log", base=2)
        axes.set(xlabel="B", ylabel="rate", title=text, xticks=sizes, xticklabels=sizes)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return Drawn(figure, numbers)


def wave(settings: FigureSettings) -> Drawn:
    """The MSE along a coupled code, in one frame and in state evolution."""
    settings.say("wave")
    channel = parse_channel("bec:0.1")
    # The coupling has 32 column blocks. `Coupling` describes its other four fields.
    code = SparcCode(16384, 64, 0.76, coupling="32,3,2,0.3,1.02")
    # State evolution describes the paper's schedule, in which all the blocks are updated at once.
    errors, _ = Trial(code, channel).trace(0, skip_blocks=False)
    # `errors` is (iterations, L). Each column block has an equal run of consecutive sections.
    measured = errors.reshape(len(errors), code.column_blocks, -1).mean(axis=2)
    evolution = state_evolution(channel, 64, code.rate, coupling=code.coupling, iterations=len(measured))
    predicted = evolution.profile
    figure, panels = new_figure(1, 2, (10, 4))
    profiles = {"GAMP, one frame": measured, "state evolution": predicted}
    for axes, (title, profile) in zip(panels, profiles.items(), strict=True):
        extent = (-0.5, code.column_blocks - 0.5, 0.5, len(profile) + 0.5)
        image = axes.imshow(
            profile, origin="lower", aspect="auto", extent=extent, vmin=0, vmax=0.7, cmap="magma_r"
        )
        axes.set(xlabel="column block", ylabel="iteration", title=title)
        axes.grid(False)
    figure.colorbar(image, ax=panels, label="MSE")
    figure.suptitle(f"{channel}: {code}", size=10)
    return Drawn(figure, {"measured": measured.round(4).tolist(), "predicted": predicted.round(4).tolist()})


FIGURES = {"tracking": tracking, "potentials": potentials, "phases": phases, "wave": wave}
