"""The steps of an iteration of GAMP or VAMP, each for one block. `iteration.py` calls them.

`update_rows` finds p and s on a row block. `correlate` then forms the look at a column block, which a
denoiser turns into x. Last, `keep_variance` and `update_p_term` pass the new x on to p. `state.py` has the
symbols. As an index, c numbers the column blocks and r the row blocks.

All elements of a block have the same mean square, so each variance is one number for a whole block. Under
GAMP a column block leaves its term of p in `p_terms`, with its Onsager correction, and the term stays valid
until that block is next updated. Under VAMP a column block adds its change to p itself.

x is the estimate of the message vector, p the prediction of the codeword, and s the weighted residual. The
*look*, which formulas call r, is the message vector as seen in Gaussian noise of variance τ_r. The *dither*
is a known offset in each sample. `setup.orthogonal` selects VAMP. A *retry* is a further iteration with less
weight on x (`iteration.py`).
"""

from sparc_stream.kernels.code.matrix import (
    Matrix,
    add_product,
    add_transposed,
    first_row,
    is_sparse,
    multiply_transposed,
)
from sparc_stream.kernels.compiler.jit import formula, routine
from sparc_stream.kernels.decoder.output import binary_step, gaussian_step, weighted_step
from sparc_stream.kernels.decoder.propagation import update_checks
from sparc_stream.kernels.decoder.state import BINARY, GAUSSIAN, WEIGHTED, DecoderSetup, Look, State
from sparc_stream.kernels.decoder.tabulated import tabulated_step
from sparc_stream.kernels.simd.vector import LANES, load, splat, store

_TINY = 1e-12  # the least precision, which a wholly erased block would otherwise take to 0
# VAMP's variances are differences, which a short frame's chance errors could take to zero or below.
_LEAST_NOISE = 0.05  # the least τ_r, as a share of 1/precision
_MOST_ALPHA = 0.9  # the largest α = τ_x/τ_r
# A check says nothing while several of its sections are wrong. So a check of more than _SHORT_CHECK sections
# is passed over while more than _MOST_WRONG_TERMS of them are expected to be wrong.
_SHORT_CHECK = 8
_MOST_WRONG_TERMS = 3


@routine
def predict(matrix: Matrix, setup: DecoderSetup, state: State, r: int) -> float:
    """Bring p up to date on row block r, and return τ_p.

    Under GAMP, p = A·x - τ_p·s is summed from the dither and the column blocks' terms. Under VAMP, p is
    always up to date.
    """
    if not setup.orthogonal:
        starts = setup.starts[setup.first_starts[r] : setup.first_starts[r + 1]]
        for i in range(matrix.row_edges[r], matrix.row_edges[r + 1], LANES):
            p = load(setup.offset, i)
            for start in starts:
                p += load(state.p_terms, start + i)
            store(state.p, i, p)
    tau = 0.0
    for c in range(state.variance.size):
        tau += setup.power[r, c] * state.variance[c]
    return tau


@routine
def update_rows(matrix: Matrix, setup: DecoderSetup, state: State, r: int) -> None:
    """Renew p and then s on row block r, with the block's sums of τ_s and of s²."""
    tau = predict(matrix, setup, state, r) + setup.noise + setup.sign_variance[r]
    first = matrix.row_edges[r]
    stop = matrix.row_edges[r + 1]
    if setup.output == GAUSSIAN:
        sums = gaussian_step(state.y, state.p, tau, state.s, first, stop)
    elif setup.output == WEIGHTED:
        sums = weighted_step(state.y, state.noise, state.p, tau, state.s, first, stop)
    elif setup.output == BINARY:
        sums = binary_step(state.y, state.p, tau, state.s, first, stop)
    else:
        samples = matrix.row_edges[-1]
        sums = tabulated_step(
            setup.curves, state.y, samples, state.p, tau, state.s, first, stop, state.scratch
        )
    state.slope[r], state.energy[r] = sums
    state.stale[r] = False


@formula
def input_precision(matrix: Matrix, setup: DecoderSetup, state: State, c: int) -> tuple[float, float]:
    """Return column block c's precision, which is GAMP's 1/τ_r, and the `excess` of its `Look`.

    The sums of s² and of τ_s are equal on average when the model is right. If the sum of s² is larger, the
    channel is worse than stated or the estimate has strayed, and the posteriors must be less sure. The excess
    is the ratio of the two sums, and at least 1.
    """
    precision = 0.0
    energy = 0.0
    for r in range(matrix.reach[c, 0], matrix.reach[c, 1]):
        precision += setup.power[r, c] * state.slope[r]
        energy += setup.power[r, c] * state.energy[r]
    precision = max(precision, _TINY)
    return precision, max(energy / precision, 1.0)


