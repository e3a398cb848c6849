"""The values that each plot draws, against what they stand for."""

import json

import numpy as np
import pytest

from sparc_stream import SparcCode, parse_channel, theory
from sparc_stream.experiments.paper import figures
from sparc_stream.experiments.paper.phase_diagram import Effort
from sparc_stream.experiments.pools import local_pool
from sparc_stream.experiments.sweeps.files import load_sweep
from sparc_stream.experiments.sweeps.plot import plot_sweep
from sparc_stream.experiments.trials import Trial
from tests.support.helpers import cli


def lines(axes, label):
    return [np.array(line.get_xydata(), float) for line in axes.get_lines() if label in line.get_label()]


@pytest.mark.parametrize(
    ("arguments", "title", "at"),
    [
        (
            "--channel bpsk:ebn0=4dB --over rate=0.3:0.7:0.2",
            "bpsk at Eb/N0 = 4 dB: L=128, B=16",
            lambda x: (16, x, "bpsk:ebn0=4dB"),
        ),
        ("--channel bec:0.1 --over rate=0.5,0.7", "bec:0.1: L=128, B=16", lambda x: (16, x, "bec:0.1")),
        (
            "--channel bpsk --over ebn0=1,5dB",
            "bpsk: L=128, B=16, R=0.5",
            lambda x: (16, 0.5, f"bpsk:ebn0={x}dB"),
        ),
        ("--channel awgn --over snr=1,9", "awgn: L=128, B=16, R=0.5", lambda x: (16, 0.5, f"awgn:snr={x}")),
        ("--channel bsc --over epsilon=0.01,0.1", "bsc: L=128, B=16, R=0.5", lambda x: (16, 0.5, f"bsc:{x}")),
        (
            "--channel awgn:snr=3 --over B=4:16",
            "awgn:snr=3: L=128, R=0.5",
            lambda x: (int(x), 0.5, "awgn:snr=3"),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and "--" in value else "",
)
@pytest.mark.slow
def test_a_sweep(arguments, title, at, tmp_path):
    cli("sweep", "-L", 128, "-B", 16, "--frames", 20, *arguments.split(), cwd=tmp_path)
    points = json.loads((tmp_path / "sweep.json").read_text())["points"]
    [axes] = plot_sweep(load_sweep(tmp_path / "sweep.json")).axes
    assert axes.get_title() == f"GAMP on {title}"
    for bars in axes.containers:
        name = bars.get_label().lower()
        seen = [point for point in points if point[name]]
        np.testing.assert_allclose(
            bars.lines[0].get_xydata(), [[point["value"], point[name]] for point in seen]
        )
        np.testing.assert_allclose(
            [bar[:, 1] for bar in bars.lines[2][0].get_segments()],
            [point[f"{name}_interval"] for point in seen],
        )
    clean = [[point["value"], point["fer_interval"][1]] for point in points if not point["fer"]]
    np.testing.assert_allclose(lines(axes, "upper bound"), [clean] * 3 * bool(clean))

    [curve], bottom, misses = lines(axes, "state evolution"), axes.get_ylim()[0], 0
    for x, plotted in curve:
        size, rate, text = at(x)
        true = theory.state_evolution(parse_channel(text, rate), size, rate).ser[-1]
        misses += max(plotted, bottom) != pytest.approx(max(true, bottom), rel=0.05)
    assert misses <= (len(curve) > 10)  # M is rounded, which may carry one point across the threshold


@pytest.mark.slow
def test_no_theory_is_drawn_between_points_that_each_have_their_own_power_allocation(tmp_path):
    cli(
        "sweep",
        "-L",
        64,
        "--channel",
        "awgn",
        "--power",
        "exponential",
        "--over",
        "snr=5,15",
        "--frames",
        2,
        cwd=tmp_path,
    )
    assert len(lines(plot_sweep(load_sweep(tmp_path / "sweep.json")).axes[0], "state evolution")[0]) == 2


@pytest.fixture
def settings():
    with local_pool() as pool:
        yield figures.FigureSettings(Effort(3, 0.1, (4,), 2), pool, lambda line: None)


@pytest.mark.slow
def test_tracking(settings):
    [axes], channel = figures.tracking(settings).figure.axes, parse_channel("bec:0.1")
    for rate, *drawn in zip(
        (0.45, 0.52, 0.6), *(lines(axes, word) for word in ("evolution", "mean", "median")), strict=True
    ):
        trials = [
            Trial(SparcCode(2048, 4, rate, seed, operator="gaussian"), channel, seed) for seed in range(3)
        ]
        runs = [trial.trace(0, t_max=3)[0].mean(axis=1) for trial in trials]
        wanted = (
            theory.state_evolution(channel, 4, rate, iterations=3).mse,
            np.mean(runs, 0),
            np.median(runs, 0),
        )
        np.testing.assert_allclose(
            [line[:3].T for line in drawn], [[[1, 2, 3], y] for y in wanted], rtol=1e-6
        )


def test_potentials(settings):
    for axes, text in zip(figures.potentials(settings).figure.axes, ("awgn:snr=100", "bec:0.1"), strict=True):
        channel, curves = (
            parse_channel(text),
            [line for line in axes.get_lines() if "R = " in line.get_label()],
        )
        found = theory.thresholds(channel, 2)
        for position, line in zip((-0.5, 0, 0.5, 1, 1.5), curves, strict=True):
            rate, (mse, height) = (
                found.r_gamp + position * (found.r_pot - found.r_gamp),
                line.get_xydata()[::50].T,
            )
            assert line.get_label().startswith(f"R = {rate:.3f}")
            floor = theory.potential(channel, 2, rate, theory.error_floor(channel, 2, rate)[0])
            np.testing.assert_allclose(height, theory.potential(channel, 2, rate, mse) - floor, atol=1e-9)
        dots = [line.get_ydata()[0] for line in axes.get_lines() if line.get_color() == "black"]
        assert (len(dots), np.count_nonzero(np.array(dots) < -1e-3)) == (6, 1)  # two are equally low at R_pot


@pytest.mark.slow
def test_phases(settings):
    figure, numbers = figures.phases(settings)
    for axes in figure.axes:
        [point], found = numbers[axes.get_title()], theory.thresholds(parse_channel(axes.get_title()), 4)
        drawn = {line.get_label(): line.get_xydata()[0] for line in axes.get_lines()}
        wanted = found.capacity, found.r_pot, point["coupled"], point["hadamard"], np.nan, found.r_gamp
        np.testing.assert_allclose(list(drawn.values()), [[4, y] for y in wanted])
        assert point["hadamard"] == pytest.approx(found.r_gamp, rel=0.15)


@pytest.mark.slow
def test_the_wave(settings):
    measured, predicted = (
        axes.get_images()[0].get_array() for axes in figures.wave(settings).figure.axes[:2]
    )
    channel, code = parse_channel("bec:0.1"), SparcCode(16384, 64, 0.76, coupling="32,3,2,0.3,1.02")
    wanted = theory.state_evolution(channel, 64, code.rate, coupling=code.coupling, iterations=len(measured))
    np.testing.assert_allclose(predicted, wanted.profile)
    np.testing.assert_allclose(
        measured[:2],
        Trial(code, channel).trace(0, t_max=2, skip_blocks=False)[0].reshape(2, 32, -1).mean(axis=2),
    )
