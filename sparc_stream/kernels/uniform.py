"""Uniform numbers for simulated channels, several times as fast as a NumPy generator for each frame."""

import numpy as np

from sparc_stream.base.arrays import Floats
from sparc_stream.base.splitmix import GOLDEN_GAMMA, MIXERS, Words
from sparc_stream.kernels.compiler.jit import kernel

_30, _27, _31, _40, _8, _LOW = (np.uint64(n) for n in (30, 27, 31, 40, 8, 2**24 - 1))


@kernel
def fill_uniform(states: Words, rows: Floats) -> None:
    """Fill each row, of even length, from SplitMix64 in its own state: two 24-bit fractions a word."""
    half = rows.shape[1] // 2
    for k in range(states.size):
        first, second, state = rows[k, :half], rows[k, half:], states[k]
        for i in range(half):
            state += GOLDEN_GAMMA
            z = (state ^ state >> _30) * MIXERS[0]
            z = (z ^ z >> _27) * MIXERS[1]
            z ^= z >> _31
            first[i] = np.float32(np.int32(z >> _40)) * np.float32(2**-24)
            second[i] = np.float32(np.int32(z >> _8 & _LOW)) * np.float32(2**-24)
