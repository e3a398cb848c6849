"""The tables and the working memory that the decoding loop needs for a code and a channel."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array, Floats, aligned_empty, aligned_zeros
from sparc_stream.codes.construction import Construction
from sparc_stream.decoders.curves import LevelCurves
from sparc_stream.decoders.output_step import OutputStep
from sparc_stream.kernels.code.hadamard import FIRST_CACHE
from sparc_stream.kernels.code.matrix import SPARSE, Matrix
from sparc_stream.kernels.decoder.propagation import message_size, scratch_size
from sparc_stream.kernels.decoder.state import BINARY, TABULATED, State
from sparc_stream.kernels.simd.vector import LANES

# Added to τ_p behind a sign mapper, in squared column amplitudes. One wrong section gives p an error of
# variance 2 in these units, so a τ_p that fell far below that would make the samples' signs too telling.
_SIGN_VARIANCE = 0.5


class LayoutKey(NamedTuple):
    """All that the tables and the working memory depend on."""

    construction: Construction
    step_kind: int
    curves: LevelCurves | None


class Layout(NamedTuple):
    """The tables for decoding one code with one output step."""

    key: LayoutKey
    matrix: Matrix  # the code's, perhaps with its rows in another order
    setup_fields: dict[str, Any]  # the fields of `DecoderSetup` that hold tables

    def fits(self, construction: Construction, step: OutputStep) -> bool:
        return self.key == LayoutKey(construction, step.kind, step.curves)


def lay_out(construction: Construction, step: OutputStep) -> Layout:
    matrix = construction.matrix
    length = construction.code.length
    weight = construction.strength * construction.scale[:, None]
    gains = construction.row_gains(weight)
    if step.kind == BINARY:
        unscaled_offset = construction.sign_offset()
        sign_variance = _SIGN_VARIANCE * (construction.unit * construction.scale) ** 2
    else:
        unscaled_offset = construction.dither
        sign_variance = np.zeros(len(construction.scale))
    offset = aligned_zeros(length + LANES)
    offset[:length] = construction.by_row(construction.scale) * unscaled_offset

    row_of_sample = np.zeros(0, np.uint32)  # empty if the rows are in the samples' order
    if _can_reorder_rows(construction, step):
        picks = matrix.picks.copy()
        order = _fastest_row_order(picks[0, :length], construction.transform_length)
        for table in (picks, gains, offset):
            table[..., :length] = table[..., order]
        matrix = dataclasses.replace(matrix, picks=picks, in_order=length == construction.transform_length)
        row_of_sample = np.argsort(order).astype(np.uint32)

    # The blocks that are not zero, row block by row block.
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

    Tabulated evidence is not one value for each sample, so the kernel cannot reorder it to match.
    """
    return not construction.gaussian and not construction.code.coupling and step.kind != TABULATED


def _fastest_row_order(picks: Array, transform_length: int) -> Array:
    """Sort the rows by the output of the transform that each picks, which is kindest to the cache.

    Sparse rows are each added to a whole vector, and two successive additions to one vector would have to
    wait for each other. So each cache-sized piece of the transform then takes its rows in rounds: the
    first row of every vector, then the second, and so on.
    """
    order = np.argsort(picks)
    is_sparse = len(picks) * SPARSE < transform_length
    if not is_sparse:
        return order
    vectors = picks[order] // LANES
    pieces = picks[order] // FIRST_CACHE
    rounds = np.arange(len(picks)) - np.searchsorted(vectors, vectors)
    return order[np.lexsort([rounds, pieces])]


def _layer_checks(construction: Construction) -> Array:
    """For each column block, the range of the groups of checks that are updated with it.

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
    beliefs = construction.levels.size * code.alphabet if code.outer else 0
    logits = blocks * construction.columns if code.signed and not code.outer else 0
    return State(
        x=for_each_block(construction.work_size),
        logits=aligned_zeros(logits),
        likelihoods=aligned_empty(beliefs, np.int16),
        beliefs=aligned_empty(beliefs, np.int16),
        messages=aligned_empty(len(graph.groups) * message_size(code.alphabet), np.int16),
        scratch=aligned_zeros(scratch_size(graph, code.alphabet)),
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
