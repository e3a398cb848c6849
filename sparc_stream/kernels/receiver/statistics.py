"""Measures of a received frame: how clipped it is, how uneven, and what its noise is worth."""

import math

import numpy as np

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.kernels.jit import brief_kernel, fast_routine
from sparc_stream.kernels.vector import LANES, largest, load, maximum, splat

_STRIDE = 14  # between the samples whose variances stand for all
# The variance of a decoder's estimate where it is likeliest to stall, over the noise's rms.
_BOTTLENECK = 1.2
_ROUNDS = 8
_SEGMENTS = 16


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


@brief_kernel
def equivalent_variance(samples: Floats, variances: Floats) -> float:
    """That of a white noise which leaves a decoder as well off as these variances do. NaN is an erasure.

    If its estimate of the codeword has the variance v, the samples are worth 1/mean(1/(v + variance)) - v.
    That is taken at the bottleneck of a code that can just bear the result.
    """
    chosen = np.empty(-(-samples.size // _STRIDE), np.float32)
    for n in range(chosen.size):
        chosen[n] = math.inf if math.isnan(samples[n * _STRIDE]) else variances[n * _STRIDE]
    noise = 1.0
    for _ in range(_ROUNDS):
        doubt = min(_BOTTLENECK * math.sqrt(noise), 1.0)
        precision = 1e-9
        for n in range(chosen.size):  # an index lets the loop be vectorised
            precision += 1 / (doubt + chosen[n])
        noise = max(chosen.size / precision - doubt, 1e-9)
    return noise


@brief_kernel
def harmonic_variance(variances: Floats) -> float:
    """Their harmonic mean. Echoes leave it at the frame's mean noise, and bursts of noise put it below."""
    chosen = variances[::_STRIDE]
    precision = 1e-9
    for variance in chosen:
        precision += 1 / variance
    return chosen.size / precision


@fast_routine
def _variance(items: Array) -> float:
    real = imaginary = squares = 0.0
    for n in range(items.size):
        item = items[n]
        real += item.real
        imaginary += item.imag
        squares += item.real * item.real + item.imag * item.imag
    return squares / items.size - (real**2 + imaginary**2) / items.size**2


@brief_kernel
def deepest_fade(items: Array, head: int) -> float:
    """The power of a frame's weakest stretch, over that of its first `head` items."""
    length = max((items.size - head) // _SEGMENTS, head)
    weakest = math.inf
    for first in range(head, items.size - length + 1, length):
        power = _variance(items[first : first + length])
        if power < weakest:
            weakest = power
    return weakest / _variance(items[:head])
