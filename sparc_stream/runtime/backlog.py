"""A queue of frames between a thread that must not fall behind and a thread that may.

The `FrameQueue` block uses it to keep a live input flowing while the decoder is busy. The queue's size is
limited in bytes, by the estimate in `Frames._frame_bytes`.
"""

import threading
import time
from collections import deque

from sparc_stream.base.arrays import ceil_div
from sparc_stream.runtime.frames import Frames, join, joinable

QUEUE_BYTES = 2**26  # the default for `most_bytes`

_MOST_VALUES = 2**20  # the most data values that `take` returns at once, unless a single frame has more


class Backlog:
    """A queue that one thread puts frames into, and another takes them from.

    Args:
        most_bytes: The most memory that the frames may take. An empty queue accepts a frame of any size.
        drop: Whether a full queue drops its oldest frames. Otherwise `put` waits for room. The frames of one
            `put` never displace each other, since there has been no time to take them.
    """

    def __init__(self, most_bytes: int, drop: bool) -> None:
        self.bytes = 0  # the memory that the queued frames take
        self.waited_seconds = 0.0  # the total time for which `put` has waited for room
        self._most_bytes = most_bytes
        self._drop = drop
        self._batches: deque[Frames] = deque()
        self._frame_count = 0
        self._taker_waits = False
        self._closed = False
        self._changed = threading.Condition()

    def __len__(self) -> int:
        return self._frame_count

    @property
    def drained(self) -> bool:
        """Whether the queue is empty and the taking thread is waiting in `take`, and so holds no frames."""
        with self._changed:
            return self._taker_waits and not self._batches

    def put(self, frames: Frames) -> int:
        """Add frames, and return how many older ones were dropped to make room."""
        with self._changed:
            if self._drop:
                dropped = self._drop_to_make_room(len(frames) * frames._frame_bytes)
                self._append(frames)
                return dropped
            while len(frames):
                fitting = self._wait_for_room(frames._frame_bytes)
                self._append(frames[:fitting])
                frames = frames[fitting:]
            return 0

    def take(self, most: int) -> Frames | None:
        """Wait for frames, and return up to `most` of them. Returns None if the queue is closed and empty."""
        with self._changed:
            self._taker_waits = True
            self._changed.wait_for(lambda: self._batches or self._closed)
            self._taker_waits = False
            if not self._batches:
                return None
            values_per_frame = max(self._batches[0].data[0].size, 1)
            wanted = max(min(most, _MOST_VALUES // values_per_frame), 1)
            taken = [self._pop(wanted)]
            wanted -= len(taken[0])
            while wanted and self._batches and joinable(taken[0], self._batches[0]):
                taken.append(self._pop(wanted))
                wanted -= len(taken[-1])
            self._changed.notify_all()
        return join(taken)

    def close(self) -> None:
        """Keep `put` and `take` from waiting, now or later. Queued frames can still be taken."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _wait_for_room(self, frame_bytes: int) -> int:
        """Wait until a frame of this size may be added, and return how many such frames may be added."""

        def frames_that_fit() -> int:
            return (self._most_bytes - self.bytes) // frame_bytes

        while self._batches and frames_that_fit() < 1 and not self._closed:
            began = time.monotonic()
            self._changed.wait()
            self.waited_seconds += time.monotonic() - began
        return max(frames_that_fit(), 1)

    def _drop_to_make_room(self, new_bytes: int) -> int:
        """Drop the oldest frames until `new_bytes` fit or the queue is empty. Returns the frames dropped."""
        dropped = 0
        while self._batches and self.bytes + new_bytes > self._most_bytes:
            excess_bytes = self.bytes + new_bytes - self._most_bytes
            excess_frames = ceil_div(excess_bytes, self._batches[0]._frame_bytes)
            dropped += len(self._pop(excess_frames))
        return dropped

    def _append(self, frames: Frames) -> None:
        self._batches.append(frames)
        self._frame_count += len(frames)
        self.bytes += len(frames) * frames._frame_bytes
        self._changed.notify_all()

    def _pop(self, most: int) -> Frames:
        """Remove and return the oldest batch, or its first `most` frames if it has more."""
        batch = self._batches.popleft()
        if len(batch) > most:
            self._batches.appendleft(batch[most:])
            batch = batch[:most]
        self._frame_count -= len(batch)
        self.bytes -= len(batch) * batch._frame_bytes
        return batch
