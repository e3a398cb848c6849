"""Reads hard decisions, soft output and expected errors off the posteriors, once a frame has stopped.

The iteration keeps only the posteriors' means, so the posteriors are worked out again on request, for one
group of 16 sections at a time. A group's posteriors are q vectors, one for each entry, with a section in each
lane, so they are the flattened (q, 16). `state.py` has the symbols.

An *entry* is the value that a section sends, which is its symbol XOR its *mask*. A section's *place* is that
symbol's index among the message's L, or -1 if the section carries none.
"""

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.kernels.code.matrix import Matrix
from sparc_stream.kernels.compiler.jit import formula, routine
from sparc_stream.kernels.decoder.beliefs import recall_logits
from sparc_stream.kernels.decoder.state import State
from sparc_stream.kernels.simd.special import LEAST_WEIGHT, LOG2_E, exp2
from sparc_stream.kernels.simd.vector import (
    LANES,
    Vector,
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
def softmax(values: Floats, q: int) -> None:
    """Turn the base-2 logits of a group of sections into probabilities, in place."""
    entries = range(0, q * LANES, LANES)
    peak = splat(-3e38)  # about the lowest float32
    for i in entries:
        peak = maximum(load(values, i), peak)
    partition = splat(0)
    for i in entries:
        store(values, i, exp2(load(values, i) - peak))
        partition += load(values, i)
    scale = 1 / partition
    for i in entries:
        store(values, i, maximum(load(values, i) * scale, LEAST_WEIGHT))


@formula
def likeliest(posteriors: Floats, q: int) -> tuple[Vector, Vector]:
    """The likeliest entry of each section of a group, and its probability."""
    peak = splat(-1)
    entry = splat(0)
    for b in range(q):
        posterior = load(posteriors, b * LANES)
        entry = where_less(peak, posterior, b, entry)
        peak = maximum(posterior, peak)
    return entry, peak


@routine
def _recall(matrix: Matrix, state: State, c: int, first: int) -> None:
    """Put the posteriors of the 16 sections from `first` on, in column block c, into state.scratch."""
    size = matrix.section_size
    scratch = state.scratch
    group = (c * matrix.levels.shape[1] + first) // LANES
    if state.beliefs.size:  # there is an outer code
        recall_logits(state.beliefs, group, matrix.alphabet, scratch)
        softmax(scratch, matrix.alphabet)
        return
    if state.logits.size:  # the sections are signed
        for i in range(0, size * LANES, LANES):
            logit = load(state.logits, group * size * LANES + i)
            store(scratch, i, logit)
            store(scratch, size * LANES + i, 0 - logit)
        softmax(scratch, matrix.alphabet)
        return
    # Otherwise x is the posteriors, times each section's amplitude and each column's sign.
    slots = matrix.slots[first // LANES * size :]
    signs = matrix.signs[c, first // LANES * size :]
    scale = 1 / maximum(load(matrix.levels[c], first), 1)  # only padding has an amplitude below 1
    for b in range(size):
        store(scratch, b * LANES, negate(signs[b], load(state.x[c], slots[b]) * scale))


@routine
def decide(matrix: Matrix, state: State) -> None:
    """Write the likeliest entry of each section into `state.entries`."""
    blocks, sections = matrix.levels.shape
    for c in range(blocks):
        for first in range(0, sections, LANES):
            _recall(matrix, state, c, first)
            entry, _ = likeliest(state.scratch, matrix.alphabet)
            store(state.entries, c * sections + first, entry)


@routine
def sharpened_errors(matrix: Matrix, state: State, c: int, precision: float) -> float:
    """The expected number of wrong message sections in column block c, with sharper posteriors.

    Each logit is raised by precision·a² times its own posterior. `iteration._excess_errors` has the reason.
    """
    posteriors = state.scratch
    entries = range(0, matrix.alphabet * LANES, LANES)
    expected_errors = splat(0)
    for first in range(0, matrix.levels.shape[1], LANES):
        _recall(matrix, state, c, first)
        a = load(matrix.levels[c], first)
        peak = splat(0)
        for i in entries:
            peak = maximum(load(posteriors, i), peak)
        partition = splat(0)
        for i in entries:
            posterior = load(posteriors, i)
            partition += posterior * exp2((posterior - peak) * a * a * (precision * LOG2_E))
        expected_errors += where_less(load(matrix.places[c], first), 0, 0, 1 - peak / partition)
    return total(expected_errors)


@routine
def export_group(size: int, places: Array, masks: Array, scratch: Floats, posteriors: Floats) -> None:
    """Move a group's posteriors from `scratch`, which may be overwritten, into the message's order.

    `size` is q, and `posteriors` is the flattened (L, q). The masks are undone, so that the last axis counts
    symbols and not entries.
    """
    if size < LANES:
        for lane in range(LANES):
            if places[lane] >= 0:
                for b in range(size):
                    posteriors[places[lane] * size + (b ^ masks[lane])] = scratch[b * LANES + lane]
        return
    for b in range(0, size, LANES):
        transpose(scratch, b * LANES)  # vector b + lane then has that lane's entries b to b + 15
        for lane in range(LANES):
            if places[lane] >= 0:
                # The mask's low four bits move entries within the vector, and the others move the vector.
                unmasked = exchange(load(scratch, (b + lane) * LANES), masks[lane])
                first_symbol = b ^ (masks[lane] & -LANES)
                store(posteriors, places[lane] * size + first_symbol, unmasked)


@routine
def export(matrix: Matrix, state: State, posteriors: Floats) -> None:
    """Write the posteriors of the message's symbols into `posteriors`, which is the flattened (L, q)."""
    for c in range(len(matrix.levels)):
        for first in range(0, matrix.levels.shape[1], LANES):
            _recall(matrix, state, c, first)
            places = matrix.places[c, first:]
            masks = matrix.masks[c, first:]
            export_group(matrix.alphabet, places, masks, state.scratch, posteriors)
