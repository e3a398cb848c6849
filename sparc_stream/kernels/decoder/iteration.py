"""The decoding loop: which blocks to update, and when to stop."""

import math

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.kernels.code.matrix import Matrix, clear, is_sparse
from sparc_stream.kernels.compiler.jit import formula, kernel, routine, unsigned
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

# A coupled code's effort goes where its wave moves fastest. The pace is the largest squared change of a
# block, per section. A block that moved by less than _SKIPPING times the pace is skipped, until its 1/τ_r
# has changed by _WAKING times the pace. So a wave that slows down gets the help of more blocks. Larger
# values saved next to no more updates on awgn-20dB-long. The pace is clipped so that a slow wave
# does not wake every block, and so that the first iterations' large steps do not put the wave to sleep.
_SKIPPING, _WAKING = 0.3, 8.0
_LEAST_PACE, _MOST_PACE = 0.003, 0.05
# A stuck front wanders, which would pass for pace and leave asleep the neighbours that could free it.
_STALLED_PACE = 0.001

# Behind a sign mapper only the few samples near zero can expose a last wrong section, and in
# r = x + τ_r·Aᵀs the estimate x may outweigh them. So if a decision rests on few samples, or a sample
# contradicts the answer, one more iteration runs with r = x/2 + τ_r·Aᵀs, in which they can overturn it.
_RETRY_WEIGHT = 0.5
_MOST_RETRIES = 3  # bounds the work on a frame whose contradiction never goes

_SOFT_MARGIN = 0.15  # of a column's amplitude: what the posteriors' last tails may add to a prediction
_MOST_EXPLAINED = 0.5  # of τ_r; GAMP's variances do not describe a frame that seems to have gone further


@routine
def _reset(matrix: Matrix, setup: DecoderSetup, state: State) -> None:
    for c in range(state.variance.size):
        clear(state.x[c])
        clear(state.extrinsic[c])
        clear(state.p_terms[c])
        state.variance[c] = setup.energies[c]
        state.precision[c] = 0
        state.expected_errors[c] = state.change[c] = matrix.block_sections
    for r in range(state.stale.size):
        state.stale[r] = True
    for i in range(0, matrix.row_edges[-1], LANES):
        store(state.p, i, load(setup.offset, i))
    if is_sparse(matrix, state.work):
        clear(state.work)  # as the transform of x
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
    shift = abs(input_precision(matrix, setup, state, c)[0] - state.precision[c])
    return (
        state.change[c] < _SKIPPING * pace * matrix.block_sections
        and shift < _WAKING * pace * state.precision[c]
    )


@routine
def _sweep(
    matrix: Matrix,
    setup: DecoderSetup,
    state: State,
    everything: bool,
    pace: float,
    x_weight: float,
    enough: float,
) -> tuple[float, float]:
    """One iteration. Returns the expected wrong sections, or _VERIFIED, and the squared change of x.

    Fewer than `enough` end the frame unless a section is unreliable, which saves a transform.
    """
    outer, expected_errors, change = state.messages.size > 0, 0.0, 0.0
    updated = False
    for c in range(state.variance.size):
        if c == 0 or (updated and (outer or setup.skip_blocks)):  # a block then sees what the last has found
            for r in range(state.stale.size):
                if state.stale[r]:
                    update_rows(matrix, setup, state, r)
        updated = everything or not _can_skip(matrix, setup, state, c, pace)
        if updated:
            look = correlate(matrix, setup, state, c, x_weight)
            if outer:
                update_likelihoods(matrix, state, c, look)
                update_layer_checks(matrix, setup, state, c)
                if decide_and_verify(setup.graph, state):
                    return _VERIFIED, 0.0
                tau_x = update_estimate(matrix, state, c)
            else:
                tau_x = denoise(matrix, state, c, look)
            correction = keep_variance(setup, state, c, look, tau_x)
            if state.expected_errors[c] >= enough or state.unreliable[c]:
                update_p_term(matrix, setup, state, c, look, correction)
            change += state.change[c]
        expected_errors += state.expected_errors[c]
    return expected_errors, change


@routine
def _impossible(matrix: Matrix, setup: DecoderSetup, state: State) -> bool:
    """Whether the channel cannot have turned the estimate's signs into what was received."""
    for r in range(state.stale.size):
        predict(matrix, setup, state, r)
        margin = _SOFT_MARGIN * math.sqrt(setup.sign_variance[r])
        if contradicts(state.y, state.p, margin, matrix.row_edges[r], matrix.row_edges[r + 1]):
            return True
    return False


