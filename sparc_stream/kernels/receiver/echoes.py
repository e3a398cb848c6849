"""The linear MMSE estimate of a channel's response, as a few echoes."""

from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array, Doubles
from sparc_stream.kernels.jit import array_routine, fast_routine
from sparc_stream.kernels.receiver.arithmetic import add_rows, aligned, complex_zeros, power, zeros
from sparc_stream.kernels.receiver.ofdm_grid import DELAYS, WIDTH, Tables
from sparc_stream.kernels.vector import LANES

_PRIOR_FLOOR = 0.03  # of the power that noise gives an echo, so that no delay is ruled out for good
_FAINT = 0.5  # of that power: a delay of which less is expected hardly changes the others' estimates
_LEAST_RIDGE = 1e-5  # against the equations' diagonal; with less, single precision could not solve them
_LAGS = 2 * DELAYS - 1


class Pilots(NamedTuple):
    """The known cells of a run of symbols, in order."""

    symbols: Array  # t
    carriers: Array  # from 0
    weights: Doubles  # the power that was sent
    ratios: Array  # what was heard, over what was sent


@array_routine
def by_delay(tables: Tables, values: Array) -> Array:
    """Σ_k values[k]·exp(2πj·k·d/SIZE), for each of the delays d."""
    sums = complex_zeros(tables.by_delay.size // WIDTH)
    add_rows(tables.by_delay, sums.size, values, sums)
    return sums


@array_routine
def _normal_equations(tables: Tables, pilots: Pilots, motion: Array, shapes: Doubles) -> tuple[Array, Array]:
    """Their right-hand side for each shape and delay; and their matrix, which depends on a pair of delays
    only through the lag between them, for each pair of shapes and each lag."""
    count = len(shapes)
    sums, products = complex_zeros(count * DELAYS), complex_zeros(count * count * _LAGS)
    for m in range(count):
        values = complex_zeros(WIDTH)
        for i in range(motion.size):
            weight = shapes[m, pilots.symbols[i]] * pilots.weights[i]
            values[pilots.carriers[i]] += weight * pilots.ratios[i] * motion[i].conjugate()
        matched = by_delay(tables, values)
        for d in range(DELAYS):
            sums[m * DELAYS + d] = matched[d]
        for n in range(m + 1):
            values = complex_zeros(WIDTH)
            for i in range(motion.size):
                t, k = pilots.symbols[i], pilots.carriers[i]
                # The first delay's response makes the delays count from 0.
                values[k] += (
                    shapes[m, t] * shapes[n, t] * pilots.weights[i] * power(motion[i]) * tables.by_carrier[k]
                )
            lagged = by_delay(tables, values)
            for middle in ((m * count + n) * _LAGS + DELAYS - 1, (n * count + m) * _LAGS + DELAYS - 1):
                for lag in range(DELAYS):
                    products[middle + lag], products[middle - lag] = lagged[lag], lagged[lag].conjugate()
    return sums, products


@array_routine
def _solve(sums: Array, products: Array, rows: Array, columns: Array, ridges: Doubles) -> tuple[Array, float]:
    """Solve (G + diag(ridges))·a = sums, where G[i, j] = products[rows[i] + columns[j]].

    Cholesky's elimination turns [G + ridges | sums | I] into [Lᴴ | z | L⁻¹], and a = L⁻ᴴ·z.
    Also returns the degrees of freedom: the trace of (G + ridges)⁻¹·G.
    """
    n = sums.size
    width = (2 * n + 2 * LANES) // LANES * LANES
    table = aligned(2 * n * width).view(np.complex64)
    table[:] = 0
    weights, variances = complex_zeros(n), zeros(n)
    for j in range(n):
        row, first = table[j * width : (j + 1) * width], j // LANES * LANES
        for k in range(first, n):
            row[k] = products[rows[j] + columns[k]]
        row[j], row[n], row[n + 1 + j] = row[j] + ridges[j], sums[j], 1
        pivot = row[j].real * 1.0
        for i in range(j):
            pivot -= power(table[i * width + j])
        weights[j] = scale = np.float32(max(pivot, ridges[j]) ** -0.5)
        for i in range(j):
            above = table[i * width + j]
            weights[i] = complex(-scale * above.real, scale * above.imag)
        add_rows(table[first:], width, weights[: j + 1], row[first : (n + 1 + j + LANES) // LANES * LANES])
        inverse = row[n + 1 :]
        for k in range(j + 1):
            variances[k] += power(inverse[k])
    solution, freedom = complex_zeros((n + LANES) // LANES * LANES), 0.0
    for j in range(n):
        weights[j] = table[j * width + n].conjugate()
    add_rows(table[n + 1 :], width, weights, solution)
    for j in range(n):
        solution[j], freedom = solution[j].conjugate(), freedom + 1 - ridges[j] * variances[j]
    return solution, freedom


@array_routine
def fit_echoes(
    tables: Tables, pilots: Pilots, motion: Array, shapes: Doubles, noise: float, prior: Doubles, rounds: int
) -> tuple[Array, float]:
    """Each H_m on each carrier, where a pilot's ratio is motion·Σ_m shape_m[t]·H_m[k]; and the fit's freedom.

    `prior` is the power expected of each shape at each delay, or -1 if that is not yet known. Each round
    replaces it with the powers that it finds, which gathers it where the echoes are, so that few pilots
    are spent on the empty delays. The faint ones stay out of the equations.
    """
    count, (sums, products) = len(shapes), _normal_equations(tables, pilots, motion, shapes)
    weight = products[DELAYS - 1].real + 1e-30
    floor, faint = _PRIOR_FLOOR * noise / weight, _FAINT * noise / weight
    echoes, freedom = complex_zeros(sums.size), 0.0
    for m in range(count if prior[0] < 0 else 0):
        energy = 0.0
        for d in range(0, DELAYS, 2):
            energy += power(sums[m * DELAYS + d])
        prior[m * DELAYS : (m + 1) * DELAYS] = max(energy / weight**2 / DELAYS, 2 * faint)
    rows, columns = np.empty(sums.size, np.int64), np.empty(sums.size, np.int64)
    chosen_sums, ridges = complex_zeros(sums.size), zeros(sums.size)
    for _ in range(rounds):
        n = 0
        for i in range(sums.size):
            if prior[i] > faint:
                rows[n], columns[n] = _row(i, count), _column(i)
                chosen_sums[n], ridges[n] = sums[i], max(noise / (prior[i] + floor), _LEAST_RIDGE * weight)
                n += 1
        solution, freedom = _solve(chosen_sums[:n], products, rows, columns, ridges)
        j = 0
        for i in range(sums.size):
            if prior[i] > faint:
                echoes[i], prior[i], j = solution[j], power(solution[j]), j + 1
            else:  # what is left unexplained here may bring this delay back
                left, row = sums[i], products[_row(i, count) - DELAYS + 1 :]
                for k in range(n):
                    left -= row[np.uint64(columns[k] + DELAYS - 1)] * solution[k]
                echoes[i], prior[i] = 0, power(left) / (noise / (prior[i] + floor) + weight) ** 2
    responses = complex_zeros(count * WIDTH)
    for m in range(count):
        add_rows(
            tables.by_carrier,
            WIDTH,
            echoes[m * DELAYS : (m + 1) * DELAYS],
            responses[m * WIDTH : (m + 1) * WIDTH],
        )
    return responses, freedom


@fast_routine
def _row(unknown: int, shapes: int) -> int:
    """With `_column`, where the product of two unknowns lies."""
    return unknown // DELAYS * shapes * _LAGS + unknown % DELAYS + DELAYS - 1


@fast_routine
def _column(unknown: int) -> int:
    return unknown // DELAYS * _LAGS - unknown % DELAYS


@array_routine
def first_guess(tables: Tables, pilots: Pilots) -> Array:
    """The response on each carrier, but for its scale: a preamble's comb, less what no echo can cause."""
    comb, response = complex_zeros(WIDTH), complex_zeros(WIDTH)
    for i in range(pilots.ratios.size):
        comb[pilots.carriers[i]] += pilots.ratios[i] * (1 / pilots.ratios.size)
    add_rows(tables.by_carrier, WIDTH, by_delay(tables, comb)[:DELAYS], response)
    return response
