"""The receivers' compiled parts, against NumPy.

Python cannot call a routine, so the small kernels here wrap the routines that are tested.
"""

import numpy as np
import pytest
from scipy import fft, stats

from sparc_stream import SparcCode
from sparc_stream.base.arrays import read_only
from sparc_stream.formats.samples import SAMPLE_TYPES
from sparc_stream.kernels.compiler.jit import array_kernel
from sparc_stream.kernels.receiver.arithmetic import ranked
from sparc_stream.kernels.receiver.chirp_z import new_chirp_z, set_value, transform
from sparc_stream.kernels.receiver.cleaning import cleaned
from sparc_stream.kernels.receiver.lane_fft import bit_reversed, fft_lanes, twiddles
from sparc_stream.kernels.receiver.ofdm import frame as ofdm_frame
from sparc_stream.kernels.receiver.ofdm.echoes import HeardPilots, fit_echoes
from sparc_stream.kernels.receiver.ofdm.grid import CARRIERS, DELAYS, EARLIEST, SIZE, tables
from sparc_stream.kernels.receiver.search.repetitions import repetitions
from sparc_stream.kernels.receiver.search.signs import sign_matches, sign_words
from sparc_stream.kernels.receiver.smoothing import new_smoother, smooth
from sparc_stream.kernels.receiver.statistics import kurtosis, rails
from sparc_stream.radio.receiving.receiver import load_kernels
from sparc_stream.simulation.frames import random_symbols
from tests.support.radios import air, hear, pieces, transmit, waveform_for


def noise(rng, count):
    return rng.standard_normal(2 * count, np.float32).view("c8")


@array_kernel
def smooth_in_a_kernel(values, variance):
    return smooth(new_smoother(values.size), values, variance)


@array_kernel
def spectrum_of(values, outputs, step):
    plan = new_chirp_z(values.size, outputs, step)
    for n, value in enumerate(values):
        set_value(plan.values, n, value)
    transform(plan, values.size)
    return plan.values


@array_kernel
def fft_in_a_kernel(points, twiddles):
    fft_lanes(points, twiddles)


@pytest.mark.parametrize("size", [256, 512])
def test_each_lane_gets_its_own_fft(size, rng):
    points = rng.standard_normal((size, 2, 16), np.float32)
    expected = fft.fft(points[:, 0] + 1j * points[:, 1], axis=0)
    fft_in_a_kernel(points.ravel(), twiddles(size))
    spectra = points[bit_reversed(size)]
    np.testing.assert_allclose(spectra[:, 0] + 1j * spectra[:, 1], expected, atol=1e-3)


@array_kernel
def ranked_in_a_kernel(values, rank):
    return ranked(values, rank)


@array_kernel
def one_round(tables, pilots, motion, shapes, variance, prior):
    return fit_echoes(tables, pilots, motion, shapes, variance, prior, 1)


def test_ranked_is_an_order_statistic(rng):
    for values in rng.integers(0, 9, (20, 30)).astype(float):
        assert [ranked_in_a_kernel(values, rank) for rank in range(30)] == sorted(values)


@pytest.mark.parametrize("level", [1e-25, 1, 1e25])
@pytest.mark.parametrize("mirrored", [False, True])
def test_cleaning_removes_dc_impulses_and_gaps_at_any_level(level, mirrored, rng):
    signal = (noise(rng, 1000) + 0.5j) * np.float32(level)
    signal[[5, 77]] = np.nan, 50 * level
    samples, present = cleaned(read_only(signal), -3, 1004, mirrored)
    kept = ~np.isin(np.arange(-3, 1004), [-3, -2, -1, 5, 77, 1000, 1001, 1002, 1003])
    expected = np.delete(signal, [5, 77]).astype(complex)
    expected = expected - expected.mean()
    if mirrored:
        expected = np.conj(expected)
    assert (present == kept.repeat(2)).all()
    assert not samples[~kept].any()
    np.testing.assert_allclose(samples[kept] / samples[kept].std(), expected / expected.std(), atol=1e-5)


