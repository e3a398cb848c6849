"""The level that a simulated radio takes for its signal's."""

import numpy as np
import pytest

from sparc_stream import blocks
from tests.support.helpers import through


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
