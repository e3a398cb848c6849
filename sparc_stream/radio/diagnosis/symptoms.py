"""Tests of received samples, and advice, that serve both for a failed frame and for a silent stream."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import fft

from sparc_stream.base.arrays import Array
from sparc_stream.formats.samples import SampleType
from sparc_stream.radio.receiving.frame_statistics import SIGNIFICANT

USE_PILOTS = "use --waveform pilots or ofdm at both ends"

_SIGNEDNESS_SAMPLES = 4096  # how many samples are examined
# The least share of the samples that must lie within a quarter of full scale. A Gaussian signal has far more.
_FEWEST_SMALL_SAMPLES = 0.02
_TONE_SAMPLES = 2048  # the size of the FFT that looks for a tone

# A check returns the cause that it has found, in words for the user, or None.
Check = Callable[[], str | None]


def first_cause(checks: Iterable[Check]) -> str | None:
    """Run the checks in turn, until one finds a cause."""
    with np.errstate(all="ignore"):  # huge samples make a check's statistic NaN, so it finds nothing
        for check in checks:
            if cause := check():
                return cause
    return None


def has_wrong_signedness(samples: Array, kind: SampleType) -> bool:
    """Whether bytes have been read with the wrong signedness, which moves small values to the extremes."""
    if kind.number.itemsize != 1 or kind.full_scale == 1:
        return False
    is_small = np.abs(samples[:_SIGNEDNESS_SAMPLES]) < kind.headroom / 4
    return bool(np.mean(is_small) < _FEWEST_SMALL_SAMPLES)


def interfering_tone(signal: Array, least_share: float) -> str | None:
    """Describe the strongest tone, if it is beyond chance and has `least_share` of the power.

    DC is not counted.
    """
    powers = np.abs(fft.fft(np.nan_to_num(signal[:_TONE_SAMPLES]).astype(complex))) ** 2
    powers[0] = 0
    peak = int(np.argmax(powers))
    share = powers.take([peak - 1, peak, peak + 1], mode="wrap").sum() / powers.sum()
    # In white noise, three bins have 3/len(powers) of the power on average.
    if share > max(least_share, 3 * SIGNIFICANT**2 / len(powers)):
        frequency = (peak / len(powers) + 0.5) % 1 - 0.5  # in cycles per sample, from -0.5 to 0.5
        return f"a tone at {frequency:+.4f} of the signal rate interferes; filter it out, or tune away"
    return None
