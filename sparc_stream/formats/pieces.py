"""Cuts the user's data into numbered *pieces*, one for each frame.

A sender's `Splitter` makes the pieces, and `payload` or `repair_frames` packs each into a frame. A receiver
uses `Piece.follows` to see whether anything is missing between two pieces. The *capacity* is the number of
bytes of data in a full frame.

In version 2 of the payload each piece has a *link*: a running checksum of all the data that its sender sent
before. Every stream counts its pieces from 0, so only the link ties a piece to its own stream.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass

from sparc_stream.base.arrays import ceil_div

SEQUENCE_MODULUS = 2**32
LINK_MASK = 2**27 - 1

_END_OF_DATA = b"\x80"  # starts the padding of a frame that is not full, and zeros follow
# The most sequence numbers that are left out for one loss of input. The numbers wrap, so a receiver would
# take a far larger jump for a restart.
_MOST_SKIPPED = 2**16


@dataclass(frozen=True)
class Piece:
    """The user's data in one frame, with what a receiver needs to put that data in order."""

    sequence: int  # counts the sender's pieces from 0; a frame carries it modulo SEQUENCE_MODULUS
    data: bytes
    first: bool  # whether the piece begins its stream, or its packet
    last: bool  # whether the piece ends its stream, or its packet
    packet: bool = False  # whether the piece is part of a packet (a PDU), and not of a byte stream
    link: int | None = 0  # a checksum of all the sender's earlier data, which only version 2 carries
    offset: int | None = None  # the data's byte position in its stream, which only version 3 carries

    @property
    def next_link(self) -> int | None:
        """The link that the piece after this one must have."""
        return None if self.link is None else zlib.crc32(self.data, self.link) & LINK_MASK

    @property
    def ends_stream(self) -> bool:
        """Whether this piece ends a byte stream. Sequence numbers restart after that, but not after a PDU."""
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
    """How far sequence `number` is ahead of `other`, allowing for wrap-around. Negative if it is behind."""
    half = SEQUENCE_MODULUS // 2
    return (number - other + half) % SEQUENCE_MODULUS - half


def padded(data: bytes, capacity: int) -> bytes:
    """Fill `data` out to `capacity` bytes. Full data gets no padding, so a header must flag it as full."""
    return data if len(data) == capacity else (data + _END_OF_DATA).ljust(capacity, b"\0")


def unpadded(field: bytes, full: bool) -> bytes | None:
    """The inverse of `padded`, given the header's flag `full`. Returns None if the padding is not valid."""
    if full:
        return field
    marked = field.rstrip(b"\0")
    return marked.removesuffix(_END_OF_DATA) if marked.endswith(_END_OF_DATA) else None


class Splitter:
    """Cuts a byte stream, or with `packets` one packet after another, into pieces of `capacity` bytes."""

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
        """Yield the pieces that `data` fills.

        At least one byte is held back, since a full piece may yet prove to be the last, and must then be
        marked so.
        """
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
        self._first = self._packets  # a new packet starts after a loss, whereas a byte stream goes on

    def end(self) -> Piece:
        """Return the last piece of the stream or packet, which may be empty."""
        return self._cut(last=True)

    def _cut(self, last: bool) -> Piece:
        data = bytes(self._pending[: self._capacity])
        piece = Piece(self._sequence, data, self._first, last, self._packets, self._link, self._offset)
        del self._pending[: self._capacity]
        self._sequence += 1
        self._offset += len(data)
        self._first = last  # the piece after a packet's last begins the next packet
        self._link = piece.next_link
        return piece
