"""Bytes in frames: each frame holds a piece of the data, with its number, its length and a CRC."""

import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sparc_stream.arrays import Array
from sparc_stream.errors import InputError

_HEADER = struct.Struct(">II")  # sequence number; flags and length
_CRC = struct.Struct(">I")
_FIRST, _LAST, _PACKET = 1 << 31, 1 << 30, 1 << 29
_LENGTH_MASK = (1 << 28) - 1

OVERHEAD = _HEADER.size + _CRC.size
SEQUENCE_MODULUS = 2**32


@dataclass(frozen=True)
class Piece:
    """What one frame carries. `first` and `last` mark the ends of the stream or, with `packet`, a PDU."""

    sequence: int
    data: bytes
    first: bool
    last: bool
    packet: bool = False


class PayloadFormat:
    """Pieces to and from frames of `sections` symbols, each of `symbol_bits` bits, highest bit first."""

    def __init__(self, sections: int, symbol_bits: int) -> None:
        self._sections, self._symbol_bits = sections, symbol_bits
        self._size = sections * symbol_bits // 8
        self.capacity = self._size - OVERHEAD
        if self.capacity < 1:
            raise InputError(
                f"a frame of {sections * symbol_bits} bits has no room for data "
                f"beside a {OVERHEAD}-byte header and CRC; "
                f"try {-(-8 * (OVERHEAD + 1) // symbol_bits)} sections or more"
            )

    def to_symbols(self, pieces: Sequence[Piece]) -> Array:
        rows = np.frombuffer(b"".join(map(self._pack, pieces)), np.uint8).reshape(len(pieces), self._size)
        bits = np.unpackbits(rows, axis=1, count=self._sections * self._symbol_bits)
        values = 1 << np.arange(self._symbol_bits, dtype=np.int32)[::-1]
        return bits.reshape(len(pieces), self._sections, self._symbol_bits) @ values

    def from_symbols(self, symbols: Array) -> list[Piece | None]:
        """Each frame's piece, or None where the check fails."""
        wide = np.unpackbits(symbols.astype(">u2").view(np.uint8), axis=1).reshape(
            len(symbols), self._sections, 16
        )
        bits = wide[:, :, -self._symbol_bits :].reshape(len(symbols), self._sections * self._symbol_bits)
        return [self._unpack(row.tobytes()) for row in np.packbits(bits, axis=1)[:, : self._size]]

    def _pack(self, piece: Piece) -> bytes:
        flags = _FIRST * piece.first | _LAST * piece.last | _PACKET * piece.packet | len(piece.data)
        body = _HEADER.pack(piece.sequence % SEQUENCE_MODULUS, flags) + piece.data.ljust(self.capacity, b"\0")
        return body + _CRC.pack(zlib.crc32(body))

    def _unpack(self, frame: bytes) -> Piece | None:
        body = frame[: -_CRC.size]
        sequence, flags = _HEADER.unpack_from(body)
        length = flags & _LENGTH_MASK
        if frame[-_CRC.size :] != _CRC.pack(zlib.crc32(body)) or length > self.capacity:
            return None
        return Piece(
            sequence,
            body[_HEADER.size :][:length],
            *(bool(flags & flag) for flag in (_FIRST, _LAST, _PACKET)),
        )


class Splitter:
    """Cuts a byte stream, or one packet after another, into numbered pieces."""

    def __init__(self, capacity: int, packets: bool = False) -> None:
        self._capacity, self._packets = capacity, packets
        self._pending = bytearray()
        self._sequence = 0
        self._first = True

    def feed(self, data: bytes) -> Iterator[Piece]:
        """Full pieces. The last byte is always held back, since its piece may turn out to be the last."""
        self._pending += data
        while len(self._pending) > self._capacity:
            yield self._cut(last=False)

    def flush(self) -> Iterator[Piece]:
        """What is held back, not marked as the last."""
        if self._pending:
            yield self._cut(last=False)

    def end(self) -> Piece:
        return self._cut(last=True)

    def _cut(self, last: bool) -> Piece:
        piece = Piece(
            self._sequence, bytes(self._pending[: self._capacity]), self._first, last, self._packets
        )
        del self._pending[: self._capacity]
        self._sequence, self._first = self._sequence + 1, last
        return piece
