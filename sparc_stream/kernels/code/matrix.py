"""The coding matrix as kernels see it, and its products with a vector.

The matrix is a band of row blocks by column blocks; an uncoupled code has one of each. Within a
column block, sections lie side by side in groups of 16, one to a lane: vector g*B + b holds entry b
of sections 16g to 16g + 15. Work on a section then never crosses lanes, whatever B is.

A Hadamard block is K transforms side by side, where K is 1 unless that would waste much room.
"""

from sparc_stream.base.arrays import Array, Doubles, Floats
from sparc_stream.kernels.code.hadamard import transform
from sparc_stream.kernels.code.outer import Graph, add_redundancy
from sparc_stream.kernels.compiler.jit import formula, kernel, routine, unsigned
from sparc_stream.kernels.compiler.records import Record
from sparc_stream.kernels.simd.vector import (
    LANES,
    gather,
    gather_transformed,
    load,
    scatter,
    splat,
    spread,
    store,
    total,
)

# With fewer rows than one in so many of a transform's points, its four stages across the lanes are
# cheaper to do for those rows alone.
SPARSE = 10


class Matrix(Record):
    """Tables for R row blocks by C column blocks, each of S sections rounded up to whole groups."""

    section_size: int
    alphabet: int  # B, or 2B with signs: entry B + b is column b, negated
    block_sections: int
    row_edges: Array  # (R + 1,) the first row of each row block, then M
    reach: Array  # (C, 2) the first row block that a column block feeds, and one past the last
    strength: Doubles  # (R, C) 1, √J or 0
    scale: Doubles  # (R,) what brings a row block to unit power
    dither: Doubles  # (M,) added before scaling
    levels: Floats  # (C, S) each section's amplitude, a whole number; 0 in unused lanes
    places: Array  # (C, S) which of the message's symbols a section carries, or -1
    masks: Array  # (C, S) a section sends symbol b as its entry b XOR mask
    slots: Array  # (S*B/16,) where each vector of columns starts in the work array
    signs: Array  # (C, S*B/16) lane masks of the negated columns
    picks: Array  # (C, rows) Hadamard: the outputs of each transform that a column block's rows take
    in_order: bool  # whether those are all of them, in the transform's own order
    flips: Array  # (C, K, rows) the sign that each row gives each of those; 0 past the last
    dense: Array  # (C, S*B, rows) Gaussian: the entries; empty for Hadamard


@formula
def first_row(matrix: Matrix, c: int) -> int:
    """The first row that column block c feeds."""
    return matrix.row_edges[matrix.reach[c, 0]]


@formula
def is_sparse(matrix: Matrix, work: Floats) -> bool:
    return 0 < matrix.picks.shape[1] * SPARSE < work.size // matrix.flips.shape[1]


@routine
def fill(x: Floats, value: float) -> None:
    for i in range(0, x.size, LANES):
        store(x, i, splat(value))


@formula
def clear(x: Floats) -> None:
    fill(x, 0.0)


@routine
def add_product(matrix: Matrix, c: int, gains: Array, x: Floats, work: Floats, out: Floats) -> None:
    """out += A·x, for column block c with each row times its gain. `work` may be x."""
    if matrix.dense.size:
        for j in range(work.size):
            if x[j] != 0:
                column, factor = matrix.dense[c, j], splat(x[j])
                for i in range(0, column.size, LANES):
                    store(out, i, load(out, i) + factor * load(gains, i) * load(column, i))
        return
    picks, length = matrix.picks[c], work.size // gains.shape[0]
    sparse, in_order = is_sparse(matrix, work), matrix.in_order
    for k in range(gains.shape[0]):
        part, row_gains = work[k * length : (k + 1) * length], gains[k]
        transform(x[k * length : (k + 1) * length], part, not sparse)
        for i in range(0, picks.size, LANES):
            if sparse:
                term = gather_transformed(part, picks, i)
            else:
                term = load(part, i) if in_order else gather(part, picks, i)
            store(out, i, load(out, i) + load(row_gains, i) * term)


