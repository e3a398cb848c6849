"""The linear MMSE estimate of a channel's response, as a few echoes.

The response may change over a run of symbols: it is Σ_m shapes[m, t]·H_m[k] in symbol t on carrier k. The
*shapes* are polynomials in time: a constant, and perhaps a ramp and a parabola. The radios also multiply each
cell (one carrier of one symbol) by a complex factor, the *motion*. It comes from their frequency and clock
errors, phase noise and AGC. motion.py estimates it, and `motions` has its value at each pilot.

The *unknowns* are the taps of each H_m. The taps are half a sample apart: the d-th has a delay of
EARLIEST + d/2 samples. The d-th tap of shape m is unknown number m·DELAYS + d.

The *prior* is the power that is expected of each tap. Each round solves a ridge regression under the prior,
and then replaces the prior by the powers that it found. channel.py calls `fit_echoes`, and defines the
shapes.
"""

from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array, Doubles
from sparc_stream.kernels.compiler.jit import array_routine, fast_formula, fast_routine, unsigned
from sparc_stream.kernels.receiver.arithmetic import add_rows, complex_zeros, fill, power, square, zeros
from sparc_stream.kernels.receiver.ofdm import ridge
from sparc_stream.kernels.receiver.ofdm.grid import DELAYS, PADDED_DELAYS, WIDTH, OfdmTables
from sparc_stream.kernels.simd.vector import LANES

# The next two are shares of the power that noise alone gives a tap. `_PRIOR_FLOOR` is added to every prior,
# so that no delay is ruled out for good.
_PRIOR_FLOOR = 0.03
_FAINT = 0.5  # a tap with a smaller prior is left out of the fit, since it hardly changes the others
_LEAST_RIDGE = 1e-5  # as a share of G's diagonal; with less, single precision could not solve the equations
_NOT_KNOWN = -1.0  # in prior[0], this marks a prior that has yet to be set
_DIFFERENCES = 2 * DELAYS - 1  # how many values the difference of two delays can take


class HeardPilots(NamedTuple):
    """The known cells of a run of symbols, in order."""

    symbols: Array  # t
    carriers: Array  # k, from 0
    weights: Doubles  # the power that was sent
    ratios: Array  # what was heard, over what was sent


class _NormalEquations(NamedTuple):
    """G·taps = matched. An entry of G depends only on the two shapes and the difference of the two delays.

    For the row of shape m and tap d, and the column of shape n and tap e, G has entry number
    (m·shapes + n)·_DIFFERENCES + (DELAYS - 1 + d - e). The row's offset is the part of that index that
    depends on m and d, and the column's offset is the rest.
    """

    matched: Array  # the matched filter's output for each unknown
    entries: Array  # (shapes, shapes, differences), flat
    # G[i, j] is entries[row_offsets[i] + column_offsets[j]].
    row_offsets: Array
    column_offsets: Array


@fast_formula
def _entry(equations: _NormalEquations, row: int, column: int) -> complex:
    return equations.entries[unsigned(equations.row_offsets[row] + equations.column_offsets[column])]


@array_routine
def by_delay(tables: OfdmTables, values: Array) -> Array:
    """Σ_k values[k]·exp(2πj·CARRIERS[k]·delay/SIZE), for each tap's delay in samples."""
    sums = complex_zeros(PADDED_DELAYS)
    add_rows(tables.by_delay, PADDED_DELAYS, values, sums)
    return sums


@array_routine
def _matched_filter(tables: OfdmTables, pilots: HeardPilots, motions: Array, shape: Doubles) -> Array:
    """The right-hand side for one shape, at each delay."""
    values = complex_zeros(WIDTH)
    for i in range(motions.size):
        weight = shape[pilots.symbols[i]] * pilots.weights[i]
        values[pilots.carriers[i]] += weight * pilots.ratios[i] * motions[i].conjugate()
    return by_delay(tables, values)


@array_routine
def _overlaps(tables: OfdmTables, pilots: HeardPilots, motions: Array, one: Doubles, other: Doubles) -> Array:
    """The entries of G for two shapes, at each difference of delays from 0 up."""
    values = complex_zeros(WIDTH)
    for i in range(motions.size):
        t = pilots.symbols[i]
        values[pilots.carriers[i]] += one[t] * other[t] * pilots.weights[i] * power(motions[i])
    # `by_carrier` is a flat (delays, carriers) matrix, so its first WIDTH entries are the response of the
    # earliest delay. Multiplying by that row makes the delays of `by_delay` count from 0, not from EARLIEST.
    for k in range(WIDTH):
        values[k] *= tables.by_carrier[k]
    return by_delay(tables, values)


@fast_routine
def _write_both_ways(overlaps: Array, entries: Array) -> None:
    """Write the entries for both signs of the difference. G is Hermitian, so the two are conjugates."""
    middle = DELAYS - 1
    for difference in range(DELAYS):
        entries[middle + difference] = overlaps[difference]
        entries[middle - difference] = overlaps[difference].conjugate()


@array_routine
def _normal_equations(
    tables: OfdmTables, pilots: HeardPilots, motions: Array, shapes: Doubles
) -> _NormalEquations:
    count = len(shapes)
    equations = _NormalEquations(
        matched=complex_zeros(count * DELAYS),
        entries=complex_zeros(count * count * _DIFFERENCES),
        row_offsets=np.empty(count * DELAYS, np.int64),
        column_offsets=np.empty(count * DELAYS, np.int64),
    )
    for m in range(count):
        matched = _matched_filter(tables, pilots, motions, shapes[m])
        for d in range(DELAYS):
            unknown = m * DELAYS + d
            equations.matched[unknown] = matched[d]
            equations.row_offsets[unknown] = m * count * _DIFFERENCES + DELAYS - 1 + d
            equations.column_offsets[unknown] = m * _DIFFERENCES - d
        for n in range(m + 1):
            overlaps = _overlaps(tables, pilots, motions, shapes[m], shapes[n])
            _write_both_ways(overlaps, equations.entries[(m * count + n) * _DIFFERENCES :])
            _write_both_ways(overlaps, equations.entries[(n * count + m) * _DIFFERENCES :])
    return equations


