"""What all deframers have in common. A deframer cuts a stream into frames, and has them demodulated.

The stream comes in chunks, which may be of any size and need not respect frames. There is one deframer for
each framing: see preamble_deframer.py and marked_deframers.py.

An *item* is one real or complex sample, and a *place* is its index in the stream. A *notch* is a stretch of
time and frequency that the interference filter has removed (interference/notches.py). *Noise* is a linear
variance against a signal of unit power, and so equals 1/SNR.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array, Doubles, read_only
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.io.base import Chunk
from sparc_stream.radio.interference.notches import NO_NOTCHES, notched_share
from sparc_stream.radio.waveforms.base import DemodulatedFrame, PreambleEstimate, Waveform

MOST_MISSING = 1 / 8  # the share of a frame that may be missing, at its end or in one gap

# A frame is *damaged* if its noise exceeds its preamble's noise times this factor, plus a harmless amount.
_DAMAGE_FACTOR = 2.0
_HARMLESS_NOISE = 0.02


@dataclass(frozen=True)
class Marking:
    """How the starts of frames are marked in a stream."""

    framing: str = "preamble"  # one of `FRAMINGS` in waveforms/framing.py
    tag_key: str = "packet_len"  # for "tag" framing
    gain: float = 1.0  # the signal's amplitude, where there is no preamble to measure it on


class DetectedFrame(NamedTuple):
    """A frame that a deframer has found and demodulated, with its place in the stream."""

    waveform: Waveform
    demodulated: DemodulatedFrame
    items: Array  # the frame's items, as they were received
    place: int  # the index of the frame's first item, among all the items fed to the deframer
    missing: int = 0  # items at the frame's end that have not come
    preceding_items: Array | None = None  # the items before the frame that were still in the buffer
    notched_share: float = 0.0  # the share of the band that notches took, as a mean over the frame
    slip: int = 0  # items by which the next frame came late, or early if negative; 0 if that is not known

    @property
    def damaged(self) -> bool:
        """Whether the frame is much noisier than its preamble."""
        noise = self.demodulated.noise
        preamble_noise = self.demodulated.estimate.noise
        return noise is not None and noise > _DAMAGE_FACTOR * preamble_noise + _HARMLESS_NOISE


def fewest_usable_items(frame_length: int) -> int:
    """How much of a frame must have come for it to be demodulated without its end."""
    return frame_length - int(frame_length * MOST_MISSING)


def no_notches(first: int, length: int) -> Doubles:
    return NO_NOTCHES


class Buffer:
    """A queue of items that is cheap to add to, even one at a time."""

    def __init__(self) -> None:
        self.dropped = 0  # the items dropped so far, which is also the place of the first item left
        self._parts: list[Array] = []
        self._size = 0

    def __len__(self) -> int:
        return self._size

    def add(self, items: Array) -> None:
        self._parts.append(read_only(items))
        self._size += len(items)

    @property
    def items(self) -> Array:
        if len(self._parts) > 1:
            self._parts = [read_only(np.concatenate(self._parts))]
        return self._parts[0]

    def drop(self, count: int) -> None:
        """Remove the oldest `count` items, or all if there are fewer."""
        count = min(count, self._size)
        self._parts = [self.items[count:]] if count < self._size else []
        self._size -= count
        self.dropped += count


class Deframer(ABC):
    """Takes chunks of a real or complex signal, and finds frames in them."""

    def __init__(self, faults: FaultLog) -> None:
        self.locked = False  # whether the deframer knows where the next frame starts
        # The owner may replace this with a `NotchLog.within`, so that waveforms learn of the notches.
        self.notches_within: Callable[[int, int], Doubles] = no_notches
        self._faults = faults
        self._buffer = Buffer()
        self._gave_incomplete_frame = False  # whether `flush` has yielded the frame that has begun

    @abstractmethod
    def feed(self, chunk: Chunk) -> Iterator[DetectedFrame]:
        """Yield the frames that this chunk completes."""

    @abstractmethod
    def flush(self) -> Iterator[DetectedFrame]:
        """Yield the frames that can be demodulated with no more items.

        A frame that lacks its end is yielded too, and is yielded again if its end comes later.
        """

    @property
    @abstractmethod
    def frame_length(self) -> int:
        """The length in items of the frame that has begun, or else of a frame that may come."""

    @property
    @abstractmethod
    def inside_frame(self) -> bool:
        """Whether a frame would be lost if the stream ended now."""

    @property
    def passed(self) -> int:
        """The place before which no frame can be found any more."""
        return self._buffer.dropped

    def interrupt(self, why: str) -> None:
        """Give up any frame that has begun, since the stream breaks. `why` is the cause, for a warning."""
        if self.inside_frame and not self._gave_incomplete_frame:
            self._faults.count("cut_frames", f"a frame was cut short by {why}")
        self._buffer.drop(len(self._buffer))
        self.locked = False
        self._gave_incomplete_frame = False

    def _demodulate(self, waveform: Waveform, start: int, estimate: PreambleEstimate) -> DetectedFrame:
        """Demodulate the frame at index `start` of the buffer, which is negative if its beginning is lost."""
        items = self._buffer.items
        place = self._buffer.dropped + start
        notches = self.notches_within(place, waveform.length)
        demodulated = waveform.demodulate(items, start, estimate, notches)
        first = max(start, 0)
        stop = start + min(demodulated.length, waveform.length)
        return DetectedFrame(
            waveform,
            demodulated,
            items[first:stop],
            place,
            missing=max(stop - len(items), 0),
            preceding_items=items[:first],
            notched_share=notched_share(notches, waveform.length),
        )
