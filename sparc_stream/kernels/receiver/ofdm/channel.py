"""Estimating the channel of a run of OFDM symbols from the cells that are known.

A *run* is a series of symbols that share one estimate, and a *cell* is one carrier of one symbol. The known
cells are the *pilots*, and those after the preamble are *scattered*. The cell in symbol t on carrier k is

    motion[t, k] · Σ_m shapes[m, t]·H_m[k] · sent[t, k] + noise

Each H_m is the response of a few echoes. The *shapes* are polynomials in time: a constant, a ramp and a
parabola, called the bend. H_0 alone is a static channel, and the other two shapes are added if the echoes
move. The *motion* is the gain and phase that the radios add. The motion (motion.py) and the echoes
(echoes.py) are fitted in turn. *Freedom* is the degrees of freedom that a fit has used.
"""

import math
from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array, Doubles
from sparc_stream.kernels.compiler.jit import array_routine, fast_formula, fast_routine
from sparc_stream.kernels.receiver.arithmetic import complex_zeros, fill, mean, power, ranked, zeros
from sparc_stream.kernels.receiver.ofdm.echoes import HeardPilots, by_delay, fit_echoes, unknown_prior
from sparc_stream.kernels.receiver.ofdm.grid import CARRIERS, EARLIEST, PREFIX, SIZE, WIDTH, OfdmTables
from sparc_stream.kernels.receiver.ofdm.motion import (
    SLOPE_PER_CLOCK,
    SLOPE_VARIANCE,
    Motion,
    SymbolRun,
    interpolate,
    motion_at,
    refine_motion,
    search_motion,
)
from sparc_stream.kernels.receiver.smoothing import Smoother, new_smoother, smooth_power

_MOST_SHAPES = 3
_QUIETEST = 1e-6  # the least ratio of noise to signal, which keeps the equations well conditioned
_ROUNDS = 4  # the rounds of `fit_echoes` for the static channel, in total
_MOST_REFINEMENTS = 2  # the most calls of `refine_motion`
# One refinement is enough if the gains took no more freedom than a straight line does, and the slope's
# change turned the last symbol's outermost carrier by little.
_STEADY_FREEDOM = 2.0
_SMALL_TURN = 0.5  # radians

# The echoes count as moving if the fit's errors show movement by 4.5 standard deviations, either in the mean
# over all the delays or at any one delay. In noise, the normalised power at a delay is exponential, with a
# mean and a deviation of 1. The prefix holds PREFIX·WIDTH/SIZE independent delays. One delay exceeds x with
# the probability exp(-x), which is equated with a Gaussian's exp(-deviations²/2).
_DEVIATIONS = 4.5
_MOVING_MEAN = 1 + _DEVIATIONS / math.sqrt(PREFIX * WIDTH / SIZE)
_MOVING_PEAK = _DEVIATIONS**2 / 2


class _EchoFit(NamedTuple):
    echoes: Array  # the echoes' responses, as in `ChannelEstimate.shape_responses`
    motions: Array  # the motion at each pilot
    responses: Array  # the fitted response at each pilot, including the motion
    noise: float  # the complex variance of the fit's residual
    freedom: float


class ChannelEstimate(NamedTuple):
    motion: Motion
    shapes: Doubles  # (shapes, symbols)
    shape_responses: Array  # (shapes, carriers), flat: H_m[k] is at index m·WIDTH + k
    noise: Doubles  # (symbols,) the complex variance of a cell, apart from the response's own error
    error: float  # the noise that the response's error adds to a data cell, as a share of `noise`
    agreement: float  # how well the scattered pilots match this code's; see `search_motion`


@fast_formula
def _echoes_at(shapes: Doubles, shape_responses: Array, t: int, k: int) -> complex:
    """The response of the echoes alone, without the motion: Σ_m shapes[m, t]·H_m[k]."""
    total = 0j
    for m in range(len(shapes)):
        total += shapes[m, t] * shape_responses[m * WIDTH + k]
    return total


