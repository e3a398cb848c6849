"""Special functions on vectors, accurate to one part in 10,000."""

import math

from sparc_stream.kernels.compiler.jit import formula
from sparc_stream.kernels.simd.vector import Vector, fraction, maximum, rough_log2, shift_exponent

LOG2_E = math.log2(math.e)

# `exp2` gives no less than 2**LEAST_EXPONENT, so that the squares of its results, and of their differences,
# are never subnormal floats, which are slow.
LEAST_EXPONENT = -36
LEAST_WEIGHT = 2**LEAST_EXPONENT


@formula
def exp2(x: Vector) -> Vector:
    """2**x for x <= 0, and no less than 2**-36, even for NaN. Exact at 0."""
    x = maximum(x, LEAST_EXPONENT)
    f = fraction(x)
    # A minimax fit of 2**f on [0, 1].
    return shift_exponent(1 + f * (0.69511662 + f * (0.22764501 + f * 0.07706723)), x)


@formula
def log2(x: Vector) -> Vector:
    """The logarithm to base 2, for x >= 1. It is exact at 1."""
    rough = rough_log2(x)
    f = fraction(rough)
    # A least-squares fit of log2(1 + f) - f on [0, 1].
    return rough + f * (1 - f) * (0.4417403 + f * (-0.2660299 + f * (0.1463143 - f * 0.0440047)))


@formula
def normal_density(u: Vector) -> Vector:
    """φ(u), the density of the standard normal distribution."""
    return exp2(u * u * (-LOG2_E / 2)) * (1 / math.sqrt(2 * math.pi))


@formula
def mills_ratio(u: Vector) -> tuple[Vector, Vector]:
    """Φ(-u)/φ(u) for u >= 0, where Φ is the standard normal distribution function.

    The result is a numerator and a denominator, so that the caller divides only once.
    """
    # A minimax fit on 0 <= u <= 7.5.
    return 8.5964737 + u * (4.5941161 + u), 6.8588483 + u * (9.1420003 + u * (4.6438283 + u * 0.9977683))
