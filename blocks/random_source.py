"""The block that sends seeded random messages."""

from collections.abc import Iterator

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.base.checks import seed_number, whole_number
from sparc_stream.blocks.support.ports import symbols_of
from sparc_stream.codes.code import SparcCode
from sparc_stream.runtime.block import Source
from sparc_stream.runtime.frames import Frames
from sparc_stream.simulation.frames import random_symbols


class RandomSource(Source):
    """Send random messages. Out: symbols.

    Args:
        code: The code.
        frames: How many frames to send, or None to send until the graph is stopped.
        seed: The seed of the messages. A frame's message depends only on the seed and its sequence number.

    Example:
        >>> [frames.data.shape for frames in RandomSource(SparcCode(64, 16, 0.5), frames=3).generate(batch=2)]
        [(2, 64), (1, 64)]
    """

    def __init__(self, code: SparcCode, frames: int | None = None, seed: int = 0) -> None:
        self.output = symbols_of(code)
        self._code = code
        self._frames = None if frames is None else whole_number("frames", frames, 0)
        self.endless = frames is None
        self._seed = seed_number("seed", seed)

    def generate(self, batch: int) -> Iterator[Frames]:
        first = 0
        while self._frames is None or first < self._frames:
            stop = first + batch
            if self._frames is not None:
                stop = min(stop, self._frames)
            numbers = np.arange(first, stop)
            yield Frames(self._messages(numbers), numbers)
            first += batch

    def _messages(self, numbers: Array) -> Array:
        return random_symbols(self._code, self._seed, numbers)