@array_routine
def _fit(
    tables: OfdmTables,
    pilots: HeardPilots,
    motion: Motion,
    shapes: Doubles,
    noise: float,
    prior: Doubles,
    rounds: int,
) -> _EchoFit:
    """Fit the echoes under this motion. `noise` is a guess, and `prior` is as for `fit_echoes`."""
    count = pilots.symbols.size
    motions = complex_zeros(count)
    for i in range(count):
        motions[i] = motion_at(motion, pilots.symbols[i], pilots.carriers[i])
    shape_responses, freedom = fit_echoes(tables, pilots, motions, shapes, noise, prior, rounds)

    responses = complex_zeros(count)
    error_energy = 0.0
    heard_energy = 0.0
    sent_energy = 0.0
    for i in range(count):
        responses[i] = motions[i] * _echoes_at(shapes, shape_responses, pilots.symbols[i], pilots.carriers[i])
        error_energy += pilots.weights[i] * power(pilots.ratios[i] - responses[i])
        heard_energy += pilots.weights[i] * power(responses[i])
        sent_energy += pilots.weights[i]
    # Each degree of freedom absorbs one pilot's noise. The correction for that is at most a factor of 10.
    freedom_left = max(count - freedom - motion.freedom, 0.1 * count)
    noise = max(error_energy / freedom_left, _QUIETEST * heard_energy / sent_energy, 1e-30)
    return _EchoFit(shape_responses, motions, responses, noise, freedom)


@fast_routine
def _weighted_product(weights: Doubles, one: Doubles, other: Doubles) -> float:
    total = 0.0
    for t in range(weights.size):
        total += weights[t] * one[t] * other[t]
    return total


@array_routine
def _write_ramp_and_bend(pilots: HeardPilots, gains: Array, shapes: Doubles) -> None:
    """Write rows 1 and 2 of `shapes`, whose row 0 is the constant.

    The three are orthogonal, and each has a mean square of 1, when each symbol is weighted by the received
    power of its pilots. `fit_echoes` relies on that equal scale.
    """
    symbols = gains.size
    weights = zeros(symbols)
    for i in range(pilots.symbols.size):
        t = pilots.symbols[i]
        weights[t] += pilots.weights[i] * power(gains[t]) + 1e-30
    total = mean(weights) * symbols
    for m in range(1, _MOST_SHAPES):  # by Gram-Schmidt
        shape = shapes[m]
        for t in range(symbols):
            shape[t] = t * shapes[m - 1, t]
        for earlier in range(m):
            overlap = _weighted_product(weights, shape, shapes[earlier]) / total
            for t in range(symbols):
                shape[t] -= overlap * shapes[earlier, t]
        scale = 1 / math.sqrt(_weighted_product(weights, shape, shape) / total + 1e-12)
        for t in range(symbols):
            shape[t] *= scale


@array_routine
def _echoes_move(tables: OfdmTables, pilots: HeardPilots, fit: _EchoFit, shapes: Doubles) -> bool:
    """Whether the fit's errors, correlated with any of these shapes, show echoes above the noise."""
    for m in range(len(shapes)):
        errors = complex_zeros(WIDTH)
        weight = 1e-300
        for i in range(pilots.symbols.size):
            error = (pilots.ratios[i] - fit.responses[i]) * fit.motions[i].conjugate()
            errors[pilots.carriers[i]] += shapes[m, pilots.symbols[i]] * pilots.weights[i] * error
            weight += pilots.weights[i] * power(fit.motions[i])
        taps = by_delay(tables, errors)
        total = 0.0
        for delay in range(PREFIX + 1):  # in whole samples; the taps are half a sample apart, from EARLIEST
            height = power(taps[2 * (delay - EARLIEST)]) / (fit.noise * weight)  # 1 on average, in noise
            if height > _MOVING_PEAK:
                return True
            total += height
        if total / (PREFIX + 1) > _MOVING_MEAN:
            return True
    return False


@array_routine
def _tracked_symbols(pilots: HeardPilots, symbols: int) -> Array:
    """The indices of the symbols that have any pilots."""
    tracked = np.empty(symbols, np.int64)
    count = 0
    for t in pilots.symbols:
        if count == 0 or tracked[count - 1] != t:
            tracked[count] = t
            count += 1
    return tracked[:count]


