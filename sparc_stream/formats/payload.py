"""Bytes in frames: each frame holds a piece of the data, with its number and a CRC. See docs/formats.md."""

import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.errors import InputError

_HEADER = struct.Struct(">II")  # sequence number; flags and link
_CRC = struct.Struct(">I")
_FIRST, _LAST, _PACKET, _VERSION_2, _FULL = (1 << bit for bit in (31, 30, 29, 28, 27))
_LINK_MASK = _FULL - 1
_LENGTH_MASK = _VERSION_2 - 1  # version 1 has the data's length where version 2 has the link
_END = b"\x80"  # of the data, in a frame that is not full

_MOST_SKIPPED = 2**16  # numbers for one hole; far more would pass for a restart

HEADER_BYTES = _HEADER.size
FLAG_BITS = {"last": 33, "packet": 34, "full": 36}  # their places in a frame
OVERHEAD = _HEADER.size + _CRC.size
SEQUENCE_MODULUS = 2**32


@dataclass(frozen=True)
class Piece:
    """What one frame carries. `first` and `last` mark the ends of the stream or, with `packet`, a PDU.

    `link` is a checksum of all the sender's earlier data, which ties it to its stream. Version 1 has none.
    """

    sequence: int
    data: bytes
    first: bool
    last: bool
    packet: bool = False
    link: int | None = 0

    @property
    def next_link(self) -> int | None:
        return None if self.link is None else zlib.crc32(self.data, self.link) & _LINK_MASK

    def follows(self, other: "Piece") -> bool:
        """Whether it comes straight after the other, in the same stream."""
        due = (other.sequence + 1) % SEQUENCE_MODULUS, other.next_link, other.last, other.packet
        return (self.sequence, self.link, self.first, self.packet) == due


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
        bits = np.empty((len(symbols), self._sections * self._symbol_bits), np.uint8)
        for k in range(self._symbol_bits):
            bits[:, k :: self._symbol_bits] = symbols >> self._symbol_bits - 1 - k & 1
        return self.from_bits(bits)

    def from_bits(self, bits: Array) -> list[Piece | None]:
        return [self._unpack(row.tobytes()) for row in np.packbits(bits, axis=1)[:, : self._size]]

    def _pack(self, piece: Piece) -> bytes:
        full = len(piece.data) == self.capacity
        flags = _FIRST * piece.first | _LAST * piece.last | _PACKET * piece.packet | _VERSION_2 | _FULL * full
        data = piece.data if full else (piece.data + _END).ljust(self.capacity, b"\0")
        body = _HEADER.pack(piece.sequence % SEQUENCE_MODULUS, flags | (piece.link or 0)) + data
        return body + _CRC.pack(zlib.crc32(body))

    def _unpack(self, frame: bytes) -> Piece | None:
        body = frame[: -_CRC.size]
        sequence, flags = _HEADER.unpack_from(body)
        data, link = body[_HEADER.size :], flags & _LINK_MASK if flags & _VERSION_2 else None
        if link is None:
            data, whole = data[: flags & _LENGTH_MASK], flags & _LENGTH_MASK <= len(data)
        elif not (whole := bool(flags & _FULL)):
            data, end, padding = data.rpartition(_END)
            whole = bool(end) and not any(padding)
        if not whole or frame[-_CRC.size :] != _CRC.pack(zlib.crc32(body)):
            return None
        return Piece(sequence, data, bool(flags & _FIRST), bool(flags & _LAST), bool(flags & _PACKET), link)


class Splitter:
    """Cuts a byte stream, or one packet after another, into numbered pieces."""

    def __init__(self, capacity: int, packets: bool = False) -> None:
        self._capacity, self._packets = capacity, packets
        self._pending = bytearray()
        self._sequence = 0
        self._first = True
        self._link: int | None = 0

    @property
    def holding(self) -> bool:
        return bool(self._pending)

    def feed(self, data: bytes) -> Iterator[Piece]:
        """Full pieces. The last byte is always held back, since its piece may turn out to be the last."""
        self._pending += data
        while len(self._pending) > self._capacity:
            yield self._cut(last=False)

    def flush(self) -> Iterator[Piece]:
        """What is held back, not marked as the last."""
        if self._pending:
            yield self._cut(last=False)

    def skip(self, lost_bytes: int) -> Iterator[Piece]:
        """What is held back. Then numbers are left out, so that a receiver sees that data is missing here."""
        yield from self.flush()
        self._sequence += min(max(-(-lost_bytes // self._capacity), 1), _MOST_SKIPPED)
        self._first = self._packets

    def end(self) -> Piece:
        return self._cut(last=True)

    def _cut(self, last: bool) -> Piece:
        data = bytes(self._pending[: self._capacity])
        piece = Piece(self._sequence, data, self._first, last, self._packets, self._link)
        del self._pending[: self._capacity]
        self._sequence, self._first, self._link = self._sequence + 1, last, piece.next_link
        return piece
