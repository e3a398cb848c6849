"""Finding out whether a stream holds the signal at another of the usual sample rates.

silent_streams.py calls `advice_on_rate` when no frame is found. Each guess is a `Band` (see tuning.py). A
guess that the spectrum does not rule out is downconverted and searched for a preamble. All rates are in
hertz.

The *signal rate* is the waveform's own sample rate, the *sample rate* is that of the file or the radio, and
the *carrier* is the signal's centre in that band. A preamble's *noise* is 1/SNR, as a linear ratio.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from sparc_stream.base.arrays import Array
from sparc_stream.radio.tuning import Band, Downconverter, hertz, needs_tuner
from sparc_stream.radio.waveforms.base import PreambleEstimate

_SDR_RATES = [
    *(2e6, 2.048e6, 2.4e6, 1e6, 1.024e6, 250e3, 256e3, 240e3, 500e3, 768e3, 912e3, 960e3),
    *(1.4e6, 1.536e6, 1.8e6, 1.92e6, 2.5e6, 2.56e6, 2.88e6, 3e6, 3.2e6, 4e6, 5e6, 6e6, 8e6, 10e6, 20e6),
]
_SOUND_CARD_RATES = [48e3, 44.1e3, 8e3, 11025.0, 12e3, 16e3, 22050.0, 24e3, 32e3, 88.2e3, 96e3, 192e3]
USUAL_RATES = _SDR_RATES + _SOUND_CARD_RATES
_SENDERS_RATES = [2e6, 48e3, 1e6]  # the signal rates to try if no rate is known at all

_MOST_SAMPLES = 2**16  # the most samples, at the signal rate, that are searched for each guess
_FEWEST_SAMPLES = 1000  # fewer samples than this, at the signal rate, cannot hold a frame
_CLEARER = 2.0  # how many times less noise a preamble must have at another rate than at the stated one
_BINS = 512  # the size of the spectrum that rules guesses out
_SPECTRUM_SAMPLES = 2**16
_RAISED = 1.15  # the least ratio of the power density in the signal's band to the density beside it
_ONSET = 1.5  # the least ratio by which the power steps up at the start of a burst
_SPAN = 2048  # the power is averaged over spans of this many samples, to find where a burst begins


@dataclass(frozen=True)
class StatedRates:
    """What a receiver has been told of its samples, in hertz. None means not stated."""

    sample_rate: float | None = None
    signal_rate: float | None = None
    carrier: float = 0.0
    from_header: bool = False  # whether the sample rate is a file's own, and so beyond doubt

    @property
    def tuned(self) -> bool:
        return needs_tuner(self.sample_rate, self.signal_rate, self.carrier)


class _Guess(NamedTuple):
    band: Band
    advice: str


def advice_on_rate(
    samples: Array,
    stated: StatedRates,
    find: Callable[[Array], PreambleEstimate | None],
    as_stated: PreambleEstimate | None,
) -> str | None:
    """Advice that names the rate at which `find` sees the clearest preamble in the samples, if any.

    `as_stated` is the preamble that was found at the stated rates, or None. A wrong rate can leave a faint
    preamble, so a guess is accepted only if its preamble is much clearer than `as_stated`.
    """
    noise_to_beat = as_stated.noise / _CLEARER if as_stated else math.inf
    if len(samples) < _FEWEST_SAMPLES:
        return None
    samples = _from_onset(samples)
    powers = _spectrum(samples)
    best_advice = None
    for band, advice in _guesses(stated, real=not np.iscomplexobj(samples)):
        decimation = band.sample_rate / band.signal_rate
        if len(samples) < _FEWEST_SAMPLES * decimation or not _is_raised(powers, band):
            continue
        estimate = find(Downconverter(band).convert(samples[: int(_MOST_SAMPLES * decimation)]))
        if estimate and estimate.noise < noise_to_beat:
            noise_to_beat = estimate.noise
            best_advice = advice
    return best_advice


def _guesses(stated: StatedRates, real: bool) -> Iterator[_Guess]:
    """The guesses whose bands fit the sample rate, without equivalent ones.

    Samples show only the ratios of the signal rate and the carrier to the sample rate, so guesses with the
    same ratios cannot be told apart.
    """
    seen = set()
    for guess in _all_guesses(stated, real):
        band = guess.band
        ratios = round(band.signal_rate / band.sample_rate, 9), round(band.carrier / band.sample_rate, 9)
        was_tried_by_receiver = band.unchanged and not stated.tuned
        if band.fits and not was_tried_by_receiver and ratios not in seen:
            seen.add(ratios)
            yield guess


def _all_guesses(stated: StatedRates, real: bool) -> Iterator[_Guess]:
    """Yield the guesses that the signal rate is wrong, and then the guesses that the sample rate is wrong."""
    stated_signal_rate = stated.signal_rate if stated.signal_rate else stated.sample_rate
    if stated.sample_rate:
        for rate in [*USUAL_RATES, stated.sample_rate]:
            if rate != stated_signal_rate:
                advice = f"the signal is there at a rate of {hertz(rate)}; give --signal-rate {rate:.0f}"
                yield _Guess(Band(stated.sample_rate, rate, stated.carrier, real), advice)
    if stated.from_header:
        return
    signal_rates = [stated_signal_rate] if stated_signal_rate else _SENDERS_RATES
    for signal_rate in signal_rates:
        for rate in USUAL_RATES:
            if rate == stated.sample_rate:
                continue
            advice = (
                f"the signal is there if it was sent at {hertz(signal_rate)} and sampled at {hertz(rate)}, "
                "or at other rates in that ratio; "
                f"give --sample-rate {rate:.0f} --signal-rate {signal_rate:.0f}"
            )
            yield _Guess(Band(rate, signal_rate, stated.carrier, real), advice)


def _spectrum(samples: Array) -> Array:
    """The mean power in each of `_BINS` bins, in the FFT's order and on an arbitrary scale."""
    count = min(len(samples), _SPECTRUM_SAMPLES) // _BINS
    segments = samples[: count * _BINS].reshape(count, _BINS) * np.hanning(_BINS)
    return np.mean(np.abs(fft.fft(segments)) ** 2, axis=0)


def _is_raised(powers: Array, band: Band) -> bool:
    """Whether the spectrum is higher in the band than on at least one side, as a signal would make it."""
    # Each bin's distance from the carrier, as a share of the signal rate. The signal ends at about ±0.41.
    offsets = (fft.fftfreq(_BINS, 1 / band.sample_rate) - band.carrier) / band.signal_rate
    # The band's middle is compared with a strip just outside each edge, from 0.46 to 0.6.
    inside = powers[np.abs(offsets) < 0.3]
    below = powers[np.abs(offsets + 0.53) < 0.07]
    above = powers[np.abs(offsets - 0.53) < 0.07]
    if min(len(inside), len(below), len(above)) == 0:
        return True  # the spectrum cannot tell
    return bool(np.median(inside) > _RAISED * min(np.median(below), np.median(above)))


def _from_onset(samples: Array) -> Array:
    """Skip any quiet start, up to just before the first span whose power is over halfway to the highest."""
    spans = samples[: len(samples) // _SPAN * _SPAN].reshape(-1, _SPAN)
    powers = np.mean(np.abs(spans) ** 2, axis=1)
    if len(powers) < 2 or not powers.max() > _ONSET * powers.min():
        return samples
    onset = int(np.argmax(powers > (powers.max() + powers.min()) / 2))
    return samples[max(onset - 2, 0) * _SPAN :]
