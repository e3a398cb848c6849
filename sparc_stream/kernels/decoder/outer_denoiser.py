"""The input step g_in in two halves, for sections that an outer code protects.

`update_likelihoods` finds the likelihoods of a section's q entries: exp(a·r/τ) for each column, and for a
signed section also exp(-a·r/τ). `iteration.py` then has the checks renew their messages. Last,
`update_estimate` sets x to the mean under the beliefs.

`beliefs.py` says how those numbers are kept, and `denoiser.py` has the step without an outer code. `size` is
B, and c is the column block.

The *look* r is the message vector as seen in Gaussian noise of variance τ, and a is a section's amplitude. An
*entry* is one of the q values that a section can send: entry b is column b, and a signed section's entry B +
b is that column negated. A *belief* is a likelihood times the checks' messages. Likelihoods and beliefs are
the flattened (column blocks, groups, q, 16), with one of a group's 16 sections in each lane.
"""

from sparc_stream.base.arrays import Array
from sparc_stream.kernels.code.matrix import Matrix
from sparc_stream.kernels.compiler.jit import formula, routine
from sparc_stream.kernels.decoder.beliefs import LEAST_LIKELIHOOD, likelihood_of, strongest, weight_of
from sparc_stream.kernels.decoder.denoiser import write_estimate, write_logits
from sparc_stream.kernels.decoder.state import Look, State
from sparc_stream.kernels.simd.logs import (
    OCTAVE,
    Logs,
    add_logs,
    from_counts,
    larger_logs,
    load_logs,
    store_logs,
    subtract_logs,
)
from sparc_stream.kernels.simd.vector import LANES, load, maximum, splat, store, total, where_less

_LARGEST_LOGIT = 120  # to base 2; the difference of two logits must fit a 16-bit logarithm


@formula
def _replace_likelihood(likelihoods: Array, beliefs: Array, i: int, log_ratio: Logs) -> None:
    """Replace the vector of likelihoods at index i, and change the beliefs by the same amount.

    `log_ratio` is the new likelihood against that of each section's likeliest entry.
    """
    likelihood = larger_logs(log_ratio, LEAST_LIKELIHOOD)
    change = subtract_logs(likelihood, load_logs(likelihoods, i))
    store_logs(likelihoods, i, likelihood)
    store_logs(beliefs, i, add_logs(load_logs(beliefs, i), change))


@formula
def _update_likelihoods(matrix: Matrix, size: int, q: int, state: State, c: int, look: Look) -> None:
    levels = matrix.levels[c]
    logits = state.scratch
    likelihoods = state.likelihoods
    beliefs = state.beliefs
    signed = q > size
    for group in range(levels.size // LANES):
        first = (c * levels.size + group * LANES) * q
        peak = write_logits(matrix, size, signed, c, group, state.work, look, logits)
        # A section that only pads its group has no amplitude, and is known to have the entry 0.
        known_zero = where_less(0, load(levels, group * LANES), 0, _LARGEST_LOGIT)
        store(logits, 0, load(logits, 0) + known_zero)
        peak += known_zero
        if signed:
            # A section whose logits would exceed _LARGEST_LOGIT has all of them scaled down.
            scale = (OCTAVE * _LARGEST_LOGIT) / maximum(peak, _LARGEST_LOGIT)
            top = from_counts(peak * scale)
            for i in range(0, size * LANES, LANES):
                logit = from_counts(load(logits, i) * scale)
                _replace_likelihood(likelihoods, beliefs, first + i, subtract_logs(logit, top))
                opposite = subtract_logs(subtract_logs(0, top), logit)
                _replace_likelihood(likelihoods, beliefs, first + size * LANES + i, opposite)
        else:
            for i in range(0, size * LANES, LANES):
                _replace_likelihood(likelihoods, beliefs, first + i, likelihood_of(load(logits, i) - peak))


@formula
def _update_estimate(matrix: Matrix, size: int, q: int, state: State, c: int) -> float:
    levels = matrix.levels[c]
    places = matrix.places[c]
    x = state.x[c]
    beliefs = state.beliefs
    weights = state.scratch
    signed = q > size
    variance = change = expected_errors = splat(0)
    for group in range(levels.size // LANES):
        first = (c * levels.size + group * LANES) * q
        peak = strongest(beliefs, first, q)
        partition = splat(0)
        for i in range(0, size * LANES, LANES):
            weight = weight_of(load_logs(beliefs, first + i), peak)
            partition += weight
            if signed:
                opposite = weight_of(load_logs(beliefs, first + size * LANES + i), peak)
                partition += opposite
                weight -= opposite
            store(weights, i, weight)

        per_partition = 1 / partition
        scale = load(levels, group * LANES) * per_partition
        group_variance, group_change = write_estimate(matrix, size, c, group, weights, scale, x)
        variance += group_variance
        change += group_change
        doubt = (partition - weight_of(peak, peak)) * per_partition  # 1 less the largest posterior
        # A negative place marks a section that carries none of the message.
        expected_errors += where_less(load(places, group * LANES), 0, 0, doubt)
    state.change[c] = total(change)
    state.expected_errors[c] = total(expected_errors)
    return total(variance)


@routine
def update_likelihoods(matrix: Matrix, state: State, c: int, look: Look) -> None:
    """Renew the likelihoods of column block c, in the beliefs too."""
    # Most presets have these sizes. As constants, they let the compiler unroll the inner loops.
    if matrix.section_size == 4 and matrix.alphabet == 8:
        _update_likelihoods(matrix, 4, 8, state, c, look)
    else:
        _update_likelihoods(matrix, matrix.section_size, matrix.alphabet, state, c, look)


@routine
def update_estimate(matrix: Matrix, state: State, c: int) -> float:
    """Replace column block c's estimate x by the means under the beliefs, and return their summed variance.

    This also writes the block's `change`, and its `expected_errors`, which counts only message sections.
    """
    if matrix.section_size == 4 and matrix.alphabet == 8:
        return _update_estimate(matrix, 4, 8, state, c)
    return _update_estimate(matrix, matrix.section_size, matrix.alphabet, state, c)
