"""How frames lie in a stream, and the sending side of that."""

import os
from collections.abc import Iterator

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.base.checks import real_number, whole_number
from sparc_stream.channels.base import Channel
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.errors import InputError
from sparc_stream.formats.endpoint import SocketEndpoint
from sparc_stream.formats.samples import BITS, SAMPLE_TYPES, SUFFIXES, SampleType
from sparc_stream.radio.ofdm import Ofdm
from sparc_stream.radio.pilots import Pilots
from sparc_stream.radio.plain import Plain
from sparc_stream.radio.waveform import Waveform

FRAMINGS = ("preamble", "tag", "pdu", "aligned")
WAVEFORMS = ("plain", "pilots", "ofdm")
LENGTH_TAG = "packet_len"

AMPLITUDE = 0.2  # of I and of Q. A Gaussian signal then leaves the unit circle once in 270,000 items

_LONGEST_PADDING = 2**24
_EDGE = np.float32(1 - 2**-20)  # just inside the unit circle, whatever the rounding


def valid_framing(framing: str, endpoint: SocketEndpoint | str) -> str:
    """Return the framing, if the endpoint can carry it."""
    if framing not in FRAMINGS:
        raise InputError(f"framing must be one of {', '.join(FRAMINGS)}, got {framing!r}")
    option = {"tag": "tags", "pdu": "pdu"}.get(framing)
    if option and not getattr(endpoint, option, False):
        raise InputError(f"{framing} framing needs a socket with ?{option}, got {endpoint}")
    return framing


def sample_type_for(
    name: str | None, endpoint: SocketEndpoint | str, waveform: str, channel: Channel | None = None
) -> SampleType:
    """The named sample type, or else the extension's or the waveform's, if it suits the channel."""
    if name is None:
        suffix = os.path.splitext(endpoint)[1].lower() if isinstance(endpoint, str) else ""
        name = suffix[1:] if suffix in SUFFIXES else "float32" if waveform == "plain" else "complex64"
    if name not in SAMPLE_TYPES:
        raise InputError(f"the sample type must be one of {', '.join(SAMPLE_TYPES)}, got {name!r}")
    if SAMPLE_TYPES[name] is BITS and channel and channel.alphabet != (-1, 1):
        raise InputError(f"hard bits suit a channel with two outputs, such as bsc:0.05, not {channel}")
    return SAMPLE_TYPES[name]


def waveform_for(name: str, code: CodeParameters, kind: SampleType, framing: str = "preamble") -> Waveform:
    """The named waveform, if it can travel in such items and with that framing."""
    if name not in WAVEFORMS:
        raise InputError(f"the waveform must be one of {', '.join(WAVEFORMS)}, got {name!r}")
    if name == "plain":
        return Plain(code, kind.width, framing == "preamble")
    if kind.width != 2:
        raise InputError(
            f"the {name} waveform needs I and Q, and these samples are real ({kind.name}); "
            "try the type complex64, cs16, cs8 or cu8"
        )
    if framing != "preamble":
        raise InputError(f"the {name} waveform is found by its preamble, so it cannot have {framing} framing")
    return Pilots(code) if name == "pilots" else Ofdm(code)


class Transmitter:
    """Turns codewords into items at the right level, with a lead-in before each burst and a tail after it."""

    def __init__(
        self,
        waveform: Waveform,
        kind: SampleType,
        amplitude: float | None = None,
        lead_in: int | None = None,
        tail: int | None = None,
    ) -> None:
        self.clipped = 0
        self._waveform, self._kind, self._sending = waveform, kind, False
        if amplitude is None:
            amplitude = AMPLITUDE if waveform.bounded else kind.unit / kind.full_scale
        elif kind is BITS:
            raise InputError("hard bits have no amplitude; drop it, or choose another sample type")
        self.amplitude = real_number("amplitude, as a share of full scale,", amplitude, 1e-6, 1)
        lead_in, tail = (
            whole_number(name, default if given is None else given, 0, _LONGEST_PADDING)
            for name, given, default in [
                ("lead_in", lead_in, waveform.lead_in),
                ("tail", tail, waveform.tail),
            ]
        )
        filler = waveform.filler(lead_in)
        self._lead_in, self._tail = self._items(filler), self._items(np.zeros(tail, filler.dtype))

    def send(self, codewords: Array, ends_burst: Array) -> Iterator[tuple[Array, Array, Array]]:
        """For each codeword: what goes before its frame, the frame, and what goes after."""
        for frame, last in zip(self._items(self._waveform.modulate(codewords)), ends_burst, strict=True):
            before, self._sending = self._lead_in[: 0 if self._sending else None], True
            yield before, frame, self.end() if last else self._tail[:0]

    def end(self) -> Array:
        """The tail, if a burst is under way."""
        tail, self._sending = self._tail[: None if self._sending else 0], False
        return tail

    def _items(self, signal: Array) -> Array:
        kind = self._kind
        signal = np.ascontiguousarray(signal, np.complex64 if kind.width == 2 else np.float32)
        gain = self.amplitude * kind.full_scale / kind.unit
        if self._waveform.bounded:
            peaks = np.abs(signal) * np.float32(self.amplitude / _EDGE)
            self.clipped += int(np.count_nonzero(peaks > 1))
            signal = signal / np.maximum(peaks, 1)
        items, clipped = kind.to_items(signal.view(np.float32) * np.float32(gain))
        self.clipped += 0 if self._waveform.bounded else clipped
        return items
