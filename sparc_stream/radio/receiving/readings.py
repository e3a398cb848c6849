"""What the receiver has measured of the link, averaged over recent frames."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array, Floats, read_only
from sparc_stream.kernels.receiver import statistics
from sparc_stream.radio.waveforms.base import DemodulatedFrame

SIGNIFICANT = 5.0  # standard deviations

_NOISE_MEMORY = 8  # frames
_CLOCK_MEMORY = 64  # a frame says less about the clock, which also changes more slowly
_VAGUEST_CLOCK = 20e-6  # the standard error above which no clock error is shown
_LEAST_NOISE = 1e-9  # float32 rounds a codeword by about this variance


def decibels(noise: float) -> float:
    """The SNR of a signal of unit power."""
    return -10 * math.log10(max(noise, _LEAST_NOISE))


class NoiseMeans(NamedTuple):
    """Of a frame whose samples have noise variances of their own."""

    equivalent: float  # that of a flat, steady channel that would do as well
    harmonic: float


def noise_means(reception: DemodulatedFrame) -> NoiseMeans:
    """Echoes, fades and pulses make the equivalent noise larger than the mean noise."""
    if reception.variance is None:
        return NoiseMeans(math.nan if reception.noise is None else reception.noise, math.nan)
    return NoiseMeans(*statistics.noise_means(reception.samples, reception.variance))


def count_nans(values: Array) -> int:
    if values.dtype == np.float32:
        return statistics.count_nans(read_only(values))
    return int(np.count_nonzero(np.isnan(values)))


def clipped_share(values: Floats) -> float:
    """The share of them that lie at their extremes; or 0, if that is too small to matter."""
    railed = statistics.rails(values)
    return railed / len(values) if railed > max(16, 0.003 * len(values)) else 0.0


def flatness(values: Floats, width: int) -> float:
    """How far their kurtosis is below that of Gaussian samples; or 0, if chance could explain it."""
    shortfall = 3 - statistics.kurtosis(values, width)
    return shortfall if shortfall > max(SIGNIFICANT * (24 / len(values)) ** 0.5, 0.2) else 0.0


class RecentMeasurements:
    def __init__(self) -> None:
        self._noises: deque[tuple[float, float]] = deque(maxlen=_NOISE_MEMORY)  # as measured, and equivalent
        self._clock_sum = self._clock_precision = 0.0
        self._latest: DemodulatedFrame | None = None
        self._frames = 0

    def forget(self) -> None:
        """The frames from here on may be another sender's."""
        self._noises.clear()
        self._clock_sum = self._clock_precision = 0.0

    def add(self, reception: DemodulatedFrame, equivalent: float | None) -> None:
        self._frames += 1
        self._latest = reception
        if reception.noise is None or equivalent is None:
            self._noises.clear()
        else:
            self._noises.append((reception.noise, equivalent))
        if reception.clock is not None:
            kept, (clock, precision) = 1 - 1 / _CLOCK_MEMORY, reception.clock
            self._clock_sum = kept * self._clock_sum + clock * precision
            self._clock_precision = kept * self._clock_precision + precision

    def figures(self, sample_rate: float | None = None) -> dict[str, Any]:
        """Fit for JSON, with None for whatever has not been measured."""
        noises = self._noises.copy()  # the receiver's thread may be adding one
        noise, equivalent = np.mean(noises, axis=0).tolist() if noises else (None, None)
        frequency = self._latest.frequency if self._latest else None
        clocked = self._clock_precision > _VAGUEST_CLOCK**-2
        return {
            "noise_variance": noise,
            "equivalent_noise_variance": equivalent,
            "snr_db": None if noise is None else decibels(noise),
            "frequency_offset": frequency,
            "frequency_offset_hz": frequency * sample_rate if frequency is not None and sample_rate else None,
            "clock_error_ppm": 1e6 * self._clock_sum / self._clock_precision if clocked else None,
            "measured_frames": float(self._frames),  # by which monitors tell that the others are stale
            "mirrored": bool(self._latest and self._latest.fit.mirrored),
        }
