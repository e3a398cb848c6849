"""The decoding loop of GAMP and VAMP, which chooses the blocks to update and decides when to stop.

decoders/amp.py calls `decode`. Each iteration is one *sweep* through the column blocks. For each block, the
sweep renews s, forms the look, denoises it, and renews the block's term of p. `steps.py` has those steps, and
`state.py` has the symbols. As an index, c numbers the column blocks, r the row blocks and t the iterations.

Terms:
    x, p, s: The estimate of the message vector, the prediction of the codeword, and the weighted residual.
    look: The message vector as seen in Gaussian noise of variance τ_r. Formulas call it r.
    sign mapper: The stage that sends only the sign of each sample, on a channel with a binary input.
    verified: Said of a frame whose hard decisions meet its outer code's checks and checksum.
    unreliable: Said of a decision that rests on few samples; `denoiser.py` has the test.
    stale: Said of a row block whose p has changed since its s was computed.
    expected errors: The expected number of wrong sections, according to the posteriors.
    wave: The few column blocks of a coupled code that are changing at one time. It moves along the blocks.
    pace: The largest squared change of any column block's posteriors, per section, in its last update.
    retry: A further iteration with less weight on x, for a frame that has converged behind a sign mapper.
"""

import math
from typing import NamedTuple

from sparc_stream.base.arrays import Floats
from sparc_stream.kernels.code.entries import to_symbols
from sparc_stream.kernels.code.matrix import Matrix, clear, is_sparse
from sparc_stream.kernels.compiler.jit import formula, kernel, routine
from sparc_stream.kernels.decoder.beliefs import fill_logs
from sparc_stream.kernels.decoder.denoiser import denoise
from sparc_stream.kernels.decoder.outer_denoiser import update_estimate, update_likelihoods
from sparc_stream.kernels.decoder.output import contradicts, has_certainties
from sparc_stream.kernels.decoder.posteriors import decide, export, sharpened_errors
from sparc_stream.kernels.decoder.state import (
    BINARY,
    CERTAIN,
    CONVERGED,
    FEWEST_WRONG,
    PROGRESS,
    WEIGHTED,
    DecoderSetup,
    Outcome,
    State,
)
from sparc_stream.kernels.decoder.steps import (
    correlate,
    input_precision,
    keep_variance,
    predict,
    update_layer_checks,
    update_p_term,
    update_rows,
)
from sparc_stream.kernels.decoder.verification import decide_and_verify
from sparc_stream.kernels.simd.logs import ONE
from sparc_stream.kernels.simd.vector import LANES, load, store

_VERIFIED = -1.0  # stands in for the expected number of wrong sections, once the outer code's checks hold

# A coupled code's effort goes where its wave moves fastest. A block that changed by less than _SKIPPING times
# the pace is skipped, until its 1/τ_r has changed by a share of _WAKING times the pace. So a wave that slows
# down gets the help of more blocks. Larger values saved hardly any more updates on the preset awgn-20dB-long.
# The pace is clipped so that a slow wave does not wake every block, and so that the first iterations' large
# steps do not cause the wave itself to be skipped.
_SKIPPING = 0.3
_WAKING = 8.0
_LEAST_PACE = 0.003
_MOST_PACE = 0.05
# This is the pace after an iteration with no progress. A stuck wave still changes at random. If that change
# set the pace, the neighbouring blocks that could free the wave would go on being skipped.
_STALLED_PACE = 0.001

# Behind a sign mapper only the few samples near zero can expose a last wrong section, and in
# r = x + τ_r·Aᵀs the estimate x may outweigh them. So if a decision rests on few samples, or a sample
# contradicts the answer, a retry runs with r = x/2 + τ_r·Aᵀs. Those samples can then overturn the decision.
_RETRY_WEIGHT = 0.5
_MOST_RETRIES = 3  # bounds the work on a frame whose contradiction never goes

