"""Arithmetic on many polynomials over GF(2^16) at once, for `delivery.repair.erasure_code`.

A field element is a 16-bit word, in which bit k is the coefficient of x^k. Addition is XOR. In a matrix of
words, each column is one polynomial, and row i has either coefficient i or the value at the i-th of a range
of points. `points` is the table of all the field's elements, in the order that `erasure_code` gives them.

`evaluate` and `fit` are the additive FFT of Lin, Chung and Han, and its inverse. A polynomial is held as its
coefficients in the basis X_i = the product of s_b over the set bits b of i, where s_b is the polynomial whose
roots are the first 2^b points. The points have a Cantor basis, so s_b(points[i]) = points[i >> b], and the
derivative of s_b is 1.
"""

import numpy as np
from numpy.typing import NDArray

from sparc_stream.kernels.compiler.jit import formula, kernel, routine

Words = NDArray[np.uint16]

BITS = 16  # the bits in a field element
MODULUS = 0x1002D  # x^16 + x^5 + x^3 + x^2 + 1


@formula
def _times_x(value: np.uint16) -> np.uint16:
    overflow = MODULUS if value >> (BITS - 1) else 0
    return np.uint16((value << 1) ^ overflow)


@formula
def _product(word: np.uint16, factor: np.uint16) -> np.uint16:
    """Multiply by shifts and XORs, which vectorise on any processor, whereas table look-ups would not."""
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
    """out[k] += factors[k] · rows[k] for each row k, in the field's arithmetic."""
    for k in range(len(out)):
        _add_multiple(out[k], rows[k], factors[k])


@kernel
def add_derivative(out: Words, coefficients: Words) -> None:
    """Add the coefficients of the polynomials' derivatives to `out`.

    Each s_b has the derivative 1. So by the product rule, the derivative of X_i is the sum of X_(i - 2^b)
    over the set bits b of i.
    """
    for i in range(len(coefficients)):
        bit = 1
        while bit <= i:
            if i & bit:
                _add(out[i - bit], coefficients[i])
            bit *= 2


@kernel
def evaluate(rows: Words, points: Words, first: int) -> None:
    """Replace the coefficients in `rows` by the values at points[first : first + len(rows)], in place.

    The number of rows is a power of two, and `first` is a multiple of that number.
    """
    half = len(rows) // 2
    while half:
        for start in range(0, len(rows), 2 * half):
            factor = points[(first + start) // half]  # s_b(points[first + start]), where half = 2^b
            for low in range(start, start + half):
                _add_multiple(rows[low], rows[low + half], factor)
                _add(rows[low + half], rows[low])
        half //= 2


@kernel
def fit(rows: Words, points: Words, first: int) -> None:
    """Replace the values in `rows` by the coefficients, in place. This is the inverse of `evaluate`."""
    half = 1
    while half < len(rows):
        for start in range(0, len(rows), 2 * half):
            factor = points[(first + start) // half]
            for low in range(start, start + half):
                _add(rows[low + half], rows[low])
                _add_multiple(rows[low], rows[low + half], factor)
        half *= 2
