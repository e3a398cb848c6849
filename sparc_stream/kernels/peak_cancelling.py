"""Lowers a complex signal's peaks without widening its spectrum, for radio/waveforms/peaks.py.

The part of each sample that exceeds a level is low-pass filtered and subtracted from the signal. The signal
is also examined between its samples, since it has peaks there too.

Arrays of *values* are float32, with I and Q in turn. A `count` is a number of complex samples.
"""

import math

import numpy as np

from sparc_stream.base.arrays import Floats
from sparc_stream.kernels.compiler.jit import kernel, routine
from sparc_stream.kernels.simd.vector import LANES, load, store

# The filters work on this many values at a time, so each array needs as many spare values at its end.
SPARE = 4 * LANES


@kernel
def add_filtered(values: Floats, taps: Floats, count: int, out: Floats) -> None:
    """out[n] += Σ taps[k]·z[n + k] for n below `count`, where z is the complex signal in `values`.

    The taps are real. Up to SPARE further values of `out` are changed too.
    """
    for i in range(0, 2 * count, SPARE):
        places = i, i + LANES, i + 2 * LANES, i + 3 * LANES
        a, b, c, d = load(out, places)  # four sums, so that none waits for its last addition
        for k in range(taps.size):
            a += taps[k] * load(values, i + 2 * k)
            b += taps[k] * load(values, i + 2 * k + LANES)
            c += taps[k] * load(values, i + 2 * k + 2 * LANES)
            d += taps[k] * load(values, i + 2 * k + 3 * LANES)
        store(out, places, (a, b, c, d))


@routine
def _keep_excess(values: Floats, count: int, level: float) -> None:
    """Replace each sample by the part of it that lies outside a circle of radius `level`."""
    radius = np.float32(level)
    for n in range(count):
        i = values[2 * n]
        q = values[2 * n + 1]
        magnitude = max(np.float32(math.sqrt(i * i + q * q)), radius)
        share = np.float32(1) - radius / magnitude
        values[2 * n] = i * share
        values[2 * n + 1] = q * share


@routine
def _copy(values: Floats, count: int, out: Floats) -> None:
    for i in range(2 * count):
        out[i] = values[i]


@kernel
def cancel_peaks(
    values: Floats,
    count: int,
    level: float,
    interpolators: Floats,
    canceller: Floats,
    room: Floats,
    out: Floats,
) -> None:
    """Run one round of clipping and filtering on `count` samples.

    Args:
        level: The magnitude above which a sample is a peak, as a linear amplitude.
        interpolators: (fractions, taps). Each row gives the signal at one fraction of a sample. The rows are
            in symmetric order, so the row as far from the other end shifts the excess back to whole samples.
        canceller: The filter that the summed excess passes through before it is added to the signal. Its gain
            is negative.
        room: Working space, with two rows as long as `values`.
        out: Receives the result, which is shorter than `count` by twice an interpolator's length less 1, and
            by the canceller's length less 1. Half of that loss is at each end.
    """
    between = room[0]  # the signal at a fraction of a sample
    excess = room[1]
    # Each filter shortens the signal by its reach, which is its length less 1.
    reach = interpolators.shape[1] - 1
    interpolated = count - reach
    gathered = interpolated - reach
    kept = gathered - (canceller.size - 1)
    _copy(values[2 * reach :], gathered, excess)
    _keep_excess(excess, gathered, level)
    for phase in range(len(interpolators)):
        for i in range(2 * interpolated + SPARE):
            between[i] = 0
        add_filtered(values, interpolators[phase], interpolated, between)
        _keep_excess(between, interpolated, level)
        add_filtered(between, interpolators[len(interpolators) - 1 - phase], gathered, excess)
    lost_at_each_end = (count - kept) // 2
    _copy(values[2 * lost_at_each_end :], kept, out)
    add_filtered(excess, canceller, kept, out)
