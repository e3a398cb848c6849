"""The block that collects frames in an array."""

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.runtime.block import Sink
from sparc_stream.runtime.frames import Frames, join


class ArraySink(Sink):
    """Keep every frame in memory. In: anything.

    The memory grows with the stream, so use this sink only for a stream that ends.

    Example:
        >>> sink = ArraySink()
        >>> sink.work(Frames([[1, 2]], sequence=[7]))
        >>> sink.data, sink.frames.sequence
        (array([[1, 2]]), array([7]))
    """

    def __init__(self) -> None:
        self._batches: list[Frames] = []

    def start(self) -> None:
        self._batches = []

    def work(self, frames: Frames) -> None:
        self._batches.append(frames)

    @property
    def frames(self) -> Frames:
        """All the frames that have arrived, with their sequence numbers and meta."""
        batches = self._batches.copy()  # the graph may still be adding to the list
        if not batches:
            return Frames(np.empty((0, 0)), sequence=[])
        return join(batches)

    @property
    def data(self) -> Array:
        """The data that has arrived, with a row for each frame.

        If the rows differ in length, as a `Modulator`'s do, they are joined end to end in one flat array.
        """
        batches = self._batches.copy()
        frame_shapes = {batch.data.shape[1:] for batch in batches}
        if len(frame_shapes) > 1:
            return np.concatenate([batch.data.ravel() for batch in batches])
        return self.frames.data
