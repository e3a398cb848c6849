"""Cuts a `ByteSource`'s input into frames and bursts as it arrives, without letting any byte wait long.

A piece is the user's data in one frame. A partly filled piece is held for more bytes, until the input pauses
or _LONGEST_HOLD has passed. A burst is a series of frames that go on the air with no pause. A hole is data
that the reader has lost, in an unreadable message or a gap in the sender's item count.
"""

import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

from sparc_stream.base.fault_log import FaultLog
from sparc_stream.formats.pieces import Piece, Splitter
from sparc_stream.io.base import Chunk
from sparc_stream.io.opening import QUIET_READS

_LONGEST_HOLD = 0.5  # seconds that a frame or a burst may wait to be filled, however steadily bytes follow

Item = TypeVar("Item", covariant=True)


class PayloadGroup(NamedTuple, Generic[Item]):
    """A group of frames' payloads to send together. It may be empty."""

    payloads: Sequence[Item]
    then_quiet: bool  # whether nothing more is to be sent for now, so that the burst ends here


class LiveInput:
    """Cuts a reader's chunks into pieces.

    Args:
        capacity: The bytes of data in a full frame.
        packets: Whether each chunk is a PDU, and not part of a byte stream.
        faults: The reader's log, whose counts show when the input has lost data.
    """

    def __init__(self, capacity: int, packets: bool, faults: FaultLog) -> None:
        self._packets = packets
        self._faults = faults
        self._splitter = Splitter(capacity, packets)
        self._holes_marked = 0  # how many of the reader's holes the sequence numbers already show

    def groups(self, chunks: Iterable[Chunk | None]) -> Iterator[PayloadGroup[Piece]]:
        """Yield the pieces of these chunks. A chunk of None stands for a read that brought nothing.

        While the input is silent, empty groups are yielded, so that later stages can keep their time limits.
        """
        quiet_reads = 0  # how many reads in a row have brought nothing
        held_since = 0.0  # when the first byte of the partly filled frame came
        next_offset = 0  # the offset at which the next chunk should begin, in bytes
        for chunk in chunks:
            if chunk is None:
                quiet_reads += 1
            else:
                quiet_reads = 0
                yield from self._mark_any_hole(lost_bytes=chunk.offset - next_offset)
                next_offset = chunk.offset + len(chunk.items)
                was_holding = self._splitter.holding
                pieces = self._split(chunk)
                yield PayloadGroup(pieces, then_quiet=self._packets)
                if pieces or not was_holding:  # whatever is held now is the start of a new frame
                    held_since = time.monotonic()
            if quiet_reads == QUIET_READS or time.monotonic() - held_since > _LONGEST_HOLD:
                yield PayloadGroup(list(self._splitter.flush()), then_quiet=True)

    def last_groups(self, stopped: bool) -> Iterator[PayloadGroup[Piece]]:
        """Yield the end of a byte stream. Packets need no such end.

        If the input was `stopped` early, no piece is marked as the last, so that the receiver knows that the
        stream is incomplete.
        """
        if self._packets:
            return
        yield from self._mark_any_hole(lost_bytes=0)
        pieces = list(self._splitter.flush()) if stopped else [self._splitter.end()]
        yield PayloadGroup(pieces, then_quiet=True)

    def _split(self, chunk: Chunk) -> list[Piece]:
        pieces = list(self._splitter.feed(chunk.items.tobytes()))
        if self._packets:
            pieces.append(self._splitter.end())
        return pieces

    def _mark_any_hole(self, lost_bytes: int) -> Iterator[PayloadGroup[Piece]]:
        """If the reader has just lost data, leave sequence numbers out, so that the receiver knows too."""
        holes = self._faults.counts["bad_messages"] + self._faults.counts["gaps"]
        if holes > self._holes_marked:
            self._holes_marked = holes
            yield PayloadGroup(list(self._splitter.skip(lost_bytes)), then_quiet=False)


def in_short_bursts(groups: Iterable[PayloadGroup[Item]], most_frames: int) -> Iterator[PayloadGroup[Item]]:
    """Yield the same payloads, but end bursts sooner, for a sink that holds each burst until it ends.

    A burst also ends when it has `most_frames`, or once it has waited _LONGEST_HOLD in all for input. Empty
    groups are left out.
    """
    burst_frames = 0
    burst_waited = 0.0  # seconds spent waiting for `groups`; time spent in the caller does not count
    waiting_since = time.monotonic()
    for group in groups:
        if burst_frames:
            burst_waited += time.monotonic() - waiting_since
        rest = group.payloads
        while rest:
            room = most_frames - burst_frames
            payloads, rest = rest[:room], rest[room:]
            burst_frames += len(payloads)
            ends_with_group = group.then_quiet or burst_waited > _LONGEST_HOLD
            ends_burst = burst_frames == most_frames or (ends_with_group and not rest)
            yield PayloadGroup(payloads, then_quiet=ends_burst)
            if ends_burst:
                burst_frames = 0
                burst_waited = 0.0
        waiting_since = time.monotonic()
