"""The block that sends the rows of an array as frames."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from sparc_stream.runtime.block import Port, Source
from sparc_stream.runtime.frames import Frames


class ArraySource(Source):
    """Send the rows of an array as frames, numbered from 0. Out: `kind`.

    Args:
        data: An array with a row for each frame. A flat array is one frame.
        kind: What the rows hold, such as "samples". The default fits any downstream block.

    Example:
        >>> [frames.sequence for frames in ArraySource(np.zeros((3, 8))).generate(batch=2)]
        [array([0, 1]), array([2])]
    """

    def __init__(self, data: ArrayLike, kind: str | None = None) -> None:
        rows = np.atleast_2d(data)
        self._frames = Frames(rows, np.arange(len(rows)))
        self.output = Port(kind, length=int(np.prod(rows.shape[1:])))

    def generate(self, batch: int) -> Iterator[Frames]:
        for first in range(0, len(self._frames), batch):
            yield self._frames[first : first + batch]
