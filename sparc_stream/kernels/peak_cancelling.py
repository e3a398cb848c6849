"""Lowering a complex signal's peaks without widening its spectrum. Its values are I and Q in turn."""

import math

import numpy as np

from sparc_stream.base.arrays import Floats
from sparc_stream.kernels.compiler.jit import kernel, routine
from sparc_stream.kernels.simd.vector import LANES, load, store

SPARE = 4 * LANES  # values that must follow each array, since the filters work on so many at a time


@kernel
def add_filtered(values: Floats, taps: Floats, count: int, out: Floats) -> None:
    """out[n] += Σ taps[k]·z[n + k], for `count` samples."""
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
    """Leave only the part of each sample that lies outside a circle of that radius."""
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
    """One round of clipping and filtering, of `count` samples. Fewer come out, by the filters' lengths.

    Each of the `interpolators` gives the signal at some fraction of a sample, and the one for the opposite
    fraction takes what exceeds the level back to whole samples. The sum of that is filtered by the
    `canceller`, and added. `room` has two rows as long as `values`.
    """
    between = room[0]  # the signal at a fraction of a sample
    excess = room[1]
    # Each filter shortens the signal by its reach.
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