# A prediction contradicts a sample only if it is wrong by more than this margin, which allows for what the
# posteriors' last tails add to it. The unit is √sign_variance, about 0.7 of the strongest column's amplitude.
_SOFT_MARGIN = 0.15
# This limits τ_x/τ_r in `_excess_errors`. GAMP's variances do not describe a frame with a larger ratio.
_MOST_EXPLAINED = 0.5


class _Sweep(NamedTuple):
    """How one iteration goes through the column blocks."""

    skips_none: bool  # whether every block is updated
    pace: float  # what `_can_skip` compares each block with
    x_weight: float  # the weight of x in the look: 1, except on a retry
    final_errors: float  # with fewer expected errors than this the frame ends, so p need not be renewed


@formula
def _has_outer_code(state: State) -> bool:
    return state.messages.size > 0


@routine
def _reset(matrix: Matrix, setup: DecoderSetup, state: State) -> None:
    """Start a frame, with x = 0, the prior's variances, and no messages from any checks."""
    for c in range(state.variance.size):
        clear(state.x[c])
        clear(state.extrinsic[c])
        clear(state.p_terms[c])
        state.variance[c] = setup.energies[c]
        state.precision[c] = 0
        state.expected_errors[c] = matrix.block_sections
        state.change[c] = matrix.block_sections
    for r in range(state.stale.size):
        state.stale[r] = True
    for i in range(0, matrix.row_edges[-1], LANES):
        store(state.p, i, load(setup.offset, i))
    if is_sparse(matrix, state.work):
        clear(state.work)  # `steps.correlate` may expect the transform of x here, and x is 0
    fill_logs(state.likelihoods, 0)
    fill_logs(state.messages, 0)
    fill_logs(state.beliefs, ONE)


@formula
def _pace(matrix: Matrix, state: State, stalled: bool) -> float:
    if stalled:
        return _STALLED_PACE
    fastest = 0.0
    for change in state.change:
        fastest = max(fastest, change)
    return min(max(fastest / matrix.block_sections, _LEAST_PACE), _MOST_PACE)


@formula
def _can_skip(matrix: Matrix, setup: DecoderSetup, state: State, c: int, pace: float) -> bool:
    """Whether the wave has passed column block c, or has yet to reach it."""
    if state.expected_errors[c] < CERTAIN:
        return state.change[c] < CERTAIN
    precision, _ = input_precision(matrix, setup, state, c)
    has_hardly_moved = state.change[c] < _SKIPPING * pace * matrix.block_sections
    has_no_news = abs(precision - state.precision[c]) < _WAKING * pace * state.precision[c]
    return has_hardly_moved and has_no_news


@formula
def _update_stale_rows(matrix: Matrix, setup: DecoderSetup, state: State) -> None:
    for r in range(state.stale.size):
        if state.stale[r]:
            update_rows(matrix, setup, state, r)


@routine
def _run_sweep(matrix: Matrix, setup: DecoderSetup, state: State, sweep: _Sweep) -> tuple[float, float]:
    """Run one iteration. Returns the expected errors or _VERIFIED, and the posteriors' squared change."""
    outer = _has_outer_code(state)
    in_turn = outer or setup.skip_blocks  # s is then renewed after each block, for the next block to use
    expected_errors = 0.0
    change = 0.0
    rows_are_due = True
    for c in range(state.variance.size):
        if rows_are_due:
            _update_stale_rows(matrix, setup, state)
        is_updated = sweep.skips_none or not _can_skip(matrix, setup, state, c, sweep.pace)
        rows_are_due = is_updated and in_turn
        if is_updated:
            look = correlate(matrix, setup, state, c, sweep.x_weight)
            if outer:
                update_likelihoods(matrix, state, c, look)
                update_layer_checks(matrix, setup, state, c)
                if decide_and_verify(setup.graph, state):
                    return _VERIFIED, 0.0
                tau_x = update_estimate(matrix, state, c)
            else:
                tau_x = denoise(matrix, state, c, look)
            correction = keep_variance(setup, state, c, look, tau_x)
            if state.expected_errors[c] >= sweep.final_errors or state.unreliable[c]:
                update_p_term(matrix, setup, state, c, look, correction)
            change += state.change[c]
        expected_errors += state.expected_errors[c]
    return expected_errors, change


