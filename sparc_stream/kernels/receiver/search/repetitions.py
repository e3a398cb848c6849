"""The cheap first test for a repetitive preamble, which runs on every sample until a frame is found.

This is the first stage of the search in radio/waveforms/acquisition.py. Each sample is multiplied by the
conjugate of the sample one period earlier. The products are summed in *groups* of adjacent samples, and the
groups are correlated with the preamble's pattern of signs.

All the sums over the preamble's length are direct. A running sum or an FFT would let one huge sample spoil
its neighbours.

z[n] is a complex sample, and `values` holds the samples as I and Q in turn. A *place* is a sample's index in
the signal, and g is a group's index.
"""

import math

import numpy as np

from sparc_stream.base.arrays import Array, Doubles, Floats
from sparc_stream.kernels.compiler.jit import array_kernel, array_routine, fast_routine
from sparc_stream.kernels.compiler.views import float_view
from sparc_stream.kernels.receiver.arithmetic import (
    IMAGINARY_LANES,
    REAL_LANES,
    aligned,
    ranked,
    square,
    wide_power,
    zeros,
)
from sparc_stream.kernels.receiver.cleaning import copy_between_nans
from sparc_stream.kernels.simd.vector import LANES, exchange, load, splat, store, total, where, where_less

_GLANCES = 256  # the level and the DC are estimated from about this many places
# A power outside this range is taken for a filter's dying tail or for garbage. It is ignored, unless no power
# lies within the range.
_INAUDIBLE = 1e-24
_WILD = 1e24
# The signal is scaled to this amplitude. The statistic takes fourth powers, for which float32 then has room
# from 100 dB below this level to 240 dB above.
_WORKING_LEVEL = 1e-4
_AT_ONCE = 4 * LANES  # the outputs that `_filtered` computes in one pass
_NARROWBAND = 0.7  # a peak is dropped if the sum at half the period is this share of the peak's sum, or more


