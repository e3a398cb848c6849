"""Statistics of one received frame: its noise, and the symptoms of clipping.

*Noise* is a linear variance against a signal of unit power, and so equals 1/SNR. A *value* is a real sample,
or one of I and Q. `width` is 2 if I and Q alternate, and otherwise 1.
"""

import math
from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array, Floats, read_only
from sparc_stream.kernels.receiver import statistics
from sparc_stream.radio.waveforms.base import DemodulatedFrame

SIGNIFICANT = 5.0  # standard deviations, beyond which a statistic is not put down to chance

_LEAST_NOISE = 1e-9  # this caps the SNR at 90 dB, so that a frame with no noise has a finite SNR
_HARMLESS_CLIPPED_COUNT = 16
_HARMLESS_CLIPPED_SHARE = 0.003
_GAUSSIAN_KURTOSIS = 3
_HARMLESS_FLATNESS = 0.2  # a deficit of kurtosis; see `flatness`


def snr_db_of(noise: float) -> float:
    """The SNR of a signal of unit power in noise of this variance."""
    return -10 * math.log10(max(noise, _LEAST_NOISE))


class NoiseMeans(NamedTuple):
    """Two averages of the noise variances of a frame's samples. NaN means not measured."""

    # The noise of a flat, steady channel that would suit the decoder as well. Echoes, fades and pulses raise
    # it.
    equivalent: float
    harmonic: float  # the harmonic mean, which lies below the plain mean if the noise comes in bursts


def noise_means(frame: DemodulatedFrame) -> NoiseMeans:
    if frame.variance is not None:
        return NoiseMeans(*statistics.noise_means(frame.samples, frame.variance))
    return NoiseMeans(equivalent=math.nan if frame.noise is None else frame.noise, harmonic=math.nan)


def count_nans(values: Array) -> int:
    if values.dtype == np.float32:
        return statistics.count_nans(read_only(values))
    return int(np.count_nonzero(np.isnan(values)))


def clipped_share(values: Floats) -> float:
    """The share of the values that lie at the extremes; or 0, if that is too small to matter."""
    clipped = statistics.rails(values)
    if clipped > max(_HARMLESS_CLIPPED_COUNT, _HARMLESS_CLIPPED_SHARE * len(values)):
        return clipped / len(values)
    return 0.0


def flatness(values: Floats, width: int) -> float:
    """How far the values' kurtosis is below a Gaussian signal's, as it is behind a limiter or a fast AGC.

    The result is 0 if the deficit is harmless, or if chance could explain it.
    """
    deficit = _GAUSSIAN_KURTOSIS - statistics.kurtosis(values, width)
    standard_error = (24 / len(values)) ** 0.5  # of the kurtosis of that many Gaussian values
    return deficit if deficit > max(SIGNIFICANT * standard_error, _HARMLESS_FLATNESS) else 0.0
