"""Taking DC, impulses and erased samples out of a stretch of the signal.

The search for a preamble and the `pilots` and `ofdm` demodulators all start from `cleaned`. An *erased*
sample is one marked as unknown by NaN. A *mirrored* signal arrived as its complex conjugate.
"""

import math

import numpy as np

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.kernels.compiler.jit import array_kernel, array_routine, fast_routine
from sparc_stream.kernels.compiler.views import complex_view, float_view
from sparc_stream.kernels.receiver.arithmetic import (
    IMAGINARY_LANES,
    REAL_LANES,
    aligned,
    fill,
    ranked,
    whole_vectors,
    wide_power,
    zeros,
)
from sparc_stream.kernels.simd.vector import (
    LANES,
    exchange,
    load,
    negate,
    splat,
    store,
    total,
    where,
    where_less,
)

_IMPULSE = 40.0  # a sample with this many times the typical power is an impulse; Gaussian ones never reach it
_GLANCES = 256  # the typical power is estimated from about this many samples
_LARGEST_SCALE = 1e38  # this is within the range of float32


@array_routine
def _typical_power(samples: Array) -> float:
    """The power that six in ten samples stay below, not counting those that are 0 or NaN."""
    stride = samples.size // _GLANCES | 1  # an odd stride does not fall in step with a preamble's period
    powers = zeros(2 * _GLANCES)
    count = 0
    for n in range(0, samples.size, stride):
        power = wide_power(samples[n])
        if power > 0:
            powers[count] = power
            count += 1
    if count == 0:
        return 1.0
    return ranked(powers[:count], count * 6 // 10)


@fast_routine
def copy_between_nans(samples: Array, scale: np.float32, offset: int, out: Floats) -> None:
    """Write the scaled samples into `out` as I and Q in turn, after `offset` samples. The rest gets NaN."""
    values = float_view(samples)
    inside = out[2 * offset :]
    fill(out[: 2 * offset], math.nan)
    for i in range(values.size):
        inside[i] = values[i] * scale
    fill(inside[values.size :], math.nan)


@fast_routine
def _blank_impulses(values: Floats, present: Floats, mirrored: bool) -> complex:
    """Set impulses and NaN to 0, mark the other samples as present, and undo any mirroring.

    `values` has I and Q in turn, at a typical power of 1. Returns the mean of the samples that are present.
    """
    negated_lanes = IMAGINARY_LANES if mirrored else 0
    sums = splat(0)
    counts = splat(0)
    for i in range(0, values.size, LANES):
        some = negate(negated_lanes, load(values, i))
        powers = some * some + exchange(some * some, 1)  # I² + Q², in both of a sample's lanes
        kept = where_less(powers, _IMPULSE, 1, 0)  # NaN fails the comparison
        some = where_less(0, kept, some, 0)
        store(values, i, some)
        store(present, i, kept)
        sums += some
        counts += kept
    per_sample = 2 / max(total(counts), 1)  # each sample was counted twice
    real = total(where(REAL_LANES, sums, 0))
    imaginary = total(where(IMAGINARY_LANES, sums, 0))
    return complex(real * per_sample, imaginary * per_sample)


@array_kernel
def cleaned(signal: Array, first: int, stop: int, mirrored: bool) -> tuple[Array, Floats]:
    """signal[first:stop] at a typical power of 1, without its DC, and conjugated if it is `mirrored`.

    A sample that is NaN, an impulse or outside the signal becomes 0. The second result, `present`, has two
    floats for each sample: both are 0 for such a sample, and 1 for any other. Both results are followed in
    memory by at least 16 samples of 0, so a vector may be loaded from any index.
    """
    count = stop - first
    inside = signal[max(first, 0) : max(stop, 0)]
    scale = min(1 / math.sqrt(_typical_power(inside)), _LARGEST_SCALE)
    values = aligned(whole_vectors(2 * (count + LANES)))
    present = aligned(values.size)
    copy_between_nans(inside, np.float32(scale), min(max(-first, 0), count), values)

    mean = _blank_impulses(values, present, mirrored)
    dc = where(REAL_LANES, mean.real, mean.imag)
    for i in range(0, values.size, LANES):
        store(values, i, load(values, i) - dc * load(present, i))
    return complex_view(values)[:count], present[: 2 * count]
