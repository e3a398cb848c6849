"""GAMP in plain float64 NumPy. The tests check the decoder against it, and a benchmark compares their speeds.

It follows the paper's Algorithm 1 and Table I, and the names are the symbols of docs/explanation/decoders.md:

    y: The M received samples.
    x, tau_x: The estimate of the message vector, which has an entry for each of N columns, and its variance.
    p, tau_p: The prediction of each sample, and its variance.
    s, tau_s: The output function g_out at each sample, which is a weighted residual, and -∂g_out/∂p.
    r, tau_r: Each entry of x as it appears in Gaussian noise, and the variance of that noise.

It departs from the paper where the package's decoder does: in the dither, in the blur behind a sign mapper,
and in variances that are raised where the residual is larger than the model says.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import erf, erfc, softmax

from sparc_stream import Channel, SparcCode
from sparc_stream.base.arrays import Array
from sparc_stream.channels.soft import Awgn
from sparc_stream.codes.construction import Construction

_LANES = 16  # the package's tables hold this many sections side by side, in each vector
_LEAST_LIKELIHOOD = 1e-9  # is added to each likelihood, so that none is 0


@dataclass
class Operator:
    """The M × N matrix A, as the products that GAMP needs. S has the mean square of each entry's block."""

    times: Callable[[Array], Array]  # A·x
    transposed_times: Callable[[Array], Array]  # Aᵀ·s
    squares: Callable[[Array], Array]  # S·v
    transposed_squares: Callable[[Array], Array]  # Sᵀ·v
    offset: Array  # what the dither adds to each sample
    blur: Array | float  # a variance that is added to tau_p on a channel with a binary input
    row_blocks: list[slice]  # the samples of each row block


def hadamard(x: Array) -> Array:
    """The Walsh-Hadamard transform, in natural order and with no scaling."""
    for stage in range(x.size.bit_length() - 1):
        pairs = x.reshape(-1, 2, 1 << stage)
        x = np.stack([pairs[:, 0] + pairs[:, 1], pairs[:, 0] - pairs[:, 1]], axis=1)
    return x.reshape(-1)


def hadamard_operator(code: SparcCode, binary: bool) -> Operator:
    """The operator of an uncoupled code with flat power and one transform, from the code's own tables.

    `binary` says whether the channel has a binary input.
    """
    construction = code._construction
    assert isinstance(construction, Construction)
    matrix = construction.matrix
    scale = construction.scale[0]

    # Each row of A is one output of the transform, with a sign.
    row_points = matrix.picks[0, : code.length]
    row_signs = matrix.flips[0, 0, : code.length]

    # Each column of A is one input of the transform, with a sign and the scale.
    section, symbol = np.divmod(np.arange(code.sections * code.section_size), code.section_size)
    group, lane = np.divmod(section, _LANES)
    vector = group * code.section_size + (symbol ^ matrix.masks[0, section])
    column_points = matrix.slots[vector] + lane
    sign_bits = (matrix.signs[0, vector] >> lane) & 1
    column_gains = scale * (1 - 2 * sign_bits)

    def transform(points: Array, values: Array) -> Array:
        spread = np.zeros(construction.work_size)
        spread[points] = values
        return hadamard(spread)

    return Operator(
        times=lambda x: row_signs * transform(column_points, column_gains * x)[row_points],
        transposed_times=lambda s: column_gains * transform(row_points, row_signs * s)[column_points],
        squares=lambda v: np.full(code.length, scale**2 * v.sum()),
        transposed_squares=lambda v: scale**2 * v.sum(),
        offset=scale * (construction.sign_offset() if binary else construction.dither),
        blur=0.5 * scale**2,
        row_blocks=[slice(None)],
    )


def _gaussian_output(residual: Array, variance: Array, row_blocks: list[slice]) -> tuple[Array, Array]:
    """Return s and tau_s on AWGN. `variance` is raised in place to each row block's mean square residual."""
    for rows in row_blocks:
        variance[rows] = np.maximum(variance[rows], np.mean(residual[rows] ** 2))
    return residual / variance, 1 / variance


def _binary_output(p: Array, tau: Array, given_minus: Array, given_plus: Array) -> tuple[Array, Array]:
    """Return s and tau_s on a channel with a binary input, by Table I.

    The table's rows differ only in P(y | -1) and P(y | +1), which are `given_minus` and `given_plus`.
    """
    u = p / np.sqrt(2 * tau)
    k = np.exp(-(u**2)) * np.sqrt(2 * tau / np.pi) + erf(u) * p
    k_prime = k * p + erf(u) * tau
    partition = erfc(u) * given_minus + erfc(-u) * given_plus
    s = ((p - k) * given_minus + (p + k) * given_plus) / (partition * tau) - p / tau
    second_moment = (p**2 + tau - k_prime) * given_minus + (p**2 + tau + k_prime) * given_plus
    tau_s = 1 / tau - second_moment / (partition * tau**2) + (s + p / tau) ** 2
    return s, tau_s


def gamp(
    y: Array, a: Operator, channel: Channel, sections: int, section_size: int, signed: bool = False
) -> Iterator[Array]:
    """Iterate without end, and yield the posteriors after each iteration.

    The posteriors have a row for each section and an entry for each of its B columns. A `signed` code has B
    further entries, for the negated columns.
    """
    y = y.astype(float)
    given_minus = np.exp(channel.log_likelihood(y, -1.0)) + _LEAST_LIKELIHOOD
    given_plus = np.exp(channel.log_likelihood(y, 1.0)) + _LEAST_LIKELIHOOD
    x = np.zeros(sections * section_size)
    tau_x = np.full_like(x, 1 / section_size)
    s = np.zeros(len(y))
    excess = np.ones(1)  # the factor by which the noise in r is larger than tau_r says; at least 1
    while True:
        # Predict the samples. The last term is Onsager's correction.
        tau_p = a.squares(tau_x)
        p = a.times(x) + a.offset - a.squares(tau_x / excess) * s

        # Compare the prediction with what was received.
        if isinstance(channel, Awgn):
            s, tau_s = _gaussian_output(y - p, tau_p + channel.noise_variance, a.row_blocks)
        else:
            s, tau_s = _binary_output(p, tau_p + a.blur, given_minus, given_plus)

        # Correlate the residual with the columns.
        tau_r = 1 / a.transposed_squares(tau_s)
        r = x + tau_r * a.transposed_times(s)
        excess = np.maximum(1, tau_r * a.transposed_squares(s**2))

        # Update each section.
        logits = (r / (excess * tau_r)).reshape(sections, section_size)
        if signed:
            posteriors = softmax(np.hstack([logits, -logits]), axis=1)
            plus = posteriors[:, :section_size].ravel()
            minus = posteriors[:, section_size:].ravel()
        else:
            posteriors = softmax(logits, axis=1)
            plus = posteriors.ravel()
            minus = 0
        x = plus - minus
        tau_x = plus + minus - x**2
        yield posteriors
