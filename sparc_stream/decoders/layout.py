"""The tables and the working memory that the decoding loop needs for a code and a channel."""

import dataclasses
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Array, Floats, aligned_empty, aligned_zeros
from sparc_stream.codes.construction import Construction
from sparc_stream.decoders.evidence import OutputStep
from sparc_stream.kernels.code.hadamard import FIRST_CACHE
from sparc_stream.kernels.code.matrix import SPARSE, Matrix
from sparc_stream.kernels.decoder.propagation import message_size, scratch_size
from sparc_stream.kernels.decoder.state import BINARY, TABULATED, State
from sparc_stream.kernels.simd.vector import LANES

# Added to τ_p behind a sign mapper, in squared column amplitudes. One wrong section gives p an error of
# variance 2 in these units, so a τ_p that fell far below that would make the samples' signs too telling.
_SIGN_VARIANCE = 0.5


def lay_out(built: Construction, evidence: OutputStep) -> tuple[Matrix, dict[str, Any]]:
    """The matrix, and the fields of `DecoderSetup` that depend on the code and the channel."""
    matrix, length, signs = built.matrix, built.code.length, evidence.output == BINARY
    weight = built.strength * built.scale[:, None]
    gains = built.row_gains(weight)
    offset = aligned_zeros(length + LANES)
    offset[:length] = built.by_row(built.scale) * (built.sign_offset() if signs else built.dither)

    # Where all columns share their rows, those may be taken in any order. The transform's own is
    # kindest to the cache.
    order = np.zeros(0, int)
    if matrix.picks.size and (weight.size == 1 or built.layered) and evidence.output != TABULATED:
        picks = matrix.picks.copy()
        order = _in_rounds(picks[0, :length], length * SPARSE < built.transform_length)
        for table in (picks, gains, offset):
            table[..., :length] = table[..., order]
        matrix = dataclasses.replace(matrix, picks=picks, in_order=length == built.transform_length)

    row_blocks, blocks = np.nonzero(weight)
    return matrix, {
        "starts": blocks * (built.padded_rows + LANES) - built.row_edges[built.reach[blocks, 0]],
        "first_starts": np.searchsorted(row_blocks, np.arange(len(weight) + 1)),
        "graph": built.graph,
        "layer_checks": _layer_checks(built),
        "curves": evidence.curves.table if evidence.curves else aligned_zeros(0),
        "sign_variance": signs * _SIGN_VARIANCE * (built.unit * built.scale) ** 2,
        "rows": np.argsort(order).astype(np.uint32),
        "offset": offset,
        "gains": gains,
        "entry_variance": built.entry_variance,
        "energies": np.sum(built.levels.astype(float) ** 2, axis=1),
        "power": weight**2 * built.entry_variance,
    }


def _in_rounds(picks: Array, sparse: bool) -> Array:
    """The order that sorts them. Sparse rows are added to whole vectors, and two in a row to the same vector
    would have to wait for each other, so each piece of the transform then takes its rows in rounds."""
    order = np.argsort(picks)
    vectors = picks[order] // LANES
    rounds = np.arange(len(picks)) - np.searchsorted(vectors, vectors)
    return order[np.lexsort([rounds * sparse, picks[order] // FIRST_CACHE])]


def _layer_checks(built: Construction) -> Array:
    """Each group of checks is updated with the column block that holds its parity."""
    parity = [group for _, first, count in built.graph.rings for group in range(first, first + count)]
    edges = np.searchsorted(parity, np.arange(built.blocks + 1) * built.padded_sections // LANES)
    return np.stack([edges[:-1], edges[1:]], axis=1)


def new_state(built: Construction, evidence: OutputStep, orthogonal: bool) -> State:
    row_blocks, blocks = built.strength.shape

    def for_each_block(size: int) -> Floats:
        return aligned_zeros(blocks * size).reshape(blocks, size)

    code, graph = built.code, built.graph
    beliefs = built.levels.size * code.alphabet if code.outer else 0
    logits = blocks * built.columns if code.signed and not code.outer else 0
    return State(
        x=for_each_block(built.work_size),
        logits=aligned_zeros(logits),
        likelihoods=aligned_empty(beliefs, np.int16),
        beliefs=aligned_empty(beliefs, np.int16),
        messages=aligned_empty(len(graph.groups) * message_size(code.alphabet), np.int16),
        scratch=aligned_zeros(scratch_size(graph, code.alphabet)),
        entries=aligned_zeros(built.levels.size).view(np.int32),
        extrinsic=for_each_block(built.work_size if orthogonal else 0),
        p_terms=for_each_block(0 if orthogonal else built.padded_rows + LANES),
        work=aligned_zeros(built.work_size),
        y=aligned_zeros(evidence.size + LANES),
        noise=aligned_zeros(built.code.length + LANES),
        p=aligned_zeros(built.code.length + built.padded_rows),
        s=aligned_zeros(built.code.length + built.padded_rows),
        slope=np.zeros(row_blocks),
        energy=np.zeros(row_blocks),
        stale=np.zeros(row_blocks, bool),
        variance=np.zeros(blocks),
        precision=np.zeros(blocks),
        change=np.zeros(blocks),
        expected_errors=np.zeros(blocks),
        unreliable=np.zeros(blocks, bool),
    )
