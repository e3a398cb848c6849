"""Uniform numbers for simulated channels, several times as fast as a NumPy generator for each frame."""

import numpy as np

from sparc_stream.base.arrays import Floats
from sparc_stream.base.splitmix import GOLDEN_GAMMA, MIXERS, Words
from sparc_stream.kernels.compiler.jit import formula, kernel

_FRACTION_MASK = np.uint64(2**24 - 1)


@formula
def _shifted_down(word: np.uint64, bits: int) -> np.uint64:
    """Numba would make a signed number of the result, if the count were a plain int."""
    return word >> np.uint64(bits)


@formula
def _fraction(word: np.uint64, lowest_bit: int) -> np.float32:
    """From 24 of the word's bits."""
    return np.float32(np.int32(_shifted_down(word, lowest_bit) & _FRACTION_MASK)) * np.float32(2**-24)


@kernel
def fill_uniform(states: Words, rows: Floats) -> None:
    """Fill each row, of even length, from SplitMix64 in its own state: two 24-bit fractions a word."""
    half = rows.shape[1] // 2
    for k in range(states.size):
        first_half = rows[k, :half]
        second_half = rows[k, half:]
        state = states[k]
        for i in range(half):
            state += GOLDEN_GAMMA
            z = (state ^ _shifted_down(state, 30)) * MIXERS[0]
            z = (z ^ _shifted_down(z, 27)) * MIXERS[1]
            z ^= _shifted_down(z, 31)
            first_half[i] = _fraction(z, 40)
            second_half[i] = _fraction(z, 8)
