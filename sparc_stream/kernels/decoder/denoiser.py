"""The input step g_in: each section's posterior, from a noisy look at it.

A section of amplitude a, seen as r in Gaussian noise of variance τ, has the posterior softmax(a·r/τ).
A signed section has -a·r/τ among its logits too.
Arrays are laid out as `code/matrix.py` describes, so each lane works on a section of its own.
"""

from sparc_stream.base.arrays import Floats
from sparc_stream.kernels.code.matrix import Matrix
from sparc_stream.kernels.compiler.jit import formula, routine, unsigned
from sparc_stream.kernels.decoder.state import Look, State
from sparc_stream.kernels.simd.special import LOG2_E, exp2
from sparc_stream.kernels.simd.vector import (
    LANES,
    Vector,
    load,
    maximum,
    negate,
    prefetch,
    splat,
    store,
    total,
    where_less,
)

_AMPLE_SNR = 100.0  # a wrong column wins with probability B·Q(√(snr/2)), which is then below 10^-8
_SURPRISE = 4.0  # standard deviations; a right column's logit falls so far short once in 30,000 sections


@formula
def _unreliability(snr: Vector, peak: Vector, used: Vector) -> Vector:
    """1 for a section that is seen through much noise, or whose top base-2 logit is well short of snr."""
    shortfall = maximum(snr - peak * (1 / LOG2_E), 0)  # its standard deviation is √snr
    is_surprising = where_less(_SURPRISE * _SURPRISE * snr, shortfall * shortfall, 1, 0)
    return where_less(snr, _AMPLE_SNR, used, is_surprising)


@formula
def write_logits(
    matrix: Matrix, size: int, signed: bool, c: int, group: int, work: Floats, look: Look, logits: Floats
) -> Vector:
    """Write a·r/τ, to base 2, for each column of a group of sections. Returns the largest logit."""
    slots = matrix.slots
    signs = matrix.signs[c]
    a = load(matrix.levels[c], group * LANES)
    from_own = a * (look.own_weight * LOG2_E / look.tau)
    from_work = a * (look.work_weight * LOG2_E / look.tau)
    peak = splat(-3e38)
    for b in range(size):
        v = unsigned(group * size + b)
        logit = from_work * load(work, slots[v])
        if look.own_weight:
            logit += from_own * load(look.own, slots[v])
        logit = negate(signs[v], logit)
        store(logits, b * LANES, logit)
        if signed:
            logit = maximum(logit, 0 - logit)
        peak = maximum(logit, peak)
    return peak


@formula
def write_estimate(
    matrix: Matrix, size: int, c: int, group: int, weights: Floats, scale: Vector, x: Floats
) -> tuple[Vector, Vector]:
    """Write a group's means into x. Each is a column's weight, times the scale and the column's sign.

    Returns each section's variance, and the squared change of its posteriors.
    """
    slots = matrix.slots
    signs = matrix.signs[c]
    squares = splat(0)
    squared_steps = splat(0)
    for b in range(size):
        v = unsigned(group * size + b)
        mean = negate(signs[v], load(weights, b * LANES) * scale)
        step = mean - load(x, slots[v])
        store(x, slots[v], mean)
        squared_steps += step * step
        squares += mean * mean
    a = load(matrix.levels[c], group * LANES)
    return maximum(a * a - squares, 0), squared_steps / maximum(a * a, 1)


@formula
def _denoise(matrix: Matrix, signed: bool, state: State, c: int, look: Look) -> float:
    size = matrix.section_size
    levels = matrix.levels[c]
    x = state.x[c]
    weights = state.scratch
    variance = change = expected_errors = unreliable = splat(0)
    for group in range(levels.size // LANES):
        slots = matrix.slots[group * size :]
        a = load(levels, group * LANES)
        used = where_less(0, a, 1, 0)
        peak = write_logits(matrix, size, signed, c, group, state.work, look, weights)
        unreliable += _unreliability(a * a * (1 / look.tau), peak, used)

        partition = splat(0)
        for b in range(size):
            logit = load(weights, b * LANES)
            weight = exp2(logit - peak)
            partition += weight
            if signed:
                store(state.logits, (c * levels.size + group * LANES) * size + b * LANES, logit)
                opposite = exp2((0 - peak) - logit)
                partition += opposite
                weight -= opposite
            store(weights, b * LANES, weight)
            # Fetch the next group while there is arithmetic to hide that.
            prefetch(state.work, slots[b] + size * LANES)
            prefetch(x, slots[b] + size * LANES)

        largest_posterior = used / partition
        group_variance, group_change = write_estimate(
            matrix, size, c, group, weights, a * largest_posterior, x
        )
        variance += group_variance
        change += group_change
        expected_errors += used - largest_posterior
    state.change[c] = total(change)
    state.expected_errors[c] = total(expected_errors)
    state.unreliable[c] = total(unreliable) > 0
    return total(variance)


@routine
def denoise(matrix: Matrix, state: State, c: int, look: Look) -> float:
    """Replace the estimate x of column block c, which is a times the posteriors, and return its variance.

    It also writes the block's `change`, `expected_errors` and `unreliable`.
    """
    if matrix.alphabet > matrix.section_size:  # each call is compiled for its own constant
        return _denoise(matrix, True, state, c, look)
    return _denoise(matrix, False, state, c, look)
