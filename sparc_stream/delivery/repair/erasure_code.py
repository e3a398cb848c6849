"""A Reed-Solomon code over GF(2^16). Frames are the values of a polynomial, so any K give all the others.

Lagrange's formula for the polynomial through the values y_j at the points x_j is

    f(x) = P(x) · Σ_j u_j / (x + x_j),   with P(x) = Π_j (x + x_j) and u_j = y_j / P'(x_j).

The points are taken in aligned groups of 2^k. Over one group, the sum is g(x) / s(x), where g is the
polynomial through the u_j, and s, whose roots are the group's points, is constant on every other group. On
the group itself the sum is g'(x). So the work is one transform for each group with a known or a wanted point.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.kernels.repair.polynomials import (
    BITS,
    MODULUS,
    Words,
    add_derivative,
    add_multiples,
    evaluate,
    fit,
)

POINTS = 2**BITS

_ORDER = POINTS - 1  # of the field's multiplicative group
_VECTOR_WORDS = 32  # rows are padded to a multiple, so that the kernels' loops have no slow remainder


class _Field(NamedTuple):
    powers: Words  # of x
    points: Words
    point_logs: Array  # with 0 for point 0, which leaves that factor out of a product


@functools.cache
def _field() -> _Field:
    values = [1]
    while len(values) < _ORDER:
        doubled = 2 * values[-1]
        values.append(doubled ^ MODULUS if doubled >= POINTS else doubled)
    powers = np.array(values, np.uint16)
    logs = np.zeros(POINTS, np.int64)
    logs[powers] = np.arange(_ORDER)

    evens = np.arange(2, POINTS, 2)
    squares = powers[2 * logs[evens] % _ORDER]
    points = np.array([0, 1], np.uint16)
    while len(points) < POINTS:
        last_basis_element = points[len(points) // 2]
        [root] = evens[squares ^ evens == last_basis_element]
        points = np.concatenate([points, points ^ np.uint16(root)])
    return _Field(powers, points, logs[points])


def load_kernels() -> None:
    """So that a live stream need not wait for them to load or compile."""
    interpolate([0, 1, 2], [bytes(2)] * 3, [3, 4])


def interpolate(known: Sequence[int], frames: Sequence[bytes], wanted: Sequence[int]) -> list[bytes]:
    """The frames at the `wanted` points, from those at the `known` ones. No point may be given twice."""
    field = _field()
    known_points, wanted_points = np.array(known), np.array(wanted)
    frame_bytes = len(frames[0])
    values = _as_rows(frames)
    size = _power_of_two(max(len(known), len(wanted)))
    shape = size, values.shape[1]
    log_products = _log_products(known_points, _power_of_two(max(*known, *wanted) + 1))

    sums = {group: np.zeros(shape, np.uint16) for group in np.unique(wanted_points // size).tolist()}
    weighted = _multiples(values, -log_products[known_points])
    for group in np.unique(known_points // size).tolist():
        members = known_points // size == group
        polynomial = np.zeros(shape, np.uint16)
        polynomial[known_points[members] % size] = weighted[members]
        fit(polynomial, field.points, group * size)
        for other, total in sums.items():
            if other == group:
                add_derivative(total, polynomial)
            else:
                reciprocal = field.powers[-field.point_logs[group ^ other] % _ORDER]
                add_multiples(total, polynomial, np.full(size, reciprocal))

    results = np.empty((len(wanted), shape[1]), np.uint16)
    for group, total in sums.items():
        evaluate(total, field.points, group * size)
        members = wanted_points // size == group
        results[members] = total[wanted_points[members] % size]
    results = _multiples(results, log_products[wanted_points])
    return [row.tobytes()[:frame_bytes] for row in results.astype("<u2", copy=False)]


def _power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()


def _as_rows(frames: Sequence[bytes]) -> Words:
    padding = bytes(-len(frames[0]) % (2 * _VECTOR_WORDS))
    joined = bytearray(padding).join(frames) + padding
    return np.frombuffer(joined, "<u2").astype(np.uint16, copy=False).reshape(len(frames), -1)


def _multiples(rows: Words, log_factors: Array) -> Words:
    products = np.zeros_like(rows)
    add_multiples(products, rows, _field().powers[log_factors % _ORDER])
    return products


def _log_products(known: Array, count: int) -> Array:
    """The logarithm of P at each of the first `count` points, or of P' at a known one.

    The sum of two points is the point whose index is the XOR of theirs. So this is a dyadic convolution.
    """
    is_known = np.zeros(count, np.int64)
    is_known[known] = 1
    return _walsh(_walsh(is_known) * _log_spectrum(count)) // count


@functools.cache
def _log_spectrum(count: int) -> Array:
    return _walsh(_field().point_logs[:count])


def _walsh(values: Array) -> Array:
    """The Walsh-Hadamard transform, in exact integers."""
    for _ in range(len(values).bit_length() - 1):
        even, odd = values[::2], values[1::2]
        values = np.concatenate([even + odd, even - odd])
    return values
