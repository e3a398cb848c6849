"""The encoder of a superposition code, which codes/construction.py calls.

It turns the symbols into entries (`entries.py`), adds any outer code's checksum and parity (`outer.py`), and
multiplies the resulting sparse vector x by the matrix (`matrix.py`). The sum starts from the dither, and is
scaled to unit power. c numbers the column blocks, and r the row blocks.

An *entry* is the number of the column that a section sends, plus B if the column is sent negated. The
*dither* is a known offset for each sample. A message has L symbols, a section B columns, and a codeword M
samples.
"""

from sparc_stream.base.arrays import Array, Doubles, Floats
from sparc_stream.kernels.code.entries import to_entries
from sparc_stream.kernels.code.matrix import Matrix, add_product, clear, first_row
from sparc_stream.kernels.code.outer import Graph, add_redundancy
from sparc_stream.kernels.compiler.jit import formula, kernel
from sparc_stream.kernels.simd.vector import LANES


@formula
def _write_message_vector(matrix: Matrix, c: int, entries: Array, x: Floats) -> None:
    """Write column block c's x, which has each section's amplitude at its chosen column and 0 elsewhere.

    The amplitude is negated once for a negated column, and once for the negative entry of a signed section.
    """
    size = matrix.section_size
    clear(x)
    for section in range(matrix.levels.shape[1]):
        group = section // LANES
        lane = section % LANES
        # Vector g·B + b holds column b of group g, with one of the group's 16 sections in each lane.
        vector = group * size + (entries[section] & (size - 1))
        column_is_negated = (matrix.signs[c, vector] & (1 << lane)) != 0
        entry_is_negative = entries[section] >= size
        amplitude = matrix.levels[c, section]
        x[matrix.slots[vector] + lane] = amplitude if column_is_negated == entry_is_negative else -amplitude


@formula
def _add_block_rows(matrix: Matrix, c: int, rows: Floats, sums: Doubles) -> None:
    """Add `rows`, which is column block c's product, to `sums`, times the strength of each row block."""
    edges = matrix.row_edges
    for r in range(matrix.reach[c, 0], matrix.reach[c, 1]):
        target = sums[edges[r] : edges[r + 1]]
        terms = rows[edges[r] - first_row(matrix, c) :]
        strength = matrix.strength[r, c]
        for i in range(target.size):
            target[i] += strength * terms[i]


@formula
def _scale_to_unit_power(matrix: Matrix, sums: Doubles, codeword: Floats) -> None:
    edges = matrix.row_edges
    for r in range(matrix.scale.size):
        unscaled = sums[edges[r] :]
        samples = codeword[edges[r] : edges[r + 1]]
        scale = matrix.scale[r]
        for i in range(samples.size):
            samples[i] = scale * unscaled[i]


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
    """Encode `symbols`, which is (frames, L), into `codewords`, which is (frames, M).

    Sums within a block are of whole numbers below 2**24, so they are exact in float32.

    The other arrays are working space. `entries` has room for every section and every check, `work` for a
    column block's transforms, `rows` for the rows that a column block feeds, and `sums` for M samples.
    """
    blocks, sections = matrix.levels.shape
    for frame in range(len(symbols)):
        for c in range(blocks):
            to_entries(symbols[frame], matrix.places[c], matrix.masks[c], entries[c * sections :])
        add_redundancy(graph, entries, entries[blocks * sections :])
        for i in range(sums.size):
            sums[i] = matrix.dither[i]
        for c in range(blocks):
            _write_message_vector(matrix, c, entries[c * sections :], work)
            clear(rows)
            add_product(matrix, c, matrix.flips[c], work, work, rows)
            _add_block_rows(matrix, c, rows, sums)
        _scale_to_unit_power(matrix, sums, codewords[frame])