@routine
def _iterate(matrix: Matrix, setup: DecoderSetup, state: State, history: Floats) -> tuple[int, float]:
    """Decode the frame in state.y. Returns the iterations, and the expected number of wrong sections."""
    blocks = state.variance.size
    outer = state.messages.size > 0
    always_everything = blocks == 1 or outer or not setup.skip_blocks
    checkable = setup.output == BINARY and has_certainties(state.y)
    enough = CERTAIN if blocks == 1 and not checkable and not outer else 0.0
    everything, x_weight, retries = True, 1.0, 0
    fewest_errors, last_progress, t = math.inf, 0, 0
    expected_errors, rebound = math.inf, 0.0
    while True:
        previous, pace = expected_errors, _pace(matrix, state, t > last_progress)
        expected_errors, change = _sweep(matrix, setup, state, everything, pace, x_weight, enough)
        if t < history.shape[0]:
            export(matrix, state, history[t])
        if expected_errors == _VERIFIED:
            return t + 1, 0.0
        settled = expected_errors < CERTAIN or (
            x_weight == 1 and change < setup.tolerance * blocks * matrix.block_sections
        )
        t, x_weight = t + 1, 1.0
        if expected_errors < fewest_errors * (1 - PROGRESS / blocks):
            fewest_errors, last_progress = expected_errors, t
        if expected_errors > previous:
            rebound = max(rebound, expected_errors)
        spent = t >= setup.t_max or t - last_progress >= setup.patience
        if spent or (settled and everything):
            if setup.output != BINARY or outer:
                # A stuck frame that wanders grows surer without growing better, so its rebounds count.
                expected_errors = (
                    rebound
                    if matrix.scale.size == 1 and 1 < expected_errors < rebound < 2 * expected_errors
                    else expected_errors
                )
                return t, max(expected_errors, FEWEST_WRONG) if outer else expected_errors
            if expected_errors >= CONVERGED:
                return t, expected_errors
            impossible = checkable and _impossible(matrix, setup, state)
            suspect = impossible
            for unreliable in state.unreliable:
                suspect |= unreliable and retries == 0
            if spent or retries == _MOST_RETRIES or not suspect:
                return t, 1.0 if impossible else expected_errors
            x_weight, retries = _RETRY_WEIGHT, retries + 1
        everything = always_everything or settled  # skipped blocks are updated before the end


@routine
def _excess_errors(matrix: Matrix, state: State) -> float:
    """The errors that GAMP expects in excess: at rest on Hadamard rows, the noise in r is τ_r - τ_x."""
    excess = 0.0
    for c in range(state.variance.size):
        explained = min(state.precision[c] * state.variance[c] / state.work.size, _MOST_EXPLAINED)
        extra_precision = state.precision[c] * explained / (1 - explained)
        excess += state.expected_errors[c] - sharpened_errors(matrix, state, c, extra_precision)
    return excess


@routine
def _take_in(setup: DecoderSetup, by_sample: Floats, by_row: Floats) -> None:
    if setup.rows.size:
        for i in range(by_sample.size):
            by_row[setup.rows[i]] = by_sample[i]
    else:
        for i in range(by_sample.size):
            by_row[i] = by_sample[i]


@routine
def _put_out(matrix: Matrix, state: State, symbols: Array) -> None:
    for c in range(len(matrix.places)):
        entries, places, masks = (
            state.entries[c * matrix.levels.shape[1] :],
            matrix.places[c],
            matrix.masks[c],
        )
        for k in range(places.size):
            if places[k] >= 0:
                symbols[unsigned(places[k])] = entries[k] ^ masks[k]


@kernel
def decode(
    matrix: Matrix, setup: DecoderSetup, state: State, evidence: Floats, noise: Floats, outcome: Outcome
) -> None:
    """Decode each row of evidence. `noise` has the samples' variances if the output step is weighted."""
    for frame in range(evidence.shape[0]):
        _take_in(setup, evidence[frame], state.y)
        if setup.output == WEIGHTED:
            _take_in(setup, noise[frame], state.noise)
        _reset(matrix, setup, state)
        t, expected_errors = _iterate(matrix, setup, state, outcome.history)
        if expected_errors > 1 and t < setup.t_max and not setup.orthogonal and not matrix.dense.size:
            expected_errors = max(
                expected_errors - _excess_errors(matrix, state),
                FEWEST_WRONG if state.messages.size else CONVERGED,
            )
        outcome.iterations[frame], outcome.expected_errors[frame] = t, expected_errors
        if expected_errors or not state.messages.size:  # or else the decisions have just been verified
            decide(matrix, state)
        _put_out(matrix, state, outcome.symbols[frame])
        if outcome.posteriors.shape[0] and expected_errors >= CERTAIN:
            export(matrix, state, outcome.posteriors[frame])
