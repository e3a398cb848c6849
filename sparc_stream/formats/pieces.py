"""Data cut into numbered pieces, one for each frame."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass

SEQUENCE_MODULUS = 2**32
LINK_MASK = 2**27 - 1

_END = b"\x80"  # of the data, in a frame that is not full
_MOST_SKIPPED = 2**16  # numbers for one hole; far more would pass for a restart


@dataclass(frozen=True)
class Piece:
    """What one frame carries. `first` and `last` mark the ends of the stream or, with `packet`, a PDU."""

    sequence: int
    data: bytes
    first: bool
    last: bool
    packet: bool = False
    link: int | None = 0  # a checksum of all the sender's earlier data, which only version 2 carries
    offset: int | None = None  # of the data in its stream, which only version 3 carries

    @property
    def next_link(self) -> int | None:
        return None if self.link is None else zlib.crc32(self.data, self.link) & LINK_MASK

    @property
    def ends_stream(self) -> bool:
        """Whether the sender's numbers start again after it, as they do not after a PDU."""
        return self.last and not self.packet

    def follows(self, other: "Piece") -> bool:
        """Whether it comes straight after the other, in the same stream."""
        due = (other.sequence + 1) % SEQUENCE_MODULUS, other.next_link, other.last, other.packet
        return (self.sequence, self.link, self.first, self.packet) == due


def ahead(number: int, other: int) -> int:
    """How far one sequence number is ahead of another, by the shorter way round."""
    half = SEQUENCE_MODULUS // 2
    return (number - other + half) % SEQUENCE_MODULUS - half


def padded(data: bytes, capacity: int) -> bytes:
    return data if len(data) == capacity else (data + _END).ljust(capacity, b"\0")


def unpadded(field: bytes, full: bool) -> bytes | None:
    """None if the padding is not valid."""
    if full:
        return field
    marked = field.rstrip(b"\0")
    return marked.removesuffix(_END) if marked.endswith(_END) else None


class Splitter:
    """Cuts a byte stream, or one packet after another, into numbered pieces."""

    def __init__(self, capacity: int, packets: bool = False) -> None:
        self._capacity = capacity
        self._packets = packets
        self._pending = bytearray()
        self._sequence = 0
        self._offset = 0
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
        self._offset += max(lost_bytes, 0)
        self._first = self._packets

    def end(self) -> Piece:
        return self._cut(last=True)

    def _cut(self, last: bool) -> Piece:
        data = bytes(self._pending[: self._capacity])
        piece = Piece(self._sequence, data, self._first, last, self._packets, self._link, self._offset)
        del self._pending[: self._capacity]
        self._sequence += 1
        self._offset += len(data)
        self._first = last
        self._link = piece.next_link
        return piece
