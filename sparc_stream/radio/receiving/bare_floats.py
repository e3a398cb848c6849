"""Streams of bare floats, which may be real samples or I and Q in turn, and may change between the two.

Nothing in such a stream states its type, so it is searched under both interpretations.

`FloatPairs` lets the interference filter treat such a stream as complex. `RealOrPairedDeframer` lets a
`Receiver` find frames of both kinds in it.

An *item* is one sample under either interpretation, and its *width* is its number of floats: 1 or 2. A
*place* is an index in the stream. A deframer is *locked* if it knows where the next frame starts.
"""

from collections.abc import Iterator

import numpy as np

from sparc_stream.base.arrays import Array, Doubles
from sparc_stream.io.base import Chunk
from sparc_stream.radio.interference.notches import moved
from sparc_stream.radio.receiving.deframers import Buffer, Deframer, DetectedFrame, no_notches
from sparc_stream.radio.signals import as_signal


class FloatPairs:
    """Turns floats into complex samples for a filter, and the filter's output back into floats.

    A last float with no partner is passed on unfiltered, so that it is not delayed if the samples are real.
    When its partner comes, the float still enters the filter, but is not put out a second time.
    """

    def __init__(self) -> None:
        self._unpaired = np.empty(0, np.float32)  # an I whose Q has yet to come
        self._unpaired_was_sent = False
        self._pairs_in_filter = 0

    def to_complex(self, floats: Array) -> Array:
        if len(self._unpaired):
            floats = np.concatenate([self._unpaired, floats])
        pairs = len(floats) // 2
        self._unpaired = floats[2 * pairs :]
        self._pairs_in_filter += pairs
        return np.ascontiguousarray(floats[: 2 * pairs], np.float32).view(np.complex64)

    def to_floats(self, filtered: Array) -> Array:
        floats = filtered.view(np.float32)
        self._pairs_in_filter -= len(filtered)
        # The first float is an I that has gone out unfiltered already.
        if self._unpaired_was_sent and len(floats):
            floats = floats[1:]
            self._unpaired_was_sent = False
        # An unpaired float can go out only once the filter holds nothing that comes before it.
        if len(self._unpaired) and self._pairs_in_filter == 0 and not self._unpaired_was_sent:
            floats = np.concatenate([floats, self._unpaired], dtype=np.float32)
            self._unpaired_was_sent = True
        return floats


class _Interpretation:
    """Feeds floats to a deframer as items of one width. The places of the yielded frames count floats."""

    def __init__(self, deframer: Deframer, width: int) -> None:
        self.deframer = deframer
        self.width = width
        self._skipped_floats = 0
        self._fed_since_skip = False
        self._unpaired = np.empty(0, np.float32)  # an I whose Q has yet to come

    def in_floats(self, place: int) -> int:
        """Convert a place among the deframer's items to one among all the stream's floats."""
        return self._skipped_floats + place * self.width

    def feed(self, floats: Array) -> Iterator[DetectedFrame]:
        self._fed_since_skip = True
        if len(self._unpaired):
            floats = np.concatenate([self._unpaired, floats])
        usable = len(floats) - len(floats) % self.width
        self._unpaired = floats[usable:]
        chunk = Chunk(as_signal(floats[:usable], self.width), 0)
        return self._with_places_in_floats(self.deframer.feed(chunk))

    def flush(self) -> Iterator[DetectedFrame]:
        if not self._fed_since_skip:
            return iter(())
        return self._with_places_in_floats(self.deframer.flush())

    def skip(self, float_count: int, why: str) -> None:
        """Break the deframer's stream here, and leave out the next `float_count` floats."""
        if self._fed_since_skip:
            self.deframer.interrupt(why)
        self._fed_since_skip = False
        self._skipped_floats += len(self._unpaired) + float_count
        self._unpaired = self._unpaired[:0]

    def _with_places_in_floats(self, frames: Iterator[DetectedFrame]) -> Iterator[DetectedFrame]:
        return (frame._replace(place=self.in_floats(frame.place)) for frame in frames)


class RealOrPairedDeframer(Deframer):
    """Combines a deframer of real items with one of complex items. Its own places and lengths count floats.

    The deframer that found the last frame is the *leader*, and gets all the floats. The *other* deframer
    searches only the *unclaimed* floats, which lie between the leader's frames. Once the leader has no more
    frames and the other finds one, the two change roles.
    """

    def __init__(self, real: Deframer, paired: Deframer) -> None:
        # The two deframers have the buffers and the locks, so Deframer.__init__ is not called.
        self._paired = _Interpretation(paired, width=2)
        self._leader = _Interpretation(real, width=1)
        self._other = self._paired
        self._unclaimed = Buffer()  # floats in no frame so far, which the other has yet to search
        self.notches_within = no_notches
        paired.notches_within = self._notches_in_pairs

    def _notches_in_pairs(self, first: int, length: int) -> Doubles:
        return moved(self.notches_within(self._paired.in_floats(first), 2 * length), 0, scale=1 / 2)

    @property
    def locked(self) -> bool:  # type: ignore[override]
        return self._leader.deframer.locked

    @property
    def frame_length(self) -> int:
        return self._leader.deframer.frame_length * self._leader.width

    @property
    def inside_frame(self) -> bool:
        return self._leader.deframer.inside_frame or self._other.deframer.inside_frame

    @property
    def passed(self) -> int:
        return min(each.in_floats(each.deframer.passed) for each in (self._leader, self._other))

    def feed(self, chunk: Chunk) -> Iterator[DetectedFrame]:
        self._unclaimed.add(chunk.items)
        yield from self._merged_with_others(self._leader.feed(chunk.items))
        if not (self.locked or self._leader.deframer.inside_frame):
            others_frames = list(self._search_unclaimed(len(self._unclaimed)))
            if others_frames:
                self._change_leader()
            yield from others_frames

    def flush(self) -> Iterator[DetectedFrame]:
        yield from self._merged_with_others(self._leader.flush())
        others_frames = [*self._search_unclaimed(len(self._unclaimed)), *self._other.flush()]
        if others_frames:
            self._change_leader()
        yield from others_frames

    def interrupt(self, why: str) -> None:
        self._leader.skip(0, why)
        self._skip_unclaimed(len(self._unclaimed), why)

    def _merged_with_others(self, leaders_frames: Iterator[DetectedFrame]) -> Iterator[DetectedFrame]:
        """Yield each of the leader's frames, after any that the other finds in the floats before it."""
        for frame in leaders_frames:
            yield from self._search_unclaimed(frame.place - self._unclaimed.dropped)
            yield from self._other.flush()
            end = frame.place + len(frame.items) * self._leader.width
            self._skip_unclaimed(max(end - self._unclaimed.dropped, 0), "a frame of another waveform")
            yield frame

    def _search_unclaimed(self, count: int) -> Iterator[DetectedFrame]:
        if count > 0:
            floats = self._unclaimed.items[:count]
            self._unclaimed.drop(count)
            yield from self._other.feed(floats)

    def _skip_unclaimed(self, count: int, why: str) -> None:
        self._unclaimed.drop(count)
        self._other.skip(count, why)

    def _change_leader(self) -> None:
        self._leader, self._other = self._other, self._leader
