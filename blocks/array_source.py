"""Frames from an array."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from sparc_stream.runtime.block import Port, Source
from sparc_stream.runtime.frames import Frames


class ArraySource(Source):
    """The rows of an array, numbered from 0. Out: `kind`, or whatever the next block takes.

    source = ArraySource(received)
    """

    def __init__(self, data: ArrayLike, kind: str | None = None) -> None:
        rows = np.atleast_2d(data)
        self._frames = Frames(rows, np.arange(len(rows)))
        self.output = Port(kind, int(np.prod(rows.shape[1:])))

    def generate(self, batch: int) -> Iterator[Frames]:
        for first in range(0, len(self._frames), batch):
            yield self._frames[first : first + batch]
