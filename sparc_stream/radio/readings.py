"""What the receiver has measured of the link, averaged over recent frames."""

import math
from collections import deque
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Floats, read_only
from sparc_stream.kernels.receiver.statistics import equivalent_variance, harmonic_variance, kurtosis, rails
from sparc_stream.radio.waveform import Reception

SIGNIFICANT = 5.0  # standard deviations

_NOISE_MEMORY = 8  # frames
_CLOCK_MEMORY = 64  # a frame says less about the clock, which also changes more slowly
_VAGUEST_CLOCK = 20e-6  # the standard error above which no clock error is shown
_LEAST_NOISE = 1e-9  # float32 rounds a codeword by about this variance


def decibels(noise: float) -> float:
    """The SNR of a signal of unit power."""
    return -10 * math.log10(max(noise, _LEAST_NOISE))


def equivalent_noise(reception: Reception) -> float | None:
    """That of a flat, steady channel that would do as well. Echoes, fades and pulses make it the larger."""
    if reception.variance is None:
        return reception.noise
    samples, variances = (np.asarray(each, np.float32) for each in (reception.samples, reception.variance))
    return equivalent_variance(read_only(samples), read_only(variances))


def harmonic_noise(reception: Reception) -> float:
    if reception.variance is None:
        return math.nan
    return harmonic_variance(read_only(np.asarray(reception.variance, np.float32)))


def clipped_share(values: Floats) -> float:
    """The share of them that lie at their extremes; or 0, if that is too small to matter."""
    railed = rails(values)
    return railed / len(values) if railed > max(16, 0.003 * len(values)) else 0.0


def flatness(values: Floats, width: int) -> float:
    """How far their kurtosis is below that of Gaussian samples; or 0, if chance could explain it."""
    shortfall = 3 - kurtosis(values, width)
    return shortfall if shortfall > max(SIGNIFICANT * (24 / len(values)) ** 0.5, 0.2) else 0.0


class Readings:
    def __init__(self) -> None:
        self._noises: deque[tuple[float, float]] = deque(maxlen=_NOISE_MEMORY)  # as measured, and equivalent
        self._clock_sum = self._clock_precision = 0.0
        self._latest: Reception | None = None
        self._frames = 0

    def forget(self) -> None:
        """The frames from here on may be another sender's."""
        self._noises.clear()
        self._clock_sum = self._clock_precision = 0.0

    def add(self, reception: Reception, equivalent: float | None) -> None:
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