@routine
def _is_contradicted(matrix: Matrix, setup: DecoderSetup, state: State) -> bool:
    """Whether any sample whose sign is certain disagrees with the prediction p."""
    for r in range(state.stale.size):
        predict(matrix, setup, state, r)
        margin = _SOFT_MARGIN * math.sqrt(setup.sign_variance[r])
        if contradicts(state.y, state.p, margin, matrix.row_edges[r], matrix.row_edges[r + 1]):
            return True
    return False


@formula
def _any_is_unreliable(state: State) -> bool:
    found = False
    for unreliable in state.unreliable:
        found |= unreliable
    return found


@formula
def _errors_at_the_end(matrix: Matrix, state: State, expected_errors: float, rebound: float) -> float:
    """The expected errors to report for a frame that has stopped without being verified.

    `rebound` is the highest value to which the expected errors rose from one iteration to the next. A stuck
    frame that wanders grows surer without growing better, so an uncoupled code reports the rebound instead,
    if that is less than twice the last value.
    """
    is_uncoupled = matrix.scale.size == 1  # there is one row block
    if is_uncoupled and 1 < expected_errors < rebound < 2 * expected_errors:
        expected_errors = rebound
    if _has_outer_code(state):
        return max(expected_errors, FEWEST_WRONG)
    return expected_errors


@routine
def _iterate(matrix: Matrix, setup: DecoderSetup, state: State, history: Floats) -> tuple[int, float]:
    """Decode the frame in state.y. Returns the number of iterations, and the expected errors.

    A frame that its outer code has verified has exactly 0 expected errors. `history` takes the posteriors
    after each iteration, for as many iterations as it has rows.

    A frame ends when it is verified, when it is given up (at `t_max`, or out of patience), or when it has
    settled in a sweep that skipped no block. The one exception is a retry, which needs a sign mapper, no
    outer code, and a frame that has converged but is suspect.
    """
    blocks = state.variance.size
    outer = _has_outer_code(state)
    may_skip = setup.skip_blocks and blocks > 1 and not outer
    may_retry = setup.output == BINARY and not outer
    can_be_contradicted = setup.output == BINARY and has_certainties(state.y)
    # The sweep that ends a frame need not renew p, unless another block or a later test may read p.
    needs_last_prediction = blocks > 1 or can_be_contradicted or outer
    final_errors = 0.0 if needs_last_prediction else CERTAIN
    least_change = setup.tolerance * blocks * matrix.block_sections

    t = 0
    skips_none = True
    is_retry = False
    retries = 0
    expected_errors = math.inf
    fewest_errors = math.inf
    last_progress = 0
    rebound = 0.0
    while True:
        previous_errors = expected_errors
        pace = _pace(matrix, state, t > last_progress)
        sweep = _Sweep(skips_none, pace, _RETRY_WEIGHT if is_retry else 1.0, final_errors)
        expected_errors, change = _run_sweep(matrix, setup, state, sweep)
        if t < len(history):
            export(matrix, state, history[t])
        t += 1
        if expected_errors == _VERIFIED:
            return t, 0.0

        if expected_errors < fewest_errors * (1 - PROGRESS / blocks):
            fewest_errors = expected_errors
            last_progress = t
        if expected_errors > previous_errors:
            rebound = max(rebound, expected_errors)
        has_settled = expected_errors < CERTAIN or (change < least_change and not is_retry)
        is_given_up = t >= setup.t_max or t - last_progress >= setup.patience
        would_end = is_given_up or (has_settled and skips_none)
        skips_none = has_settled or not may_skip  # skipped blocks are updated before the end
        is_retry = False
        if not would_end:
            continue

        # The frame ends here, unless it has converged behind a sign mapper and needs a retry.
        if not may_retry:
            return t, _errors_at_the_end(matrix, state, expected_errors, rebound)
        if expected_errors >= CONVERGED:
            return t, expected_errors
        is_contradicted = can_be_contradicted and _is_contradicted(matrix, setup, state)
        is_suspect = is_contradicted or (retries == 0 and _any_is_unreliable(state))
        if is_given_up or retries == _MOST_RETRIES or not is_suspect:
            # A contradiction shows that a section is wrong, so the frame must not count as converged.
            return t, 1.0 if is_contradicted else expected_errors
        is_retry = True
        retries += 1


