"""From the parts of one ZeroMQ message to items, naming the likely mistake when that fails."""

from dataclasses import replace

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.errors import InputError
from sparc_stream.formats.endpoint import SocketEndpoint
from sparc_stream.formats.pdu import parse_pdu
from sparc_stream.formats.samples import SampleType
from sparc_stream.formats.tags import Tag, has_header, parse_header
from sparc_stream.io.base import Chunk

_SHORT_PART = 256  # bytes. GNU Radio joins a message's parts, but such a one is likelier to be a header
_PDU_STARTS = (b"\x07\x06\x0a", b"\x07\x09\x07\x02")


def swap_iq(items: Array) -> Array:
    """GNU Radio 3.9 to 3.10.4 put the imaginary part first in complex PDUs."""
    return (
        items.view("<f4").reshape(-1, 2)[:, ::-1].ravel().view("<c8")
        if items.dtype == np.complex64
        else items
    )


class MessageParser:
    """Reads one endpoint's messages in order, and notices gaps between them where it can."""

    def __init__(
        self, endpoint: SocketEndpoint, kind: SampleType, faults: FaultLog, stated: bool = True
    ) -> None:
        self._endpoint, self._kind, self._faults = endpoint, kind, faults
        self._pdu_types = [kind.item, kind.number]
        if not stated and kind.item == np.float32:  # which may be I and Q in turn
            self._pdu_types.append(np.dtype(np.complex64))
        self._next: int | None = None
        self._vlen = endpoint.vlen or 1
        self._previous = 0, 0  # the last tagged message's index and its items
        self._ratio: float | None = None  # of a message's items to the step in the index, the last time

    def parse(self, parts: list[bytes]) -> Chunk:
        message = b"".join(parts)
        if len(parts) > 1 and len(parts[0]) < min(len(parts[1]), _SHORT_PART):
            self._faults.warn(
                f"a message has {len(parts)} parts, the first of {len(parts[0])} bytes, and all are read as "
                "samples; the sender must leave out any that is a header"
            )
        offset, tags, start = self._next or 0, list[Tag](), 0
        if self._endpoint.pdu:
            items = self._pdu_items(message)
        else:
            if self._endpoint.tags:
                offset, tags, start = parse_header(message)
            elif has_header(message):
                raise InputError(
                    "a message has a tag header; add ?tags here, or turn Pass Tags off at the sender"
                )
            elif message.startswith(_PDU_STARTS) and _is_pdu(message):
                raise InputError("a message is a PDU; add ?pdu here")
            items = self._items(memoryview(message)[start:])
            if self._endpoint.tags:
                self._find_vlen(offset, len(items))
                offset, tags = (
                    offset * self._vlen,
                    [replace(tag, offset=tag.offset * self._vlen) for tag in tags],
                )
        after_gap = self._next is not None and offset != self._next
        cause = f"the stream jumped from item {self._next} to {offset}: lost messages, or a restart"
        self._faults.count("gaps", cause, after_gap)
        self._next = offset + len(items)
        inside = [tag for tag in tags if offset <= tag.offset < self._next]
        return Chunk(items, offset, inside, after_gap, self._vlen)

    def _find_vlen(self, index: int, items: int) -> None:
        """The header counts vectors, so a step in its index shows how many items make one.

        Lost messages make a step longer, so after the first step a ratio must come twice to be believed.
        """
        (before, count), self._previous = self._previous, (index, items)
        if not count or index <= before:
            return
        ratio = count / (index - before)
        if self._endpoint.vlen:
            if ratio.is_integer() and self._ratio == ratio != self._vlen:
                self._faults.warn(f"the sender's vectors have {ratio:.0f} items; give ?vlen={ratio:.0f}")
        elif ratio.is_integer() and self._ratio in (None, ratio):
            self._vlen = int(ratio)
            self._next = before * self._vlen + count
        self._ratio = ratio

    def _items(self, data: memoryview) -> Array:
        if len(data) % self._kind.item.itemsize:
            raise InputError(
                f"a message of {len(data)} bytes is not a whole number of {self._kind.name} items; "
                "check the sample type"
            )
        return np.frombuffer(data, self._kind.item).copy()  # after a header, items may be unaligned

    def _pdu_items(self, message: bytes) -> Array:
        _, vector = parse_pdu(message)
        if vector.dtype not in self._pdu_types:
            raise InputError(
                f"a PDU holds {vector.dtype} where {self._kind.item} is due; check the sample type"
            )
        return self._items((swap_iq(vector) if self._endpoint.swap_iq else vector).view(np.uint8).data)


def _is_pdu(message: bytes) -> bool:
    try:
        parse_pdu(message)
    except InputError:
        return False
    return True
