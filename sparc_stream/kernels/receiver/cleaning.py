"""Taking DC, impulses and erased samples out of a stretch of the signal."""

import math

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.kernels.jit import array_kernel
from sparc_stream.kernels.receiver.arithmetic import (
    IMAGINARY_LANES,
    REAL_LANES,
    aligned,
    power,
    ranked,
    zeros,
)
from sparc_stream.kernels.vector import LANES, exchange, load, negate, splat, store, total, where, where_less

_IMPULSE = 40.0  # times the typical power, which a Gaussian signal never reaches
_GLANCES = 256  # about how many samples the typical power is taken from


@array_kernel
def cleaned(signal: Array, first: int, stop: int, mirrored: bool) -> tuple[Array, Array]:
    """signal[first:stop] at a typical power of 1, without its DC, and put right if it is mirrored.

    A sample that is NaN, an impulse or outside the signal becomes 0. The second result has a 1 for the
    I and the Q of each of the others. Both are followed in memory by at least 16 samples of 0.
    """
    inside, count = signal[max(first, 0) : max(stop, 0)], stop - first
    powers, heard = zeros(2 * _GLANCES), 0
    for i in range(0, inside.size, inside.size // _GLANCES | 1):
        powers[heard] = power(complex(inside[i]) * 1.0)
        heard += powers[heard] > 0
    typical = ranked(powers[:heard], heard * 6 // 10) if heard else 1.0

    size = (2 * count + 3 * LANES) // LANES * LANES
    values, present, source = aligned(size), aligned(size), inside.view(np.float32)
    before = 2 * min(max(-first, 0), count)
    values[:before] = values[before + source.size :] = math.nan
    copy, scale = values[before:], np.float32(min(typical**-0.5, 1e38))
    for i in range(source.size):
        copy[i] = source[i] * scale

    sums, counts = splat(0), splat(0)
    for i in range(0, size, LANES):
        v = negate(IMAGINARY_LANES if mirrored else 0, load(values, i))
        kept = where_less(v * v + exchange(v * v, 1), _IMPULSE, 1, 0)
        v = where_less(0, kept, v, 0)
        store(values, i, v)
        store(present, i, kept)
        sums, counts = sums + v, counts + kept
    sum_i, sum_q = total(where(REAL_LANES, sums, 0)), total(where(IMAGINARY_LANES, sums, 0))
    dc = where(REAL_LANES, sum_i, sum_q) * (2 / max(total(counts), 1))
    for i in range(0, size, LANES):
        store(values, i, load(values, i) - dc * load(present, i))
    return values.view(np.complex64)[:count], present[: 2 * count]
