"""Data cut into numbered *pieces*, one for each frame.

The payload format gives each piece a *link*: a running checksum of all the data that its sender sent before.
It ties a piece to its own stream, since another stream has the same sequence numbers.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass

from sparc_stream.base.arrays import ceil_div

SEQUENCE_MODULUS = 2**32
LINK_MASK = 2**27 - 1

_END_OF_DATA = b"\x80"  # starts the padding of a frame that is not full, and zeros follow
_MOST_SKIPPED = 2**16  # sequence numbers for one hole; a receiver would take far more for a restart


@dataclass(frozen=True)
class Piece:
    """What one frame carries. `first` and `last` mark the ends of the stream or, with `packet`, a PDU."""

    sequence: int
    data: bytes
    first: bool
    last: bool
    packet: bool = False
    link: int | None = 0  # a checksum of all the sender's earlier data, which only version 2 carries
    offset: int | None = None  # the data's byte position in its stream, which only version 3 carries

    @property
    def next_link(self) -> int | None:
        """The link that the piece after this one must have."""
        return None if self.link is None else zlib.crc32(self.data, self.link) & LINK_MASK

    @property
    def ends_stream(self) -> bool:
        """Whether this is a stream's last piece. Sequence numbers restart after a stream, but not a PDU."""
        return self.last and not self.packet

    def follows(self, other: "Piece") -> bool:
        """Whether this piece comes straight after `other`, in the same stream."""
        return (
            self.sequence == (other.sequence + 1) % SEQUENCE_MODULUS
            and self.link == other.next_link
            and self.first == other.last
            and self.packet == other.packet
        )


def sequence_distance(number: int, other: int) -> int:
    """How far one sequence number is ahead of another, allowing for wrap-around. Negative if it is behind."""
    half = SEQUENCE_MODULUS // 2
    return (number - other + half) % SEQUENCE_MODULUS - half


def padded(data: bytes, capacity: int) -> bytes:
    return data if len(data) == capacity else (data + _END_OF_DATA).ljust(capacity, b"\0")


def unpadded(field: bytes, full: bool) -> bytes | None:
    """The inverse of `padded`. Returns None if the padding is not valid."""
    if full:
        return field
    marked = field.rstrip(b"\0")
    return marked.removesuffix(_END_OF_DATA) if marked.endswith(_END_OF_DATA) else None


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
        """Whether some data has been fed, and not yet put into a piece."""
        return bool(self._pending)

    def feed(self, data: bytes) -> Iterator[Piece]:
        """Yield the pieces that `data` fills. The last byte is held back, since its piece may be the last."""
        self._pending += data
        while len(self._pending) > self._capacity:
            yield self._cut(last=False)

    def flush(self) -> Iterator[Piece]:
        """Yield any data that is held back, in a piece that is not marked as the last."""
        if self._pending:
            yield self._cut(last=False)

    def skip(self, lost_bytes: int) -> Iterator[Piece]:
        """Flush, and then leave out sequence numbers, so that a receiver sees that data is missing here."""
        yield from self.flush()
        lost_pieces = max(ceil_div(lost_bytes, self._capacity), 1)
        self._sequence += min(lost_pieces, _MOST_SKIPPED)
        self._offset += max(lost_bytes, 0)
        self._first = self._packets  # a new packet starts after a hole, whereas a byte stream goes on

    def end(self) -> Piece:
        """Return the last piece of the stream or packet, which may be empty."""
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
