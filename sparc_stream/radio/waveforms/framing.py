"""How frames lie in a stream, and the sending side of that."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.base.checks import real_number, whole_number
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.channels.base import Channel
from sparc_stream.errors import InputError
from sparc_stream.formats.endpoint import Endpoint
from sparc_stream.formats.samples import BITS, SampleType
from sparc_stream.radio.waveforms.base import Waveform
from sparc_stream.radio.waveforms.ofdm import Ofdm
from sparc_stream.radio.waveforms.peaks import Peak, PeakLimiter, limit_for
from sparc_stream.radio.waveforms.pilots import Pilots
from sparc_stream.radio.waveforms.plain import Plain

FRAMINGS = ("preamble", "tag", "pdu", "aligned")
WAVEFORMS: dict[str, type[Waveform]] = {layout.name: layout for layout in (Plain, Pilots, Ofdm)}
LENGTH_TAG = "packet_len"

AMPLITUDE = 0.2  # of I and of Q. A Gaussian signal then leaves the unit circle once in 270,000 items

_LONGEST_PADDING = 2**24
_HARMFUL_CLIPPING = 0.002  # the share of samples that leaves a distortion near -35 dB
_FULL_RANGE = 0.98  # where a limited signal's peaks lie. A few go a little further
_EDGE = np.float32(1 - 2**-20)  # just inside the unit circle, whatever the rounding


def valid_framing(framing: str) -> str:
    if framing not in FRAMINGS:
        raise InputError(f"framing must be one of {', '.join(FRAMINGS)}, got {framing!r}")
    return framing


def check_endpoint(framing: str, endpoint: Endpoint) -> None:
    """Refuse a framing that the endpoint cannot carry."""
    if valid_framing(framing) == "tag" and not endpoint.tags:
        raise InputError(f"tag framing needs a socket with ?tags, got {endpoint}")
    if framing == "pdu" and not endpoint.pdu:
        raise InputError(f"pdu framing needs a socket with ?pdu, got {endpoint}")


def check_hard_bits(kind: SampleType, channel: Channel) -> None:
    if kind is BITS and channel.alphabet != (-1, 1):
        raise InputError(f"hard bits suit a channel with two outputs, such as bsc:0.05, not {channel}")


def layout_named(name: str) -> type[Waveform]:
    if name not in WAVEFORMS:
        raise InputError(f"the waveform must be one of {', '.join(WAVEFORMS)}, got {name!r}")
    return WAVEFORMS[name]


def usual_sample_type(layout: type[Waveform]) -> str:
    return "complex64" if layout.needs_iq else "float32"


def check_tunable(layout: type[Waveform]) -> None:
    if not layout.recovers_timing:
        raise InputError(
            f"the {layout.name} waveform fills its whole band and has no timing recovery, so it cannot go "
            "on a carrier or change its rate; use the waveform ofdm"
        )


def _check_limitable(waveform: Waveform) -> None:
    if waveform.occupancy == 1:
        raise InputError(
            f"the peaks and the spectrum of the {waveform.name} waveform come from your own pulse shaping, "
            "so they cannot be limited here; use the waveform ofdm"
        )


def limit_peaks(signal: Array, amplitude: float = 1.0) -> tuple[Array, int]:
    """The signal, clipped so as to stay in the unit circle at that amplitude, and how many values were."""
    peaks = np.abs(signal) * np.float32(amplitude / _EDGE)
    beyond = peaks > 1
    if not beyond.any():
        return signal, 0
    limited = signal.copy()
    limited[beyond] /= peaks[beyond]
    return limited, int(np.count_nonzero(beyond))


def note_clipping(faults: FaultLog, clipped: int, samples: int) -> None:
    """Keep the count so far, and warn once it does harm."""
    faults.counts["clipped_samples"] = clipped
    if clipped > 10 + _HARMFUL_CLIPPING * samples:
        faults.warn(f"{clipped / samples:.1%} of the samples are clipped; lower the amplitude")


class Transmission(NamedTuple):
    """A frame, and what goes before and after it. Within a burst, those are empty."""

    lead_in: Array
    frame: Array
    tail: Array


class Transmitter:
    """Turns codewords into samples, of which 1 is full scale, with a lead-in and a tail for each burst."""

    def __init__(
        self,
        waveform: Waveform,
        amplitude: float | None = None,
        lead_in: int | None = None,
        tail: int | None = None,
        peak: Peak = None,
    ) -> None:
        self.clipped = 0
        self._waveform = waveform
        self._sending = False
        self._limiter = None
        self.delay = 0  # samples
        usual_amplitude = AMPLITUDE if waveform.bounded else 1.0
        if peak is not None:
            _check_limitable(waveform)
            limit = limit_for(peak, waveform.code)
            self._limiter = PeakLimiter(limit)
            self.delay = PeakLimiter.delay
            usual_amplitude = _FULL_RANGE / 2**0.5 * 10 ** (-limit.peak / 20)
        if amplitude is None:
            amplitude = usual_amplitude
        self.amplitude = real_number("amplitude, as a share of full scale,", amplitude, 1e-6, 1)
        lead_in = whole_number(
            "lead_in", waveform.lead_in if lead_in is None else lead_in, 0, _LONGEST_PADDING
        )
        tail = whole_number("tail", waveform.tail if tail is None else tail, 0, _LONGEST_PADDING)
        self._lead_in = self._as_items(waveform.filler(lead_in))
        self._tail = np.zeros(max(tail, 2 * self.delay), self._lead_in.dtype)
        self._nothing = self._tail[:0]

    def send(self, codewords: Array, ends_burst: Array) -> Iterator[Transmission]:
        frames = self._as_items(self._waveform.modulate(codewords))
        if not self._limiter:
            frames = self._scaled(frames)  # all at once, which is quicker
        for frame, last in zip(frames, ends_burst, strict=True):
            lead_in = self._nothing if self._sending else self._scaled(self._lead_in)
            self._sending = True
            scaled = self._scaled(frame) if self._limiter else frame
            yield Transmission(lead_in, scaled, self.end() if last else self._nothing)

    def end(self) -> Array:
        """The tail, if a burst is under way."""
        tail = self._scaled(self._tail) if self._sending else self._nothing
        self._sending = False
        return tail

    def _as_items(self, signal: Array) -> Array:
        return np.ascontiguousarray(signal, np.complex64 if self._waveform.width == 2 else np.float32)

    def _scaled(self, signal: Array) -> Array:
        if self._limiter:
            signal = self._limiter.limit(signal)
        if self._waveform.bounded:
            signal, clipped = limit_peaks(signal, self.amplitude)
            self.clipped += clipped
        return (signal.view(np.float32) * np.float32(self.amplitude)).view(signal.dtype)
