"""What the decoders do with a direct code: turn samples into LLRs, and hand them to belief propagation."""

import numpy as np

from sparc_stream.base.arrays import Array, Floats, aligned_empty, aligned_zeros
from sparc_stream.channels.base import Channel
from sparc_stream.channels.soft import Awgn, Bpsk, Llr, Rayleigh, estimated_weight
from sparc_stream.codes.direct import DirectConstruction
from sparc_stream.decoders.evidence import LOUDEST, QUIETEST, packed
from sparc_stream.kernels.direct import Memory
from sparc_stream.kernels.vector import LANES

_SUREST_SOFT_BIT = np.float32(1 - 2**-24)


def sample_llrs(channel: Channel, received: Array, variances: Array | None) -> Floats:
    """ln P(y | +1)/P(y | -1) for each sample. The kernel limits their size."""
    if type(channel) is Llr:
        return packed(received.clip(-LOUDEST, LOUDEST))
    if type(channel) in (Awgn, Rayleigh, Bpsk):
        y = packed(received)
        with np.errstate(over="ignore"):
            return packed(y * (2 * _weights(getattr(channel, "snr", None), y, variances)))
    soft_bits = packed(channel.soft_bits(received))
    return 2 * np.arctanh(soft_bits.clip(-_SUREST_SOFT_BIT, _SUREST_SOFT_BIT))


def _weights(snr: float | None, y: Floats, variances: Array | None) -> Array | float:
    """1/σ². As with the other operators, a frame whose variances are 0 has its noise estimated."""
    if variances is None:
        return estimated_weight(y.clip(-LOUDEST, LOUDEST)) if snr is None else snr
    weights = 1 / (variances + np.float32(QUIETEST))
    for frame in np.flatnonzero(variances.min(axis=1) == 0):
        heard = np.isfinite(variances[frame])
        if not variances[frame, heard].any():
            weights[frame, heard] = estimated_weight(y[frame, heard].clip(-LOUDEST, LOUDEST))
    return weights


def new_memory(built: DirectConstruction) -> Memory:
    graph = built.graph
    sections = built.layout.sent.size
    size = built.code.alphabet * LANES  # of a group's likelihoods, and of a message
    most_terms = int(np.diff(graph.first_members).max(initial=0))
    return Memory(
        likelihoods=aligned_zeros(sections * built.code.alphabet),
        beliefs=aligned_empty(sections * built.code.alphabet),
        ahead=aligned_empty(len(graph.groups) * size),
        scratch=aligned_zeros((1 + most_terms) * max(size, 8 * LANES)),
        entries=np.zeros(sections + LANES, np.int32),
    )
