"""Estimating the signal and noise levels of BPSK frames, for a decoder that is not told the SNR.

A frame is y = ±a + N(0, σ²), along the last axis. Its *weight* is a/σ², so a sample's LLR is 2·weight·y.
"""

import math

import numpy as np
from scipy.special import erf

from sparc_stream.base.arrays import Array, Floats

_OUTLIER = 5  # times the upper quartile of a frame's magnitudes, which is 5.7 deviations or more
_SAMPLES_FOR_A_QUARTILE = 256
_REFINEMENTS = 3  # steps of expectation-maximisation
_LEAST_NOISE_SHARE = 1e-3  # of a frame's power

# For a frame of unit power, y = ±a + N(0, 1 - a²), the mean of |y| at each amplitude a.
_AMPLITUDES = np.linspace(0.3, 0.9999, 100)
_SPREADS = np.sqrt(2 * (1 - _AMPLITUDES**2))
_MEAN_MAGNITUDES = _AMPLITUDES * erf(_AMPLITUDES / _SPREADS)
_MEAN_MAGNITUDES += _SPREADS / math.sqrt(math.pi) * np.exp(-((_AMPLITUDES / _SPREADS) ** 2))


def without_outliers(y: Floats) -> Floats:
    """Clip each frame at a level that Gaussian noise hardly reaches. One spike would spoil its moments."""
    stride = max(y.shape[-1] // _SAMPLES_FOR_A_QUARTILE, 1) | 1  # odd, so that it takes both I and Q
    magnitudes = np.abs(y[..., ::stride])
    rank = 3 * magnitudes.shape[-1] // 4
    quartile = np.partition(magnitudes, rank, axis=-1)[..., rank, None]
    limit = np.where(quartile > 0, _OUTLIER * quartile, np.inf).astype(y.dtype)
    return np.clip(y, -limit, limit)


def estimated_weight(y: Floats) -> Array:
    """Estimate a/σ² for each frame, by expectation-maximisation. The last axis is kept, with length 1."""
    power = np.mean(y * y, axis=-1, keepdims=True) + 1e-30

    def weight(a: Array) -> Array:
        return a / np.maximum(power - a * a, _LEAST_NOISE_SHARE * power)

    amplitude = _rough_amplitude(y, power)
    for _ in range(_REFINEMENTS):
        amplitude = np.mean(y * np.tanh(y * weight(amplitude)), axis=-1, keepdims=True)
    return weight(amplitude)


def _rough_amplitude(y: Floats, power: Array) -> Array:
    """The larger of two estimates of a, either of which is close enough for a few refinements to do.

    The one from a⁴ = (3·E[y²]² - E[y⁴])/2 is the better in Gaussian noise, but a few large samples take it
    far too low. The other comes from the mean of |y|.
    """
    rms = np.sqrt(power)
    kurtosis = np.mean((y * y / power) ** 2, axis=-1, keepdims=True)
    from_kurtosis = np.maximum(1.5 - kurtosis / 2, 0.01) ** 0.25
    mean_magnitude = np.mean(np.abs(y), axis=-1, keepdims=True) / rms
    from_magnitude = np.interp(mean_magnitude, _MEAN_MAGNITUDES, _AMPLITUDES).astype(rms.dtype)
    return rms * np.maximum(from_kurtosis, from_magnitude)
