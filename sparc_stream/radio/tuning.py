"""Where a signal lies in a wider band, and moving it between there and its own rate at 0 Hz.

The *signal rate* is the waveform's own sample rate. The *sample rate* is that of the file or the radio, and
the *carrier* is the signal's centre in that band. All three are in hertz. The `Tuner` block runs a
`Downconverter`, and the `TransmitTuner` an `Upconverter`.
"""

from dataclasses import dataclass

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.errors import InputError
from sparc_stream.radio.resampling import Mixer, Resampler
from sparc_stream.radio.waveforms.ofdm import Ofdm

# The signal extends this share of the signal rate to each side of the carrier. The figure is ofdm's, since
# only that waveform leaves a filter room to roll off.
HALF_BAND = Ofdm.half_band

_PASS_BAND = 0.45  # as a share of the lower rate; this holds the signal's band and a frequency offset of 4%
_WIDEST_PASS_BAND = 0.49  # the filter's length grows without limit as its pass band nears 0.5
_MOST_RATIO = 100_000  # the largest ratio of the sample rate to the signal rate
_VOICE_RATE = 5300  # the least sample rate that holds the voice band which `_remedy` suggests


def hertz(frequency: float) -> str:
    return f"{frequency:,.10g} Hz"


def needs_tuner(sample_rate: float | None, signal_rate: float | None, carrier: float) -> bool:
    return carrier != 0 or signal_rate not in (None, sample_rate)


@dataclass(frozen=True)
class Band:
    """A signal of `signal_rate`, centred on `carrier`, in samples at `sample_rate`.

    The samples are real, as audio is, if `real` is true, and otherwise complex.
    """

    sample_rate: float
    signal_rate: float
    carrier: float = 0.0
    real: bool = False

    @property
    def unchanged(self) -> bool:
        """Whether the samples already are the signal, so that no tuning is needed."""
        return self.sample_rate == self.signal_rate and not self.carrier and not self.real

    @property
    def fits(self) -> bool:
        """Whether samples at this rate can hold the whole signal."""
        low, high = self._edges
        return self._lowest_frequency <= low and high <= self.sample_rate / 2

    @property
    def pass_band(self) -> float:
        """The highest frequency that the resampler must keep, as a share of the lower of the two rates."""
        needed = HALF_BAND * self.signal_rate / min(self.signal_rate, self.sample_rate)
        return min(max(needed, _PASS_BAND), _WIDEST_PASS_BAND)

    def checked(self) -> "Band":
        """Return the band, or raise InputError if it cannot be tuned."""
        if self.sample_rate > _MOST_RATIO * self.signal_rate:
            raise InputError(
                f"the sample rate can be {_MOST_RATIO:,} times the signal rate at most, "
                f"got {hertz(self.sample_rate)} and {hertz(self.signal_rate)}"
            )
        if self.fits:
            return self
        low, high = self._edges
        kind = "real samples" if self.real else "IQ samples"
        lowest = self._lowest_frequency
        raise InputError(
            f"the band does not fit: a signal rate of {hertz(self.signal_rate)} on a carrier of "
            f"{hertz(self.carrier)} fills {low:,.0f} to {high:,.0f} Hz, "
            f"and {kind} at {hertz(self.sample_rate)} hold {lowest:,.0f} to {self.sample_rate / 2:,.0f} Hz; "
            f"{self._remedy()}"
        )

    @property
    def _lowest_frequency(self) -> float:
        return 0 if self.real else -self.sample_rate / 2

    @property
    def _edges(self) -> tuple[float, float]:
        half = HALF_BAND * self.signal_rate
        return self.carrier - half, self.carrier + half

    def _remedy(self) -> str:
        half = HALF_BAND * self.signal_rate
        lowest_carrier = np.ceil(self._lowest_frequency + half)
        highest_carrier = np.floor(self.sample_rate / 2 - half)
        if lowest_carrier <= highest_carrier:
            carriers = f"from {lowest_carrier:,.0f} to {highest_carrier:,.0f} Hz"
            return f"lower the signal rate, or choose a carrier {carriers}"
        if self.real and self.sample_rate >= _VOICE_RATE:
            return "for audio, try a signal rate of 2700 on a carrier of 1500"
        return "lower the signal rate, or raise the sample rate"


class Downconverter:
    """Turns the band's samples into the signal, at the amplitude that it was sent with."""

    def __init__(self, band: Band) -> None:
        self._mixer = Mixer(-band.carrier / band.sample_rate)
        self._resampler = Resampler(band.sample_rate / band.signal_rate, band.pass_band)
        self._gain = 2 if band.real else 1  # half of a real signal is at negative frequencies

    def convert(self, samples: Array) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            return self._gain * self._resampler.resample(self._mixer.mix(samples))

    def flush(self) -> Array:
        return self._gain * self._resampler.flush()


class Upconverter:
    """Turns the signal into the band's samples. Real samples have the rms of the signal's I."""

    def __init__(self, band: Band) -> None:
        self._resampler = Resampler(band.signal_rate / band.sample_rate, band.pass_band)
        self._mixer = Mixer(band.carrier / band.sample_rate)
        self._real = band.real

    def convert(self, signal: Array) -> Array:
        return self._on_the_carrier(self._resampler.resample(signal))

    def flush(self) -> Array:
        return self._on_the_carrier(self._resampler.flush())

    def _on_the_carrier(self, resampled: Array) -> Array:
        samples = self._mixer.mix(resampled)
        return samples.real if self._real else samples