@pytest.mark.parametrize("width", [1, 2])
def test_sign_matches_are_those_of_a_direct_correlation(width, rng):
    is_complex = width == 2  # the width is the number of floats in a sample
    values = rng.integers(-1, 2, 3000).astype("f4")
    pattern = np.sign(rng.standard_normal(256, "f4"))
    sample_type = "c8" if is_complex else "f4"
    signal = values.view(sample_type)
    taps = pattern.view(sample_type)
    heard = np.correlate((values != 0).reshape(-1, width).sum(axis=1), np.ones(len(taps)))
    sums = np.stack([np.correlate(signal, each) for each in (taps, taps.conj())], axis=1)
    strong = sums.real**2 + sums.imag**2 > 5.01 * heard[:, None]
    if not is_complex:
        strong[:, 1] = False  # a real signal has no mirror image to match
    words = [sign_words(read_only(each), width) for each in (values, pattern)]
    assert strong.sum() > 20
    assert sign_matches(*words, len(taps), len(heard), 5.01).tolist() == np.flatnonzero(strong).tolist()


@pytest.mark.parametrize("group", [4, 16])
def test_a_repetition_is_found_beside_a_huge_sample(group, rng):
    signal = noise(rng, 6000) + 2
    period = 4 * group
    signal[2048 : 2048 + 9 * period] += (
        2 * np.tile(noise(rng, period), 9) * np.exp(0.01j * np.arange(9 * period))
    )
    signal[[100, 5000]] = 3e37, np.nan
    [(place, phase)] = repetitions(
        read_only(signal), -64, 6100, period, group, np.ones(32, np.float32), 40, 30.0
    )
    assert abs(place - 2048) <= period
    assert phase == pytest.approx(0.01 * period, abs=0.15)


@pytest.mark.parametrize(("level", "before"), [(1e-20, 0), (1e20, 0), (0.2, 1e-37), (0.2, 1e-10)])
def test_a_repetition_is_found_at_any_level_and_after_a_dying_tail(level, before, rng):
    signal = noise(rng, 16_000) * np.float32(before)
    signal[15_000:15_576] = np.tile(noise(rng, 64), 9) * np.float32(level)
    peaks = repetitions(read_only(signal), 0, 16_000, 64, 16, np.ones(32, np.float32), 40, 30.0)
    assert np.abs(peaks[:, 0] - 15_000).min() <= 64


def test_a_constant_stretch_does_not_give_a_candidate_at_every_place(rng):
    signal = noise(rng, 16_000) + 1
    signal[4000:9000] = 0
    assert len(repetitions(read_only(signal), 0, 16_000, 64, 16, np.ones(13, np.float32), 16, 9.0)) < 10


@pytest.mark.parametrize(("inputs", "outputs"), [(1, 1), (8, 8), (22, 100), (365, 529), (5000, 3)])
@pytest.mark.slow
def test_the_chirp_z_transform_is_a_spectrum(inputs, outputs, rng):
    values = noise(rng, inputs)
    real, imaginary = spectrum_of(values, outputs, 0.0123).reshape(2, -1)[:, :outputs]
    expected = np.exp(-0.0123j * np.outer(np.arange(outputs), np.arange(inputs))) @ values
    np.testing.assert_allclose(real + 1j * imaginary, expected, atol=1e-4 * inputs**0.5)


def smoothed_by_formula(values, variance):
    """Return the smoothed values and their degrees of freedom, as `smooth` should find them."""
    count = len(values)
    ramp = np.arange(count) - (count - 1) / 2
    squares = max(ramp @ ramp, 1)
    belief = max(1 - 2 * variance / max((ramp @ values) ** 2 / squares, variance), 0)
    line = values.mean() + belief * (ramp @ values) / squares * ramp
    cosines = fft.dct(values - line, norm="ortho")
    corners = [1.5**n for n in range(1, 40) if 1.5**n < 3 * count and count > 2]
    spectra = [(corner / np.arange(count).clip(2)) ** slope for corner in corners for slope in (2, 4, 8)]
    costs = [np.sum(np.log1p(each) - each / (1 + each) * cosines**2 / variance) for each in spectra]
    if min(costs, default=0) >= -3:
        return line, 1 + belief
    gains = 1 - 1 / (1 + spectra[np.argmin(costs)])
    return line + fft.idct(gains * cosines, norm="ortho"), min(1 + belief + gains.sum(), 0.9 * count)


