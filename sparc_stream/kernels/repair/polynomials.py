"""Polynomials over GF(2^16), for many at once: each column of 16-bit words is one of its own.

The transforms are the additive FFT of Lin, Chung and Han. A polynomial is held as its coefficients in the
basis X_i = the product of s_b over the bits b of i, where s_b is the polynomial whose roots are the first
2^b points. The points have a Cantor basis, so s_b(points[i]) = points[i >> b], and s_b' = 1.
"""

import numpy as np
from numpy.typing import NDArray

from sparc_stream.kernels.compiler.jit import formula, kernel, routine

Words = NDArray[np.uint16]

BITS = 16
MODULUS = 0x1002D  # x^16 + x^5 + x^3 + x^2 + 1


@formula
def _times_x(value: np.uint16) -> np.uint16:
    overflow = MODULUS if value >> (BITS - 1) else 0
    return np.uint16((value << 1) ^ overflow)


@formula
def _product(word: np.uint16, factor: np.uint16) -> np.uint16:
    """By shifts and sums, which vectorise on any processor, as looking up tables would not."""
    total = np.uint16(0)
    for bit in range(BITS):
        if word & (1 << bit):
            total = np.uint16(total ^ factor)
        factor = _times_x(factor)
    return total


@routine
def _add(out: Words, row: Words) -> None:
    for i in range(len(out)):
        out[i] ^= row[i]


@routine
def _add_multiple(out: Words, row: Words, factor: np.uint16) -> None:
    if factor:
        for i in range(len(out)):
            out[i] ^= _product(row[i], factor)


@kernel
def add_multiples(out: Words, rows: Words, factors: Words) -> None:
    """out[k] += factors[k] · rows[k]"""
    for k in range(len(out)):
        _add_multiple(out[k], rows[k], factors[k])


@kernel
def add_derivative(out: Words, coefficients: Words) -> None:
    """Since each s_b has the derivative 1, that of X_i is the sum of X_(i - bit) over the bits of i."""
    for i in range(len(coefficients)):
        bit = 1
        while bit <= i:
            if i & bit:
                _add(out[i - bit], coefficients[i])
            bit *= 2


@kernel
def evaluate(rows: Words, points: Words, first: int) -> None:
    """Replace coefficients by the values from points[first] on.

    The number of rows is a power of two, and `first` is a multiple of it.
    """
    half = len(rows) // 2
    while half:
        for start in range(0, len(rows), 2 * half):
            factor = points[(first + start) // half]
            for low in range(start, start + half):
                _add_multiple(rows[low], rows[low + half], factor)
                _add(rows[low + half], rows[low])
        half //= 2


@kernel
def fit(rows: Words, points: Words, first: int) -> None:
    """The inverse of `evaluate`."""
    half = 1
    while half < len(rows):
        for start in range(0, len(rows), 2 * half):
            factor = points[(first + start) // half]
            for low in range(start, start + half):
                _add(rows[low + half], rows[low])
                _add_multiple(rows[low], rows[low + half], factor)
        half *= 2
