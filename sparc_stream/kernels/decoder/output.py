"""The output step g_out: what the received samples say about the codeword.

Given that a codeword sample is N(p, τ), each step writes s = g_out(p, y, τ) for the rows from `first`
to `stop`, and returns the sums of -g_out' and of s². Arrays have a spare vector after their last row.
"""

import math

from sparc_stream.base.arrays import Floats
from sparc_stream.kernels.compiler.jit import formula, routine
from sparc_stream.kernels.simd.special import mills_ratio, normal_density
from sparc_stream.kernels.simd.vector import (
    LANES,
    Vector,
    largest,
    load,
    maximum,
    splat,
    store,
    total,
    where,
    where_less,
)

_LEAST_LIKELIHOOD = 1e-9  # keeps a sample that contradicts a certain estimate from dividing by zero


@formula
def _first_lanes(count: int) -> int:
    return (1 << count) - 1


@formula
def store_rows(array: Floats, i: int, stop: int, v: Vector) -> None:
    """Store the lanes of v that come before row `stop`."""
    if i + LANES > stop:
        v = where(_first_lanes(stop - i), v, load(array, i))
    store(array, i, v)


@formula
def _rows_only(i: int, stop: int, v: Vector) -> Vector:
    """v, with 0 in the lanes from row `stop` on."""
    if i + LANES > stop:
        return where(_first_lanes(stop - i), v, 0)
    return v


@routine
def gaussian_step(y: Floats, p: Floats, tau: float, s: Floats, first: int, stop: int) -> tuple[float, float]:
    """Additive Gaussian noise, whose variance is part of tau: s = (y - p) / τ.

    τ is raised to the mean square of y - p where that is larger, which also estimates unknown noise.
    """
    whole = stop - (stop - first) % LANES
    precision = splat(1 / tau)
    squares = other_squares = splat(0)  # two sums take turns, so that neither waits for its last addition
    for i in range(first, whole, LANES):
        residual = load(y, i) - load(p, i)
        store(s, i, residual * precision)
        squares, other_squares = other_squares + residual * residual, squares
    residual = _rows_only(whole, stop, load(y, whole) - load(p, whole))
    store_rows(s, whole, stop, residual * precision)
    energy = total(squares + other_squares + residual * residual)
    if energy > tau * (stop - first):
        correction = splat(tau * (stop - first) / energy)
        tau = energy / (stop - first)
        for i in range(first, whole, LANES):
            store(s, i, load(s, i) * correction)
        store_rows(s, whole, stop, load(s, whole) * correction)
    return (stop - first) / tau, energy / (tau * tau)


@routine
def weighted_step(
    y: Floats, noise: Floats, p: Floats, tau: float, s: Floats, first: int, stop: int
) -> tuple[float, float]:
    """Gaussian noise whose variance differs from sample to sample: s = (y - p) / (τ + σ²).

    τ is first raised by a step of Fisher scoring if the residual asks for it. With equal variances
    that is the rule of `gaussian_step`.
    """
    surplus = information = splat(0)
    for i in range(first, stop, LANES):
        weight = _rows_only(i, stop, 1 / (load(noise, i) + tau))
        g = (load(y, i) - load(p, i)) * weight
        surplus += g * g - weight
        information += weight * weight
    tau += max(total(surplus) / total(information), 0)
    slope = energy = splat(0)
    for i in range(first, stop, LANES):
        weight = _rows_only(i, stop, 1 / (load(noise, i) + tau))
        g = (load(y, i) - load(p, i)) * weight
        store_rows(s, i, stop, g)
        slope += weight
        energy += g * g
    return total(slope), total(energy)


@routine
def binary_step(
    soft_bit: Floats, p: Floats, tau: float, s: Floats, first: int, stop: int
) -> tuple[float, float]:
    """Any channel behind a sign mapper. With soft_bit = 2q - 1, q = P(+1 | y) and u = p/√τ:

    g_out = soft_bit·φ(u) / (√τ·(qΦ(u) + (1-q)Φ(-u)))  and  -g_out' = g_out·(g_out + p/τ).
    """
    per_deviation = splat(1 / math.sqrt(tau))
    slope = energy = splat(0)
    for i in range(first, stop, LANES):
        u = load(p, i) * per_deviation
        towards_plus = _rows_only(i, stop, load(soft_bit, i))
        agreement = where_less(u, 0, 0 - towards_plus, towards_plus)
        density = normal_density(u)
        above, below = mills_ratio(maximum(u, 0 - u))  # Φ(-|u|) = density·above/below
        # The likelihood is (1 + agreement)/2 - agreement·Φ(-|u|), which loses nothing in either tail.
        likelihood = ((0.5 + 0.5 * agreement) + _LEAST_LIKELIHOOD) * below - agreement * above * density
        g = towards_plus * per_deviation * below * density / likelihood
        store_rows(s, i, stop, g)
        slope += g * (g + u * per_deviation)
        energy += g * g
    return total(slope), total(energy)


@routine
def has_certainties(soft_bit: Floats) -> bool:
    """Whether any sample leaves no doubt about its sign."""
    strongest = splat(0)
    for i in range(0, soft_bit.size - LANES, LANES):
        strongest = maximum(load(soft_bit, i) * load(soft_bit, i), strongest)
    return largest(strongest) >= 1


@routine
def contradicts(soft_bit: Floats, p: Floats, margin: float, first: int, stop: int) -> bool:
    """Whether a sample that leaves no doubt about its sign has the opposite sign to p."""
    count = splat(0)
    for i in range(first, stop, LANES):
        sign = _rows_only(i, stop, load(soft_bit, i))
        is_certain = where_less(sign * sign, 1, 0, 1)
        count += where_less(sign * load(p, i), -margin, is_certain, 0)
    return total(count) > 0