@array_routine
def _noise_levels(
    smoother: Smoother, pilots: HeardPilots, fit: _EchoFit, tracked: Array, symbols: int
) -> Doubles:
    """The noise variance of each symbol, smoothed over time. The mean over the pilots equals `fit.noise`."""
    errors = zeros(tracked.size)
    counts = zeros(tracked.size)
    n = 0
    for i in range(pilots.symbols.size):
        if pilots.symbols[i] != tracked[n]:
            n += 1
        errors[n] += pilots.weights[i] * power(pilots.ratios[i] - fit.responses[i])
        counts[n] += 1
    for n in range(tracked.size):
        errors[n] /= counts[n]

    smoothed = smooth_power(smoother, errors, ranked(counts, counts.size // 2))
    total = 0.0
    for n in range(tracked.size):
        total += smoothed[n] * counts[n]
    for n in range(tracked.size):
        smoothed[n] *= fit.noise * pilots.symbols.size / total
    levels = zeros(symbols)
    interpolate(smoothed, tracked, levels)
    return levels


@fast_routine
def _estimation_error(pilots: HeardPilots, fit: _EchoFit, motion: Motion, run: SymbolRun) -> float:
    """The noise that the estimate's error adds to a data cell, as a share of the channel's noise.

    Each degree of freedom adds a data cell's power, which is 2, over the energy that it was measured on. The
    echoes are measured on all the pilots, and the motion's gains on the scattered ones, of power 2 each.
    """
    sent_energy = 0.0
    scattered = 0
    for i in range(pilots.symbols.size):
        sent_energy += pilots.weights[i]
        if pilots.symbols[i] >= run.preamble_symbols:
            scattered += 1
    return 2 * fit.freedom / sent_energy + motion.freedom / scattered


@array_routine
def estimate_channel(
    tables: OfdmTables, pilots: HeardPilots, run: SymbolRun, guess: Array, noise: float
) -> ChannelEstimate:
    """Estimate the motion, the echoes and the noise of one run.

    `guess` is the expected response at the first symbol, in any phase. `noise` is a guess at a cell's
    variance.
    """
    tracked = _tracked_symbols(pilots, run.symbols)
    smoother = new_smoother(tracked.size)
    all_shapes = np.empty((_MOST_SHAPES, run.symbols))
    fill(all_shapes[0], 1.0)
    shapes = all_shapes[:1]

    motion, agreement = search_motion(tables, pilots, guess, run)
    first_slope = motion.phase_slope
    prior = unknown_prior(1)
    rounds_left = _ROUNDS
    for _ in range(_MOST_REFINEMENTS):
        fit = _fit(tables, pilots, motion, shapes, noise, prior, 1)
        rounds_left -= 1
        noise = fit.noise
        motion = refine_motion(smoother, pilots, fit.responses, noise, motion, tracked, run)
        turn = abs(motion.phase_slope - first_slope) * CARRIERS[-1] * run.symbols
        if motion.freedom < _STEADY_FREEDOM and turn < _SMALL_TURN:
            break
    fit = _fit(tables, pilots, motion, shapes, noise, prior, rounds_left)

    _write_ramp_and_bend(pilots, motion.gains, all_shapes)
    can_show_movement = tracked.size > 2 * _MOST_SHAPES
    while can_show_movement and _echoes_move(tables, pilots, fit, all_shapes[len(shapes) :]):
        shapes = all_shapes[: len(shapes) + 1]
        prior = unknown_prior(len(shapes))
        fit = _fit(tables, pilots, motion, shapes, fit.noise, prior, 1)
        fit = _fit(tables, pilots, motion, shapes, fit.noise, prior, 2)

    levels = _noise_levels(smoother, pilots, fit, tracked, run.symbols)
    error = _estimation_error(pilots, fit, motion, run)
    return ChannelEstimate(motion, shapes, fit.echoes, levels, error, agreement)


@fast_routine
def clock_error(motion: Motion) -> tuple[float, float]:
    """The sample clock's relative error, and 1 over the variance of that estimate.

    The clock's error shows as the motion's phase slope, which `refine_motion` pulls towards 0. That bias is
    undone here.
    """
    slope = motion.phase_slope * (1 + 1 / (motion.slope_precision * SLOPE_VARIANCE))
    return slope / SLOPE_PER_CLOCK, motion.slope_precision * SLOPE_PER_CLOCK * SLOPE_PER_CLOCK


@array_routine
def response_at(channel: ChannelEstimate, t: int) -> Array:
    """The response on each carrier in symbol t, including the motion."""
    response = complex_zeros(WIDTH)
    for k in range(WIDTH):
        motion = motion_at(channel.motion, t, k)
        response[k] = motion * _echoes_at(channel.shapes, channel.shape_responses, t, k)
    return response


@array_routine
def mean_powers(channel: ChannelEstimate) -> Doubles:
    """For each symbol, the response's mean power over the carriers."""
    shapes = channel.shapes
    responses = channel.shape_responses
    powers = zeros(shapes.shape[1])
    for m in range(len(shapes)):
        for n in range(len(shapes)):
            overlap = 0.0
            for k in range(WIDTH):
                overlap += (responses[m * WIDTH + k] * responses[n * WIDTH + k].conjugate()).real
            for t in range(powers.size):
                powers[t] += overlap / WIDTH * shapes[m, t] * shapes[n, t] * power(channel.motion.gains[t])
    return powers
