"""Finding a repetitive preamble at an unknown frequency, in two stages, for `pilots` and `ofdm`.

The first stage multiplies the signal by its own conjugate one period earlier. The size of that product does
not depend on the frequency offset or on echoes, and its phase gives the offset up to a multiple of 1/period.
The second stage runs only where the first peaks. It is a matched filter for each such multiple, for a
mirrored signal and for an *upright* one, which is not mirrored.

A match's *share* is the share of the signal's energy that the preamble and its echoes explain.

An *item* is one complex sample, and a *place* is its index. A *mirrored* signal has arrived as its complex
conjugate. A *sure* match is too good to come from noise or interference.
"""

import math

import numpy as np
from scipy import fft

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.kernels.receiver.cleaning import cleaned
from sparc_stream.kernels.receiver.search.preambles import Pattern, best_row, judge, match
from sparc_stream.kernels.receiver.search.repetitions import repetitions
from sparc_stream.radio.signals import phasors
from sparc_stream.radio.waveforms.base import PreambleEstimate, PreambleMatch

MOST_OFFSET = 0.08  # the largest frequency offset that is searched, in cycles per item

_PEAK_THRESHOLD = 9.0  # for the first stage's statistic, which is exponential with mean 1 in noise
_PHASE_DOUBT = 0.06  # cycles by which a weak peak's phase may be wrong
_SURE_SHARE = 0.45  # a match with a larger share is no accident
_BANDS = 16  # the spectrum is cut into this many bands, to tell how wide a signal is
_FEWEST_BANDS = 4.5  # a preamble fills more bands than this, even under echoes


