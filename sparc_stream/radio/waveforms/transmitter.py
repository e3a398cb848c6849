"""The sending side of a waveform: its level, its peaks, and the padding around each burst of frames.

A *burst* is a series of frames sent end to end. Before it comes a *lead-in* of filler, on which a receiver's
loops settle, and after it a *tail* of zeros. An *item* is one real or complex sample. The *amplitude* is the
rms of I and of Q, or of a real signal.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.base.checks import real_number, whole_number
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.errors import InputError
from sparc_stream.radio.waveforms.base import Waveform
from sparc_stream.radio.waveforms.framing import DEFAULT_AMPLITUDE
from sparc_stream.radio.waveforms.peaks import Peak, PeakLimiter, limit_for

_LONGEST_PADDING = 2**24  # the most items in a lead-in or a tail
_HARMFUL_CLIPPING = 0.002  # clipping this share of the samples leaves a distortion near -35 dB
_HARMLESS_CLIPS = 10  # samples that are allowed beyond that share, so that a short stream gives no warning
# A limited signal's peaks lie at this share of full scale, and a few go a little further.
_LIMITED_PEAK = 0.98
_LARGEST_MAGNITUDE = np.float32(1 - 2**-20)  # just inside the unit circle, whatever the rounding


def clip_to_unit_circle(signal: Array, amplitude: float = 1.0) -> tuple[Array, int]:
    """Clip the items that would leave the unit circle once scaled by `amplitude`, and count them."""
    magnitudes = np.abs(signal) * np.float32(amplitude / _LARGEST_MAGNITUDE)
    beyond = magnitudes > 1
    if not beyond.any():
        return signal, 0
    clipped = signal.copy()
    clipped[beyond] /= magnitudes[beyond]
    return clipped, int(np.count_nonzero(beyond))


def note_clipping(faults: FaultLog, clipped: int, samples: int) -> None:
    """Record how many of the samples so far were clipped, and warn once the clipping does harm."""
    faults.counts["clipped_samples"] = clipped
    if clipped > _HARMLESS_CLIPS + _HARMFUL_CLIPPING * samples:
        faults.warn(f"{clipped / samples:.1%} of the samples are clipped; lower the amplitude")


def _check_limitable(waveform: Waveform) -> None:
    if waveform.occupancy == 1:
        raise InputError(
            f"the peaks and the spectrum of the {waveform.name} waveform come from your own pulse shaping, "
            "so they cannot be limited here; use the waveform ofdm"
        )


def _padding_length(name: str, given: int | None, default: int) -> int:
    return whole_number(name, default if given is None else given, 0, _LONGEST_PADDING)


class Transmission(NamedTuple):
    """A frame with its padding. Only a burst's first frame has a lead-in, and only its last has a tail."""

    lead_in: Array
    frame: Array
    tail: Array


class Transmitter:
    """Turns codewords into samples whose full scale is 1. `blocks.Modulator` describes the settings."""

    def __init__(
        self,
        waveform: Waveform,
        amplitude: float | None = None,
        lead_in: int | None = None,
        tail: int | None = None,
        peak: Peak = None,
    ) -> None:
        self.clipped = 0  # samples so far
        self.delay = 0  # samples by which the limiter delays the stream
        self._waveform = waveform
        self._in_burst = False
        self._limiter = None
        default_amplitude = DEFAULT_AMPLITUDE if waveform.bounded else 1.0
        if peak is not None:
            _check_limitable(waveform)
            limit = limit_for(peak, waveform.code)
            self._limiter = PeakLimiter(limit)
            self.delay = PeakLimiter.delay
            # `limit.peak` is in dB over the complex rms, which is √2 times the amplitude.
            default_amplitude = _LIMITED_PEAK / 2**0.5 * 10 ** (-limit.peak / 20)
        if amplitude is None:
            amplitude = default_amplitude
        self.amplitude = real_number("amplitude, as a share of full scale,", amplitude, 1e-6, 1)
        lead_in = _padding_length("lead_in", lead_in, waveform.lead_in)
        tail = _padding_length("tail", tail, waveform.tail)
        self._lead_in = self._as_items(waveform.filler(lead_in))
        # The tail must be long enough to empty the limiter.
        self._tail = np.zeros(max(tail, 2 * self.delay), self._lead_in.dtype)
        self._no_padding = self._tail[:0]

    def send(self, codewords: Array, ends_burst: Array) -> Iterator[Transmission]:
        """Yield a transmission for each row of `codewords`. `ends_burst` flags each burst's last row."""
        frames = self._as_items(self._waveform.modulate(codewords))
        # Scaling all the frames at once is quicker, but a limiter must see the stream in its order.
        if not self._limiter:
            frames = self._limited_and_scaled(frames)
        for frame, is_last in zip(frames, ends_burst, strict=True):
            lead_in = self._no_padding if self._in_burst else self._limited_and_scaled(self._lead_in)
            self._in_burst = True
            scaled = self._limited_and_scaled(frame) if self._limiter else frame
            tail = self.end_burst() if is_last else self._no_padding
            yield Transmission(lead_in, scaled, tail)

    def end_burst(self) -> Array:
        """Return the tail, which is empty unless a burst is under way."""
        if not self._in_burst:
            return self._no_padding
        self._in_burst = False
        return self._limited_and_scaled(self._tail)

    def _as_items(self, signal: Array) -> Array:
        return np.ascontiguousarray(signal, np.complex64 if self._waveform.width == 2 else np.float32)

    def _limited_and_scaled(self, signal: Array) -> Array:
        if self._limiter:
            signal = self._limiter.limit(signal)
        if self._waveform.bounded:
            signal, clipped = clip_to_unit_circle(signal, self.amplitude)
            self.clipped += clipped
        return (signal.view(np.float32) * np.float32(self.amplitude)).view(signal.dtype)
