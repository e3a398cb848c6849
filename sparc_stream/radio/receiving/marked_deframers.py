"""Deframers for frames with no preamble, which are marked by tags, by PDUs, or by their place alone.

An *item* is one real or complex sample. Tags, PDUs and vectors are GNU Radio's (see io/base.py). A deframer
is *locked* if it knows where the next frame starts.
"""

from collections.abc import Iterator

from sparc_stream.base.arrays import Array, ceil_div
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.io.base import Chunk
from sparc_stream.radio.receiving.deframers import Deframer, DetectedFrame, fewest_usable_items
from sparc_stream.radio.waveforms.base import PreambleEstimate, Waveform
from sparc_stream.radio.waveforms.framing import LENGTH_TAG


class _MarkedDeframer(Deframer):
    """A deframer whose buffer always starts at a frame's first item. `gain` is the signal's amplitude."""

    def __init__(self, waveform: Waveform, faults: FaultLog, gain: float) -> None:
        super().__init__(faults)
        self._waveform = waveform
        self._length = waveform.length
        self._estimate = PreambleEstimate(gain)

    @property
    def frame_length(self) -> int:
        return self._length

    @property
    def inside_frame(self) -> bool:
        begun = self.locked and len(self._buffer) > 0
        # Zeros alone are no frame: a sender pads its last vector with them.
        return begun and bool(self._buffer.items.any())

    def flush(self) -> Iterator[DetectedFrame]:
        if self.inside_frame and len(self._buffer) >= fewest_usable_items(self._length):
            self._gave_incomplete_frame = True
            yield self._demodulate(self._waveform, 0, self._estimate)

    def _take(self, items: Array) -> Iterator[DetectedFrame]:
        """Add items that belong to frames, and yield the frames that they complete."""
        self._buffer.add(items)
        while len(self._buffer) >= self._length:
            yield self._demodulate(self._waveform, 0, self._estimate)
            self._buffer.drop(self._length)
            self._gave_incomplete_frame = False

    def _count_wrong_length(self, what: str, items: int) -> None:
        cause = f"a {what} has {items} items where this code has {self._length}; check code, framing and vlen"
        self._faults.count("bad_messages", cause)
        self._faults.counts["cut_frames"] += 1


class TagDeframer(_MarkedDeframer):
    """A frame starts at each tag with the given key. Items between a frame's end and a tag are ignored."""

    def __init__(self, waveform: Waveform, faults: FaultLog, gain: float, key: str) -> None:
        super().__init__(waveform, faults, gain)
        self._key = key
        self._awaits_first_item = False  # whether a frame's tag has come, but none of its items

    def feed(self, chunk: Chunk) -> Iterator[DetectedFrame]:
        tags_by_index = {
            tag.offset - chunk.offset: tag
            for tag in chunk.tags
            if isinstance(tag.key, str) and tag.key == self._key
        }
        first = 0
        for index in sorted(tags_by_index):
            yield from self._continue_frame(chunk.items, first, index)
            self._begin_frame(tags_by_index[index].value, chunk.vlen)
            first = index
        yield from self._continue_frame(chunk.items, first, len(chunk.items))

    def _continue_frame(self, items: Array, first: int, stop: int) -> Iterator[DetectedFrame]:
        """Take as much of items[first:stop] as the frame that has begun still lacks."""
        begun = self.locked and (self._awaits_first_item or len(self._buffer) > 0)
        if begun and stop > first:
            self._awaits_first_item = False
            lacking = self._length - len(self._buffer)
            yield from self._take(items[first:stop][:lacking])

    def _begin_frame(self, tag_value: object, vlen: int) -> None:
        """Start a frame at a tag, unless the tag states a wrong length. A length counts vectors of `vlen`."""
        self.interrupt("the next frame's tag; is the code the same at both ends?")
        if (
            self._key == LENGTH_TAG
            and isinstance(tag_value, int)
            and tag_value != ceil_div(self._length, vlen)
        ):
            self._count_wrong_length("packet", tag_value * vlen)
        else:
            self.locked = True
            self._awaits_first_item = True


class PduDeframer(_MarkedDeframer):
    """Each message is one frame."""

    def feed(self, chunk: Chunk) -> Iterator[DetectedFrame]:
        self.locked = len(chunk.items) == self._length
        if self.locked:
            yield from self._take(chunk.items)
        else:
            self._count_wrong_length("PDU", len(chunk.items))


class AlignedDeframer(_MarkedDeframer):
    """Frames lie end to end from item 0. After a gap, the sender's item count says where the next starts."""

    def feed(self, chunk: Chunk) -> Iterator[DetectedFrame]:
        skipped = 0 if self.locked else -chunk.offset % self._length  # up to the start of the next frame
        if skipped < len(chunk.items):
            self.locked = True
            yield from self._take(chunk.items[skipped:])
