"""The output step g_out, which finds what the received samples say about the codeword.

`steps.py` calls one of the steps here, or that of `tabulated.py`, and `state.py` has the symbols. Each step
takes a codeword sample to be Gaussian, with mean p and variance τ. It writes s = g_out(p, y, τ) for the rows
from `first` to `stop`, and returns the sums over those rows of τ_s = -∂g_out/∂p and of s².

Rows are read 16 at a time, so every array needs a spare vector after its last row.

A *row* is one sample, and y is its received value. Variances are against a codeword of unit power. A *sign
mapper* sends only the sign of each sample. The code calls the two sums `slope` and `energy`.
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
    """The mask of lanes 0 to count - 1."""
    return (1 << count) - 1


@formula
def store_rows(array: Floats, i: int, stop: int, v: Vector) -> None:
    """Store v at array[i], but leave the rows from `stop` on as they are."""
    if i + LANES > stop:
        v = where(_first_lanes(stop - i), v, load(array, i))
    store(array, i, v)


@formula
def rows_only(i: int, stop: int, v: Vector) -> Vector:
    """v, which holds the rows from i on, with 0 in the lanes of the rows from `stop` on."""
    if i + LANES > stop:
        return where(_first_lanes(stop - i), v, 0)
    return v


@routine
def gaussian_step(y: Floats, p: Floats, tau: float, s: Floats, first: int, stop: int) -> tuple[float, float]:
    """The step for additive Gaussian noise, whose variance is included in `tau`: s = (y - p) / τ.

    τ is raised to the mean square of y - p if that is larger, which also estimates unknown noise.
    """
    whole = stop - (stop - first) % LANES  # the end of the whole vectors
    precision = splat(1 / tau)
    squares = other_squares = splat(0)  # two sums take turns, so that neither waits for its last addition
    for i in range(first, whole, LANES):
        residual = load(y, i) - load(p, i)
        store(s, i, residual * precision)
        squares, other_squares = other_squares + residual * residual, squares
    residual = rows_only(whole, stop, load(y, whole) - load(p, whole))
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
    """The step for Gaussian noise with a variance σ² for each sample, in `noise`: s = (y - p) / (τ + σ²).

    If the residual is larger than expected, τ is first raised by one step of Fisher scoring. With equal
    variances, that is the rule of `gaussian_step`.
    """
    # With w = 1/(τ + σ²), the step of Fisher scoring is Σ(s² - w)/Σw².
    surplus = information = splat(0)
    for i in range(first, stop, LANES):
        weight = rows_only(i, stop, 1 / (load(noise, i) + tau))
        g = (load(y, i) - load(p, i)) * weight
        surplus += g * g - weight
        information += weight * weight
    tau += max(total(surplus) / total(information), 0)
    slope = energy = splat(0)
    for i in range(first, stop, LANES):
        weight = rows_only(i, stop, 1 / (load(noise, i) + tau))
        g = (load(y, i) - load(p, i)) * weight
        store_rows(s, i, stop, g)
        slope += weight
        energy += g * g
    return total(slope), total(energy)


@routine
def binary_step(
    soft_bit: Floats, p: Floats, tau: float, s: Floats, first: int, stop: int
) -> tuple[float, float]:
    """The step for any channel behind a sign mapper.

    A sample's soft bit is 2q - 1, where q = P(+1 | y). With u = p/√τ, and the standard normal density φ and
    distribution function Φ:

        g_out = soft_bit·φ(u) / (√τ·(qΦ(u) + (1-q)Φ(-u)))
        τ_s = g_out·(g_out + p/τ)
    """
    per_deviation = splat(1 / math.sqrt(tau))
    slope = energy = splat(0)
    for i in range(first, stop, LANES):
        u = load(p, i) * per_deviation
        towards_plus = rows_only(i, stop, load(soft_bit, i))
        agreement = where_less(u, 0, 0 - towards_plus, towards_plus)  # the soft bit times the sign of p
        density = normal_density(u)
        above, below = mills_ratio(maximum(u, 0 - u))  # Φ(-|u|) = density·above/below
        # The likelihood is (1 + agreement)/2 - agreement·Φ(-|u|), which is precise in both tails.
        # It is kept multiplied by `below`, so that one division serves.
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
    for i in range(0, soft_bit.size - LANES, LANES):  # the spare vector is not counted
        strongest = maximum(load(soft_bit, i) * load(soft_bit, i), strongest)
    return largest(strongest) >= 1


@routine
def contradicts(soft_bit: Floats, p: Floats, margin: float, first: int, stop: int) -> bool:
    """Whether any sample that leaves no doubt about its sign has a p beyond `margin` on the other side."""
    count = splat(0)
    for i in range(first, stop, LANES):
        sign = rows_only(i, stop, load(soft_bit, i))
        is_certain = where_less(sign * sign, 1, 0, 1)
        count += where_less(sign * load(p, i), -margin, is_certain, 0)
    return total(count) > 0