@fast_routine
def _median(values: Doubles) -> float:
    return ranked(values, values.size // 2) if values.size else 0.0


@array_routine
def _level_and_dc(samples: Array) -> tuple[float, complex]:
    """The typical amplitude and the DC, as medians, so that neither an impulse nor a burst moves them."""
    values = float_view(samples)
    powers = zeros(2 * _GLANCES)
    real = zeros(2 * _GLANCES)  # the means of eight samples each
    imaginary = zeros(2 * _GLANCES)
    loudest = square(_INAUDIBLE)
    audible = 0
    means = 0
    stride = samples.size // _GLANCES | 1  # an odd stride does not fall in step with a preamble's period
    for n in range(0, samples.size - LANES // 2, stride):
        powers[audible] = wide_power(samples[n])
        if loudest < powers[audible] < math.inf:
            loudest = powers[audible]
        if _INAUDIBLE < powers[audible] < _WILD:
            audible += 1
        some = load(values, 2 * n) * (2 / LANES)  # a vector holds LANES/2 = 8 samples
        real[means] = total(where(REAL_LANES, some, 0))
        imaginary[means] = total(where(IMAGINARY_LANES, some, 0))
        if square(real[means]) + square(imaginary[means]) < _WILD:
            means += 1
    level = math.sqrt(_median(powers[:audible]) if audible else loudest)
    return level, complex(_median(real[:means]), _median(imaginary[:means]))


@array_routine
def _centred(signal: Array, first: int, count: int) -> Floats:
    """I and Q in turn, at the working level and without DC. What is NaN, or outside the signal, becomes 0."""
    inside = signal[max(first, 0) : max(first + count, 0)]
    level, dc = _level_and_dc(inside)
    values = aligned(2 * count + LANES)
    copy_between_nans(inside, np.float32(1), min(max(-first, 0), count), values)
    offset = where(REAL_LANES, dc.real, dc.imag)
    for i in range(0, 2 * count, LANES):
        z = (load(values, i) - offset) * (_WORKING_LEVEL / level)
        store(values, i, where_less(z * z + exchange(z * z, 1), math.inf, z, 0))
    return values


@array_routine
def _grouped(terms: Floats, group: int) -> Floats:
    """The sum of each `group` adjacent terms. `group` must be a power of four."""
    while group > 1:
        sums = aligned(terms.size // 4)
        for n in range(sums.size):
            sums[n] = (terms[4 * n] + terms[4 * n + 1]) + (terms[4 * n + 2] + terms[4 * n + 3])
        terms = sums
        group //= 4
    return terms


@array_routine
def _lagged_products(values: Floats, count: int, period: int, group: int) -> tuple[Floats, Floats, Floats]:
    """For each group of the first `count` samples: the two parts of Σ z[n + period]·z*[n], and Σ|z[n]|²."""
    in_phase = aligned(count)
    quadrature = aligned(count)
    powers = aligned(count)
    later = values[2 * period :]
    for n in range(count):
        i, q = values[2 * n], values[2 * n + 1]
        later_i, later_q = later[2 * n], later[2 * n + 1]
        in_phase[n] = later_i * i + later_q * q
        quadrature[n] = later_q * i - later_i * q
        powers[n] = i * i + q * q
    return _grouped(in_phase, group), _grouped(quadrature, group), _grouped(powers, group)


@array_routine
def _filtered(values: Floats, weights: Floats, count: int) -> Floats:
    """Σ_k weights[k]·values[g + k], for `count` values of g. Up to 64 values beyond those are also read."""
    sums = aligned(count + _AT_ONCE)
    for g in range(0, count, _AT_ONCE):
        a = b = c = d = splat(0)  # four independent sums hide the latency of an addition
        for k in range(weights.size):
            a += weights[k] * load(values, g + k)
            b += weights[k] * load(values, g + k + LANES)
            c += weights[k] * load(values, g + k + 2 * LANES)
            d += weights[k] * load(values, g + k + 3 * LANES)
        store(sums, (g, g + LANES, g + 2 * LANES, g + 3 * LANES), (a, b, c, d))
    return sums[:count]


@fast_routine
def _is_highest(statistic: Floats, g: int, apart: int) -> bool:
    """Whether statistic[g] is the highest within `apart` groups on either side.

    Of equal values only the first counts, or a constant signal would have a peak everywhere.
    """
    for other in range(max(g - apart, 0), min(g + apart + 1, statistic.size)):
        if statistic[other] > statistic[g] or (statistic[other] == statistic[g] and other < g):
            return False
    return True


@fast_routine
def _coherence(values: Floats, count: int, lag: int) -> float:
    """|Σ z[n + lag]·z*[n]|² over the first `count` samples."""
    later = values[2 * lag :]
    real = 0.0
    imaginary = 0.0
    for n in range(count):
        real += later[2 * n] * values[2 * n] + later[2 * n + 1] * values[2 * n + 1]
        imaginary += later[2 * n + 1] * values[2 * n] - later[2 * n] * values[2 * n + 1]
    return real * real + imaginary * imaginary


@array_kernel
def repetitions(
    signal: Array, first: int, stop: int, period: int, group: int, weights: Floats, apart: int, least: float
) -> Doubles:
    """Find where signal[first:stop] repeats after `period` samples, with the signs in `weights`.

    `weights` has +1, -1 or 0 for each `group` samples of the preamble. The statistic is |Σ weight·z[n +
    period]·z*[n]|² over its variance in noise. The result has a row for each peak that is above `least` and
    is the highest within `apart` groups: the place, and the sum's phase in radians.

    A narrowband signal repeats after any short delay, and a preamble does not. So a peak is left out if the
    signal also repeats after half the period.
    """
    lag = period // group
    groups = max((stop - first) // group - lag, 0)  # the groups that have a partner one period later
    padded = (groups + lag + _AT_ONCE) * group
    values = _centred(signal[:stop], first, padded + period)
    in_phase, quadrature, powers = _lagged_products(values, padded, period, group)
    # In noise, the variance of a group's sum is the product of the two groups' energies, over `group`. That
    # division is in `squared_weights`.
    variances = aligned(groups + _AT_ONCE)
    later_powers = powers[lag:]
    for g in range(variances.size):
        variances[g] = powers[g] * later_powers[g]

    count = max(groups - weights.size + 1, 0)
    squared_weights = aligned(weights.size)
    for k in range(weights.size):
        squared_weights[k] = weights[k] * weights[k] / group
    real = _filtered(in_phase, weights, count)
    imaginary = _filtered(quadrature, weights, count)
    statistic = _filtered(variances, squared_weights, count)
    for g in range(count):
        statistic[g] = (real[g] * real[g] + imaginary[g] * imaginary[g]) / statistic[g]

    peaks = np.empty((count // max(apart, 1) + 1, 2))
    found = 0
    for g in range(count):
        if not (least < statistic[g] < math.inf and _is_highest(statistic, g, apart)):
            continue
        at_half = _coherence(values[2 * group * g :], group * weights.size, period // 2)
        if at_half < square(_NARROWBAND) * (real[g] * real[g] + imaginary[g] * imaginary[g]):
            peaks[found, 0] = first + group * g
            peaks[found, 1] = math.atan2(imaginary[g], real[g])
            found += 1
    return peaks[:found]
