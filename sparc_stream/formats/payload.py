"""Converts between payloads and the symbols of frames. docs/reference/formats.md specifies the payloads.

A *payload* is the bytes that one frame carries: a header, some of the user's data and a CRC-32. All but the
CRC are called its *contents*. A *symbol* is the whole number that one section of the code carries.
`ByteSource` turns payloads into symbols, and `ByteSink` turns decoded symbols back into payloads.

In Python, a payload of version 1 or 2 is a `Piece`. This module writes version 2, and reads both. A payload
of version 3 is a `FileFrame` or a `WindowFrame`, and `repair_frames` packs and unpacks its contents.
"""

import struct
import zlib
from collections.abc import Sequence

import numpy as np

from sparc_stream.base.arrays import Array, ceil_div
from sparc_stream.errors import InputError
from sparc_stream.formats import repair_frames
from sparc_stream.formats.pieces import LINK_MASK, SEQUENCE_MODULUS, Piece, padded, unpadded
from sparc_stream.formats.repair_frames import FileFrame, WindowFrame

Payload = Piece | FileFrame | WindowFrame

_HEADER = struct.Struct(">II")  # sequence number; flags and link
_CRC = struct.Struct(">I")

# The flags, in the header's second word. Version 2 has `Piece.link` in the bits below them.
_FIRST = 1 << 31  # this flag and the next two are the `Piece`'s fields of the same names
_LAST = 1 << 30
_PACKET = 1 << 29
_VERSION_2 = 1 << 28
_FULL = 1 << 27  # the data fills the frame, and has no padding
_LENGTH_MASK = _VERSION_2 - 1  # version 1 has the data's length in place of _FULL and the link

HEADER_BYTES = _HEADER.size
# The index of each flag among a frame's bits, where bit 0 is the highest bit of the first byte.
FLAG_BITS = {"first": 32, "last": 33, "packet": 34, "version 2": 35, "full": 36}


class PayloadFormat:
    """Converts payloads to and from frames of `sections` symbols, each of `symbol_bits` bits.

    The payload's bits fill the symbols highest bit first, and any bits after the last whole byte are 0.
    """

    def __init__(self, sections: int, symbol_bits: int) -> None:
        self._sections = sections
        self._symbol_bits = symbol_bits
        self._frame_bytes = sections * symbol_bits // 8
        self._require_room(_HEADER.size + _CRC.size, least_data=1, what="header and CRC")
        self.capacity = self._frame_bytes - _HEADER.size - _CRC.size  # bytes of data, in versions 1 and 2

    def repair_capacity(self) -> int:
        """The bytes of data in a frame of version 3. Raises InputError if the frame has no room for any."""
        overhead = repair_frames.HEADER_BYTES + _CRC.size
        # The erasure code works on 16-bit words, so a frame must hold at least two bytes.
        self._require_room(overhead, least_data=2, what="header and CRC for repair")
        return repair_frames.capacity_of(self._frame_bytes - _CRC.size)

    def _require_room(self, overhead: int, least_data: int, what: str) -> None:
        if self._frame_bytes < overhead + least_data:
            least_sections = ceil_div(8 * (overhead + least_data), self._symbol_bits)
            raise InputError(
                f"a frame of {self._sections * self._symbol_bits} bits has no room for data "
                f"beside a {overhead}-byte {what}; "
                f"try {least_sections} sections or more"
            )

    def to_symbols(self, payloads: Sequence[Payload]) -> Array:
        """The symbols that carry these payloads, with shape (payloads, sections)."""
        frames = b"".join(map(self._pack, payloads))
        rows = np.frombuffer(frames, np.uint8).reshape(len(payloads), self._frame_bytes)
        bits = np.unpackbits(rows, axis=1, count=self._sections * self._symbol_bits)
        bit_weights = 1 << np.arange(self._symbol_bits, dtype=np.int32)[::-1]
        return bits.reshape(len(payloads), self._sections, self._symbol_bits) @ bit_weights

    def from_symbols(self, symbols: Array) -> list[Payload | None]:
        """Read symbols of shape (frames, sections).

        Returns each frame's payload, or None for a frame whose CRC fails or whose contents no sender could
        have written.
        """
        symbols = symbols.astype(np.min_scalar_type(2**self._symbol_bits - 1))  # fewer bytes to shift
        bits = np.empty((len(symbols), self._sections * self._symbol_bits), np.uint8)
        for k in range(self._symbol_bits):
            bits[:, k :: self._symbol_bits] = (symbols >> (self._symbol_bits - 1 - k)) & 1
        return self.from_bits(bits)

    def from_bits(self, bits: Array) -> list[Payload | None]:
        """Like `from_symbols`, for bits of shape (frames, sections · symbol_bits)."""
        frames = np.packbits(bits, axis=1)[:, : self._frame_bytes]
        return [_unpack(frame.tobytes()) for frame in frames]

    def _pack(self, payload: Payload) -> bytes:
        contents = self._pack_piece(payload) if isinstance(payload, Piece) else payload.pack()
        contents = contents.ljust(self._frame_bytes - _CRC.size, b"\0")
        return contents + _CRC.pack(zlib.crc32(contents))

    def _pack_piece(self, piece: Piece) -> bytes:
        flags = _VERSION_2
        if piece.first:
            flags |= _FIRST
        if piece.last:
            flags |= _LAST
        if piece.packet:
            flags |= _PACKET
        if len(piece.data) == self.capacity:
            flags |= _FULL
        link = 0 if piece.link is None else piece.link
        header = _HEADER.pack(piece.sequence % SEQUENCE_MODULUS, flags | link)
        return header + padded(piece.data, self.capacity)


def _unpack(frame: bytes) -> Payload | None:
    contents = frame[: -_CRC.size]
    if frame[-_CRC.size :] != _CRC.pack(zlib.crc32(contents)):
        return None
    if repair_frames.is_version_3(contents):
        return repair_frames.unpack(contents)
    return _unpack_piece(contents)


def _unpack_piece(contents: bytes) -> Piece | None:
    """Read versions 1 and 2. Returns None if the length or the padding is not valid."""
    sequence, flags = _HEADER.unpack_from(contents)
    field = contents[_HEADER.size :]
    if flags & _VERSION_2:
        link = flags & LINK_MASK
        data = unpadded(field, full=bool(flags & _FULL))
    else:
        link = None
        length = flags & _LENGTH_MASK
        data = field[:length] if length <= len(field) else None
    if data is None:
        return None
    return Piece(
        sequence,
        data,
        first=bool(flags & _FIRST),
        last=bool(flags & _LAST),
        packet=bool(flags & _PACKET),
        link=link,
    )
