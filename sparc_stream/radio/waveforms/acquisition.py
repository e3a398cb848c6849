"""Finding a repetitive preamble at an unknown frequency, in two stages.

The first multiplies the signal by itself one period earlier. That product does not depend on the
frequency offset or on echoes, and its phase gives the offset up to a multiple of 1/period. The second
stage runs only where the first peaks: a matched filter for each such multiple, mirrored or not.
"""

import math

import numpy as np
from scipy import fft

from sparc_stream.base.arrays import Array
from sparc_stream.kernels.receiver.cleaning import cleaned
from sparc_stream.kernels.receiver.search.preambles import Pattern, best_row, judge, match
from sparc_stream.kernels.receiver.search.repetitions import repetitions
from sparc_stream.radio.waveforms.base import PreambleEstimate, phasors

MOST_OFFSET = 0.08  # cycles per item

_CANDIDATE = 9.0  # the first stage's statistic, which is exponential with mean 1 in noise
_PHASE_DOUBT = 0.06  # cycles by which a weak candidate's phase may be wrong
_SURE = 0.45  # the share of the signal's energy that a match must explain to be no accident
_BANDS, _FEWEST_BANDS = 16, 4.5  # of the spectrum; and how many a preamble fills, even under echoes


class Synchroniser:
    """Finds `pattern`, which repeats every `period` items up to a sign, under echoes of `spread` items.

    A match's strength is the pattern's length times the share of the signal's energy that it explains.
    `least` is the strength that noise does not reach.
    """

    def __init__(self, pattern: Array, period: int, spread: int, least: float) -> None:
        self._head, self._period = len(pattern), period
        self._group = period // 4  # products that are summed before the first stage's filter
        lagged = (pattern[period:] * pattern[:-period].conj()).real.astype(float)
        products = lagged[: len(lagged) // self._group * self._group].reshape(-1, self._group).mean(axis=1)
        repeats = np.abs(products) > 0.3 * np.abs(products).mean()
        self._weights = np.where(repeats, np.sign(products), 0).astype(np.float32)
        # Two thirds of the first stage's mean for a preamble that is only just sure.
        self._sure_candidate = 2 / 3 * _SURE**2 * self._group * np.count_nonzero(self._weights)
        self._size = period * fft.next_fast_len(math.ceil(2 * self._head / period))
        self._filter = (fft.fft(pattern, self._size).conj() / np.linalg.norm(pattern)).astype(np.complex64)
        # Where the pattern does not fill the band, neighbouring taps count the same energy again.
        autocorrelation = fft.ifft(np.abs(self._filter) ** 2)
        perfect = np.sum(np.abs(autocorrelation[np.arange(spread) - spread // 2]) ** 2)
        conjugate = (pattern.conj() / np.linalg.norm(pattern)).astype(np.complex64)
        self._pattern = Pattern(conjugate, period, spread, float(perfect), least / self._head)
        self.span = 2 * self._head + self._group

    def search(
        self, signal: Array, first: int, stop: int, reach: float = MOST_OFFSET, only_sure: bool = False
    ) -> tuple[int, PreambleEstimate] | None:
        """The earliest preamble from `first` to before `stop`, within `reach` cycles per item."""
        origin = first - self._head  # so that a peak is compared with what lies on both sides
        shape = self._period, self._group, self._weights, self._head // self._group - 1
        least = self._sure_candidate if only_sure else _CANDIDATE
        for place, phase in repetitions(signal, origin, stop + self.span, *shape, least).tolist():
            if first - self._head // 2 <= place < stop + self._head // 2:
                frequency = phase / (2 * np.pi * self._period)
                found = self._match(signal, int(place), frequency, self._bins(frequency, reach))
                if found and found[0] >= first - self._head // 4 and (found[1].sure or not only_sure):
                    return found
        return None

    def confirm(
        self, signal: Array, start: int, previous: PreambleEstimate
    ) -> tuple[int, PreambleEstimate] | None:
        """A preamble near `start`, at the frequency of the frame before."""
        origin = start - self._head // 2
        delay, share = match(self._pattern, signal, origin, previous.frequency, previous.mirrored)
        return _found(origin + delay, share, previous.frequency, previous.mirrored, share > _SURE)

    def _bins(self, frequency: float, reach: float) -> Array:
        """The corrections to try, in bins of the matched filter's FFT."""
        aliases = np.arange(-(self._period // 2), self._period // 2)
        aliases = aliases[np.abs(frequency + aliases / self._period) <= reach + 0.1 / self._period]
        spacing = self._size // self._period
        doubt = round(_PHASE_DOUBT * spacing)
        return (aliases[:, None] * spacing + np.arange(-doubt, doubt + 1)).ravel()

    def _match(
        self, signal: Array, place: int, frequency: float, bins: Array
    ) -> tuple[int, PreambleEstimate] | None:
        """The best match near `place`, for any of these corrections to the frequency, mirrored or not."""
        origin = place - self._head // 2
        window = cleaned(signal, origin, origin + 2 * self._head, False)[0]
        spectrum = fft.fft(window * phasors(-frequency, len(window)).astype(np.complex64), self._size)
        # A mirrored signal's spectrum is the conjugate, read backwards.
        upright = _rotations(spectrum)[bins % self._size]
        mirrored = _rotations(spectrum[::-1].conj())[(-bins - 1) % self._size]
        spectra = np.concatenate([upright, mirrored])
        spectra *= self._filter
        outputs = fft.ifft(spectra, overwrite_x=True)
        row = best_row(self._pattern, outputs)
        delay, share = judge(self._pattern, window, outputs[row])
        mirror, choice = divmod(row, len(bins))
        frequency = (frequency + float(bins[choice]) / self._size) * (-1 if mirror else 1)
        # What a pulse has left of the preamble also fits a period earlier or later.
        whole = not np.isnan(signal[max(origin, 0) : origin + 2 * self._head]).any()
        sure = share > _SURE and whole and _is_wideband(spectrum)
        return _found(origin + delay, share, frequency, bool(mirror), sure)


def _rotations(values: Array) -> Array:
    """A view whose row k is the values from k on, and then those before."""
    twice = np.concatenate([values, values])
    return np.ndarray((len(values), len(values)), twice.dtype, twice, strides=2 * twice.strides)


def _is_wideband(spectrum: Array) -> bool:
    """A few spectral lines, as an FSK packet starts with, can pass for a preamble under echoes."""
    powers = np.sum(np.abs(spectrum.reshape(_BANDS, -1)) ** 2, axis=1, dtype=float)
    return bool(powers.sum() ** 2 > _FEWEST_BANDS * (powers @ powers))


def _found(
    start: int, share: float, frequency: float, mirrored: bool, sure: bool
) -> tuple[int, PreambleEstimate] | None:
    if not share:
        return None
    return start, PreambleEstimate(
        noise=max(1 / share - 1, 0), frequency=frequency, mirrored=mirrored, sure=sure
    )
