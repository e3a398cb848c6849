"""The output step for a user's own real-valued channel, against a plain sum over its whole grid."""

import numpy as np
import pytest
from scipy.special import softmax

from sparc_stream import Channel, GampDecoder, SparcCode
from sparc_stream.decoders.curves import LevelCurves
from sparc_stream.kernels.compiler.jit import kernel
from sparc_stream.kernels.decoder.tabulated import GRID, SCRATCH_SIZE, tabulated_step
from sparc_stream.kernels.simd.vector import LANES
from sparc_stream.simulation.frames import simulate
from tests.support.own_channels import FaintAwgn, Limiter, PlainAwgn, Rectifier, TwoBitReceiver

CHANNELS = [PlainAwgn(), TwoBitReceiver(), Limiter(), FaintAwgn(), Rectifier()]


@kernel
def step(table, evidence, p, tau, s, sums):
    return tabulated_step(table, evidence, p.size, p, tau, s, 0, p.size, sums)


@pytest.mark.parametrize("channel", CHANNELS, ids=str)
def test_the_step_is_the_sum_over_the_whole_grid(channel, rng):
    curves = LevelCurves(channel)
    count = 600  # the last vector is half full
    for tau in (1, 0.2, 0.05, 0.012, 0.003):
        p = rng.normal(0, (1 - tau) ** 0.5, count).astype(np.float32)
        sent = rng.normal(p, tau**0.5)
        sent[:30] += rng.normal(0, 0.5, 30)  # these contradict the prediction
        y = channel.transmit(sent, rng)
        rows = np.full(count + LANES, np.nan, np.float32)
        sums = np.empty(SCRATCH_SIZE, np.float32)
        slope, energy = step(curves.table, curves.evidence(channel, y), p, float(tau), rows, sums)
        s, later_rows = rows[:count], rows[count:]
        assert np.isnan(later_rows).all()
        assert energy == pytest.approx(np.sum(s**2), rel=1e-4)

        d = GRID - p[:, None]
        with np.errstate(divide="ignore"):
            posteriors = softmax(channel.log_likelihood(y[:, None].astype(float), GRID) - d**2 / (2 * tau), 1)
        mean = (posteriors * d).sum(axis=1)
        square = (posteriors * d**2).sum(axis=1)
        # A sample uses the curve of the nearest tabulated output, which may be 0.075·σ off. That moves the
        # mean by 0.0375·√τ at most.
        assert np.abs(s * tau - mean).max() < 0.04 * tau**0.5
        assert slope == pytest.approx(np.sum(tau - square + mean**2) / tau**2, rel=0.01)


def test_the_channel_is_asked_for_few_likelihoods_once_its_curves_are_known():
    asked = []

    class Counting(PlainAwgn):
        def log_likelihood(self, y, x):
            asked.append(np.broadcast(y, x).size)
            return super().log_likelihood(y, x)

    code = SparcCode(128, 32, 1.2)
    channel = Counting()
    sent, received, _ = simulate(code, channel, 0, np.arange(8))
    decoder = GampDecoder(code, channel)
    decoder.decode(received)
    asked.clear()
    assert (decoder.decode(received).symbols == sent).all()
    assert sum(asked) < 5 * received.size


class Converter(Channel):
    """An ideal analogue-to-digital converter, whose only noise is its rounding."""

    binary_input = False

    def __init__(self, step):
        self.step = step

    def sample(self, x, rng):
        return np.round(x / self.step) * self.step

    def log_likelihood(self, y, x):
        return np.where(np.abs(y - x) <= self.step / 2, 0.0, -np.inf)


def decoded_through(channel):
    code = SparcCode(64, 16, 1.0)
    sent, received, _ = simulate(code, channel, 0, np.arange(2))
    return (GampDecoder(code, channel).decode(received).symbols == sent).all()


@pytest.mark.parametrize("step", [1 / 64, 1 / 512])
def test_noise_that_is_narrower_than_the_grid_is_decoded(step, caplog):
    assert decoded_through(Converter(step))
    assert not caplog.text


def test_noise_that_is_too_narrow_to_be_found_is_named(caplog):
    assert not decoded_through(Converter(2**-16))
    assert caplog.text.count("give it a little noise") == 1


def test_a_frame_decodes_the_same_in_any_batch_and_after_a_change_of_the_channel():
    code = SparcCode(128, 32, 1.0)
    channel = Limiter()
    sent, received, _ = simulate(code, channel, 0, np.arange(4))
    channel.deviation = 0.6
    decoder = GampDecoder(code, channel, t_max=2)
    decoder.decode(received)
    channel.deviation = Limiter.deviation
    alone = GampDecoder(code, Limiter(), t_max=2).decode(received[2])
    assert (decoder.decode(received).posteriors[2] == alone.posteriors).all()
    assert (GampDecoder(code, channel).decode(received).symbols == sent).all()
