"""Measures of a received frame: how clipped it is, how uneven, and what its noise is worth.

radio/receiving/frame_statistics.py and measuring.py call these kernels. An *item* is one sample of
the stream, and its *width* is the number of real values in it. A noise variance is that of one real value,
against a signal power of 1.
"""

import math

import numpy as np

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.kernels.compiler.jit import brief_kernel, fast_routine
from sparc_stream.kernels.receiver.arithmetic import aligned, square
from sparc_stream.kernels.simd.vector import LANES, largest, load, maximum, splat

_STRIDE = 14  # `noise_means` looks at only one sample in this many
# A decoder is likeliest to stall when its estimate of the codeword has an error variance of this many times
# the noise's rms. That point is its bottleneck.
_BOTTLENECK = 1.2
_ROUNDS = 8  # iterations towards the equivalent variance, on which the bottleneck depends in turn
_SEGMENTS = 16  # `deepest_fade` cuts a frame into about this many stretches at most


@brief_kernel
def count_nans(values: Floats) -> int:
    """The number of NaNs. NumPy would release the GIL twice to count them."""
    count = 0
    for i in range(values.size):
        if math.isnan(values[i]):
            count += 1
    return count


@brief_kernel
def rails(values: Floats) -> int:
    """How many values equal the least or the greatest, as clipped values do. NaN is ignored."""
    in_vectors = values.size // LANES * LANES
    highs = splat(-math.inf)
    negated_lows = splat(-math.inf)
    for i in range(0, in_vectors, LANES):
        highs = maximum(load(values, i), highs)
        negated_lows = maximum(0 - load(values, i), negated_lows)
    high = largest(highs)
    low = -largest(negated_lows)
    for value in values[in_vectors:]:
        if value > high:
            high = value
        if value < low:
            low = value

    count = 0
    for i in range(values.size):
        if values[i] == high:
            count += 1
        if values[i] == low:
            count += 1
    return count


@brief_kernel
def kurtosis(values: Floats, width: int) -> float:
    """The kurtosis of the values about their mean. With a `width` of 2, I and Q each have their own mean.

    The result is NaN if any value is NaN, or if all are 0.
    """
    pairs = values.size // 2
    even_mean = 0.0
    odd_mean = 0.0
    for n in range(pairs):
        even_mean += values[2 * n]
        odd_mean += values[2 * n + 1]
    even_mean /= pairs
    odd_mean /= pairs
    if width == 1:
        even_mean = odd_mean = (even_mean + odd_mean) / 2

    squares = 0.0
    fourth_powers = 0.0
    for n in range(pairs):
        even = square(values[2 * n] - even_mean)
        odd = square(values[2 * n + 1] - odd_mean)
        squares += even + odd
        fourth_powers += square(even) + square(odd)
    return 2 * pairs * fourth_powers / square(squares)


@fast_routine
def _harmonic_mean(values: Floats, added: float) -> float:
    """The harmonic mean of values[n] + added."""
    # Single precision divides several times as fast.
    total = np.float32(1e-9)
    for n in range(values.size):
        total += np.float32(1) / (np.float32(added) + values[n])
    return values.size / float(total)


@brief_kernel
def noise_means(samples: Floats, variances: Floats) -> tuple[float, float]:
    """Two means of the samples' noise variances: the equivalent and the harmonic.

    The equivalent variance is that of a white noise which would leave a decoder as well off. A sample that is
    NaN counts as an erasure. If the decoder's estimate of the codeword has the error variance v, the
    equivalent is 1/mean(1/(v + variance)) - v. Here v is taken at the bottleneck of a code that can just bear
    that noise.

    Under echoes, the harmonic mean equals the frame's mean noise. Under bursts of noise it is lower.
    """
    chosen = aligned((samples.size + _STRIDE - 1) // _STRIDE)
    for n in range(chosen.size):
        chosen[n] = variances[n * _STRIDE]
    harmonic = _harmonic_mean(chosen, 0.0)

    for n in range(chosen.size):
        if math.isnan(samples[n * _STRIDE]):
            chosen[n] = math.inf
    equivalent = 1.0
    for _ in range(_ROUNDS):
        doubt = min(_BOTTLENECK * math.sqrt(equivalent), 1.0)  # v, which cannot exceed the signal's power
        equivalent = max(_harmonic_mean(chosen, doubt) - doubt, 1e-9)
    return equivalent, harmonic


@fast_routine
def _variance(items: Array) -> float:
    real = 0.0
    imaginary = 0.0
    energy = 0.0
    for n in range(items.size):
        item = items[n]
        real += item.real
        imaginary += item.imag
        energy += item.real * item.real + item.imag * item.imag
    return energy / items.size - square(real / items.size) - square(imaginary / items.size)


@brief_kernel
def deepest_fade(items: Array, head: int) -> float:
    """The power of a frame's weakest stretch, over the power of its preamble of `head` items, without DC."""
    length = max((items.size - head) // _SEGMENTS, head)
    weakest = math.inf
    for first in range(head, items.size - length + 1, length):
        power = _variance(items[first : first + length])
        if power < weakest:
            weakest = power
    return weakest / _variance(items[:head])
