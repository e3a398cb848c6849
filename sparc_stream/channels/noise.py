"""Randomness for a batch of frames, of which each frame's depends only on a seed and its number."""

import math
import threading
from collections.abc import Iterator

import numpy as np

from sparc_stream.base import splitmix
from sparc_stream.base.arrays import Array, Floats
from sparc_stream.base.splitmix import Stream

_BLANK_STATE = {"bit_generator": "SFC64", "has_uint32": 0, "uinteger": 0}
_spare = threading.local()  # a generator to reuse, as making one costs more than a frame of noise


class FrameNoise:
    """Each method starts every frame's numbers from the beginning, so a channel draws once."""

    def __init__(self, seed: int, numbers: Array) -> None:
        self._states = splitmix.words(seed, Stream.NOISE, numbers, 4)

    def generators(self) -> Iterator[np.random.Generator]:
        """One for each frame, valid until the next is taken."""
        if not hasattr(_spare, "rng"):
            _spare.rng = np.random.Generator(np.random.SFC64(0))
        for words in self._states:
            _spare.rng.bit_generator.state = {**_BLANK_STATE, "state": {"state": words}}
            yield _spare.rng

    def normal(self, shape: tuple[int, ...]) -> Floats:
        """Standard normal numbers, with a row for each frame."""
        draws = np.empty(shape, np.float32)
        for row, rng in zip(draws, self.generators(), strict=True):
            rng.standard_normal(dtype=np.float32, out=row)
        return draws

    def uniform(self, shape: tuple[int, ...]) -> Floats:
        """The same from 0 to 1."""
        from sparc_stream.kernels.uniform import fill_uniform  # theory needs channels, and no Numba

        size = math.prod(shape[1:])
        draws = np.empty((shape[0], size + size % 2), np.float32)
        fill_uniform(self._states[:, 0].copy(), draws)
        return draws[:, :size].reshape(shape)
