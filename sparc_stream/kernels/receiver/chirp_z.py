"""The chirp-z transform: the spectrum of any number of values, at any number of evenly spaced frequencies.

With the chirp c[m] = exp(-j·step·m²/2), Bluestein's identity makes the transform a convolution, done by FFTs:

    X[k] = Σ x[n]·exp(-j·step·n·k) = c[k]·Σ (x[n]·c[n])·c*[k - n]

Complex arrays are kept as *planes*: all the real parts, and then all the imaginary ones.

A caller makes a plan with `new_chirp_z`, writes x into the plan's `values` with `set_value`, calls
`transform`, and reads X with `value_at`. The smoother uses this for its cosine transform, and pilots_frame.py
for its search in frequency.
"""

import math
from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Floats
from sparc_stream.kernels.compiler.jit import array_routine, fast_formula, fast_routine
from sparc_stream.kernels.receiver.arithmetic import Pair, aligned, phasor, times
from sparc_stream.kernels.simd.vector import LANES, butterfly, difference, load, plus, splat, store


def _lane_twiddles(half: int) -> Floats:
    """The twiddle factors, as planes, for the stage of an FFT that combines lanes `half` apart."""
    lanes = np.arange(LANES)
    twiddles = np.where(lanes & half, np.exp(-1j * np.pi * (lanes % half) / half), 1)
    return np.concatenate([twiddles.real, twiddles.imag]).astype(np.float32)


_EIGHT_APART, _FOUR_APART, _TWO_APART = map(_lane_twiddles, (8, 4, 2))


class ChirpZ(NamedTuple):
    """A plan for the transform. All four arrays are planes of the same length, which is a power of two."""

    values: Floats  # the caller's x, and after the transform X
    chirp: Floats
    response: Floats  # the spectrum of c*, divided by the length, in bit-reversed order
    twiddles: Floats  # index h + n has exp(-jπ·n/h), for the stage that combines values h apart


@fast_formula
def _load(planes: Floats, i: int) -> Pair:
    return load(planes, i), load(planes, planes.size // 2 + i)


@fast_formula
def _store(planes: Floats, i: int, z: Pair) -> None:
    store(planes, i, z[0])
    store(planes, planes.size // 2 + i, z[1])


@fast_formula
def value_at(planes: Floats, i: int) -> complex:
    return complex(planes[i], planes[planes.size // 2 + i])


@fast_formula
def set_value(planes: Floats, i: int, z: complex) -> None:
    planes[i] = z.real
    planes[planes.size // 2 + i] = z.imag


@fast_formula
def _conjugate(z: Pair) -> Pair:
    return z[0], 0 - z[1]


@fast_routine
def _fft_into_reversed_order(planes: Floats, twiddles: Floats) -> None:
    """An FFT in place, by decimation in frequency. The output is in bit-reversed order."""
    length = planes.size // 2
    half = length // 2
    while half >= LANES:
        for first in range(0, length, 2 * half):
            for n in range(0, half, LANES):
                a = _load(planes, first + n)
                b = _load(planes, first + n + half)
                _store(planes, first + n, plus(a, b))
                _store(planes, first + n + half, times(difference(a, b), _load(twiddles, half + n)))
        half //= 2
    # The last four stages combine values within one vector, whose 16 floats are its lanes.
    for i in range(0, length, LANES):
        z = times(butterfly(_load(planes, i), 8), _load(_EIGHT_APART, 0))
        z = times(butterfly(z, 4), _load(_FOUR_APART, 0))
        z = times(butterfly(z, 2), _load(_TWO_APART, 0))
        _store(planes, i, butterfly(z, 1))


@fast_routine
def _fft_from_reversed_order(planes: Floats, twiddles: Floats) -> None:
    """An FFT in place, by decimation in time. The input is in bit-reversed order."""
    length = planes.size // 2
    for i in range(0, length, LANES):
        z = butterfly(_load(planes, i), 1)
        z = butterfly(times(z, _load(_TWO_APART, 0)), 2)
        z = butterfly(times(z, _load(_FOUR_APART, 0)), 4)
        _store(planes, i, butterfly(times(z, _load(_EIGHT_APART, 0)), 8))
    half = LANES
    while half < length:
        for first in range(0, length, 2 * half):
            for n in range(0, half, LANES):
                a = _load(planes, first + n)
                b = times(_load(planes, first + n + half), _load(twiddles, half + n))
                _store(planes, first + n, plus(a, b))
                _store(planes, first + n + half, difference(a, b))
        half *= 2


@fast_routine
def _clear(planes: Floats) -> None:
    for i in range(0, planes.size, LANES):
        store(planes, i, splat(0))


@fast_routine
def _fill_twiddles(twiddles: Floats) -> None:
    length = twiddles.size // 2
    for n in range(length // 2):
        set_value(twiddles, length // 2 + n, phasor(-2 * math.pi * n / length))
    for i in range(length // 2 - 1, 0, -1):  # a stage uses every other twiddle of the next longer stage
        set_value(twiddles, i, value_at(twiddles, 2 * i))


@array_routine
def new_chirp_z(inputs: int, outputs: int, step: float) -> ChirpZ:
    """A plan for `inputs` values and `outputs` frequencies. The plan's values start as 0.

    The frequencies start at 0, and are `step` radians per sample apart.
    """
    length = LANES
    while length < inputs + outputs:
        length *= 2
    plan = ChirpZ(aligned(2 * length), aligned(2 * length), aligned(2 * length), aligned(2 * length))
    _fill_twiddles(plan.twiddles)
    _clear(plan.values)
    _clear(plan.chirp)
    _clear(plan.response)
    for m in range(max(inputs, outputs)):
        set_value(plan.chirp, m, phasor(-step / 2 * m * m))
    for m in range(outputs):
        set_value(plan.response, m, value_at(plan.chirp, m).conjugate() * (1 / length))
    for m in range(1, inputs):  # the negative indices of c*, which wrap around
        set_value(plan.response, length - m, value_at(plan.chirp, m).conjugate() * (1 / length))
    _fft_into_reversed_order(plan.response, plan.twiddles)
    return plan


@fast_routine
def transform(plan: ChirpZ, inputs: int) -> None:
    """Replace the plan's values by the spectrum of the first `inputs` of them."""
    values = plan.values
    length = values.size // 2
    for n in range(inputs, length):
        set_value(values, n, 0j)
    for i in range(0, length, LANES):
        _store(values, i, times(_load(values, i), _load(plan.chirp, i)))
    _fft_into_reversed_order(values, plan.twiddles)
    for i in range(0, length, LANES):  # conjugating before and after makes the next FFT an inverse one
        _store(values, i, _conjugate(times(_load(values, i), _load(plan.response, i))))
    _fft_from_reversed_order(values, plan.twiddles)
    for i in range(0, length, LANES):
        _store(values, i, times(_conjugate(_load(values, i)), _load(plan.chirp, i)))
