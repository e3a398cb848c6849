"""The input step g_in in two halves, for signed sections and for those that an outer code protects.

First come the likelihoods of a section's q symbols: exp(a·r/τ) for each column, and with a sign also
exp(-a·r/τ). The posterior is then the likelihood times the messages of the section's checks, if any.
"""

import numpy as np

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.kernels.checks import with_message
from sparc_stream.kernels.denoiser import unreliability
from sparc_stream.kernels.hadamard import load_four, store_four
from sparc_stream.kernels.jit import formula, routine
from sparc_stream.kernels.matrix import Matrix
from sparc_stream.kernels.outer import Graph
from sparc_stream.kernels.special import LEAST_WEIGHT, LOG2_E, exp2
from sparc_stream.kernels.state import State
from sparc_stream.kernels.vector import LANES, Vector, load, maximum, negate, splat, store, total, where_less


@formula
def _update_likelihoods(
    matrix: Matrix,
    size: int,
    q: int,
    state: State,
    c: int,
    seen: Floats,
    keep: float,
    gain: float,
    tau: float,
) -> bool:
    levels, x, scratch = matrix.levels[c], state.x[c], state.scratch
    slots, signs, likelihoods = matrix.slots, matrix.signs[c], state.likelihoods
    negative = (q - size) * LANES  # from a column's symbol to its opposite; 0 if it has none
    unreliable = splat(0)
    for group in range(levels.size // LANES):
        first, a = (c * levels.size + group * LANES) * q, load(levels, group * LANES)
        from_x, from_seen = a * (keep * LOG2_E / tau), a * (gain * LOG2_E / tau)
        used, peak = where_less(0, a, 1, 0), splat(-3e38)
        for b in range(size):
            v = np.uint64(group * size + b)
            logit = from_seen * load(seen, slots[v])
            logit = negate(signs[v], logit + from_x * load(x, slots[v]) if keep else logit)
            store(scratch, b * LANES, logit)
            peak = maximum(maximum(logit, 0 - logit) if negative else logit, peak)
        unreliable += unreliability(a * a * (1 / tau), peak, used)
        top = where_less(0, a, peak, 3e38)  # an unused lane is known to be 0, so all else is unlikely
        for i in range(0, size * LANES, LANES):
            logit = load(scratch, i)
            store(likelihoods, first + i, exp2(logit - top))
            if negative:
                store(likelihoods, first + i + negative, exp2((0 - top) - logit))
        store(likelihoods, first, load(likelihoods, first) + (1 - used))
    return total(unreliable) > 0


@formula
def multiply_beliefs(
    graph: Graph, q: int, group: int, likelihoods: Floats, messages: Array, scratch: Floats
) -> tuple[Vector, Vector]:
    """Put a group's likelihoods times its messages into `scratch`. Returns their sum and the largest."""
    partition, peak, size = splat(0), splat(0), q * LANES
    first, stop = graph.first_edges[np.uint64(group)], graph.first_edges[np.uint64(group + 1)]
    for i in range(0, size, 4 * LANES):
        four = load_four(likelihoods, group * size + i, LANES)
        for edge in range(first, stop):
            four = with_message(four, load_four(messages, edge * size + i, LANES))
        store_four(scratch, i, LANES, four)
        partition += (four[0] + four[1]) + (four[2] + four[3])
        peak = maximum(maximum(maximum(four[0], four[1]), maximum(four[2], four[3])), peak)
    return partition, peak


@formula
def _update_estimate(
    matrix: Matrix, size: int, q: int, graph: Graph, state: State, c: int
) -> tuple[float, float, float]:
    levels, x, scratch = matrix.levels[c], state.x[c], state.scratch
    slots, signs, places = matrix.slots, matrix.signs[c], matrix.places[c]
    groups, negative = levels.size // LANES, (q - size) * LANES
    variance, change, expected_errors = splat(0), splat(0), splat(0)
    for group in range(groups):
        own, a = c * groups + group, load(levels, group * LANES)
        partition, peak = multiply_beliefs(graph, q, own, state.likelihoods, state.messages, scratch)
        scale, squares, steps, entry = 1 / partition, splat(0), splat(0), splat(0)
        for b in range(size):
            v, belief = np.uint64(group * size + b), load(scratch, b * LANES)
            entry = where_less(belief, peak, entry, b)
            mean = maximum(belief * scale, LEAST_WEIGHT)
            if negative:
                opposite = load(scratch, b * LANES + negative)
                entry = where_less(opposite, peak, entry, b + size)
                mean -= maximum(opposite * scale, LEAST_WEIGHT)
            mean = negate(signs[v], a * mean)
            step = mean - load(x, slots[v])
            store(x, slots[v], mean)
            steps += step * step
            squares += mean * mean
        store(state.entries, own * LANES, entry)
        variance += maximum(a * a - squares, 0)
        change += steps / maximum(a * a, 1)
        expected_errors += where_less(load(places, group * LANES), 0, 0, (partition - peak) * scale)
    return total(variance), total(change), total(expected_errors)


@routine
def update_likelihoods(
    matrix: Matrix, state: State, c: int, seen: Floats, keep: float, gain: float, tau: float
) -> bool:
    """Write the likelihoods of column block c. It takes what `denoise` does, and returns its last result."""
    if (matrix.section_size, matrix.alphabet, keep) == (
        4,
        8,
        0,
    ):  # the presets' case gets a copy without loops
        return _update_likelihoods(matrix, 4, 8, state, c, seen, 0.0, gain, tau)
    return _update_likelihoods(matrix, matrix.section_size, matrix.alphabet, state, c, seen, keep, gain, tau)


@routine
def update_estimate(matrix: Matrix, graph: Graph, state: State, c: int) -> tuple[float, float, float]:
    """Replace the estimate of column block c, and its hard decisions. It returns what `denoise` does."""
    if (matrix.section_size, matrix.alphabet) == (4, 8):
        return _update_estimate(matrix, 4, 8, graph, state, c)
    return _update_estimate(matrix, matrix.section_size, matrix.alphabet, graph, state, c)
