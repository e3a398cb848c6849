"""What the decoders do with a direct code: turn samples into LLRs, and hand them to belief propagation."""

import numpy as np

from sparc_stream.base.arrays import Array, Floats, aligned_empty, aligned_zeros
from sparc_stream.channels.base import Channel
from sparc_stream.channels.soft import Awgn, Bpsk, Llr, Rayleigh, estimated_weight, without_outliers
from sparc_stream.codes.direct import DirectConstruction
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.decoders.evidence import LOUDEST, QUIETEST, packed
from sparc_stream.kernels.decoder.propagation import message_size, scratch_size
from sparc_stream.kernels.decoder.state import Memory

_SUREST_SOFT_BIT = np.float32(1 - 2**-24)
_AMPLE = 2  # times Shannon's SNR, or times 1 at low rates


def sample_llrs(code: CodeParameters, channel: Channel, received: Array, variances: Array | None) -> Floats:
    """ln P(y | +1)/P(y | -1) for each sample. The kernel limits their size."""
    if type(channel) is Llr:
        return packed(received.clip(-LOUDEST, LOUDEST))
    if type(channel) in (Awgn, Rayleigh, Bpsk):
        with np.errstate(over="ignore"):
            return packed(
                _in_gaussian_noise(code, packed(received), getattr(channel, "snr", None), variances)
            )
    soft_bits = packed(channel.soft_bits(received))
    return 2 * np.arctanh(soft_bits.clip(-_SUREST_SOFT_BIT, _SUREST_SOFT_BIT))


def _in_gaussian_noise(code: CodeParameters, y: Floats, snr: float | None, variances: Array | None) -> Array:
    """As with the other operators, a frame whose variances are 0 has its noise estimated."""
    if variances is None:
        return _in_unknown_noise(code, y) if snr is None else y * (2 * snr)
    llrs = y * (2 / (variances + np.float32(QUIETEST)))
    for frame in np.flatnonzero(variances.min(axis=1) == 0):
        heard = np.isfinite(variances[frame])
        if not variances[frame, heard].any():
            llrs[frame, heard] = _in_unknown_noise(code, y[frame, heard])
    return llrs


def _in_unknown_noise(code: CodeParameters, y: Floats) -> Array:
    """Samples that have been limited or decided seem free of noise, and no check could overturn a wrong one.
    So with an outer code, their SNR is taken for no more than is ample at its rate."""
    y = without_outliers(y.clip(-LOUDEST, LOUDEST))
    weight = estimated_weight(y)
    if code.outer:
        ample_snr = _AMPLE * max(4**code.rate - 1, 1)
        rms = np.sqrt(np.mean(y * y, axis=-1, keepdims=True) + 1e-30)
        weight = np.minimum(weight, (ample_snr * (1 + ample_snr)) ** 0.5 / rms)
    return y * (2 * weight)


def new_memory(built: DirectConstruction) -> Memory:
    graph = built.graph
    sections = built.layout.sent.size
    q = built.code.alphabet
    return Memory(
        beliefs=aligned_empty(sections * q if built.code.outer else 0, np.int16),
        messages=aligned_empty(len(graph.groups) * message_size(q), np.int16),
        scratch=aligned_zeros(scratch_size(graph, q)),
        entries=aligned_zeros(sections).view(np.int32),
    )