@routine
def _excess_errors(matrix: Matrix, state: State) -> float:
    """The amount by which GAMP overstates the expected errors of a stuck frame on a Hadamard matrix.

    When GAMP is at rest on orthogonal rows, the noise in r has the variance τ_r - τ_x, and not τ_r.
    """
    excess = 0.0
    for c in range(state.variance.size):
        # `explained` is τ_x/τ_r, for the mean τ_x, and `extra_precision` is 1/(τ_r - τ_x) - 1/τ_r.
        explained = min(state.precision[c] * state.variance[c] / state.work.size, _MOST_EXPLAINED)
        extra_precision = state.precision[c] * explained / (1 - explained)
        excess += state.expected_errors[c] - sharpened_errors(matrix, state, c, extra_precision)
    return excess


@formula
def _corrected_errors(
    matrix: Matrix, setup: DecoderSetup, state: State, t: int, expected_errors: float
) -> float:
    """The expected errors, less `_excess_errors` where that applies. `t` is the number of iterations run."""
    is_gamp_on_hadamard = not setup.orthogonal and matrix.dense.size == 0
    is_stuck = expected_errors > 1 and t < setup.t_max
    if not (is_gamp_on_hadamard and is_stuck):
        return expected_errors
    least = FEWEST_WRONG if _has_outer_code(state) else CONVERGED
    return max(expected_errors - _excess_errors(matrix, state), least)


@routine
def _into_row_order(setup: DecoderSetup, by_sample: Floats, by_row: Floats) -> None:
    """Copy a value for each sample into the order of the matrix's rows, which may be sorted for speed."""
    if setup.rows.size:
        for i in range(by_sample.size):
            by_row[setup.rows[i]] = by_sample[i]
    else:
        for i in range(by_sample.size):
            by_row[i] = by_sample[i]


@kernel
def decode(
    matrix: Matrix, setup: DecoderSetup, state: State, evidence: Floats, noise: Floats, outcome: Outcome
) -> None:
    """Decode each row of `evidence`, and write the results into `outcome`.

    A row of evidence is one frame, in the form that its output step takes (decoders/output_step.py). `noise`
    is (frames, M), with each sample's noise variance, and is read only by the WEIGHTED output step.
    """
    blocks, sections = matrix.places.shape
    for frame in range(len(evidence)):
        _into_row_order(setup, evidence[frame], state.y)
        if setup.output == WEIGHTED:
            _into_row_order(setup, noise[frame], state.noise)
        _reset(matrix, setup, state)
        t, expected_errors = _iterate(matrix, setup, state, outcome.history)
        expected_errors = _corrected_errors(matrix, setup, state, t, expected_errors)
        outcome.iterations[frame] = t
        outcome.expected_errors[frame] = expected_errors

        # Verification has already left its hard decisions in `state.entries`.
        is_verified = _has_outer_code(state) and expected_errors == 0
        if not is_verified:
            decide(matrix, state)
        for c in range(blocks):
            to_symbols(
                state.entries[c * sections :], matrix.places[c], matrix.masks[c], outcome.symbols[frame]
            )
        if len(outcome.posteriors) and expected_errors >= CERTAIN:
            export(matrix, state, outcome.posteriors[frame])
