"""Sixteen FFTs side by side, one to each *lane* of a vector of 16 floats.

Each of their points is a `Pair` of vectors, and takes `PAIR` floats. So `points` is a flat array of shape
(points, real or imaginary part, lanes). The transform is not scaled.
"""

import numpy as np

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.kernels.compiler.jit import fast_formula, fast_routine
from sparc_stream.kernels.receiver.arithmetic import PAIR, Pair, load_pair, splat_pair, store_pair, times
from sparc_stream.kernels.simd.vector import difference, plus


def twiddles(size: int) -> Array:
    """exp(-2πj·k/size), for each k."""
    return np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)


def bit_reversed(size: int) -> Array:
    """For each bin, the index of the point in which `fft_lanes` leaves it."""
    bits = size.bit_length() - 1
    return np.arange(size).reshape([2] * bits).transpose().ravel()


@fast_formula
def _times_j(z: Pair) -> Pair:
    return 0 - z[1], z[0]


@fast_routine
def _radix_4_stage(points: Floats, twiddles: Array, step: int) -> None:
    """Turn a transform into four of a quarter of its length, which then lie in bit-reversed order.

    `twiddles` is for the whole FFT, which is `step` times as long as this transform.
    """
    quarter = points.size // 4
    for i in range(0, quarter, PAIR):
        k = i // PAIR * step
        first = load_pair(points, i)
        second = load_pair(points, i + quarter)
        third = load_pair(points, i + 2 * quarter)
        fourth = load_pair(points, i + 3 * quarter)
        even = plus(first, third)
        odd = plus(second, fourth)
        store_pair(points, i, plus(even, odd))
        store_pair(points, i + quarter, times(difference(even, odd), splat_pair(twiddles[2 * k])))
        even = difference(first, third)
        odd = _times_j(difference(second, fourth))
        store_pair(points, i + 2 * quarter, times(difference(even, odd), splat_pair(twiddles[k])))
        store_pair(points, i + 3 * quarter, times(plus(even, odd), splat_pair(twiddles[3 * k])))


@fast_routine
def fft_lanes(points: Floats, twiddles: Array) -> None:
    """Transform in place, by decimation in frequency. The bins are left in bit-reversed order."""
    size = points.size  # the floats in each transform that is still to be done
    while size >= 4 * PAIR:
        for first in range(0, points.size, size):
            _radix_4_stage(points[first : first + size], twiddles, points.size // size)
        size //= 4
    if size == 2 * PAIR:  # a length that is not a power of four needs a last stage of radix 2
        for i in range(0, points.size, size):
            a = load_pair(points, i)
            b = load_pair(points, i + PAIR)
            store_pair(points, i, plus(a, b))
            store_pair(points, i + PAIR, difference(a, b))
