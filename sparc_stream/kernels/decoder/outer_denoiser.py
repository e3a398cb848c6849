"""The input step g_in in two halves, for sections that an outer code protects.

First come the likelihoods of a section's q symbols: exp(a·r/τ) for each column, and with a sign also
exp(-a·r/τ). The checks then renew their messages, and the estimate is the mean under the beliefs.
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

_LARGEST_LOGIT = 120  # octaves; the difference of two must fit 16 bits


@formula
def _replace_likelihood(likelihoods: Array, beliefs: Array, i: int, log_ratio: Logs) -> None:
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
        # A section that only fills its group has no amplitude, and is known to have the entry 0.
        known_zero = where_less(0, load(levels, group * LANES), 0, _LARGEST_LOGIT)
        store(logits, 0, load(logits, 0) + known_zero)
        peak += known_zero
        if signed:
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
        doubt = (partition - weight_of(peak, peak)) * per_partition
        expected_errors += where_less(load(places, group * LANES), 0, 0, doubt)
    state.change[c] = total(change)
    state.expected_errors[c] = total(expected_errors)
    return total(variance)


@routine
def update_likelihoods(matrix: Matrix, state: State, c: int, look: Look) -> None:
    """Renew the likelihoods of column block c, in the beliefs too."""
    if matrix.section_size == 4 and matrix.alphabet == 8:  # most presets get a copy without inner loops
        _update_likelihoods(matrix, 4, 8, state, c, look)
    else:
        _update_likelihoods(matrix, matrix.section_size, matrix.alphabet, state, c, look)


@routine
def update_estimate(matrix: Matrix, state: State, c: int) -> float:
    """Replace the estimate of column block c, as `denoise` does."""
    if matrix.section_size == 4 and matrix.alphabet == 8:
        return _update_estimate(matrix, 4, 8, state, c)
    return _update_estimate(matrix, matrix.section_size, matrix.alphabet, state, c)
