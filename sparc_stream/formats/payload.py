"""Bytes in frames: each frame holds a piece of the data, with its number and a CRC. See docs/formats.md."""

import struct
import zlib
from collections.abc import Sequence

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.errors import InputError
from sparc_stream.formats import repair_frames
from sparc_stream.formats.pieces import LINK_MASK, SEQUENCE_MODULUS, Piece, padded, unpadded
from sparc_stream.formats.repair_frames import FileFrame, WindowFrame

Payload = Piece | FileFrame | WindowFrame

_HEADER = struct.Struct(">II")  # sequence number; flags and link
_CRC = struct.Struct(">I")
_FIRST, _LAST, _PACKET, _VERSION_2, _FULL = (1 << bit for bit in (31, 30, 29, 28, 27))
_LENGTH_MASK = _VERSION_2 - 1  # version 1 has the data's length where version 2 has the link

HEADER_BYTES = _HEADER.size
FLAG_BITS = {"first": 32, "last": 33, "packet": 34, "version 2": 35, "full": 36}  # their places in a frame


class PayloadFormat:
    """Payloads to and from frames of `sections` symbols, each of `symbol_bits` bits, highest bit first."""

    def __init__(self, sections: int, symbol_bits: int) -> None:
        self._sections = sections
        self._symbol_bits = symbol_bits
        self._size = sections * symbol_bits // 8
        self._require_room(_HEADER.size + _CRC.size, 1, "header and CRC")
        self.capacity = self._size - _HEADER.size - _CRC.size

    def repair_capacity(self) -> int:
        """The bytes of data in a frame of version 3."""
        self._require_room(repair_frames.HEADER_BYTES + _CRC.size, 2, "header and CRC for repair")
        return repair_frames.capacity_of(self._size - _CRC.size)

    def _require_room(self, overhead: int, least_data: int, what: str) -> None:
        if self._size < overhead + least_data:
            raise InputError(
                f"a frame of {self._sections * self._symbol_bits} bits has no room for data "
                f"beside a {overhead}-byte {what}; "
                f"try {-(-8 * (overhead + least_data) // self._symbol_bits)} sections or more"
            )

    def to_symbols(self, payloads: Sequence[Payload]) -> Array:
        frames = b"".join(map(self._pack, payloads))
        rows = np.frombuffer(frames, np.uint8).reshape(len(payloads), self._size)
        bits = np.unpackbits(rows, axis=1, count=self._sections * self._symbol_bits)
        values = 1 << np.arange(self._symbol_bits, dtype=np.int32)[::-1]
        return bits.reshape(len(payloads), self._sections, self._symbol_bits) @ values

    def from_symbols(self, symbols: Array) -> list[Payload | None]:
        """Each frame's payload, or None where the check fails."""
        bits = np.empty((len(symbols), self._sections * self._symbol_bits), np.uint8)
        for k in range(self._symbol_bits):
            bits[:, k :: self._symbol_bits] = (symbols >> (self._symbol_bits - 1 - k)) & 1
        return self.from_bits(bits)

    def from_bits(self, bits: Array) -> list[Payload | None]:
        return [_unpack(row.tobytes()) for row in np.packbits(bits, axis=1)[:, : self._size]]

    def _pack(self, payload: Payload) -> bytes:
        contents = self._pack_piece(payload) if isinstance(payload, Piece) else payload.pack()
        contents = contents.ljust(self._size - _CRC.size, b"\0")
        return contents + _CRC.pack(zlib.crc32(contents))

    def _pack_piece(self, piece: Piece) -> bytes:
        full = len(piece.data) == self.capacity
        marks = {_FIRST: piece.first, _LAST: piece.last, _PACKET: piece.packet, _VERSION_2: True, _FULL: full}
        flags = sum(bit for bit, is_set in marks.items() if is_set)
        header = _HEADER.pack(piece.sequence % SEQUENCE_MODULUS, flags | (piece.link or 0))
        return header + padded(piece.data, self.capacity)


def _unpack(frame: bytes) -> Payload | None:
    contents = frame[: -_CRC.size]
    if frame[-_CRC.size :] != _CRC.pack(zlib.crc32(contents)):
        return None
    if repair_frames.is_version_3(contents):
        return repair_frames.unpack(contents)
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
    return Piece(sequence, data, bool(flags & _FIRST), bool(flags & _LAST), bool(flags & _PACKET), link)