@routine
def add_transposed(
    matrix: Matrix, c: int, gains: Array, s: Floats, factor: float, work: Floats, scratch: Floats
) -> float:
    """For a sparse block, straight after `add_product` has left the transform of x in work: x + factor·Aᵀs.

    The transform undoes itself but for a scale, which is returned, so nothing need be cleared.
    """
    picks, length = matrix.picks[c], work.size // gains.shape[0]
    weight = splat(factor * length / LANES)
    for k in range(gains.shape[0]):
        part, row_gains = work[k * length : (k + 1) * length], gains[k]
        for i in range(0, picks.size, LANES):
            store(scratch, 0, weight * load(row_gains, i) * load(s, i))
            for lane in range(LANES):
                pick = picks[unsigned(i + lane)]
                spread(part, pick & -LANES, pick & LANES - 1, scratch[lane])
        transform(part, part, False)
    return LANES / length


@routine
def multiply_transposed(matrix: Matrix, c: int, gains: Array, s: Floats, work: Floats) -> None:
    """work = Aᵀs, for the A of `add_product`."""
    picks, length = matrix.picks[c], work.size // gains.shape[0]
    if matrix.dense.size:
        for j in range(work.size):
            column, product = matrix.dense[c, j], splat(0)
            for i in range(0, column.size, LANES):
                product += load(gains, i) * load(s, i) * load(column, i)
            work[j] = total(product)
        return
    for k in range(gains.shape[0]):
        part, row_gains = work[k * length : (k + 1) * length], gains[k]
        if matrix.in_order:
            for i in range(0, length, LANES):
                store(part, i, load(row_gains, i) * load(s, i))
        else:
            clear(part)
            for i in range(0, picks.size, LANES):
                scatter(part, picks, i, load(row_gains, i) * load(s, i))
        transform(part, part, True)


@kernel
def encode(
    matrix: Matrix,
    graph: Graph,
    symbols: Array,
    entries: Array,
    work: Floats,
    rows: Floats,
    sums: Doubles,
    codewords: Floats,
) -> None:
    """Encode each row of symbols. Sums within a block are of whole numbers below 2**24, so exact.

    `entries` has room for every section and every check.
    """
    edges, size, (blocks, sections) = matrix.row_edges, matrix.section_size, matrix.levels.shape
    for frame in range(symbols.shape[0]):
        for c in range(blocks):
            for k, place in enumerate(matrix.places[c]):
                entries[c * sections + k] = symbols[frame, place] ^ matrix.masks[c, k] if place >= 0 else 0
        add_redundancy(graph, entries, entries[blocks * sections :])
        for i in range(sums.size):
            sums[i] = matrix.dither[i]
        for c in range(blocks):
            clear(work)
            for section in range(sections):
                group, lane, entry = section // LANES, section % LANES, entries[c * sections + section]
                v = group * size + (entry & size - 1)
                sign = 1 - 2 * ((matrix.signs[c, v] >> lane & 1) ^ (entry >= size))
                work[matrix.slots[v] + lane] = sign * matrix.levels[c, section]
            clear(rows)
            add_product(matrix, c, matrix.flips[c], work, work, rows)
            first = first_row(matrix, c)
            for r in range(matrix.reach[c, 0], matrix.reach[c, 1]):
                target, terms, strength = (
                    sums[edges[r] : edges[r + 1]],
                    rows[edges[r] - first :],
                    matrix.strength[r, c],
                )
                for i in range(target.size):
                    target[i] += strength * terms[i]
        for r in range(matrix.scale.size):
            out, unscaled, scale = (
                codewords[frame, edges[r] : edges[r + 1]],
                sums[edges[r] :],
                matrix.scale[r],
            )
            for i in range(out.size):
                out[i] = scale * unscaled[i]
