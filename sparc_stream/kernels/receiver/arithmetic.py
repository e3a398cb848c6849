"""Complex arithmetic on vectors, and the few library functions that the receivers need."""

import math

import numpy as np

from sparc_stream.base.arrays import Array, Doubles, Floats
from sparc_stream.kernels.jit import array_routine, fast_formula, fast_routine
from sparc_stream.kernels.vector import LANES, Vector, exchange, load, negate, splat, store

Pair = tuple[Vector, Vector]  # the real and imaginary parts of 16 numbers

PAIR = 2 * LANES  # floats
REAL_LANES, IMAGINARY_LANES = 0x5555, 0xAAAA  # of a vector that holds I and Q in turn


@fast_formula
def power(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@fast_formula
def phasor(angle: float) -> complex:
    """exp(j·angle) to one part in a million: a series for a quarter of the angle, squared twice."""
    x = angle / 4 - math.pi / 2 * np.rint(angle * (0.5 / math.pi))
    xx = x * x
    cosine = 1 + xx * (-1 / 2 + xx * (1 / 24 + xx * (-1 / 720 + xx * (1 / 40320))))
    z = complex(cosine, x * (1 + xx * (-1 / 6 + xx * (1 / 120 - xx * (1 / 5040)))))
    return (z * z) * (z * z)


@fast_formula
def times(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@fast_formula
def load_pair(array: Floats, i: int) -> Pair:
    return load(array, (i + 0, i + LANES))


@fast_formula
def store_pair(array: Floats, i: int, z: Pair) -> None:
    store(array, (i + 0, i + LANES), z)


@fast_formula
def set_lane(pair: Floats, lane: int, z: complex) -> None:
    pair[lane], pair[lane + LANES] = z.real, z.imag


@fast_routine
def add_rows(table: Array, stride: int, weights: Array, out: Array) -> None:
    """out[j] = Σ_i weights[i]·table[i·stride + j], in complex64, for a multiple of 16 values of j."""
    rows, sums = table.view(np.float32), out.view(np.float32)
    for j in range(0, sums.size, PAIR):
        a, b, c, d = splat(0), splat(0), splat(0), splat(0)
        for i in range(weights.size):
            (low, high), weight = load_pair(rows, 2 * i * stride + j), weights[i]
            a, b, c, d = (
                a + weight.real * low,
                b + weight.real * high,
                c + weight.imag * low,
                d + weight.imag * high,
            )
        store_pair(sums, j, (a + negate(REAL_LANES, exchange(c, 1)), b + negate(REAL_LANES, exchange(d, 1))))


@fast_routine
def fft_lanes(pairs: Floats, twiddles: Array) -> None:
    """16 FFTs side by side, in place, leaving the bins in bit-reversed order.

    `twiddles` is exp(-2πj·k/n) for k below n/2, where n is their length or a multiple of it.
    """
    half = pairs.size // 2
    while half >= PAIR:
        step = twiddles.size * PAIR // half
        for k in range(half // PAIR):
            twiddle = splat(twiddles[k * step].real), splat(twiddles[k * step].imag)
            for i in range(k * PAIR, pairs.size, 2 * half):
                a, b = load_pair(pairs, i), load_pair(pairs, i + half)
                store_pair(pairs, i, (a[0] + b[0], a[1] + b[1]))
                store_pair(pairs, i + half, times((a[0] - b[0], a[1] - b[1]), twiddle))
        half //= 2


def twiddles(size: int) -> Array:
    return np.exp(-2j * np.pi * np.arange(size // 2) / size).astype(np.complex64)


def bit_reversed(size: int) -> Array:
    """Where `fft_lanes` leaves each bin."""
    return np.arange(size).reshape([2] * (size.bit_length() - 1)).transpose().ravel()


@array_routine
def zeros(count: int) -> Doubles:
    return np.zeros(count)


@array_routine
def complex_zeros(count: int) -> Array:
    return np.zeros(count, np.complex64)


@array_routine
def aligned(count: int) -> Floats:
    """Room for floats, starting on a cache line."""
    room = np.empty(count + LANES, np.float32)
    start = -np.int64(room.ctypes.data) // 4 % LANES
    return room[start : start + count]


@fast_routine
def ranked(values: Doubles, rank: int) -> float:
    """sorted(values)[rank]"""
    low, high = -math.inf, math.inf
    for value in values:
        if low < value < high:
            below = 0
            for i in range(values.size):
                below += values[i] < value
            low, high = (value, high) if below <= rank else (low, value)
    return low


@fast_routine
def mean(values: Array) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total / values.size
