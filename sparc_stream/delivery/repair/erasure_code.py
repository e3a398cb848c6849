"""A Reed-Solomon erasure code over GF(2^16), in which any K frames of a block give all its other frames.

The K data frames are the values of a polynomial of degree below K, and the repair frames are more of its
values. So one function, `interpolate`, both makes the sender's repair frames and rebuilds the receiver's lost
frames.

A frame is a row of 16-bit words, and each column of words has its own polynomial. A "point" is an element
of the field at which the polynomials are evaluated. Callers give a point by its index, and the field's
basis is chosen so that the sum of two points is the point whose index is the XOR of theirs.

Lagrange's formula for the polynomial through the values y_j at the points x_j is

    f(x) = P(x) · Σ_j u_j / (x + x_j),   with P(x) = Π_j (x + x_j) and u_j = y_j / P'(x_j).

Addition is XOR, so it is also subtraction, and P' is the formal derivative of P.

The points are taken in groups of 2^k consecutive indices, each starting at a multiple of 2^k. The terms whose
x_j lie in one group add up to g(x) / s(x). Here g is the polynomial that is u_j at the group's known points
and 0 at its other points, and s is the polynomial whose roots are the group's points. On every other group s
is constant, and at a wanted point of the group itself the terms add up to g'(x). So the work is one additive
FFT (see `kernels.repair.polynomials`) for each group with known points, and one for each with wanted points.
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

POINTS = 2**BITS  # the field's size, and so the most frames that a block can have

_ORDER = POINTS - 1  # the order of the field's multiplicative group, and so the modulus of logarithms
_WORD_BYTES = 2
_VECTOR_WORDS = 32  # rows are padded to a multiple of this, so that the kernels' loops have no slow remainder


class _Field(NamedTuple):
    """Tables of the field. Logarithms are to the base x, which here is the element 0x0002, not a point."""

    powers: Words  # x^k for each logarithm k
    points: Words  # the element for each point's index
    point_logs: Array  # each point's logarithm; point 0 gets 0, which leaves that factor out of a product


@functools.cache
def _field() -> _Field:
    powers = _powers_of_x()
    logs = np.zeros(POINTS, np.int64)
    logs[powers] = np.arange(_ORDER)
    points = _points_in_cantor_basis(powers, logs)
    return _Field(powers, points, logs[points])


def _powers_of_x() -> Words:
    powers = [1]
    while len(powers) < _ORDER:
        doubled = 2 * powers[-1]
        powers.append(doubled ^ MODULUS if doubled >= POINTS else doubled)
    return np.array(powers, np.uint16)


def _points_in_cantor_basis(powers: Words, logs: Array) -> Words:
    """Point i is the sum of the basis elements b_k for the bits k of i.

    b_0 is 1, and b_k is a root of b² + b = b_(k-1). The two roots differ by 1, and the even root is taken.
    """
    evens = np.arange(2, POINTS, 2)
    squares = powers[2 * logs[evens] % _ORDER]
    points = np.array([0, 1], np.uint16)
    while len(points) < POINTS:
        last_basis_element = points[len(points) // 2]
        [next_basis_element] = evens[(squares ^ evens) == last_basis_element]
        points = np.concatenate([points, points ^ np.uint16(next_basis_element)])
    return points


def load_kernels() -> None:
    """Load or compile the kernels now, so that a live stream need not wait for them later."""
    interpolate(known=[0, 1, 2], frames=[bytes(_WORD_BYTES)] * 3, wanted=[3, 4])


def interpolate(known: Sequence[int], frames: Sequence[bytes], wanted: Sequence[int]) -> list[bytes]:
    """Compute the frames at the `wanted` points from the frames at the `known` points.

    Args:
        known: The indices of the known frames' points, each below `POINTS`.
        frames: The frame at each known point. All have the same, even number of bytes.
        wanted: The indices of the points to compute. No index may come twice in `known` and `wanted`
            together.

    Returns:
        One frame for each wanted point, in the same order.
    """
    known_points = np.array(known)
    wanted_points = np.array(wanted)
    log_products = _log_products(known_points, _next_power_of_two(max(*known, *wanted) + 1))

    weights = _scaled(_as_rows(frames), -log_products[known_points])  # u_j = y_j / P'(x_j)
    sums = _lagrange_sums(known_points, weights, wanted_points)
    rows = _scaled(sums, log_products[wanted_points])  # f(x) = P(x) · sum

    frame_bytes = len(frames[0])
    return [row.tobytes()[:frame_bytes] for row in rows.astype("<u2", copy=False)]


def _lagrange_sums(known: Array, weights: Words, wanted: Array) -> Words:
    """Σ_j u_j / (x + x_j) at each wanted point x, where the x_j are `known` and the u_j are `weights`.

    `weights` has a row of words for each known point, and the result has a row for each wanted point.
    """
    field = _field()
    group_size = _next_power_of_two(max(len(known), len(wanted)))
    columns = weights.shape[1]
    known_groups = known // group_size
    wanted_groups = wanted // group_size

    # For each wanted group, the coefficients of a polynomial that equals the sum on that group.
    totals = {
        group: np.zeros((group_size, columns), np.uint16) for group in np.unique(wanted_groups).tolist()
    }
    for known_group in np.unique(known_groups).tolist():
        members = known_groups == known_group
        polynomial = np.zeros((group_size, columns), np.uint16)  # g, first as values and then as coefficients
        polynomial[known[members] % group_size] = weights[members]
        fit(polynomial, field.points, known_group * group_size)
        for wanted_group, total in totals.items():
            if wanted_group == known_group:
                add_derivative(total, polynomial)
            else:
                # s is constant on the wanted group. In the Cantor basis, its value there is the point whose
                # index is the XOR of the two groups' numbers.
                log_s = field.point_logs[known_group ^ wanted_group]
                add_multiples(total, polynomial, np.full(group_size, field.powers[-log_s % _ORDER]))

    sums = np.empty((len(wanted), columns), np.uint16)
    for wanted_group, total in totals.items():
        evaluate(total, field.points, wanted_group * group_size)
        members = wanted_groups == wanted_group
        sums[members] = total[wanted[members] % group_size]
    return sums


def _next_power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()


def _as_rows(frames: Sequence[bytes]) -> Words:
    """The frames as a matrix of words, with each row padded to whole vectors."""
    padding = bytes(-len(frames[0]) % (_WORD_BYTES * _VECTOR_WORDS))
    joined = bytearray(padding).join(frames) + padding
    return np.frombuffer(joined, "<u2").astype(np.uint16, copy=False).reshape(len(frames), -1)


def _scaled(rows: Words, log_factors: Array) -> Words:
    """Multiply row k by the element whose logarithm is `log_factors[k]`. A negative logarithm divides."""
    products = np.zeros_like(rows)
    add_multiples(products, rows, _field().powers[log_factors % _ORDER])
    return products


def _log_products(known: Array, count: int) -> Array:
    """The logarithm of P at each of the first `count` points, or of P' where the point is known.

    At point i this is the sum of point_logs[i XOR j] over the known j. That sum is a dyadic convolution,
    which the Walsh-Hadamard transform turns into a product. `count` is a power of two, and the results are
    not reduced modulo _ORDER.
    """
    is_known = np.zeros(count, np.int64)
    is_known[known] = 1
    return _walsh(_walsh(is_known) * _point_log_spectrum(count)) // count


@functools.cache
def _point_log_spectrum(count: int) -> Array:
    return _walsh(_field().point_logs[:count])


def _walsh(values: Array) -> Array:
    """The Walsh-Hadamard transform, in exact integers. Applying it twice multiplies by the length."""
    for _ in range(len(values).bit_length() - 1):
        even, odd = values[::2], values[1::2]
        values = np.concatenate([even + odd, even - odd])
    return values
