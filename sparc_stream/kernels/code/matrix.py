"""The coding matrix A as kernels see it, and its products with a vector, for the encoder and the decoders.

codes/construction.py draws the tables. A has M rows, one for each sample, and B columns for each section. It
is a band of row blocks, numbered r, by column blocks, numbered c. An uncoupled code has one row block, and
one column block unless an outer code divides the matrix into several.

Within a column block, sections lie side by side in *groups* of 16, one to each lane of a vector: vector g*B +
b holds column b of sections 16g to 16g + 15. Work on a section then never crosses lanes, whatever B is. That
vector starts at index `slots[g*B + b]` of x and of the *work array*, in which the transforms run.

A Hadamard block is K transforms side by side, where K is 1 unless that would waste much room. Each row of the
block *picks* one output of each transform, and adds those outputs with signs of its own. A Gaussian block is
stored entry by entry.

x is the message vector, with a value for each column, and s has a value for each row. A *point* is one input
of a transform. The work array is the K transforms end to end.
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

# A block is *sparse* if each transform has more than SPARSE points for each of the block's rows. The
# transform's four stages across the lanes are then cheaper to do for the picked outputs alone.
SPARSE = 10


class Matrix(Record):
    """Tables for R row blocks by C column blocks, each of S sections, where S is rounded up to whole groups.

    In the shapes, "rows" is the most rows that a column block feeds, rounded up to whole vectors.
    """

    section_size: int  # B
    alphabet: int  # q, which is B, or 2B for signed sections, whose entry B + b is column b negated
    block_sections: int  # the sections in a column block, before rounding up
    row_edges: Array  # (R + 1,) the first row of each row block, then M
    reach: Array  # (C, 2) the first row block that a column block feeds, and one past the last
    strength: Doubles  # (R, C) each block's amplitude before scaling: 1, 0, or √J for a coupling strength J
    scale: Doubles  # (R,) the factor that brings a row block to unit power
    dither: Doubles  # (M,) a known offset that is added to each sample before scaling
    levels: Floats  # (C, S) each section's amplitude, a whole number; 0 in unused lanes
    places: Array  # (C, S) which of the message's symbols a section carries, or -1
    masks: Array  # (C, S) a section sends symbol b as its entry b XOR mask
    slots: Array  # (S*B/16,) where each vector of columns starts in the work array
    signs: Array  # (C, S*B/16) for each vector of columns, bit k is set if the column in lane k is negated
    picks: Array  # (C, rows) Hadamard: the outputs of each transform that a column block's rows take
    in_order: bool  # whether the picks are all of the transform's outputs, in its own order
    flips: Array  # (C, K, rows) the sign that each row gives its pick of each transform; 0 in padding rows
    dense: Array  # (C, S*B, rows) a Gaussian matrix's elements; empty for a Hadamard matrix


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
    """Set all of x to `value`. The length of x must be a multiple of 16."""
    for i in range(0, x.size, LANES):
        store(x, i, splat(value))


@formula
def clear(x: Floats) -> None:
    fill(x, 0.0)


@routine
def add_product(matrix: Matrix, c: int, gains: Array, x: Floats, work: Floats, out: Floats) -> None:
    """out += A·x, where A is column block c with each row multiplied by its gain.

    `gains` is (K, rows), and includes the rows' signs. `out` starts at the first row that the block feeds.
    `work` is overwritten, and may be the same array as x.
    """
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
    """Set work = (x + factor·Aᵀs)/scale, and return the scale. The block must be sparse.

    `work` must hold the transform of x, as `add_product` leaves it. The transform is its own inverse but for
    that scale, so x comes back with no clearing and no second array. `scratch` needs room for one vector.
    """
    picks = matrix.picks[c]
    length = work.size // len(gains)
    # Without its stages across the lanes, the transform multiplies by length/16 when it is done twice. The
    # rows are weighted to match x, and `spread` does those stages for each row.
    weight = splat(factor * length / LANES)
    for k in range(len(gains)):
        part = work[k * length : (k + 1) * length]
        row_gains = gains[k]
        for i in range(0, picks.size, LANES):
            store(scratch, 0, weight * load(row_gains, i) * load(s, i))
            for lane in range(LANES):
                pick = picks[unsigned(i + lane)]
                # The two indices are the start of the pick's vector, and the pick's lane.
                spread(part, pick & -LANES, pick & (LANES - 1), scratch[lane])
        transform(part, part, False)
    return LANES / length


@routine
def multiply_transposed(matrix: Matrix, c: int, gains: Array, s: Floats, work: Floats) -> None:
    """Set work = Aᵀs, for the A of `add_product`. s starts at the first row that the block feeds."""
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
