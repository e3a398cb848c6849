"""Four ways to cut a stream into frames. Chunks may be of any size, and need not respect frames."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sparc_stream.arrays import Array
from sparc_stream.edges.base import Chunk
from sparc_stream.faults import Faults
from sparc_stream.radio.preamble import Detector, Fit

_SEARCH_STEP = 2**13  # places to try at a time, so that little is wasted beyond the first frame


@dataclass(frozen=True)
class Found:
    signal: Array
    fit: Fit | None = None


class Buffer:
    """A queue of items that is cheap to add to, even one at a time."""

    def __init__(self) -> None:
        self._parts: list[Array] = []
        self._size = 0

    def __len__(self) -> int:
        return self._size

    def add(self, items: Array) -> None:
        self._parts.append(items)
        self._size += len(items)

    @property
    def items(self) -> Array:
        if len(self._parts) > 1:
            self._parts = [np.concatenate(self._parts)]
        return self._parts[0]

    def drop(self, count: int) -> None:
        self._parts = [self.items[count:]] if count < self._size else []
        self._size = max(self._size - count, 0)


class Deframer(ABC):
    """Takes chunks of a real or complex signal, and finds frames of `length` items."""

    def __init__(self, length: int, faults: Faults) -> None:
        self.locked = False
        self._length, self._faults = length, faults
        self._buffer = Buffer()

    @abstractmethod
    def feed(self, chunk: Chunk) -> Iterator[Found]: ...

    @property
    def inside_frame(self) -> bool:
        return self.locked and len(self._buffer) > 0

    def interrupt(self, why: str) -> None:
        """The stream breaks here: give up any frame that has begun."""
        self._faults.count("cut_frames", f"a frame was cut short by {why}", self.inside_frame)
        self._buffer.drop(len(self._buffer))
        self.locked = False

    def _misfit(self, what: str, items: int) -> None:
        cause = f"a {what} has {items} items where this code has {self._length}; check code and framing"
        self._faults.count("bad_messages", cause)

    def _whole_frames(self) -> Iterator[Found]:
        while len(self._buffer) >= self._length:
            yield Found(self._buffer.items[: self._length])
            self._buffer.drop(self._length)


class PreambleDeframer(Deframer):
    """Searches for a preamble, and then expects one after each frame.

    The last frame stays in the buffer. If the next preamble is not where it is due, the search starts
    from inside that frame, where it lies if samples were lost.
    """

    def __init__(self, length: int, faults: Faults, detector: Detector) -> None:
        super().__init__(length, faults)
        self._detector, self._head = detector, len(detector.pattern)
        self._start = 0  # of the frame that is due, within the buffer
        self._fit: Fit | None = None

    @property
    def inside_frame(self) -> bool:
        return self._fit is not None

    def interrupt(self, why: str) -> None:
        super().interrupt(why)
        self._start, self._fit = 0, None

    def feed(self, chunk: Chunk) -> Iterator[Found]:
        buffer = self._buffer
        buffer.add(chunk.items)
        while self._fit or self._find_preamble():
            body = self._start + self._head
            if len(buffer) < body + self._length:
                return
            buffer.drop(body)
            yield Found(buffer.items[: self._length], self._fit)
            self._start, self._fit = self._length, None

    def _find_preamble(self) -> bool:
        buffer = self._buffer
        if self.locked:
            if len(buffer) < self._start + self._head:
                return False
            self._fit = self._detector.fit(buffer.items[self._start :], expected=True)
            self.locked = self._fit is not None
            self._faults.counts["lock_losses"] += not self.locked
        # A frame needs this many items in any case, so searching sooner gains nothing.
        while not self.locked and len(buffer) >= self._head + min(self._length, _SEARCH_STEP):
            window = buffer.items[: _SEARCH_STEP + self._head]
            if found := self._detector.search(window):
                (self._start, self._fit), self.locked = found, True
            else:
                buffer.drop(len(window) - self._head + 1)
        return self.locked


class TagDeframer(Deframer):
    """A frame starts at each tag with the given key."""

    def __init__(self, length: int, faults: Faults, key: str) -> None:
        super().__init__(length, faults)
        self._key = key
        self._starting = False

    def feed(self, chunk: Chunk) -> Iterator[Found]:
        marks = {
            tag.offset - chunk.offset: tag
            for tag in chunk.tags
            if isinstance(tag.key, str) and tag.key == self._key
        }
        position = 0
        for place in [*sorted(marks), len(chunk.items)]:
            if self.locked and (self._starting or len(self._buffer)) and place > position:
                self._buffer.add(chunk.items[position:place][: self._length - len(self._buffer)])
                self._starting = False
                yield from self._whole_frames()
            if place in marks:
                self._begin(marks[place].value)
            position = place

    def _begin(self, value: object) -> None:
        self.interrupt("the next frame's tag; is the code the same at both ends?")
        if self._key == "packet_len" and isinstance(value, int) and value != self._length:
            self._misfit("packet", value)
        else:
            self.locked = self._starting = True


class PduDeframer(Deframer):
    """Each message is one frame."""

    def feed(self, chunk: Chunk) -> Iterator[Found]:
        self.locked = len(chunk.items) == self._length
        if self.locked:
            yield Found(chunk.items)
        else:
            self._misfit("PDU", len(chunk.items))


class AlignedDeframer(Deframer):
    """Frames lie end to end from item 0. After a gap, the sender's item count says where the next starts."""

    def feed(self, chunk: Chunk) -> Iterator[Found]:
        skip = 0 if self.locked else -chunk.offset % self._length
        if skip < len(chunk.items):
            self.locked = True
            self._buffer.add(chunk.items[skip:])
            yield from self._whole_frames()
