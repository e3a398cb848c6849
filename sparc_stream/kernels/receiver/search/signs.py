"""The cheap first test for a `plain` preamble, which runs on every sample until a frame is found.

The test keeps only the sign of each value, 64 to a word, and correlates by counting bits. So no sample,
however large, can spoil its neighbours. A value that is 0 or NaN has no sign, and is not counted. A sample's
*parts* are its I and, if it is complex, its Q. radio/waveforms/plain_preamble.py calls these kernels.

`plain` is the name of a waveform. The *width* is the number of parts, 1 or 2. A *place* is a sample's index.
A *mirrored* signal arrived as its complex conjugate.
"""

import math

import numpy as np

from sparc_stream.base.arrays import Array, Doubles, Floats
from sparc_stream.kernels.compiler.jit import array_kernel, brief_kernel, fast_formula
from sparc_stream.kernels.receiver.arithmetic import square, zeros

WORD = 64  # bits

_POSITIVE, _HAS_SIGN = range(2)  # the two planes of `sign_words`
_I, _Q = range(2)

# Numba turns the sum of an unsigned word and a plain int into a float, so these constants are words too.
_ONE = np.uint64(1)
_LAST_BIT = np.uint64(WORD - 1)
_EVERY_OTHER_BIT = np.uint64(0x5555555555555555)
_EVERY_OTHER_PAIR = np.uint64(0x3333333333333333)
_EVERY_OTHER_NIBBLE = np.uint64(0x0F0F0F0F0F0F0F0F)
_ONE_IN_EACH_BYTE = np.uint64(0x0101010101010101)


@fast_formula
def _ones(word: np.uint64) -> int:
    """How many bits are set. LLVM recognises this well-known sequence, and uses one instruction."""
    by_pair = word - ((word >> _ONE) & _EVERY_OTHER_BIT)
    by_nibble = (by_pair & _EVERY_OTHER_PAIR) + ((by_pair >> np.uint64(2)) & _EVERY_OTHER_PAIR)
    by_byte = (by_nibble + (by_nibble >> np.uint64(4))) & _EVERY_OTHER_NIBBLE
    return int(np.int64((by_byte * _ONE_IN_EACH_BYTE) >> np.uint64(56)))


@fast_formula
def _window(word: np.uint64, following: np.uint64, shift: np.uint64) -> np.uint64:
    """The 64 bits that start at bit `shift` of `word`, and go on into `following`.

    `following` is shifted in two steps, since a shift by 64 is undefined.
    """
    return (word >> shift) | ((following << _ONE) << (_LAST_BIT - shift))


@fast_formula
def _sign_bits(values: Floats, count: int, stride: int) -> tuple[np.uint64, np.uint64]:
    """Two words, whose bits say which of `count` values are positive, and which have any sign."""
    positive = np.uint64(0)
    negative = np.uint64(0)
    for bit in range(count):
        value = values[np.uint64(bit * stride)]
        positive |= np.uint64(value > 0) << np.uint64(bit)
        negative |= np.uint64(value < 0) << np.uint64(bit)
    return positive, positive | negative


