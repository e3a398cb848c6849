"""The random numbers from which a simulated channel draws its outputs, in `Channel.sample_batch`.

A frame's random numbers depend only on a seed and on the frame's number. So a frame gets the same noise
however the frames are batched or shared among workers, and can be simulated again by itself.
"""

import math
import threading
from collections.abc import Iterator

import numpy as np

from sparc_stream.base import splitmix
from sparc_stream.base.arrays import Array, Floats
from sparc_stream.base.splitmix import Stream

_STATE_WORDS = 4  # the 64-bit words in the state of NumPy's SFC64 generator
_BLANK_STATE = {"bit_generator": "SFC64", "has_uint32": 0, "uinteger": 0}
# Each thread reuses one generator, since making a generator costs more than drawing a frame of noise.
_per_thread = threading.local()


class FrameNoise:
    """The random numbers for one batch of frames, whose frame numbers are `numbers`.

    Each method starts every frame's sequence from its beginning, so a second call is not independent of
    the first. A channel must draw all that it needs with one call.
    """

    def __init__(self, seed: int, numbers: Array) -> None:
        self._states = splitmix.words(seed, Stream.NOISE, numbers, _STATE_WORDS)

    def generators(self) -> Iterator[np.random.Generator]:
        """Yield a generator for each frame. A generator is valid only until the next is yielded."""
        if not hasattr(_per_thread, "rng"):
            _per_thread.rng = np.random.Generator(np.random.SFC64(0))
        for words in self._states:
            _per_thread.rng.bit_generator.state = {**_BLANK_STATE, "state": {"state": words}}
            yield _per_thread.rng

    def normal(self, shape: tuple[int, ...]) -> Floats:
        """Standard normal numbers, with a row for each frame."""
        draws = np.empty(shape, np.float32)
        for row, rng in zip(draws, self.generators(), strict=True):
            rng.standard_normal(dtype=np.float32, out=row)
        return draws

    def uniform(self, shape: tuple[int, ...]) -> Floats:
        """Uniform numbers from 0 to 1, with a row for each frame."""
        # Imported here because the theory uses channels, and must not load Numba.
        from sparc_stream.kernels.uniform import fill_uniform

        size = math.prod(shape[1:])
        even_size = size + size % 2  # the kernel makes two numbers at a time
        draws = np.empty((shape[0], even_size), np.float32)
        fill_uniform(self._states[:, 0].copy(), draws)
        return draws[:, :size].reshape(shape)
