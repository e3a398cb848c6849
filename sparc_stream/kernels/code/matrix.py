"""The coding matrix as kernels see it, and its products with a vector.

The matrix is a band of row blocks by column blocks; an uncoupled code has one of each. Within a
column block, sections lie side by side in groups of 16, one to a lane: vector g*B + b holds entry b
of sections 16g to 16g + 15. Work on a section then never crosses lanes, whatever B is.

A Hadamard block is K transforms side by side, where K is 1 unless that would waste much room.
"""

from sparc_stream.base.arrays import Array, Doubles, Floats
from sparc_stream.kernels.code.hadamard import transform
from sparc_stream.kernels.compiler.jit import formula, routine, unsigned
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
    """Whether a Hadamard block takes only a few of its transforms' outputs."""
    rows = matrix.picks.shape[1]
    points = work.size // matrix.flips.shape[1]
    return 0 < rows * SPARSE < points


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
                column = matrix.dense[c, j]
                factor = splat(x[j])
                for i in range(0, column.size, LANES):
                    store(out, i, load(out, i) + factor * load(gains, i) * load(column, i))
        return
    picks = matrix.picks[c]
    length = work.size // len(gains)
    sparse = is_sparse(matrix, work)
    for k in range(len(gains)):
        part = work[k * length : (k + 1) * length]
        row_gains = gains[k]
        transform(x[k * length : (k + 1) * length], part, not sparse)
        for i in range(0, picks.size, LANES):
            if sparse:
                term = gather_transformed(part, picks, i)
            elif matrix.in_order:
                term = load(part, i)
            else:
                term = gather(part, picks, i)
            store(out, i, load(out, i) + load(row_gains, i) * term)


@routine
def add_transposed(
    matrix: Matrix, c: int, gains: Array, s: Floats, factor: float, work: Floats, scratch: Floats
) -> float:
    """work = (x + factor·Aᵀs)/scale, for a sparse block. Returns the scale.

    `work` must hold the transform of x, as `add_product` leaves it. The transform is its own inverse but for
    that scale, so x comes back with no clearing and no second array.
    """
    picks = matrix.picks[c]
    length = work.size // len(gains)
    weight = splat(factor * length / LANES)
    for k in range(len(gains)):
        part = work[k * length : (k + 1) * length]
        row_gains = gains[k]
        for i in range(0, picks.size, LANES):
            store(scratch, 0, weight * load(row_gains, i) * load(s, i))
            for lane in range(LANES):
                pick = picks[unsigned(i + lane)]
                spread(part, pick & -LANES, pick & (LANES - 1), scratch[lane])
        transform(part, part, False)
    return LANES / length


@routine
def multiply_transposed(matrix: Matrix, c: int, gains: Array, s: Floats, work: Floats) -> None:
    """work = Aᵀs, for the A of `add_product`."""
    picks = matrix.picks[c]
    length = work.size // len(gains)
    if matrix.dense.size:
        for j in range(work.size):
            column = matrix.dense[c, j]
            product = splat(0)
            for i in range(0, column.size, LANES):
                product += load(gains, i) * load(s, i) * load(column, i)
            work[j] = total(product)
        return
    for k in range(len(gains)):
        part = work[k * length : (k + 1) * length]
        row_gains = gains[k]
        if matrix.in_order:
            for i in range(0, length, LANES):
                store(part, i, load(row_gains, i) * load(s, i))
        else:
            clear(part)
            for i in range(0, picks.size, LANES):
                scatter(part, picks, i, load(row_gains, i) * load(s, i))
        transform(part, part, True)
