"""The tables and the working memory that the GAMP and VAMP loop needs for a code and a channel.

`lay_out` derives the tables from the code's construction and the channel's output step (output_step.py), and
`new_state` allocates the memory. amp.py calls both, and keeps the results until the code or the step changes.

`DecoderSetup` and `State`, in kernels/decoder/state.py, describe each field. codes/construction.py defines
the matrix's terms, such as vector, group and pick. As in docs/explanation/decoders.md, p is the decoder's
prediction of a codeword sample, and τ_p is the variance of its error.

A *vector* is 16 numbers, and a *group* is 16 sections or checks. A row's *pick* is the output of the Hadamard
transform that the row takes. The *dither* is a known offset in each sample. The *output step* compares p with
the received samples.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array, Floats, aligned_empty, aligned_zeros
from sparc_stream.codes.construction import Construction
from sparc_stream.decoders.curves import LevelCurves
from sparc_stream.decoders.output_step import OutputStep
from sparc_stream.kernels.code.hadamard import FIRST_CACHE
from sparc_stream.kernels.code.matrix import SPARSE, Matrix
from sparc_stream.kernels.decoder import tabulated
from sparc_stream.kernels.decoder.propagation import message_size, scratch_size
from sparc_stream.kernels.decoder.state import BINARY, TABULATED, State
from sparc_stream.kernels.simd.vector import LANES

# On a channel that carries only signs, this variance is added to τ_p. Its unit is the squared amplitude of
# the strongest column. One wrong section gives p an error of variance 2 in that unit. If τ_p fell far below
# 2, a single sign that contradicted p would get a huge weight, and the frame would diverge.
_SIGN_VARIANCE = 0.5


class LayoutKey(NamedTuple):
    """Everything on which the tables and the working memory depend."""

    construction: Construction
    step_kind: int
    curves: LevelCurves | None


class Layout(NamedTuple):
    """The tables for decoding one code with one output step."""

    key: LayoutKey
    matrix: Matrix  # the code's matrix, perhaps with its rows in a faster order
    setup_fields: dict[str, Any]  # the fields of `DecoderSetup` that hold tables

    def fits(self, construction: Construction, step: OutputStep) -> bool:
        return self.key == LayoutKey(construction, step.kind, step.curves)


def lay_out(construction: Construction, step: OutputStep) -> Layout:
    matrix = construction.matrix
    length = construction.code.length
    weight = construction.strength * construction.scale[:, None]  # each block's amplitude after scaling
    gains = construction.row_gains(weight)
    if step.kind == BINARY:
        unscaled_offset = construction.sign_offset()
        sign_variance = _SIGN_VARIANCE * (construction.unit * construction.scale) ** 2
    else:
        unscaled_offset = construction.dither
        sign_variance = np.zeros(len(construction.scale))
    offset = aligned_zeros(length + LANES)  # the kernel's arrays over rows end with a spare vector
    offset[:length] = construction.by_row(construction.scale) * unscaled_offset

    row_of_sample = np.zeros(0, np.uint32)  # empty if the rows are in the samples' order
    if _can_reorder_rows(construction, step):
        picks = matrix.picks.copy()
        order = _fastest_row_order(picks[0, :length], construction.transform_length)
        for table in (picks, gains, offset):
            table[..., :length] = table[..., order]
        matrix = dataclasses.replace(matrix, picks=picks, in_order=length == construction.transform_length)
        row_of_sample = np.argsort(order).astype(np.uint32)

    # List the matrix's nonzero blocks, row block by row block. `starts` locates each block's term of p in
    # `State.p_terms`, and `first_starts` says where each row block's entries begin in `starts`. `p_terms` is
    # (column blocks, padded rows + 16), and each of its rows begins at the first sample that the block feeds.
    row_blocks, column_blocks = np.nonzero(weight)
    first_rows = construction.row_edges[construction.reach[column_blocks, 0]]
    setup_fields = {
        "starts": column_blocks * (construction.padded_rows + LANES) - first_rows,
        "first_starts": np.searchsorted(row_blocks, np.arange(len(weight) + 1)),
        "graph": construction.graph,
        "layer_checks": _layer_checks(construction),
        "curves": step.curves.table if step.curves else aligned_zeros(0),
        "sign_variance": sign_variance,
        "rows": row_of_sample,
        "offset": offset,
        "gains": gains,
        "entry_variance": construction.entry_variance,
        "energies": np.sum(construction.levels.astype(float) ** 2, axis=1),
        "power": weight**2 * construction.entry_variance,
    }
    return Layout(LayoutKey(construction, step.kind, step.curves), matrix, setup_fields)


def _can_reorder_rows(construction: Construction, step: OutputStep) -> bool:
    """Hadamard rows may be taken in any order if all columns share them, as in an uncoupled code.

    The kernel must reorder each frame to match. It cannot do so for the TABULATED output step, whose input
    is not one value for each sample.
    """
    return not construction.gaussian and not construction.code.coupling and step.kind != TABULATED


def _fastest_row_order(picks: Array, transform_length: int) -> Array:
    """Return the row numbers in the order in which the kernel can process the rows fastest.

    The rows are sorted by their picks, so that the transform's array is read in sequence. If the rows are
    sparse, which means far fewer than the transform's outputs, the kernel adds each row to a whole vector,
    and a second addition to that vector would have to wait for the first. So each cache-sized span of the
    transform then takes its rows in rounds: the first row of every vector, then the second, and so on.
    """
    order = np.argsort(picks)
    is_sparse = len(picks) * SPARSE < transform_length
    if not is_sparse:
        return order
    vectors = picks[order] // LANES
    spans = picks[order] // FIRST_CACHE
    # A row's round is the number of earlier rows in the same vector.
    rounds = np.arange(len(picks)) - np.searchsorted(vectors, vectors)
    return order[np.lexsort([rounds, spans])]


def _layer_checks(construction: Construction) -> Array:
    """The range of the outer code's groups of checks that is updated with each column block, as (blocks, 2).

    Each group of checks goes with the column block that holds its group of parity sections.
    """
    parity_groups: list[int] = []
    for _, first_parity, count in construction.graph.rings:
        parity_groups += range(first_parity, first_parity + count)
    first_groups = np.arange(construction.blocks + 1) * construction.padded_sections // LANES
    bounds = np.searchsorted(parity_groups, first_groups)
    return np.stack([bounds[:-1], bounds[1:]], axis=1)


def new_state(construction: Construction, step: OutputStep, orthogonal: bool) -> State:
    """Allocate the working memory of one thread: for VAMP if `orthogonal`, and otherwise for GAMP."""
    row_blocks, blocks = construction.strength.shape

    def for_each_block(size: int) -> Floats:
        return aligned_zeros(blocks * size).reshape(blocks, size)

    code = construction.code
    graph = construction.graph
    belief_count = construction.levels.size * code.alphabet if code.outer else 0
    logit_count = blocks * construction.columns if code.signed and not code.outer else 0
    return State(
        x=for_each_block(construction.work_size),
        logits=aligned_zeros(logit_count),
        likelihoods=aligned_empty(belief_count, np.int16),
        beliefs=aligned_empty(belief_count, np.int16),
        messages=aligned_empty(len(graph.groups) * message_size(code.alphabet), np.int16),
        scratch=aligned_zeros(max(scratch_size(graph, code.alphabet), tabulated.SCRATCH_SIZE)),
        entries=aligned_zeros(construction.levels.size).view(np.int32),
        extrinsic=for_each_block(construction.work_size if orthogonal else 0),
        p_terms=for_each_block(0 if orthogonal else construction.padded_rows + LANES),
        work=aligned_zeros(construction.work_size),
        y=aligned_zeros(step.evidence_size + LANES),
        noise=aligned_zeros(construction.code.length + LANES),
        p=aligned_zeros(construction.code.length + construction.padded_rows),
        s=aligned_zeros(construction.code.length + construction.padded_rows),
        slope=np.zeros(row_blocks),
        energy=np.zeros(row_blocks),
        stale=np.zeros(row_blocks, bool),
        variance=np.zeros(blocks),
        precision=np.zeros(blocks),
        change=np.zeros(blocks),
        expected_errors=np.zeros(blocks),
        unreliable=np.zeros(blocks, bool),
    )
