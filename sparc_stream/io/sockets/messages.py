"""Parsing GNU Radio's ZeroMQ messages into items. An error names the likely mistake in the settings.

A message holds bare items, a tag header and then items, or a PDU. The endpoint's options say which form to
expect. Only a tag header says where its items lie in the stream, so only with `?tags` can a gap be noticed.
An *item* is a byte or a sample, and a *vector* is `vlen` items that GNU Radio treats as one element. A *tag*
is a key and a value at one position in the stream, and a *PDU* is a packet of items with metadata.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.errors import InputError
from sparc_stream.formats.endpoint import SocketEndpoint
from sparc_stream.formats.pdu import parse_pdu
from sparc_stream.formats.pmt import DICT, NIL, PAIR, SYMBOL, UNIFORM
from sparc_stream.formats.samples import SampleType
from sparc_stream.formats.tags import Tag, has_header, parse_header
from sparc_stream.io.base import Chunk

# GNU Radio joins a message's parts, and so do we. But a first part below this size is probably a header.
_SHORT_PART_BYTES = 256
# A serialised PDU is a pair of metadata and items. The metadata is nil, or a dictionary whose first key is a
# symbol. These are the first bytes in each case.
_PDU_STARTS = (bytes([PAIR, NIL, UNIFORM]), bytes([PAIR, DICT, PAIR, SYMBOL]))


def swap_iq(items: Array) -> Array:
    """Exchange I and Q in complex items. GNU Radio 3.9 to 3.10.4 put the imaginary part first in PDUs."""
    if items.dtype != np.complex64:
        return items
    pairs = items.view("<f4").reshape(-1, 2)
    return pairs[:, ::-1].ravel().view("<c8")


class _TaggedMessage(NamedTuple):
    vector_offset: int  # the position in the stream that the header states, in vectors
    item_count: int


class MessageParser:
    """Reads one endpoint's messages in order, and notices gaps between them where it can.

    `kind` is the type of the items, and `stated` says whether the user chose that type.
    """

    def __init__(
        self, endpoint: SocketEndpoint, kind: SampleType, faults: FaultLog, stated: bool = True
    ) -> None:
        self._endpoint = endpoint
        self._kind = kind
        self._faults = faults
        self._pdu_types = [kind.item, kind.number]  # a PDU may hold I and Q as separate numbers
        if not stated and kind.item == np.float32:  # by default, complex PDUs are read as I and Q in turn
            self._pdu_types.append(np.dtype(np.complex64))
        self._next_offset: int | None = None  # the index of the item that is due; None before any message
        self._vlen = endpoint.vlen or 1
        self._previous = _TaggedMessage(vector_offset=0, item_count=0)
        self._previous_ratio: float | None = None  # see `_infer_vlen`

    def parse(self, parts: list[bytes]) -> Chunk:
        self._warn_of_header_part(parts)
        message = b"".join(parts)
        if self._endpoint.tags:
            return self._parse_tagged(message)
        items = self._pdu_items(message) if self._endpoint.pdu else self._bare_items(message)
        offset = 0 if self._next_offset is None else self._next_offset
        return self._chunk(items, offset, tags=[])

    def _warn_of_header_part(self, parts: list[bytes]) -> None:
        if len(parts) > 1 and len(parts[0]) < min(len(parts[1]), _SHORT_PART_BYTES):
            self._faults.warn(
                f"a message has {len(parts)} parts, the first of {len(parts[0])} bytes, and all are read as "
                "samples; the sender must leave out any that is a header"
            )

    def _parse_tagged(self, message: bytes) -> Chunk:
        header = parse_header(message)
        items = self._items(memoryview(message)[header.size :])
        self._infer_vlen(_TaggedMessage(header.offset, len(items)))
        # The header counts vectors, and a chunk counts items.
        tags = [replace(tag, offset=tag.offset * self._vlen) for tag in header.tags]
        return self._chunk(items, header.offset * self._vlen, tags)

    def _chunk(self, items: Array, offset: int, tags: list[Tag]) -> Chunk:
        """Make the chunk whose first item has this offset, and count a gap if another offset was due."""
        after_gap = self._next_offset is not None and offset != self._next_offset
        if after_gap:
            jump = f"from item {self._next_offset} to {offset}"
            self._faults.count("gaps", f"the stream jumped {jump}: lost messages, or a restart")
        self._next_offset = offset + len(items)
        own_tags = [tag for tag in tags if offset <= tag.offset < self._next_offset]
        return Chunk(items, offset, own_tags, after_gap, self._vlen)

    def _infer_vlen(self, current: _TaggedMessage) -> None:
        """Work out the sender's vector length. If the user gave a length, only warn when it seems wrong.

        Headers count vectors, so the length is the ratio of a message's items to the step from its offset to
        the next message's. Lost messages make a step longer, so any ratio but the first must come twice in
        a row to be believed.
        """
        previous = self._previous
        self._previous = current
        step = current.vector_offset - previous.vector_offset
        if previous.item_count == 0 or step <= 0:
            return
        ratio = previous.item_count / step
        is_first = self._previous_ratio is None
        is_repeated = ratio == self._previous_ratio
        self._previous_ratio = ratio
        if not ratio.is_integer():
            return
        if self._endpoint.vlen:
            if is_repeated and ratio != self._vlen:
                self._faults.warn(f"the sender's vectors have {ratio:.0f} items; give ?vlen={ratio:.0f}")
        elif is_first or is_repeated:
            self._vlen = int(ratio)
            # The offset that is due was worked out with the old length, and would show a false gap.
            self._next_offset = previous.vector_offset * self._vlen + previous.item_count

    def _bare_items(self, message: bytes) -> Array:
        if has_header(message):
            raise InputError(
                "a message has a tag header; add ?tags here, or turn Pass Tags off at the sender"
            )
        if message.startswith(_PDU_STARTS) and _is_pdu(message):
            raise InputError("a message is a PDU; add ?pdu here")
        return self._items(memoryview(message))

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
        if self._endpoint.swap_iq:
            vector = swap_iq(vector)
        return self._items(vector.view(np.uint8).data)


def _is_pdu(message: bytes) -> bool:
    try:
        parse_pdu(message)
    except InputError:
        return False
    return True
