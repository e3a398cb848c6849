"""The coding matrix as kernels see it, and its products with a vector.

The matrix is a band of row blocks by column blocks; an uncoupled code has one of each. Within a
column block, sections lie side by side in groups of 16, one to a lane: vector g*B + b holds entry b
of sections 16g to 16g + 15. Work on a section then never crosses lanes, whatever B is.
"""

from typing import NamedTuple

import numpy as np

from sparc_stream.arrays import Array, Doubles, Floats
from sparc_stream.kernels.hadamard import transform
from sparc_stream.kernels.jit import formula, kernel, routine
from sparc_stream.kernels.vector import LANES, load, splat, store, total


class Matrix(NamedTuple):
    """Tables for R row blocks by C column blocks, each of S sections rounded up to whole groups."""

    section_size: int
    block_sections: int
    row_edges: Array  # (R + 1,) the first row of each row block, then M
    reach: Array  # (C, 2) the first row block that a column block feeds, and one past the last
    strength: Doubles  # (R, C) 1, √J or 0
    scale: Doubles  # (R,) what brings a row block to unit power
    dither: Doubles  # (M,) added before scaling
    levels: Floats  # (C, S) each section's amplitude, a whole number; 0 in unused lanes
    masks: Array  # (C, S) a section sends symbol b as its entry b XOR mask
    gaps: Array  # where the unused vectors start in the work array
    slots: Array  # (S*B/16,) where each vector of columns starts in the work array
    signs: Array  # (C, S*B/16) lane masks of the negated columns
    picks: Array  # (C, rows) Hadamard: the outputs of the transform that a column block's rows take
    flips: Array  # (C, rows) Hadamard: the sign, ±1, that each row gives its output
    dense: Array  # (C, S*B, rows) Gaussian: the entries; empty for Hadamard


@formula
def row_span(matrix: Matrix, c: int) -> tuple[int, int]:
    """The first row that column block c feeds, and one past the last."""
    return matrix.row_edges[matrix.reach[c, 0]], matrix.row_edges[matrix.reach[c, 1]]


@routine
def clear(x: Floats) -> None:
    for i in range(0, x.size, LANES):
        store(x, i, splat(0))


@routine
def clear_gaps(matrix: Matrix, work: Floats) -> None:
    for i in matrix.gaps:
        store(work, i, splat(0))


@formula
def _flip(signs: Array, rows: Floats) -> None:
    for i in range(0, signs.size, LANES):
        store(rows, i, load(rows, i) * load(signs, i))


@routine
def multiply(matrix: Matrix, c: int, work: Floats, rows: Floats) -> None:
    """rows = (column block c, unweighted) times work. Overwrites work."""
    if matrix.dense.size:
        clear(rows)
        for j in range(matrix.dense.shape[1]):
            if work[j] != 0:
                column, factor = matrix.dense[c, j], splat(work[j])
                for i in range(0, column.size, LANES):
                    store(rows, i, load(rows, i) + factor * load(column, i))
    else:
        transform(work)
        first, stop = row_span(matrix, c)
        picks = matrix.picks[c]
        for i in range(stop - first):
            rows[i] = work[picks[i]]
        _flip(matrix.flips[c], rows)


@routine
def multiply_transposed(matrix: Matrix, c: int, rows: Floats, work: Floats) -> None:
    """work = (column block c, unweighted and transposed) times rows. Overwrites rows."""
    if matrix.dense.size:
        for j in range(matrix.dense.shape[1]):
            column, product = matrix.dense[c, j], splat(0)
            for i in range(0, column.size, LANES):
                product += load(rows, i) * load(column, i)
            work[j] = total(product)
    else:
        _flip(matrix.flips[c], rows)
        clear(work)
        first, stop = row_span(matrix, c)
        picks = matrix.picks[c]
        for i in range(stop - first):
            work[picks[i]] = rows[i]
        transform(work)


@kernel
def encode(matrix: Matrix, symbols: Array, work: Floats, rows: Floats, codewords: Floats) -> None:
    """Encode each row of symbols. Sums within a block are of whole numbers below 2**24, so exact."""
    edges = matrix.row_edges
    sums = np.empty(matrix.dither.size)
    for frame in range(symbols.shape[0]):
        for i in range(sums.size):
            sums[i] = matrix.dither[i]
        for c in range(matrix.levels.shape[0]):
            clear(work)
            for section in range(matrix.block_sections):
                group, lane = section // LANES, section % LANES
                entry = symbols[frame, c * matrix.block_sections + section] ^ matrix.masks[c, section]
                v = group * matrix.section_size + entry
                sign = 1 - 2 * (matrix.signs[c, v] >> lane & 1)
                work[matrix.slots[v] + lane] = sign * matrix.levels[c, section]
            multiply(matrix, c, work, rows)
            first, _ = row_span(matrix, c)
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
