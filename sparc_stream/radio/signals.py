"""Small operations on real and complex signals, which several parts of the radio share.

An *item* is one real or complex sample, and its *width* is the number of real *values* in it: 1, or 2 for I
and Q. A *place* is an item's index. An *erased* sample is unknown, and is marked by NaN.
"""

import math

import numpy as np

from sparc_stream.base.arrays import Array, Floats


def as_signal(values: Floats, width: int) -> Array:
    """The values as they are if `width` is 1, or each pair of them as a complex number if it is 2."""
    return values.view(np.complex64) if width == 2 else values


def as_pairs(codewords: Array) -> Array:
    """Rows of real samples as complex ones, I then Q. A row of odd length gets one more sample, +1."""
    frames, length = codewords.shape
    padded = np.ones((frames, length + length % 2), np.float32)
    padded[:, :length] = codewords
    return padded.view(np.complex64)


def erased_value(signal: Array) -> complex:
    """The value that marks an erased item of this signal. A complex one has NaN in both I and Q."""
    return complex(np.nan, np.nan) if signal.dtype.kind == "c" else np.nan


def padded_slice(signal: Array, first: int, stop: int) -> Array:
    """A copy of signal[first:stop] in double precision, with NaN where that lies outside the signal."""
    part = np.empty(stop - first, np.result_type(signal, float))
    inside = signal[max(first, 0) : max(stop, 0)]
    inside_start = min(max(-first, 0), len(part))
    inside_stop = inside_start + len(inside)
    erased = erased_value(part)
    part[:inside_start] = erased
    part[inside_start:inside_stop] = inside
    part[inside_stop:] = erased
    return part


def phasors(frequency: float, count: int) -> Array:
    """exp(2πj·frequency·n) for each n below `count`, with `frequency` in cycles per sample.

    The outer product of two short tables is quicker than an exponential for each n.
    """
    side = math.isqrt(count) + 1
    steps = 2j * np.pi * frequency * np.arange(side)
    # Row a and column b hold the phasor for n = a·side + b.
    return np.outer(np.exp(steps * side), np.exp(steps)).ravel()[:count]


def correlations(signal: Array, pattern: Array) -> Array:
    """The magnitude of the normalised correlation with the pattern, from 0 to 1, at each place of the signal.

    The signal's gain and phase do not affect the result.
    """
    if len(signal) < len(pattern):
        return np.empty(0)
    # Direct sums in float64: a running sum or an FFT would let one huge sample spoil its neighbours.
    precise = signal.astype(np.result_type(signal, float))
    energy = np.correlate(np.abs(precise) ** 2, np.ones(len(pattern))) * np.vdot(pattern, pattern).real
    return np.abs(np.correlate(precise, pattern.astype(precise.dtype))) / np.sqrt(energy + 1e-300)
