"""The measures by which a signal shows that it has been clipped."""

import math

import numpy as np

from sparc_stream.base.arrays import Floats
from sparc_stream.kernels.jit import brief_kernel
from sparc_stream.kernels.vector import LANES, largest, load, maximum, splat


@brief_kernel
def rails(values: Floats) -> int:
    """How many values equal the least or the greatest. NaN is passed over."""
    highs, lows, whole = splat(-math.inf), splat(-math.inf), values.size // LANES * LANES
    for i in range(0, whole, LANES):
        highs, lows = maximum(load(values, i), highs), maximum(0 - load(values, i), lows)
    high, low, railed = largest(highs), -largest(lows), np.int32(0)
    for value in values[whole:]:
        high, low = value if value > high else high, value if value < low else low
    for i in range(values.size):
        railed = np.int32(railed + (values[i] == high) + (values[i] == low))
    return int(railed)


@brief_kernel
def kurtosis(values: Floats, width: int) -> float:
    """About their mean or, with a `width` of 2, the means of I and of Q. NaN if any is, or if all are 0."""
    count, even, odd = values.size // 2, 0.0, 0.0
    for n in range(count):
        even, odd = even + values[2 * n], odd + values[2 * n + 1]
    if width == 1:
        even = odd = (even + odd) / 2
    even, odd, squares, fourths = even / count, odd / count, 0.0, 0.0
    for n in range(count):
        first, second = (values[2 * n] - even) ** 2, (values[2 * n + 1] - odd) ** 2
        squares, fourths = squares + first + second, fourths + first * first + second * second
    return 2 * count * fourths / squares**2
