"""Special functions on vectors, accurate to a few parts in a million."""

import math

from sparc_stream.kernels.jit import formula
from sparc_stream.kernels.vector import Vector, maximum, shift_exponent

LOG2_E = math.log2(math.e)

_ROUNDER = 1.5 * 2**23  # adding this leaves the nearest integer in a float's lowest bits
_LEAST_EXPONENT = -36.0  # squares of results, and of their differences, never become slow subnormals


@formula
def exp2(x: Vector) -> Vector:
    """2**x for x <= 0, and no less than 2**-36, even for NaN. Exact at 0."""
    x = maximum(x, _LEAST_EXPONENT)
    rounded = x + _ROUNDER
    f = x - (rounded - _ROUNDER)
    # A least-squares fit of 2**f on [-1/2, 1/2].
    return shift_exponent(
        1 + f * (0.69312194 + f * (0.24023719 + f * (0.05591731 + f * 0.00960046))), rounded
    )


@formula
def normal_density(u: Vector) -> Vector:
    """φ(u)"""
    return exp2(u * u * (-LOG2_E / 2)) * (1 / math.sqrt(2 * math.pi))


@formula
def mills_ratio(u: Vector) -> Vector:
    """Φ(-u) / φ(u) for u >= 0."""
    t = 1 / (1 + 0.3 * u)
    # A least-squares fit on 0 <= u <= 8.
    return t * (
        0.30186011
        + t * (0.27651546 + t * (0.39338124 + t * (-0.09896691 + t * (0.58924411 - t * 0.2087239))))
    )
