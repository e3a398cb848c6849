"""The block that limits the frame rate."""

import time
from collections.abc import Iterator

from sparc_stream.base.checks import positive_number
from sparc_stream.runtime.block import Block
from sparc_stream.runtime.frames import BORN, Frames

_SLICE_SECONDS = 0.01  # the frames that are due within this time go out as one batch


class Throttle(Block):
    """Limit the frame rate. In and out: anything.

    Once the graph is told to stop, the remaining frames pass with no delay.

    Args:
        frames_per_second: The highest rate at which frames pass.

    Example:
        >>> [len(part) for part in Throttle(frames_per_second=100).work(Frames([[1], [2]], sequence=[0, 1]))]
        [1, 1]
    """

    def __init__(self, frames_per_second: float) -> None:
        self._rate = positive_number("frames_per_second", frames_per_second)
        self._due = 0.0  # when the next frame may leave, by `time.monotonic`

    def start(self) -> None:
        self._due = 0.0

    def statistics(self) -> dict[str, float]:
        return {"most_frames_per_second": self._rate}

    def work(self, frames: Frames) -> Iterator[Frames]:
        frames_per_slice = max(1, int(self._rate * _SLICE_SECONDS))
        for first in range(0, len(frames), frames_per_slice):
            part = frames[first : first + frames_per_slice]
            now = time.monotonic()
            self._due = max(self._due, now - _SLICE_SECONDS)  # time lost in a pause is not made up by a burst
            self.stopping.wait(self._due - now)
            self._due += len(part) / self._rate
            # The wait here is on purpose, so the frames' latency counts from now.
            yield part.with_data(part.data, **{BORN: [time.monotonic()] * len(part)})
