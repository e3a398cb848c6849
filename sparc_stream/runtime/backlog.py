"""A queue of frames between a thread that must not fall behind and one that may."""

import threading
import time
from collections import deque

from sparc_stream.runtime.frames import Frames, join, joinable

QUEUE_BYTES = 2**26

_MOST_VALUES = 2**20  # in a batch that is taken, unless one frame has more


class Backlog:
    """Holds `most_bytes` of frames, or one frame. When full it pushes back, or drops the oldest.

    Frames that come together are never dropped for each other, since there was no time to take them.
    """

    def __init__(self, most_bytes: int, drop: bool) -> None:
        self.bytes = 0
        self.waited_seconds = 0.0
        self._most_bytes = most_bytes
        self._drop = drop
        self._batches: deque[Frames] = deque()
        self._frames = 0
        self._taker_waits = False
        self._closed = False
        self._changed = threading.Condition()

    def __len__(self) -> int:
        return self._frames

    @property
    def drained(self) -> bool:
        """Whether it is empty, and whoever takes from it has come back for more."""
        with self._changed:
            return self._taker_waits and not self._batches

    def put(self, frames: Frames) -> int:
        """Add frames, and return how many were dropped for them."""
        with self._changed:
            if self._drop:
                dropped = self._drop_for(len(frames) * frames._frame_bytes)
                self._append(frames)
                return dropped
            while len(frames):
                fitting = self._wait_for_room(frames._frame_bytes)
                self._append(frames[:fitting])
                frames = frames[fitting:]
            return 0

    def take(self, most: int) -> Frames | None:
        """Wait for frames, and return up to `most`; None once the backlog is closed and empty."""
        with self._changed:
            self._taker_waits = True
            self._changed.wait_for(lambda: self._batches or self._closed)
            self._taker_waits = False
            if not self._batches:
                return None
            wanted = max(min(most, _MOST_VALUES // max(self._batches[0].data[0].size, 1)), 1)
            taken = [self._pop(wanted)]
            wanted -= len(taken[0])
            while wanted and self._batches and joinable(taken[0], self._batches[0]):
                taken.append(self._pop(wanted))
                wanted -= len(taken[-1])
            self._changed.notify_all()
        return join(taken)

    def close(self) -> None:
        """No one waits any longer, on either side."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _wait_for_room(self, frame_bytes: int) -> int:
        """How many frames of that size fit, once one does."""

        def room() -> int:
            return (self._most_bytes - self.bytes) // frame_bytes

        while self._batches and room() < 1 and not self._closed:
            began = time.monotonic()
            self._changed.wait()
            self.waited_seconds += time.monotonic() - began
        return max(room(), 1)

    def _drop_for(self, size: int) -> int:
        dropped = 0
        while self._batches and (excess := self.bytes + size - self._most_bytes) > 0:
            dropped += len(self._pop(-(-excess // self._batches[0]._frame_bytes)))
        return dropped

    def _append(self, frames: Frames) -> None:
        self._batches.append(frames)
        self._frames += len(frames)
        self.bytes += len(frames) * frames._frame_bytes
        self._changed.notify_all()

    def _pop(self, most: int) -> Frames:
        """So many of the oldest batch's frames."""
        batch = self._batches.popleft()
        if len(batch) > most:
            self._batches.appendleft(batch[most:])
            batch = batch[:most]
        self._frames -= len(batch)
        self.bytes -= len(batch) * batch._frame_bytes
        return batch