class Synchroniser:
    """Finds `pattern`, which repeats every `period` items up to a sign, under echoes of `spread` items.

    A match's *strength* is its share times the pattern's length. A match must reach `least_strength`, which
    the caller sets above what noise reaches.
    """

    def __init__(self, pattern: Array, period: int, spread: int, least_strength: float) -> None:
        self._length = len(pattern)
        self._period = period

        # The first stage.
        self._group = period // 4  # this many products are summed before the weights are applied
        self._weights = _repetition_weights(pattern, period, self._group)
        # Two thirds of the statistic's mean for a preamble that is only just sure.
        self._sure_peak_threshold = 2 / 3 * _SURE_SHARE**2 * self._group * np.count_nonzero(self._weights)

        # The second stage.
        norm = np.linalg.norm(pattern)
        self._fft_size = period * fft.next_fast_len(math.ceil(2 * self._length / period))
        self._filter = (fft.fft(pattern, self._fft_size).conj() / norm).astype(np.complex64)
        # Where the pattern does not fill the band, neighbouring taps count the same energy again.
        autocorrelation = fft.ifft(np.abs(self._filter) ** 2)
        perfect_energy = np.sum(np.abs(autocorrelation[np.arange(spread) - spread // 2]) ** 2)
        self._pattern = Pattern(
            conjugate=(pattern.conj() / norm).astype(np.complex64),
            period=period,
            spread=spread,
            perfect=float(perfect_energy),
            least=least_strength / self._length,
        )

        self.search_span = 2 * self._length + self._group

    def search(
        self, signal: Array, first: int, stop: int, most_offset: float = MOST_OFFSET, only_sure: bool = False
    ) -> PreambleMatch | None:
        """Find the earliest preamble from `first` to before `stop`. `most_offset` is in cycles per item."""
        peaks = repetitions(
            signal,
            first - self._length,  # the search starts early, so that a peak is compared with both its sides
            stop + self.search_span,
            self._period,
            self._group,
            self._weights,
            self._length // self._group - 1,  # a peak must be the highest within this many groups
            self._sure_peak_threshold if only_sure else _PEAK_THRESHOLD,
        )
        for place, phase in peaks.tolist():
            if not first - self._length // 2 <= place < stop + self._length // 2:
                continue
            frequency = phase / (2 * np.pi * self._period)
            corrections = self._corrections(frequency, most_offset)
            best = self._best_match(signal, int(place), frequency, corrections)
            if best is None or best.start < first - self._length // 4:
                continue
            if best.estimate.sure or not only_sure:
                return best
        return None

    def confirm(self, signal: Array, start: int, previous: PreambleEstimate) -> PreambleMatch | None:
        """Look for a preamble near `start`, at the frequency of the frame before."""
        origin = start - self._length // 2
        delay, share = match(self._pattern, signal, origin, previous.frequency, previous.mirrored)
        return _as_match(origin + delay, share, previous.frequency, previous.mirrored, share > _SURE_SHARE)

    def _corrections(self, frequency: float, most_offset: float) -> Array:
        """The corrections to the first stage's frequency that are worth trying, in bins of the FFT."""
        multiples = np.arange(-(self._period // 2), self._period // 2)
        # The first stage leaves the frequency open by any multiple of 1/period. Each multiple in range, with
        # a tenth of a multiple to spare, is tried together with the `doubt` bins to each side of it.
        in_range = np.abs(frequency + multiples / self._period) <= most_offset + 0.1 / self._period
        bins_per_multiple = self._fft_size // self._period
        doubt = round(_PHASE_DOUBT * bins_per_multiple)
        return (multiples[in_range, None] * bins_per_multiple + np.arange(-doubt, doubt + 1)).ravel()

    def _best_match(
        self, signal: Array, place: int, frequency: float, corrections: Array
    ) -> PreambleMatch | None:
        """The second stage: the best match near `place` with any of the corrections, mirrored or not."""
        origin = place - self._length // 2
        end = origin + 2 * self._length
        window, _ = cleaned(signal, origin, end, False)
        spectrum = fft.fft(window * phasors(-frequency, len(window)).astype(np.complex64), self._fft_size)

        # One row for each hypothesis: all the corrections upright, and then all of them mirrored. A mirrored
        # signal's spectrum is the conjugate, read backwards. Reversing puts bin -k at index k - 1, hence the
        # extra -1.
        upright_rows = _rotations(spectrum)[corrections % self._fft_size]
        mirrored_rows = _rotations(spectrum[::-1].conj())[(-corrections - 1) % self._fft_size]
        spectra = np.concatenate([upright_rows, mirrored_rows])
        spectra *= self._filter
        outputs = fft.ifft(spectra, overwrite_x=True)
        row = best_row(self._pattern, outputs)
        delay, share = judge(self._pattern, window, outputs[row])

        mirrored = row >= len(corrections)
        frequency += float(corrections[row % len(corrections)]) / self._fft_size
        if mirrored:
            frequency = -frequency
        # What a pulse has left of the preamble also fits a period earlier or later.
        has_erasures = np.isnan(signal[max(origin, 0) : end]).any()
        sure = share > _SURE_SHARE and not has_erasures and _is_wideband(spectrum)
        return _as_match(origin + delay, share, frequency, mirrored, sure)


def _repetition_weights(pattern: Array, period: int, group: int) -> Floats:
    """For each `group` of items: +1 if it recurs a period later, -1 if its negative does, or else 0."""
    lagged = (pattern[period:] * pattern[:-period].conj()).real.astype(float)
    products = lagged[: len(lagged) // group * group].reshape(-1, group).mean(axis=1)
    # A group whose product is small beside the mean, as where its sign changes midway, gets no weight.
    recurs = np.abs(products) > 0.3 * np.abs(products).mean()
    return np.where(recurs, np.sign(products), 0).astype(np.float32)


def _rotations(values: Array) -> Array:
    """A view whose row k is np.roll(values, -k)."""
    twice = np.concatenate([values, values])
    return np.ndarray((len(values), len(values)), twice.dtype, twice, strides=(twice.itemsize,) * 2)


def _is_wideband(spectrum: Array) -> bool:
    """Whether the power is spread over many bands.

    A few spectral lines, as at the start of an FSK packet, could otherwise pass for a preamble with echoes.
    """
    powers = np.sum(np.abs(spectrum.reshape(_BANDS, -1)) ** 2, axis=1, dtype=float)
    # (Σp)²/Σp² is the effective number of bands: it is n if n bands share the power equally.
    return bool(powers.sum() ** 2 > _FEWEST_BANDS * (powers @ powers))


def _as_match(start: int, share: float, frequency: float, mirrored: bool, sure: bool) -> PreambleMatch | None:
    """Build the match from a kernel's result. A share of 0 means that there is no preamble."""
    if share == 0:
        return None
    noise = max(1 / share - 1, 0)  # 1/SNR, since share = signal/(signal + noise)
    return PreambleMatch(
        start, PreambleEstimate(noise=noise, frequency=frequency, mirrored=mirrored, sure=sure)
    )
