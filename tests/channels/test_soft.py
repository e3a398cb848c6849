"""Channels with Gaussian noise. Rayleigh fading is in test_fading.py."""

import numpy as np
import pytest

from sparc_stream import parse_channel


@pytest.mark.parametrize("text", ["awgn:snr=4", "bpsk:snr=4"])
def test_noise_variance_is_one_over_snr(text, rng):
    y = parse_channel(text).transmit(np.ones((100, 1000)), rng)
    assert y.dtype == np.float32
    assert (y.mean(), y.var()) == pytest.approx((1, 0.25), rel=0.02)
