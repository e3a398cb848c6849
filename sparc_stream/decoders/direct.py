"""What belief propagation needs to decode a direct code: each sample's LLR, and working memory.

A direct code sends ±1 on every channel, so the LLRs are all that its decoder needs of the samples. amp.py
passes both to the loop in kernels/decoder/direct.py. SNRs are linear here, and the signal has unit power.
"""

import numpy as np

from sparc_stream.base.arrays import Array, Floats, aligned_empty, aligned_zeros
from sparc_stream.channels.base import Channel
from sparc_stream.channels.noise_estimate import estimated_weight, without_outliers
from sparc_stream.channels.soft import Awgn, Bpsk, GaussianNoise, Llr, Rayleigh
from sparc_stream.codes.direct import DirectConstruction
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.decoders.output_step import LOUDEST, QUIETEST, kernel_floats
from sparc_stream.kernels.decoder.propagation import message_size, scratch_size
from sparc_stream.kernels.decoder.state import Memory

_SUREST_SOFT_BIT = np.float32(1 - 2**-24)  # the largest float32 below 1, whose LLR is still finite
_AMPLE_SNR_FACTOR = 2  # an estimated SNR is capped at 3 dB above Shannon's limit or 0 dB, whichever is higher


def sample_llrs(code: CodeParameters, channel: Channel, received: Array, variances: Array | None) -> Floats:
    """The LLR ln P(y | +1)/P(y | -1) of each sample, as (frames, M). The kernel clips large LLRs itself."""
    # The closed forms are for the built-in channels only, since a user's subclass may have other likelihoods.
    if type(channel) is Llr:
        return kernel_floats(received.clip(-LOUDEST, LOUDEST))
    if isinstance(channel, GaussianNoise) and type(channel) in (Awgn, Rayleigh, Bpsk):
        with np.errstate(over="ignore"):
            llrs = _llrs_in_gaussian_noise(code, kernel_floats(received), channel.snr, variances)
            return kernel_floats(llrs)
    # A soft bit is the mean of the sent ±1, given y, which is tanh(LLR/2).
    soft_bits = kernel_floats(channel.soft_bits(received))
    return 2 * np.arctanh(soft_bits.clip(-_SUREST_SOFT_BIT, _SUREST_SOFT_BIT))


def _llrs_in_gaussian_noise(
    code: CodeParameters, y: Floats, snr: float | None, variances: Array | None
) -> Array:
    """The LLRs 2·y/σ², where σ² comes from `variances`, or else from `snr`, or else is estimated.

    As for Hadamard and Gaussian codes, σ² is also estimated in a frame whose finite variances are all 0.
    An infinite variance erases its sample, which then has an LLR of 0.
    """
    if variances is None:
        return _llrs_in_unknown_noise(code, y) if snr is None else y * (2 * snr)
    llrs = y * (2 / (variances + np.float32(QUIETEST)))
    for frame in np.flatnonzero(variances.min(axis=1) == 0):
        not_erased = np.isfinite(variances[frame])
        if not variances[frame, not_erased].any():
            llrs[frame, not_erased] = _llrs_in_unknown_noise(code, y[frame, not_erased])
    return llrs


def _llrs_in_unknown_noise(code: CodeParameters, y: Floats) -> Array:
    y = without_outliers(y.clip(-LOUDEST, LOUDEST))
    weight = estimated_weight(y)  # each frame's amplitude over its noise variance
    if code.outer:
        # Samples from a limiter or a hard decision seem free of noise, and no check could then overturn a
        # wrong sample. So the estimated SNR is capped at a value that is ample for the code's rate.
        shannon_snr = 4**code.rate - 1  # from R = log2(1 + snr)/2
        ample_snr = _AMPLE_SNR_FACTOR * max(shannon_snr, 1)
        rms = np.sqrt(np.mean(y * y, axis=-1, keepdims=True) + 1e-30)
        # For an amplitude a, rms² = a² + σ² = σ²·(1 + snr). So a/σ² = √(snr·(1 + snr))/rms.
        weight_at_ample_snr = (ample_snr * (1 + ample_snr)) ** 0.5 / rms
        weight = np.minimum(weight, weight_at_ample_snr)
    return y * (2 * weight)


def new_memory(construction: DirectConstruction) -> Memory:
    """Allocate the working memory of one thread."""
    graph = construction.graph
    sections = construction.layout.sent.size
    q = construction.code.alphabet
    return Memory(
        beliefs=aligned_empty(sections * q if construction.code.outer else 0, np.int16),
        messages=aligned_empty(len(graph.groups) * message_size(q), np.int16),
        scratch=aligned_zeros(scratch_size(graph, q)),
        entries=aligned_zeros(sections).view(np.int32),
    )
