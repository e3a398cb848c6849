"""Finding frames in floats that may be real samples, or I and Q in turn, and may change between streams."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from sparc_stream.base.arrays import Array, Doubles
from sparc_stream.io.base import Chunk
from sparc_stream.radio.interference.notches import NO_NOTCHES, moved
from sparc_stream.radio.receiving.deframers import Buffer, Deframer, DetectedFrame
from sparc_stream.radio.waveforms.plain_preamble import as_signal


class FloatPairs:
    """Turns floats into complex samples for a filter, and its output back. An odd one out is not delayed."""

    def __init__(self) -> None:
        self._odd = np.empty(0, np.float32)  # an I whose Q has yet to come
        self._inside = 0  # pairs that have gone in and not come out
        self._odd_was_sent = False

    def paired(self, floats: Array) -> Array:
        floats = np.concatenate([self._odd, floats]) if len(self._odd) else floats
        pairs = len(floats) // 2
        self._odd = floats[2 * pairs :]
        self._inside += pairs
        return np.ascontiguousarray(floats[: 2 * pairs], np.float32).view(np.complex64)

    def unpaired(self, signal: Array) -> Array:
        floats = signal.view(np.float32)
        self._inside -= len(signal)
        if self._odd_was_sent and len(floats):
            floats = floats[1:]
            self._odd_was_sent = False
        if len(self._odd) and not (self._inside or self._odd_was_sent):
            floats = np.concatenate([floats, self._odd], dtype=np.float32)
            self._odd_was_sent = True
        return floats


class _Reading:
    """The floats as items of one width. Its places count floats, with those that it has skipped."""

    def __init__(self, deframer: Deframer, width: int) -> None:
        self.deframer = deframer
        self.width = width
        self._skipped = 0
        self._holds_floats = False
        self._odd = np.empty(0, np.float32)  # an I whose Q has yet to come

    def place(self, items: int) -> int:
        return self._skipped + items * self.width

    def feed(self, floats: Array) -> Iterator[DetectedFrame]:
        self._holds_floats = True
        floats = np.concatenate([self._odd, floats]) if len(self._odd) else floats
        whole = len(floats) - len(floats) % self.width
        self._odd = floats[whole:]
        return self._placed(self.deframer.feed(Chunk(as_signal(floats[:whole], self.width), 0)))

    def flush(self) -> Iterator[DetectedFrame]:
        return self._placed(self.deframer.flush()) if self._holds_floats else iter(())

    def skip(self, floats: int, why: str) -> None:
        if self._holds_floats:
            self.deframer.interrupt(why)
        self._holds_floats = False
        self._skipped += len(self._odd) + floats
        self._odd = self._odd[:0]

    def _placed(self, frames: Iterator[DetectedFrame]) -> Iterator[DetectedFrame]:
        return (replace(found, place=self.place(found.place)) for found in frames)


class RealOrPairedDeframer(Deframer):
    """The reading that found the last frame leads. The other searches only what lies between its frames."""

    def __init__(self, real: Deframer, paired: Deframer) -> None:
        self._lead = _Reading(real, 1)
        self._other = _Reading(paired, 2)
        self._unclaimed = Buffer()  # floats that are in no frame so far, and that the other has not had
        self._pairs = self._other
        self.notches_within = lambda first, length: NO_NOTCHES
        paired.notches_within = self._notches_in_pairs

    def _notches_in_pairs(self, first: int, length: int) -> Doubles:
        return moved(self.notches_within(self._pairs.place(first), 2 * length), 0, scale=1 / 2)

    @property
    def locked(self) -> bool:  # type: ignore[override]
        return self._lead.deframer.locked

    @property
    def frame_length(self) -> int:
        return self._lead.deframer.frame_length * self._lead.width

    @property
    def inside_frame(self) -> bool:
        return self._lead.deframer.inside_frame or self._other.deframer.inside_frame

    @property
    def passed(self) -> int:
        return min(each.place(each.deframer.passed) for each in (self._lead, self._other))

    def feed(self, chunk: Chunk) -> Iterator[DetectedFrame]:
        self._unclaimed.add(chunk.items)
        yield from self._in_order(self._lead.feed(chunk.items))
        if not (self.locked or self._lead.deframer.inside_frame):
            yield from self._taking_the_lead(self._search_unclaimed(len(self._unclaimed)))

    def flush(self) -> Iterator[DetectedFrame]:
        yield from self._in_order(self._lead.flush())
        rest = [*self._search_unclaimed(len(self._unclaimed)), *self._other.flush()]
        yield from self._taking_the_lead(rest)

    def interrupt(self, why: str) -> None:
        self._lead.skip(0, why)
        self._pass_over(len(self._unclaimed), why)

    def _in_order(self, frames: Iterator[DetectedFrame]) -> Iterator[DetectedFrame]:
        """The lead's frames, each after any that the other finds before it."""
        for found in frames:
            yield from self._search_unclaimed(found.place - self._unclaimed.dropped)
            yield from self._other.flush()
            end = found.place + len(found.items) * self._lead.width
            self._pass_over(max(end - self._unclaimed.dropped, 0), "a frame of another waveform")
            yield found

    def _search_unclaimed(self, count: int) -> Iterator[DetectedFrame]:
        if count > 0:
            floats = self._unclaimed.items[:count]
            self._unclaimed.drop(count)
            yield from self._other.feed(floats)

    def _pass_over(self, count: int, why: str) -> None:
        self._unclaimed.drop(count)
        self._other.skip(count, why)

    def _taking_the_lead(self, others: Iterable[DetectedFrame]) -> list[DetectedFrame]:
        frames = list(others)
        if frames:
            self._lead, self._other = self._other, self._lead
        return frames
