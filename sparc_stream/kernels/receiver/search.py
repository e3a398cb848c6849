"""The cheap first tests for a preamble, which run on every sample until a frame is found.

Both are made of direct sums over the preamble's length. A running sum or an FFT would let one huge sample
spoil its neighbours.
"""

import math

import numpy as np

from sparc_stream.base.arrays import Array, Doubles, Floats
from sparc_stream.kernels.jit import array_kernel, array_routine, fast_formula
from sparc_stream.kernels.receiver.arithmetic import ranked, zeros

WORD = 64  # bits

_GLANCES = 1024  # about how many values a median is taken from
_STRETCH = 512  # samples at a time, which stay in the first cache
_ONE, _TWO, _FOUR, _TOP_BYTE, _LAST_BIT = (np.uint64(n) for n in (1, 2, 4, 56, WORD - 1))
_PAIRS, _NIBBLES, _BYTES, _EVERY_BYTE = (
    np.uint64(int(digits * 8, 16)) for digits in ("55", "33", "0f", "01")
)


@fast_formula
def _ones(word: np.uint64) -> int:
    """How many bits are set. LLVM knows this for what it is, and uses one instruction."""
    word = word - (word >> _ONE & _PAIRS)
    word = (word & _NIBBLES) + (word >> _TWO & _NIBBLES)
    return int(np.int64(((word + (word >> _FOUR)) & _BYTES) * _EVERY_BYTE >> _TOP_BYTE))


@fast_formula
def _window(word: np.uint64, following: np.uint64, shift: np.uint64) -> np.uint64:
    return word >> shift | following << _ONE << _LAST_BIT - shift


