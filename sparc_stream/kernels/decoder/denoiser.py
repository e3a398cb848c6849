"""The input step g_in, which finds each section's posteriors from the look r. `state.py` has the symbols.

A section of amplitude a, seen as r in Gaussian noise of variance τ, has the posteriors softmax(a·r/τ). The
values a·r/τ are its *logits*, and a signed section has their negatives among its logits too. The code keeps
logits to base 2, which is log2(e) times those values.

`iteration.py` calls `denoise` for a code with no outer code, and `outer_denoiser.py` shares the helpers.
Arrays are laid out as `code/matrix.py` describes, so each lane works on a section of its own. c is the column
block, `group` counts groups of 16 sections within that block, and `size` is B.

The *look* r is the message vector as seen in Gaussian noise, and x is the estimate of that vector. A section
has B columns, and a *signed* section may also send a column negated. Column b of a group is one vector, which
starts at index `slots[group*B + b]` of x and of `work`. `logits` and `weights` are the flattened (B, 16).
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

# A section's SNR is a²/τ, as a linear ratio. A wrong column wins with probability B·Q(√(snr/2)), which is
# below 10^-8 at this SNR.
_AMPLE_SNR = 100.0
_SURPRISE = 4.0  # standard deviations; a right column's logit falls so far short once in 30,000 sections


@formula
def _unreliability(snr: Vector, peak: Vector, used: Vector) -> Vector:
    """1 for each section whose decision is unreliable, and 0 for the others.

    A decision is unreliable if the section's SNR is low, or if its largest logit is well short of the SNR,
    which is the mean of the right column's logit. `peak` is the largest logit, to base 2. `used` is 1 for a
    section that is sent, and 0 for padding.
    """
    shortfall = maximum(snr - peak * (1 / LOG2_E), 0)  # its standard deviation is √snr
    is_surprising = where_less(_SURPRISE * _SURPRISE * snr, shortfall * shortfall, 1, 0)
    return where_less(snr, _AMPLE_SNR, used, is_surprising)


@formula
def write_logits(
    matrix: Matrix, size: int, signed: bool, c: int, group: int, work: Floats, look: Look, logits: Floats
) -> Vector:
    """Write a group's B vectors of logits, to base 2, and return each section's largest logit.

    For signed sections, the negated logits count towards the largest, but are not written.
    """
    slots = matrix.slots
    signs = matrix.signs[c]
    a = load(matrix.levels[c], group * LANES)
    from_own = a * (look.own_weight * LOG2_E / look.tau)
    from_work = a * (look.work_weight * LOG2_E / look.tau)
    peak = splat(-3e38)  # about the lowest float32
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
    """Write a group's posterior means into x. A mean is its column's weight, times `scale` and its sign.

    `weights` has B vectors, and `scale` is each section's amplitude divided by the sum of its unnormalised
    posteriors. Returns each section's variance, and the squared change of its x/a.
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
    # An amplitude is a whole number, so the floor of 1 affects only padding, whose amplitude is 0.
    return maximum(a * a - squares, 0), squared_steps / maximum(a * a, 1)


@formula
def _denoise(matrix: Matrix, signed: bool, state: State, c: int, look: Look) -> float:
    """The body of `denoise`. It is inlined, so a constant `signed` costs no test in the loops."""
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

        partition = splat(0)  # the sum of the unnormalised posteriors, of which the largest is 1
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
            # Fetch the next group now, while the arithmetic hides the wait.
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
    """Replace column block c's estimate x by the posterior means, and return the sum of their variances.

    This also writes the block's `change`, `expected_errors` and `unreliable`.
    """
    if matrix.alphabet > matrix.section_size:  # the sections are signed
        return _denoise(matrix, True, state, c, look)
    return _denoise(matrix, False, state, c, look)