@routine
def correlate(matrix: Matrix, setup: DecoderSetup, state: State, c: int, x_weight: float) -> Look:
    """Form the look at column block c, which uses `state.work`. `x_weight` is 1, except on a retry.

    GAMP has r = x_weight·x + τ_r·Aᵀs. VAMP passes extrinsic estimates (m, v) instead, and for orthogonal rows
    it has r = x_weight·m + Aᵀs/precision, with τ_r = 1/precision - v.
    """
    precision, excess = input_precision(matrix, setup, state, c)
    state.precision[c] = precision
    work = state.work
    s = state.s[first_row(matrix, c) :]
    # Each `Look` is (own, own_weight, work_weight, tau, excess), and r = own_weight·own + work_weight·work.
    # The three cases are GAMP with x already summed into `work`, any other GAMP, and VAMP.
    work_holds_transform_of_x = not setup.orthogonal and state.variance.size == 1 and is_sparse(matrix, work)
    if work_holds_transform_of_x:
        scale = add_transposed(matrix, c, setup.gains[c], s, 1 / (x_weight * precision), work, state.scratch)
        return Look(state.x[c], 0.0, x_weight * scale, excess / precision, excess)
    multiply_transposed(matrix, c, setup.gains[c], s, work)
    if not setup.orthogonal:
        return Look(state.x[c], x_weight, 1 / precision, excess / precision, excess)
    tau = max(1 / precision - state.variance[c] / work.size, _LEAST_NOISE / precision)
    return Look(state.extrinsic[c], x_weight, 1 / precision, excess * tau, excess)


@routine
def update_layer_checks(matrix: Matrix, setup: DecoderSetup, state: State, c: int) -> None:
    """Update the outer code's checks that go with column block c."""
    share_wrong = state.expected_errors[c] / matrix.block_sections
    most_terms = max(_MOST_WRONG_TERMS / share_wrong, _SHORT_CHECK)
    checks = range(setup.layer_checks[c, 0], setup.layer_checks[c, 1])
    update_checks(setup.graph, state, checks, most_terms)


@formula
def keep_variance(setup: DecoderSetup, state: State, c: int, look: Look, tau_x: float) -> float:
    """Store the variance of column block c, and return the correction that its term of p needs.

    `tau_x` is the sum of τ_x over the block. GAMP stores that sum, and its correction is the sum divided by
    the look's excess. VAMP stores the sum of v, and its correction is α = τ_x/τ_r, for the mean τ_x.
    """
    if not setup.orthogonal:
        state.variance[c] = tau_x
        return tau_x / look.excess
    points = state.work.size
    alpha = min(tau_x / points / look.tau, _MOST_ALPHA)
    # 1/v = 1/τ_x - 1/τ_r, which gives v = τ_r·α/(1 - α) at each point of the transforms.
    state.variance[c] = points * look.tau * alpha / (1 - alpha)
    return alpha


@formula
def _update_vamp_term(
    matrix: Matrix, setup: DecoderSetup, state: State, c: int, look: Look, alpha: float
) -> None:
    """Replace m by (x - α·r)/(1 - α), and add A times its change to p."""
    x = state.x[c]
    m = state.extrinsic[c]
    work = state.work
    from_x = splat(1 / (1 - alpha))
    from_m = splat(alpha * look.own_weight / (1 - alpha))
    from_work = splat(alpha * look.work_weight / (1 - alpha))
    for i in range(0, m.size, LANES):
        old = load(m, i)
        new = from_x * load(x, i) - from_m * old - from_work * load(work, i)
        store(m, i, new)
        store(work, i, new - old)
    add_product(matrix, c, setup.gains[c], work, work, state.p[first_row(matrix, c) :])


@formula
def _update_gamp_term(matrix: Matrix, setup: DecoderSetup, state: State, c: int, tau_x: float) -> None:
    """Write column block c's term A·x - τ_p·s, where τ_p is only the share that this block contributes."""
    gains = setup.gains[c]
    term = state.p_terms[c]
    s = state.s[first_row(matrix, c) :]
    onsager = splat(-tau_x * setup.entry_variance)
    for i in range(0, gains.shape[1], LANES):
        gain = load(gains, i)
        store(term, i, gain * gain * onsager * load(s, i))
    add_product(matrix, c, gains, state.x[c], state.work, term)


@routine
def update_p_term(
    matrix: Matrix, setup: DecoderSetup, state: State, c: int, look: Look, correction: float
) -> None:
    """Renew column block c's term of p, with the `correction` from `keep_variance`."""
    if setup.orthogonal:
        _update_vamp_term(matrix, setup, state, c, look, correction)
    else:
        _update_gamp_term(matrix, setup, state, c, correction)
    for r in range(matrix.reach[c, 0], matrix.reach[c, 1]):
        state.stale[r] = True