@array_kernel
def sign_words(values: Floats, width: int) -> Array:
    """(2, width, words): for each part of a sample, which values are positive and which have any sign."""
    count = values.size // width
    words = np.zeros((2, width, count // WORD + 2), np.uint64)
    for first in range(0, count, WORD):
        for part in range(width):
            some, positive, negative = values[first * width + part :], np.uint64(0), np.uint64(0)
            for bit in range(min(WORD, count - first)):
                value = some[np.uint64(bit * width)]
                positive |= np.uint64(value > 0) << np.uint64(bit)
                negative |= np.uint64(value < 0) << np.uint64(bit)
            words[0, part, first // WORD], words[1, part, first // WORD] = positive, positive | negative
    return words


@array_kernel
def sign_matches(signal: Array, pattern: Array, length: int, places: int, least: float) -> Array:
    """Where the signs of a signal match those of a pattern of `length` samples, both from `sign_words`.

    A match is a squared correlation above `least` times the number of signs, at any phase. Each result is
    twice its place, plus 1 if the match is with the pattern's mirror image.
    """
    width, found, count = signal.shape[1], np.empty(2 * places, np.int64), 0
    sums, heard = np.empty((2, 2, WORD), np.int64), np.empty(WORD, np.int64)  # sums[signal's part, pattern's]
    for first in range(0, places, WORD):
        sums[:], heard[:] = 0, 0
        for k in range(length // WORD):
            known = pattern[1, 0, k]  # a pattern may be filled up with zeros
            for part in range(width):
                signs, signed, at = signal[0, part], signal[1, part], first // WORD + k
                one, other, with_i, with_q = pattern[0, 0, k], pattern[0, -1, k], sums[part, 0], sums[part, 1]
                a, b, c, d = signs[at], signs[at + 1], signed[at], signed[at + 1]
                for shift in range(WORD):
                    word = _window(a, b, np.uint64(shift))
                    mask = _window(c, d, np.uint64(shift)) & known
                    heard[shift] += _ones(mask)
                    with_i[shift] += _ones(mask) - 2 * _ones((word ^ one) & mask)
                    with_q[shift] += _ones(mask) - 2 * _ones((word ^ other) & mask)
        for shift in range(min(WORD, places - first)):
            ii, iq, qi, qq = (
                sums[0, 0, shift],
                sums[0, 1, shift] * (width - 1),
                sums[1, 0, shift],
                sums[1, 1, shift],
            )
            threshold = least * max(heard[shift], 1)
            if (ii + qq) ** 2 + (qi - iq) ** 2 > threshold:
                found[count], count = 2 * (first + shift), count + 1
            if width == 2 and (ii - qq) ** 2 + (qi + iq) ** 2 > threshold:
                found[count], count = 2 * (first + shift) + 1, count + 1
    return found[:count]


@array_routine
def _middle(values: Doubles) -> float:
    """About the median of those that are not NaN."""
    some, count = zeros(2 * _GLANCES), 0
    for i in range(0, values.size, values.size // _GLANCES | 1):
        some[count] = values[i]
        count += not math.isnan(values[i])
    return ranked(some[:count], count // 2) if count else 0.0


@array_routine
def _dc(samples: Array, group: int) -> complex:
    """The middle of the means of groups of samples, so that neither an impulse nor a burst moves it."""
    step = samples.size // group // _GLANCES | 1
    real, imaginary = zeros(samples.size // group // step), zeros(samples.size // group // step)
    for g in range(real.size):
        total = 0j
        for sample in samples[g * step * group :][:group]:
            total += sample
        real[g], imaginary[g] = total.real / group, total.imag / group
    return complex(_middle(real), _middle(imaginary))


@array_routine
def _lagged_products(signal: Array, first: int, groups: int, group: int, period: int) -> Doubles:
    """For each group from `first` on, without DC: the parts of Σ z[n + period]·z*[n], and Σ|z[n]|².

    A sample that is NaN, or outside the signal, counts as 0.
    """
    dc, sums = _dc(signal[max(first, 0) : max(first + groups * group, 0)], group), np.zeros((3, groups))
    real, imaginary = zeros(_STRETCH + period), zeros(_STRETCH + period)
    terms = np.empty((3, _STRETCH))
    for done in range(0, groups * group, _STRETCH):
        inside = signal[max(first + done, 0) : max(first + done + real.size, 0)]
        before = min(max(-first - done, 0), real.size)
        real[:], imaginary[:] = 0, 0
        i, q = real[before:], imaginary[before:]
        for n in range(inside.size):
            z = inside[n] - dc
            heard = not math.isnan(z.real + z.imag)
            i[n], q[n] = z.real if heard else 0, z.imag if heard else 0
        i, q = real[period:], imaginary[period:]
        for n in range(_STRETCH):
            terms[0, n], terms[1, n] = (
                i[n] * real[n] + q[n] * imaginary[n],
                q[n] * real[n] - i[n] * imaginary[n],
            )
            terms[2, n] = real[n] ** 2 + imaginary[n] ** 2
        for k in range(3):
            each, out, count = terms[k], sums[k, done // group :], _STRETCH
            while count * group > _STRETCH:  # a group is a power of four
                count //= 4
                for n in range(count):
                    each[n] = (each[4 * n] + each[4 * n + 1]) + (each[4 * n + 2] + each[4 * n + 3])
            for n in range(min(count, out.size)):
                out[n] = each[n]
    return sums


@array_kernel
def repetitions(
    signal: Array, first: int, stop: int, period: int, group: int, weights: Doubles, apart: int, least: float
) -> Doubles:
    """Where the signal repeats after `period` samples, in the pattern that `weights` has for each `group`.

    The statistic is |Σ weight·z[n + period]·z*[n]|² over its variance in noise. Returns a row for each of
    its peaks above `least` that is the highest within `apart` groups: the place, and the sum's phase.
    """
    groups, lag = (stop - first) // group, period // group
    lagged = _lagged_products(signal, first, groups, group, period)
    in_phase, quadrature, powers = lagged[0, :-lag], lagged[1, :-lag], lagged[2]
    for g in range(groups - lag):
        powers[g] *= powers[g + lag]
    for products in (in_phase, quadrature):
        tone = _middle(products)  # a steady one repeats too
        for g in range(products.size):
            products[g] -= tone if powers[g] > 0 else 0

    count = max(groups - lag - weights.size + 1, 0)
    statistic, sums, peaks, found = zeros(count), np.empty((2, count)), np.empty((count, 2)), 0
    for g in range(count):
        real, imaginary, variance = 0.0, 0.0, 1e-300
        for k in range(weights.size):
            at = np.uint64(g + k)
            real, imaginary = real + weights[k] * in_phase[at], imaginary + weights[k] * quadrature[at]
            variance += weights[k] ** 2 * powers[at]
        sums[0, g], sums[1, g], statistic[g] = real, imaginary, group * (real**2 + imaginary**2) / variance
    for g in range(count):
        highest = statistic[g] > least
        for other in range(max(g - apart, 0), min(g + apart + 1, count) if highest else 0):
            # Of equal values only the first counts, or a constant signal would have a peak everywhere.
            highest &= statistic[other] < statistic[g] or (statistic[other] == statistic[g] and other >= g)
        if highest:
            peaks[found, 0], peaks[found, 1], found = (
                first + group * g,
                math.atan2(sums[1, g], sums[0, g]),
                found + 1,
            )
    return peaks[:found]