@array_routine
def unknown_prior(shapes: int) -> Doubles:
    """A prior for this number of shapes, marked so that `fit_echoes` sets it from the pilots."""
    prior = zeros(shapes * DELAYS)
    prior[0] = _NOT_KNOWN
    return prior


@fast_routine
def _start_prior(matched: Array, diagonal: float, least: float, prior: Doubles) -> None:
    """Spread the power that was heard in each shape evenly over its delays."""
    for first in range(0, prior.size, DELAYS):
        energy = 0.0
        for d in range(0, DELAYS, 2):  # only delays of whole samples, so that no energy is counted twice
            energy += power(matched[first + d])
        fill(prior[first : first + DELAYS], max(energy / square(diagonal) / DELAYS, least))


@array_routine
def _solve_for(equations: _NormalEquations, chosen: Array, ridges: Doubles) -> tuple[Array, float]:
    """Solve for the chosen unknowns, taking the others as 0. Also returns the fit's degrees of freedom."""
    table = ridge.empty_table(chosen.size)
    for j in range(chosen.size):
        row = table[j * ridge.row_length(chosen.size) :]
        # Only the upper triangle, k >= j, affects the solution. The loop starts where the elimination in
        # ridge.py does: at the start of the vector of `LANES` columns that holds the diagonal.
        for k in range(j // LANES * LANES, chosen.size):
            row[unsigned(k)] = _entry(equations, chosen[j], chosen[unsigned(k)])
        row[chosen.size] = equations.matched[chosen[j]]
    return ridge.solve(table, ridges)


@array_routine
def _fit_taps(
    equations: _NormalEquations, noise: float, diagonal: float, prior: Doubles, taps: Array
) -> float:
    """One round: write the taps, replace the prior by their powers, and return the degrees of freedom."""
    floor = _PRIOR_FLOOR * noise / diagonal
    faint = _FAINT * noise / diagonal
    chosen = np.empty(taps.size, np.uint32)
    ridges = zeros(taps.size)
    count = 0
    for i in range(taps.size):
        if prior[i] > faint:
            chosen[count] = i
            ridges[count] = max(noise / (prior[i] + floor), _LEAST_RIDGE * diagonal)
            count += 1
    solution, freedom = _solve_for(equations, chosen[:count], ridges[:count])

    for i in range(taps.size):
        if not prior[i] > faint:  # a faint tap may return in the next round, if the residual is large here
            unexplained = equations.matched[i]
            for j in range(count):
                unexplained -= _entry(equations, i, chosen[j]) * solution[j]
            taps[i] = 0
            # Fitted alone to the residual, the tap would be unexplained/(ridge + diagonal), where the ridge
            # is noise/(prior + floor). The new prior is the power of that value.
            prior[i] = power(unexplained) / square(noise / (prior[i] + floor) + diagonal)
    for j in range(count):
        taps[chosen[j]] = solution[j]
        prior[chosen[j]] = power(solution[j])
    return freedom


@array_routine
def fit_echoes(
    tables: OfdmTables,
    pilots: HeardPilots,
    motions: Array,
    shapes: Doubles,
    noise: float,
    prior: Doubles,
    rounds: int,
) -> tuple[Array, float]:
    """Return the responses, with H_m[k] at index m·WIDTH + k, and the fit's degrees of freedom.

    Each pilot's ratio is modelled as its entry in `motions` times the response. `noise` is a cell's variance.
    `prior` is updated in place. Each round concentrates it where the echoes are, so that few degrees of
    freedom are spent on the empty delays.
    """
    equations = _normal_equations(tables, pilots, motions, shapes)
    # G[0, 0] stands for the whole diagonal. The diagonal does not depend on the delay, and channel.py scales
    # every shape to the same weighted energy. Noise alone gives a tap the power noise/diagonal.
    diagonal = _entry(equations, 0, 0).real + 1e-30
    if prior[0] == _NOT_KNOWN:
        _start_prior(equations.matched, diagonal, 2 * _FAINT * noise / diagonal, prior)
    taps = complex_zeros(prior.size)
    freedom = 0.0
    for _ in range(rounds):
        freedom = _fit_taps(equations, noise, diagonal, prior, taps)

    responses = complex_zeros(len(shapes) * WIDTH)
    for m in range(len(shapes)):
        add_rows(tables.by_carrier, WIDTH, taps[m * DELAYS :][:DELAYS], responses[m * WIDTH :][:WIDTH])
    return responses, freedom


@array_routine
def first_guess(tables: OfdmTables, pilots: HeardPilots) -> Array:
    """A rough response on each carrier, at an arbitrary scale, from the preamble's pilots.

    The preamble uses only a comb of every fourth carrier. Keeping only the delays that an echo may have fills
    in the carriers between them.
    """
    comb = complex_zeros(WIDTH)
    for i in range(pilots.ratios.size):
        comb[pilots.carriers[i]] += pilots.ratios[i] * (1 / pilots.ratios.size)
    response = complex_zeros(WIDTH)
    add_rows(tables.by_carrier, WIDTH, by_delay(tables, comb)[:DELAYS], response)
    return response