@pytest.mark.parametrize("count", [1, 2, 3, 22, 40, 354, 9000])
@pytest.mark.parametrize("depth", [0, 1])
@pytest.mark.slow
def test_the_smoother_is_the_likeliest_wiener_filter(count, depth, rng):
    truth = depth * np.sin(np.arange(count) / 3)
    values = truth + 0.1 * rng.standard_normal(count)
    ours, freedom = smooth_in_a_kernel(values, 0.01)
    expected, expected_freedom = smoothed_by_formula(values, 0.01)
    np.testing.assert_allclose(ours, expected, atol=1e-3)
    assert freedom == pytest.approx(expected_freedom)
    assert count < 22 or np.std(ours - truth) < 0.09


@pytest.mark.parametrize("shapes", [1, 2])
@pytest.mark.slow
def test_the_echoes_are_the_linear_mmse_estimate(shapes, rng):
    cells = np.sort(rng.choice(20 * len(CARRIERS), 300, replace=False)).astype("u4")
    t, k = np.divmod(cells, len(CARRIERS))  # each pilot's OFDM symbol and carrier
    pilots = HeardPilots(t, k, np.full(300, 2.0), noise(rng, 300))
    motion = np.exp(0.1j * t).astype("c8")
    in_time = np.stack([np.ones(20), np.linspace(-1, 1, 20)])[:shapes]
    prior = rng.uniform(0.01, 1, shapes * DELAYS)
    responses = np.exp(-2j * np.pi * np.outer(CARRIERS, EARLIEST + np.arange(DELAYS) / 2) / SIZE)
    design = np.hstack([(motion * shape[t])[:, None] * responses[k] for shape in in_time])
    gram = 2 * design.conj().T @ design
    inverse = np.linalg.inv(gram + np.diag(0.5 / (prior + 0.03 * 0.5 / 600)))
    expected = (inverse @ (2 * design.conj().T @ pilots.ratios)).reshape(shapes, -1) @ responses.T
    found, freedom = one_round(tables(), pilots, motion, in_time, 0.5, prior)
    np.testing.assert_allclose(found, expected.ravel(), atol=5e-3)
    assert freedom == pytest.approx(np.trace(inverse @ gram).real, rel=2e-3)


def test_the_statistics_of_a_frame(rng):
    values = read_only((rng.standard_normal(1002, "f4") + np.tile([0, 1], 501).astype("f4")).clip(-2, 2.5))
    assert rails(values) == np.isin(values, [-2, 2.5]).sum()
    assert kurtosis(values, 1) == pytest.approx(stats.kurtosis(values, fisher=False), rel=1e-5)
    centred = (values.reshape(-1, 2) - values.reshape(-1, 2).mean(axis=0)).ravel()
    assert kurtosis(values, 2) == pytest.approx(stats.kurtosis(centred, fisher=False), rel=1e-5)


def test_no_stream_needs_a_second_compilation():
    """Half a minute's pause in the middle of a live stream would lose its frames."""
    code = SparcCode(64, 16, 0.5)
    load_kernels(waveform_for("ofdm", code, SAMPLE_TYPES["complex64"]))
    sent = random_symbols(code, 0, np.arange(3))
    items = air(transmit(code, sent, "ofdm"), 20)
    for chunks in (pieces(items, 100), pieces(items, 10**6), pieces(read_only(items), 10**6)):
        assert hear(code, sent, chunks, "ofdm").good == [0, 1, 2]
    assert len(ofdm_frame.demodulate.signatures) == 1
