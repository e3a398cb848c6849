"""Estimating the signal and noise levels of BPSK frames, for a decoder that is not told the SNR.

`Bpsk.soft_bits` and the decoder of direct codes use it. A frame is y = ±a + N(0, σ²), with its samples along
the last axis. The frame's *weight* is a/σ², so a sample's LLR is 2·weight·y. The amplitude a is first
estimated from the frame's moments, and then refined by expectation-maximisation.
"""

import math

import numpy as np
from scipy.special import erf

from sparc_stream.base.arrays import Array, Floats

# Samples are clipped at this multiple of the upper quartile of a frame's magnitudes, which is 5.7σ or more.
_OUTLIER = 5
_SAMPLES_FOR_A_QUARTILE = 256  # a long frame is thinned to about this many samples to find that quartile
_REFINEMENTS = 3  # steps of expectation-maximisation
_LEAST_NOISE_SHARE = 1e-3  # σ² is at least this share of a frame's power, which caps the SNR at 30 dB

# A table of the mean of |y| against the amplitude a, for a frame of unit power: y = ±a + N(0, 1 - a²).
_AMPLITUDES = np.linspace(0.3, 0.9999, 100)
_SPREADS = np.sqrt(2 * (1 - _AMPLITUDES**2))  # √2·σ
_MEAN_MAGNITUDES = _AMPLITUDES * erf(_AMPLITUDES / _SPREADS)
_MEAN_MAGNITUDES += _SPREADS / math.sqrt(math.pi) * np.exp(-((_AMPLITUDES / _SPREADS) ** 2))


def without_outliers(y: Floats) -> Floats:
    """Clip each frame at a level that Gaussian noise hardly reaches, since a spike spoils the moments."""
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
    """A first estimate of each frame's amplitude a, close enough that a few refinements suffice.

    It is the larger of two estimates. The estimate from a⁴ = (3·E[y²]² - E[y⁴])/2 is the better in Gaussian
    noise, but a few large samples make it far too low. The second estimate comes from the mean of |y|.
    """
    rms = np.sqrt(power)
    kurtosis = np.mean((y * y / power) ** 2, axis=-1, keepdims=True)
    # The formula for a⁴ above, for a frame of unit power. The floor keeps a⁴ positive.
    from_kurtosis = np.maximum(1.5 - kurtosis / 2, 0.01) ** 0.25
    mean_magnitude = np.mean(np.abs(y), axis=-1, keepdims=True) / rms
    from_magnitude = np.interp(mean_magnitude, _MEAN_MAGNITUDES, _AMPLITUDES).astype(rms.dtype)
    return rms * np.maximum(from_kurtosis, from_magnitude)