@array_kernel
def sign_words(values: Floats, width: int) -> Array:
    """(2, width, words): for each part of a sample, which values are positive and which have any sign.

    Sample n is bit n % 64 of word n // 64. Spare words of 0 follow, so that the next word can always be read.
    """
    count = values.size // width
    words = np.zeros((2, width, count // WORD + 2), np.uint64)
    for first in range(0, count, WORD):
        for part in range(width):
            some = values[first * width + part :]
            if count - first < WORD:
                positive, signed = _sign_bits(some, count - first, width)
            elif width == 1:  # LLVM vectorises the loop only if it knows the stride
                positive, signed = _sign_bits(some, WORD, 1)
            else:
                positive, signed = _sign_bits(some, WORD, 2)
            words[_POSITIVE, part, first // WORD] = positive
            words[_HAS_SIGN, part, first // WORD] = signed
    return words


@array_kernel
def sign_matches(signal: Array, pattern: Array, length: int, places: int, least: float) -> Array:
    """Where the signs of a signal match those of a pattern of `length` samples, both from `sign_words`.

    The first `places` places are tried. A place matches if its squared correlation, at any phase, exceeds
    `least` times the number of signs compared. Each result is twice the place, plus 1 if the signal is
    mirrored there.
    """
    width = signal.shape[1]
    found = np.empty(2 * places, np.int64)
    count = 0
    # For each of 64 places: the count of signs compared, and each part's correlations with I and with Q.
    heard = np.empty(WORD, np.int32)
    sums = np.empty((2, 2, WORD), np.int32)  # (the signal's part, the pattern's part, places)
    margins = np.empty((2, WORD), np.float32)  # (unmirrored or mirrored, places)
    for first in range(0, places, WORD):
        heard[:] = 0
        sums[:] = 0
        for k in range(length // WORD):
            for part in range(width):
                _correlate_words(signal, part, first // WORD + k, pattern, k, heard, sums)
        if not _margins(heard, sums, width, least, margins):
            continue
        for shift in range(min(WORD, places - first)):
            for mirrored in range(width):
                if margins[mirrored, shift] > 0:
                    found[count] = 2 * (first + shift) + mirrored
                    count += 1
    return found[:count]


@fast_formula
def _correlate_words(
    signal: Array, part: int, at: int, pattern: Array, k: int, heard: Array, sums: Array
) -> None:
    """Correlate word k of the pattern with the 64 windows that start in word `at` of the signal.

    The results are added to `heard` and `sums`.
    """
    signs = signal[_POSITIVE, part, at]
    next_signs = signal[_POSITIVE, part, at + 1]
    signed = signal[_HAS_SIGN, part, at]
    next_signed = signal[_HAS_SIGN, part, at + 1]
    pattern_i = pattern[_POSITIVE, _I, k]
    pattern_q = pattern[_POSITIVE, -1, k]  # for a real pattern this is its I again, which `_margins` ignores
    known = pattern[_HAS_SIGN, _I, k]  # a pattern may be padded with zeros
    for shift in range(WORD):
        word = _window(signs, next_signs, np.uint64(shift))
        mask = _window(signed, next_signed, np.uint64(shift)) & known
        compared = _ones(mask)
        heard[shift] += compared
        # A correlation is the count of signs that agree, minus the count of those that differ.
        sums[part, _I, shift] += compared - 2 * _ones((word ^ pattern_i) & mask)
        sums[part, _Q, shift] += compared - 2 * _ones((word ^ pattern_q) & mask)


@fast_formula
def _margins(heard: Array, sums: Array, width: int, least: float, margins: Array) -> bool:
    """Write each place's excess over the threshold, unmirrored and mirrored. Returns whether any passes."""
    with_q = np.float32(width - 1)  # a real pattern has no Q
    any_passes = False
    for shift in range(WORD):
        ii = np.float32(sums[_I, _I, shift])
        iq = np.float32(sums[_I, _Q, shift]) * with_q
        qi = np.float32(sums[_Q, _I, shift])
        qq = np.float32(sums[_Q, _Q, shift])
        threshold = np.float32(least) * np.float32(heard[shift])
        # |Σ signal·pattern*|², and then the same with the signal's Q negated.
        upright = (ii + qq) * (ii + qq) + (qi - iq) * (qi - iq) - threshold
        mirrored = (ii - qq) * (ii - qq) + (qi + iq) * (qi + iq) - threshold
        margins[0, shift] = upright
        margins[1, shift] = mirrored
        any_passes |= bool(max(upright, mirrored) > 0)
    return any_passes


@brief_kernel
def strengths(values: Floats, width: int, matches: Array, patterns: Doubles) -> Doubles:
    """(matches, patterns): the squared normalised correlation at each match, times the pattern's length.

    `matches` come from `sign_matches`, but the full values are correlated here. The patterns are rows of ±1,
    with I and Q in turn if `width` is 2, and may be padded with zeros.
    """
    size = patterns.shape[1]
    result = np.empty((matches.size, len(patterns)))
    window = zeros(size)
    turned = zeros(size)  # the window times -j
    for m in range(matches.size):
        place, mirrored = divmod(matches[m], 2)
        from_place = values[place * width :]
        for i in range(size):
            window[i] = 0 if math.isnan(from_place[i]) else from_place[i]
        if width == 2:
            q_sign = -1 if mirrored else 1
            for i in range(0, size, 2):
                window[i + 1] *= q_sign
                turned[i] = window[i + 1]
                turned[i + 1] = -window[i]
        for p in range(len(patterns)):
            real = 0.0
            imaginary = 0.0
            energy = 1e-300
            for i in range(size):
                real += window[i] * patterns[p, i]
                imaginary += turned[i] * patterns[p, i]
                energy += square(window[i] * patterns[p, i])
            result[m, p] = (real * real + imaginary * imaginary) / energy
    return result
