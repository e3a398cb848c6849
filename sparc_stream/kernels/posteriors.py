"""What is read off the posteriors at the end: hard decisions, soft output and the expected errors.

The iteration keeps only their means, so each group's posteriors are worked out again on request.
"""

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.kernels.beliefs import multiply_beliefs
from sparc_stream.kernels.jit import formula, routine
from sparc_stream.kernels.matrix import Matrix
from sparc_stream.kernels.outer import Graph, checks_hold, checksum_holds
from sparc_stream.kernels.special import LEAST_WEIGHT, LOG2_E, exp2
from sparc_stream.kernels.state import CONVERGED, WORTH_CHECKING, Setup, State
from sparc_stream.kernels.vector import (
    LANES,
    exchange,
    load,
    maximum,
    negate,
    splat,
    store,
    total,
    transpose,
    where_less,
)


@routine
def _recall(matrix: Matrix, setup: Setup, state: State, c: int, first: int) -> None:
    """Put the posteriors of the 16 sections from `first` on, in column block c, into state.scratch."""
    size, scratch, x = matrix.alphabet, state.scratch, state.x[c]
    if state.likelihoods.size:
        group = (c * matrix.levels.shape[1] + first) // LANES
        scale = 1 / multiply_beliefs(setup.graph, size, group, state.likelihoods, state.messages, scratch)[0]
        for b in range(size):
            store(scratch, b * LANES, maximum(load(scratch, b * LANES) * scale, LEAST_WEIGHT))
        return
    slots, signs = matrix.slots[first // LANES * size :], matrix.signs[c, first // LANES * size :]
    scale = 1 / maximum(load(matrix.levels[c], first), 1)
    for b in range(size):
        store(scratch, b * LANES, negate(signs[b], load(x, slots[b]) * scale))


@routine
def decide(matrix: Matrix, setup: Setup, state: State) -> None:
    """Write the likeliest entry of each section."""
    blocks, sections = matrix.levels.shape
    for c in range(blocks):
        for first in range(0, sections, LANES):
            _recall(matrix, setup, state, c, first)
            peak, entry = splat(-1), splat(0)
            for b in range(matrix.alphabet):
                posterior = load(state.scratch, b * LANES)
                entry = where_less(peak, posterior, b, entry)
                peak = maximum(posterior, peak)
            store(state.entries, c * sections + first, entry)


@formula
def are_verified(graph: Graph, entries: Array, expected_errors: float) -> bool:
    """Whether the hard decisions meet every check of the outer code, and its checksum."""
    return (
        expected_errors < WORTH_CHECKING
        and checksum_holds(graph, entries, expected_errors < CONVERGED)
        and checks_hold(graph, entries, entries[-LANES:])
    )


@routine
def sharpened_errors(matrix: Matrix, setup: Setup, state: State, c: int, precision: float) -> float:
    """The expected number of wrong sections, were each logit larger by precision·a² times its posterior."""
    scratch, entries, expected_errors = state.scratch, range(0, matrix.alphabet * LANES, LANES), splat(0)
    for first in range(0, matrix.levels.shape[1], LANES):
        _recall(matrix, setup, state, c, first)
        a, peak, partition = load(matrix.levels[c], first), splat(0), splat(0)
        for i in entries:
            peak = maximum(load(scratch, i), peak)
        for i in entries:
            partition += load(scratch, i) * exp2((load(scratch, i) - peak) * a * a * (precision * LOG2_E))
        expected_errors += where_less(load(matrix.places[c], first), 0, 0, 1 - peak / partition)
    return total(expected_errors)


@formula
def _export_group(matrix: Matrix, c: int, first: int, scratch: Floats, posteriors: Floats) -> None:
    size, places, masks = matrix.alphabet, matrix.places[c, first:], matrix.masks[c, first:]
    if size < LANES:
        for lane in range(LANES):
            for b in range(size if places[lane] >= 0 else 0):
                posteriors[places[lane] * size + (b ^ masks[lane])] = scratch[b * LANES + lane]
        return
    for b in range(0, size, LANES):
        transpose(scratch, b * LANES)
        for lane in range(LANES):
            if places[lane] >= 0:
                unmasked = exchange(load(scratch, (b + lane) * LANES), masks[lane])
                store(posteriors, places[lane] * size + (b ^ masks[lane] & -LANES), unmasked)


@routine
def export(matrix: Matrix, setup: Setup, state: State, posteriors: Floats) -> None:
    """Write all the posteriors into a flat array, in the order of the message."""
    for c in range(len(matrix.levels)):
        for first in range(0, matrix.levels.shape[1], LANES):
            _recall(matrix, setup, state, c, first)
            _export_group(matrix, c, first, state.scratch, posteriors)
