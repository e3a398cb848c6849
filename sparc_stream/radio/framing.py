"""How frames lie in a stream, and the sending side of that."""

import numpy as np

from sparc_stream.arrays import Array
from sparc_stream.channels.base import Channel
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.errors import InputError
from sparc_stream.formats.endpoint import SocketEndpoint
from sparc_stream.formats.samples import BITS, SAMPLE_TYPES, SampleType
from sparc_stream.radio.preamble import preamble_of

FRAMINGS = ("preamble", "tag", "pdu", "aligned")
LENGTH_TAG = "packet_len"


def valid_framing(framing: str, endpoint: SocketEndpoint | str) -> str:
    """Return the framing, if the endpoint can carry it."""
    if framing not in FRAMINGS:
        raise InputError(f"framing must be one of {', '.join(FRAMINGS)}, got {framing!r}")
    option = {"tag": "tags", "pdu": "pdu"}.get(framing)
    if option and not getattr(endpoint, option, False):
        raise InputError(f"{framing} framing needs a socket with ?{option}, got {endpoint}")
    return framing


def sample_type_for(name: str, channel: Channel | None = None) -> SampleType:
    """Return the named sample type, if it can carry the channel."""
    if name not in SAMPLE_TYPES:
        raise InputError(f"the sample type must be one of {', '.join(SAMPLE_TYPES)}, got {name!r}")
    if SAMPLE_TYPES[name] is BITS and channel and channel.alphabet != (-1, 1):
        raise InputError(f"hard bits suit a channel with two outputs, such as bsc:0.05, not {channel}")
    return SAMPLE_TYPES[name]


class Framer:
    """Turns codewords into items. An odd codeword gets one more sample, +1, to fill its last complex item."""

    def __init__(self, code: CodeParameters, kind: SampleType, framing: str) -> None:
        self._kind = kind
        self._head = preamble_of(code) if framing == "preamble" else np.empty(0, np.float32)
        self._tail = np.ones(-code.length % kind.width, np.float32)

    def items(self, codewords: Array) -> tuple[Array, int]:
        """One row of items for each frame, and how many samples were clipped."""
        head, tail = (np.tile(part, (len(codewords), 1)) for part in (self._head, self._tail))
        return self._kind.to_items(np.hstack([head, codewords, tail]))
