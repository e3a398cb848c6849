"""Complex arithmetic on vectors, and the few library functions that the receivers need.

A *vector* is `LANES` = 16 floats, each in its own *lane*; see kernels/simd/vector.py.

NumPy's own functions would do, but Numba takes up to a second to compile each of them.
"""

import math

import numpy as np

from sparc_stream.base.arrays import Array, Doubles, Floats
from sparc_stream.kernels.compiler.jit import array_routine, fast_formula, fast_routine
from sparc_stream.kernels.compiler.views import float_view
from sparc_stream.kernels.simd.vector import LANES, Vector, exchange, load, negate, splat, store

Pair = tuple[Vector, Vector]  # the real and imaginary parts of 16 numbers

PAIR = 2 * LANES  # the floats in a `Pair`; in memory, its 16 real parts come before its 16 imaginary parts
# The lane masks of a vector that holds I and Q in turn. Bit k of a mask selects lane k.
REAL_LANES = 0x5555
IMAGINARY_LANES = 0xAAAA


@fast_formula
def square(x: float) -> float:
    return x * x


@fast_formula
def power(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@fast_formula
def wide_power(z: complex) -> float:
    """|z|² in double precision, for a sample whose power may be beyond the range of float32."""
    return power(np.complex128(z))


@fast_formula
def phasor(angle: float) -> complex:
    """exp(j·angle) to one part in a million: a series for a quarter of the angle, squared twice."""
    turns = np.rint(angle * (0.5 / math.pi))
    x = angle / 4 - math.pi / 2 * turns
    xx = x * x
    cosine = 1 + xx * (-1 / 2 + xx * (1 / 24 + xx * (-1 / 720 + xx * (1 / 40320))))
    sine = x * (1 + xx * (-1 / 6 + xx * (1 / 120 - xx * (1 / 5040))))
    quarter = complex(cosine, sine)
    half = quarter * quarter
    return half * half


@fast_formula
def whole_vectors(count: int) -> int:
    """The count, rounded up to a multiple of 16."""
    return (count + LANES - 1) // LANES * LANES


@fast_formula
def times(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@fast_formula
def splat_pair(z: complex) -> Pair:
    return splat(z.real), splat(z.imag)


@fast_formula
def load_pair(array: Floats, i: int) -> Pair:
    return load(array, (i, i + LANES))


@fast_formula
def store_pair(array: Floats, i: int, z: Pair) -> None:
    store(array, (i, i + LANES), z)


@fast_formula
def set_lane(pair: Floats, lane: int, z: complex) -> None:
    """Write z into one lane of a `Pair` that is stored at the start of `pair`."""
    pair[lane] = z.real
    pair[lane + LANES] = z.imag


@fast_formula
def _times_j(values: Vector) -> Vector:
    """Multiply by j the eight complex numbers of a vector that holds I and Q in turn."""
    return negate(REAL_LANES, exchange(values, 1))


@fast_routine
def add_rows(table: Array, stride: int, weights: Array, out: Array) -> None:
    """out[j] = Σ_i weights[i]·table[i·stride + j], in complex64, for a multiple of 16 values of j."""
    rows = float_view(table)
    sums = float_view(out)
    for j in range(0, sums.size, PAIR):
        # Two vectors of each row are summed at once. Unlike a `Pair`, each holds eight numbers as I and Q in
        # turn, and j counts floats here. The weights' real and imaginary parts have separate sums.
        low_by_real = high_by_real = low_by_imaginary = high_by_imaginary = splat(0)
        for i in range(weights.size):
            low, high = load_pair(rows, 2 * i * stride + j)
            weight = weights[i]
            low_by_real += weight.real * low
            high_by_real += weight.real * high
            low_by_imaginary += weight.imag * low
            high_by_imaginary += weight.imag * high
        store(sums, j, low_by_real + _times_j(low_by_imaginary))
        store(sums, j + LANES, high_by_real + _times_j(high_by_imaginary))


@array_routine
def zeros(count: int) -> Doubles:
    return np.zeros(count)


@array_routine
def complex_zeros(count: int) -> Array:
    return np.zeros(count, np.complex64)


@array_routine
def aligned(count: int) -> Floats:
    """An uninitialised array of float32 that starts on a cache line."""
    room = np.empty(count + LANES, np.float32)
    floats_to_the_next_line = -np.int64(room.ctypes.data) // room.itemsize % LANES
    return room[floats_to_the_next_line : floats_to_the_next_line + count]


@fast_routine
def fill(values: Array, value: complex) -> None:
    for i in range(values.size):
        values[i] = value


@fast_routine
def ranked(values: Doubles, rank: int) -> float:
    """sorted(values)[rank], found without sorting or changing the values.

    The result always lies from `low` to below `high`. Each value between those bounds is ranked by counting,
    and then replaces one of the bounds.
    """
    low = -math.inf
    high = math.inf
    for value in values:
        if not low < value < high:
            continue
        smaller = 0
        for i in range(values.size):
            if values[i] < value:
                smaller += 1
        if smaller <= rank:
            low = value
        else:
            high = value
    return low


@fast_routine
def mean(values: Array) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total / values.size
