"""Limiting the peak-to-average power of an `ofdm` stream, and filtering its spectrum.

The signal is interpolated to three times its rate, and the excess over the clipping level is found. That
excess is filtered to the signal's band and subtracted. Filtering lets some of each peak grow back, so there
are three such *rounds*.

The `Transmitter` chooses a `Limit` with `limit_for`, and runs a `PeakLimiter`.
"""

import functools
import warnings
from typing import NamedTuple

import numpy as np
from scipy.special import i0

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.base.checks import real_number
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.errors import InputError, RateWarning
from sparc_stream.kernels.peak_cancelling import SPARE, add_filtered, cancel_peaks

Peak = float | str | None  # the peak power in dB above the mean, or "auto", or None for no limit

_FRACTIONS = -1 / 3, 1 / 3  # peaks are also sought at these fractions of a sample from each sample
# The factor on the excess in each round. Later rounds find narrower peaks, of which the filter keeps less.
_STRENGTHS = 1.0, 1.5, 2.0
_HALF_INTERPOLATOR, _HALF_FILTER = 10, 24  # taps on each side of the middle one
_DELAY_EACH_ROUND = 2 * _HALF_INTERPOLATOR + _HALF_FILTER
_CUT_OFF = 0.438  # in cycles per sample
_KAISER_BETA = 3.4
# The range of peaks, in dB. Clipping harder gains nothing more, and with no clipping the peak is 9.6 dB.
_LOWEST, _HIGHEST = 3, 9
_BEYOND_THEORY_DB = 1.5  # how much more SNR a real frame needs than theory's bound


class Limit(NamedTuple):
    """What clipping at one level does to a Gaussian signal. All four are in dB."""

    level: float  # the clipping level, over the mean power before clipping
    # The power that is exceeded 0.01% of the time, between the samples too, over the mean power after
    # clipping.
    peak: float
    power: float  # the mean power after clipping, over that before
    distortion: float  # the distortion's power, over the power of the undistorted part of the signal


# tests/radio/test_peaks.py measures these figures.
LIMITS = [
    Limit(-1, 2.94, -3.48, -10.7),
    Limit(0, 3.20, -2.74, -11.6),
    Limit(1, 3.52, -2.07, -12.8),
    Limit(2, 3.93, -1.49, -14.3),
    Limit(3, 4.42, -0.99, -16.1),
    Limit(4, 5.02, -0.61, -18.4),
    Limit(5, 5.71, -0.34, -21.4),
    Limit(6, 6.50, -0.16, -25.1),
    Limit(7, 7.36, -0.07, -29.7),
    Limit(8, 8.25, -0.02, -35.7),
    Limit(9, 9.10, -0.01, -44.0),
]


def limit_for(peak: float | str, code: CodeParameters) -> Limit:
    """The limit that gives this peak. "auto" picks the one at which the code needs the least peak SNR."""
    if isinstance(peak, str):
        if peak != "auto":
            raise InputError(f'peak must be a number of dB or "auto", got {peak!r}')
        return _interpolated_limit(_best_peak(code))
    limit = _interpolated_limit(real_number("peak, in dB above the mean power,", peak, _LOWEST, _HIGHEST))
    if -limit.distortion < _needed_db(code):
        advice = "distorts the signal more than this code can bear, even with no noise; raise it"
        warnings.warn(f"a peak of {limit.peak:.3g} dB {advice}", RateWarning, stacklevel=2)
    return limit


def _interpolated_limit(peak_db: float) -> Limit:
    peaks = [limit.peak for limit in LIMITS]
    columns = np.array(LIMITS).T
    return Limit(*(float(np.interp(peak_db, peaks, column)) for column in columns))


def _needed_db(code: CodeParameters) -> float:
    """The SNR that the code needs in practice."""
    from sparc_stream.radio.margin import need_of  # imported late: a sender with no limit need not load it

    need = need_of(code)
    return need.snr_db if need.basis == "measurement" else need.snr_db + _BEYOND_THEORY_DB


def _best_peak(code: CodeParameters) -> float:
    """The peak, in dB, at which the code bears the most noise for a given peak power."""
    peaks_db = np.linspace(_LOWEST, _HIGHEST, 61)  # in steps of 0.1 dB
    distortions_db = np.interp(peaks_db, [each.peak for each in LIMITS], [each.distortion for each in LIMITS])
    # These powers are all relative to that of the undistorted signal.
    distortions = 10 ** (distortions_db / 10)
    bearable_noise = 10 ** (-_needed_db(code) / 10) - distortions
    peak_powers = 10 ** (peaks_db / 10) * (1 + distortions)
    merits = bearable_noise / peak_powers
    if merits.max() <= 0:  # even the least distortion is too much
        return float(peaks_db[-1])
    return float(peaks_db[np.argmax(merits)])


def _low_pass(half: int, cut_off: float, delay: float) -> Floats:
    """A Kaiser-windowed sinc with `half` taps on each side of its middle one.

    `cut_off` is in cycles per sample, and `delay` is in samples.
    """
    distances = np.arange(-half, half + 1) - delay
    window = i0(_KAISER_BETA * np.sqrt(1 - (distances / (half + 1)) ** 2)) / i0(_KAISER_BETA)
    return (2 * cut_off * np.sinc(2 * cut_off * distances) * window).astype(np.float32)


@functools.cache
def _filters() -> tuple[Floats, Floats]:
    """The interpolators, and the filter for the signal's band."""
    interpolators = [_low_pass(_HALF_INTERPOLATOR, 0.5, fraction) for fraction in _FRACTIONS]
    return np.array(interpolators), _low_pass(_HALF_FILTER, _CUT_OFF, 0)


class PeakLimiter:
    """Limits the peaks of a stream that comes in pieces. I and Q each have unit power, before and after."""

    delay = _HALF_FILTER + len(_STRENGTHS) * _DELAY_EACH_ROUND  # samples

    def __init__(self, limit: Limit) -> None:
        self._level = 2**0.5 * 10 ** (limit.level / 20)  # a magnitude; the complex rms is √2
        self._gain = np.float32(10 ** (-limit.power / 20))
        self._recent = np.zeros(2 * self.delay, np.complex64)

    def limit(self, samples: Array) -> Array:
        """Return as many samples as are given, `delay` late. Feeding 2·`delay` zeros brings out the rest."""
        interpolators, low_pass = _filters()
        line = np.concatenate([self._recent, samples, np.zeros(SPARE)], dtype=np.complex64)
        count = len(line) - SPARE  # the valid samples; each filter uses some up at both ends
        self._recent = line[len(samples) : count]
        values, next_values = np.zeros((2, 2 * len(line)), np.float32)  # I and Q in turn
        workspace = np.zeros((2, 2 * len(line)), np.float32)
        count -= 2 * _HALF_FILTER
        add_filtered(line.view(np.float32), low_pass, count, values)
        for strength in _STRENGTHS:
            # The excess is found at each sample and at each of `_FRACTIONS`. The divisor averages over those.
            canceller = low_pass * np.float32(-strength / (len(_FRACTIONS) + 1))
            cancel_peaks(values, count, self._level, interpolators, canceller, workspace, next_values)
            values, next_values = next_values, values
            count -= 2 * _DELAY_EACH_ROUND
        return (values[: 2 * count] * self._gain).view(np.complex64)
