"""Uniform random numbers in [0, 1), for the simulated channels of channels/noise.py.

The kernel is several times as fast as making a NumPy generator for each frame.
"""

import numpy as np

from sparc_stream.base.arrays import Floats
from sparc_stream.base.splitmix import GOLDEN_GAMMA, MIXERS, Words
from sparc_stream.kernels.compiler.jit import formula, kernel

_FRACTION_MASK = np.uint64(2**24 - 1)


@formula
def _shifted_down(word: np.uint64, bits: int) -> np.uint64:
    """word >> bits. Numba would make the result signed if the count were a plain int."""
    return word >> np.uint64(bits)


@formula
def _fraction(word: np.uint64, lowest_bit: int) -> np.float32:
    """The number in [0, 1) that the word's 24 bits from `lowest_bit` upwards give."""
    return np.float32(np.int32(_shifted_down(word, lowest_bit) & _FRACTION_MASK)) * np.float32(2**-24)


@kernel
def fill_uniform(states: Words, rows: Floats) -> None:
    """Fill row k with the output of SplitMix64 from `states[k]`, which is left unchanged.

    Each 64-bit word gives one number to each half of the row, so a row's length must be even.
    """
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
