"""The simulated radio: its impairments, its interferers, and the level that it takes for its signal's."""

import numpy as np
import pytest
from scipy.special import j0

from sparc_stream import InputError, blocks
from sparc_stream.radio.simulator.impairments import Air, Impairment
from sparc_stream.radio.simulator.interferers import parse_interferer
from tests.support.helpers import through
from tests.support.radios import ECHOES, air


def snr_in_the_burst(rng, before, row_length, **options):
    burst = 0.2 * rng.standard_normal(2 * 40_960).view(complex)
    signal = np.concatenate([before, burst])[:40_960].astype(np.complex64)
    heard = through(signal.reshape(-1, row_length), blocks.RadioSimulator(5, **options)).data.ravel()
    return 10 * np.log10(0.08 / np.var((heard - signal)[len(before) :]))


@pytest.mark.parametrize("row_length", [64, 4096, 40_960])
@pytest.mark.parametrize("noise_floor", [0, 0.005, 0.05])
def test_a_pause_before_a_recordings_burst_does_not_change_the_snr(rng, row_length, noise_floor):
    pause = noise_floor * rng.standard_normal(2 * 12_000).view(complex)
    pause[5000:5010] = 3  # a click
    assert snr_in_the_burst(rng, pause, row_length) == pytest.approx(5, abs=0.2)


def test_a_stated_amplitude_is_used(rng):
    assert snr_in_the_burst(rng, np.zeros(0), 4096, amplitude=0.02) == pytest.approx(25, abs=0.1)


def test_the_simulated_air_is_what_its_settings_say():
    n, tone = np.arange(200_000), np.exp(2j * np.pi * 0.4 * np.arange(200_000))
    moved = air(tone, clock_ppm=100, frequency_offset=-0.01)
    np.testing.assert_allclose(
        moved[50:], np.exp(2j * np.pi * (0.4 * 1.0001 - 0.01) * n[50 : len(moved)]), atol=2e-3
    )
    np.testing.assert_allclose(air(np.eye(1, 4)[0], echoes=[0, 3, 0, 4j]), [0.6, 0, 0.8j, 0], atol=1e-7)
    assert np.std(np.diff(np.unwrap(np.angle(air(n * 0 + 1, phase_noise=0.02))))) == pytest.approx(
        0.02, rel=0.01
    )
    noise = air(n * 0, 10, 0.5, dc=2)
    assert (noise.mean(), noise.var()) == pytest.approx((1 + 1j, 2 * 0.25 / 10), rel=0.01)
    assert set(air(np.linspace(-3, 3, 99), bits=2).real) == {-0.75, -0.25, 0.25, 0.75}
    fades = np.array([Air(Impairment(doppler=1e-3), seed).carry(np.ones(301), 1, 0) for seed in range(1000)])
    assert np.mean(fades[:, [0, 300]] * fades[:, :1].conj(), axis=0) == pytest.approx(
        [1, j0(0.6 * np.pi)], abs=0.1
    )


def test_the_simulated_air_does_not_depend_on_how_the_stream_is_cut(rng):
    impairment = Impairment(
        ECHOES, doppler=1e-4, clock_ppm=-77, frequency_offset=0.013, phase_noise=0.01, dc=0.5
    )
    items = rng.standard_normal(9000).view(complex)
    whole, cut = Air(impairment, 3), Air(impairment, 3)
    parts = [cut.carry(part, 1, 0.1) for part in np.split(items, [0, 1, 5, 40, 41, 2000])]
    np.testing.assert_allclose(np.concatenate(parts), whole.carry(items, 1, 0.1), atol=1e-5)


@pytest.mark.parametrize("text", ["carrier:6dB", "fm:6dB,width=0.02", "keyed:6dB,length=50", "pulses:6dB"])
def test_an_interferer_has_its_power_and_its_place_however_it_is_cut(text):
    whole, cut = (parse_interferer(text + ",at=-0.2", np.random.default_rng(0)) for _ in range(2))
    signal = whole.next(2**15)
    np.testing.assert_allclose(np.concatenate([cut.next(1001), cut.next(2**15 - 1001)]), signal)
    assert np.mean(np.abs(signal[signal != 0]) ** 2) == pytest.approx(10**0.6, rel=0.05)
    powers = np.abs(np.fft.fft(signal)) ** 2
    near = np.abs(np.fft.fftfreq(2**15) + 0.2) < 0.01
    assert powers[near].sum() / powers.sum() == pytest.approx(0.02 if "pulses" in text else 0.94, abs=0.06)


@pytest.mark.parametrize(
    ("interferers", "message"),
    [
        ("carrier:10dB", "must be a list"),
        (["carrier"], "try carrier:10dB"),
        (["jammer:3dB"], "one of carrier, fm, keyed, pulses"),
        (["carrier:loud dB"], "must be a number"),
        (["carrier:nan dB"], "the level"),
        (["carrier:1dB,width=0.1"], "has the settings at, got 'width'"),
        (["fm:1dB,at=200000"], "at in"),
    ],
)
def test_a_bad_interferer_is_named(interferers, message):
    with pytest.raises(InputError, match=message):
        blocks.RadioSimulator(interferers=interferers)
