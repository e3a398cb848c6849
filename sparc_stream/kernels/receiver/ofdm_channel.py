"""Estimating the channel of a run of OFDM symbols from the cells that are known.

The model of the cell in symbol t on carrier k is

    gain[t] · exp(j·t·(phase_step + phase_slope·k)) · Σ_m shape_m[t] · H_m[k] · sent[t, k] + noise

`phase_step` comes from what is left of the carrier frequency offset, `phase_slope` from the sample clock's
error, and `gain` from phase noise and AGC. The factor before the sum is called a cell's motion.
Each H_m is a few echoes. H_0 alone is a static channel; a ramp and a bend are added if it moves.
"""

import math
from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array, Doubles
from sparc_stream.kernels.jit import array_routine, fast_routine
from sparc_stream.kernels.receiver.arithmetic import (
    add_rows,
    complex_zeros,
    mean,
    phasor,
    power,
    ranked,
    zeros,
)
from sparc_stream.kernels.receiver.echoes import Pilots, by_delay, fit_echoes
from sparc_stream.kernels.receiver.ofdm_grid import (
    CARRIERS,
    DELAYS,
    EARLIEST,
    FREQUENCIES,
    PREFIX,
    SIZE,
    SYMBOL,
    WIDTH,
    Tables,
)
from sparc_stream.kernels.receiver.smoothing import Smoother, new_smoother, smooth_gain, smooth_power

MOST_CLOCK_ERROR = 300e-6

_SLOPE_PER_CLOCK = 2 * math.pi * SYMBOL / SIZE  # radians per symbol and carrier
_USUAL_SLOPE = MOST_CLOCK_ERROR / 2 * _SLOPE_PER_CLOCK
_BANDS = 8  # into which the carriers are summed for the first search
_BAND_CENTRES = CARRIERS.reshape(_BANDS, -1).mean(axis=1)
_MOST_SHAPES = 3
_QUIETEST = 1e-6  # noise against signal; it keeps the equations well conditioned
_ROUNDS = 4  # of fitting the echoes
# One refinement of the motion is enough if the gains took no more freedom than a straight line does, and
# the step turned the run's far corner by less than so many radians.
_STEADY, _SMALL_STEP = 2.0, 0.5
_MOVING = 4.5  # standard deviations by which the errors must show that the echoes move


class Model(NamedTuple):
    phase_step: float
    phase_slope: float
    gains: Array  # (symbols,)
    shapes: Doubles  # (shapes, symbols)


class Fitted(NamedTuple):
    echoes: Array  # (shapes × carriers,) the H_m
    motion: Array  # of each pilot
    responses: Array  # at each pilot
    noise: float
    freedom: float


class Estimate(NamedTuple):
    model: Model
    echoes: Array
    noise: Doubles  # (symbols,) the complex variance of a cell, apart from the response's own error
    error: float  # what that error adds to a data cell's noise, as a share of it
    clock: tuple[float, float]  # the clock error, and the reciprocal of its variance
    agreement: float  # |Σz|²/Σ|z|² of the scattered pilots z, against the first guess
    movement: float  # the share of the symbols' gains that were needed to follow them


@array_routine
def _unknown(shapes: int) -> Doubles:
    prior = zeros(shapes * DELAYS)
    prior[0] = -1
    return prior


@array_routine
def _fit(
    tables: Tables, pilots: Pilots, model: Model, noise: float, prior: Doubles, rounds: int, spent: float
) -> Fitted:
    """The echoes under this model, and the noise that is left. The gains have `spent` so much freedom."""
    count, shapes = pilots.symbols.size, model.shapes
    motion, responses = complex_zeros(count), complex_zeros(count)
    for i in range(count):
        t = pilots.symbols[i]
        motion[i] = model.gains[t] * phasor(
            t * (model.phase_step + model.phase_slope * CARRIERS[pilots.carriers[i]])
        )
    echoes, freedom = fit_echoes(tables, pilots, motion, shapes, noise, prior, rounds)
    errors = heard = sent = 0.0
    for i in range(count):
        for m in range(len(shapes)):
            responses[i] += motion[i] * shapes[m, pilots.symbols[i]] * echoes[m * WIDTH + pilots.carriers[i]]
        errors += pilots.weights[i] * power(pilots.ratios[i] - responses[i])
        heard, sent = heard + pilots.weights[i] * power(responses[i]), sent + pilots.weights[i]
    noise = max(errors / max(count - freedom - spent, 0.1 * count), _QUIETEST * heard / sent, 1e-30)
    return Fitted(echoes, motion, responses, noise, freedom)


@array_routine
def _search_motion(
    tables: Tables, pilots: Pilots, guess: Array, symbols: int, head: int
) -> tuple[float, float, float]:
    """The phase step and slope under which the pilots add up best, and how well the scattered ones then do.

    The slopes that are tried are a radian apart at the corner of the run.
    """
    bands, energy = complex_zeros(symbols * _BANDS), 1e-300
    for i in range(pilots.symbols.size):
        t, k = pilots.symbols[i], pilots.carriers[i]
        product = pilots.weights[i] * pilots.ratios[i] * guess[k].conjugate()
        bands[t * _BANDS + k * _BANDS // WIDTH] += product
        energy += power(product) if t >= head else 0
    steps = int(MOST_CLOCK_ERROR * _SLOPE_PER_CLOCK * CARRIERS[-1] * symbols)
    spectrum, tallest, found = complex_zeros(FREQUENCIES), -1.0, (0.0, 0.0, 0.0)
    for step in range(-steps, steps + 1):
        phase_slope, sums = step * MOST_CLOCK_ERROR * _SLOPE_PER_CLOCK / (steps + 0.5), complex_zeros(symbols)
        for band in range(_BANDS):
            undo, each = 1 + 0j, phasor(-phase_slope * _BAND_CENTRES[band])
            for t in range(symbols):
                sums[t] += bands[t * _BANDS + band] * undo
                undo *= each
        add_rows(tables.by_frequency, FREQUENCIES, sums, spectrum)
        peak = -1
        for n in range(FREQUENCIES):
            if power(spectrum[n]) > tallest:
                tallest, peak = power(spectrum[n]), n
        if peak >= 0:
            total = 0j
            for t in range(head, symbols):
                total += sums[t] * tables.by_frequency[t * FREQUENCIES + peak]
            found = math.pi * (peak / FREQUENCIES - 0.5), phase_slope, power(total) / energy
    return found


@fast_routine
def _refine_motion(pilots: Pilots, fit: Fitted, phase_slope: float) -> tuple[float, float, float, float]:
    """A Gauss-Newton correction to the phase step and slope. The slope is pulled towards 0, for short frames.

    Also returns the symbol that the correction turns about, and the reciprocal of the slope's variance
    without that pull.
    """
    middle, total = 0.0, 1e-300
    for i in range(pilots.symbols.size):
        strength = pilots.weights[i] * power(fit.responses[i])
        middle, total = middle + pilots.symbols[i] * strength, total + strength
    middle, pull = middle / total, fit.noise / (2 * _USUAL_SLOPE**2)
    by_step, by_slope, step_step, step_slope, slope_slope = 0.0, -pull * phase_slope, fit.noise, 0.0, 0.0
    for i in range(pilots.symbols.size):
        t, k = pilots.symbols[i] - middle, CARRIERS[pilots.carriers[i]]
        slope = t * pilots.weights[i] * (pilots.ratios[i] * fit.responses[i].conjugate()).imag
        curvature = t * t * pilots.weights[i] * power(fit.responses[i])
        by_step, by_slope = by_step + slope, by_slope + k * slope
        step_step, step_slope, slope_slope = (
            step_step + curvature,
            step_slope + k * curvature,
            slope_slope + k * k * curvature,
        )
    information = slope_slope - step_slope**2 / step_step
    more_slope = (by_slope - step_slope / step_step * by_step) / (information + pull)
    more_step = (by_step - step_slope * more_slope) / step_step
    return more_step, more_slope, middle, max(2 * information / fit.noise, 1e-6)


@fast_routine
def _filled_in(values: Array, tracked: Array, out: Array) -> None:
    """From the values of the tracked symbols to those of all, by straight lines."""
    k = 0
    for t in range(out.size):
        k += k + 1 < tracked.size and tracked[k + 1] <= t
        following = min(k + 1, tracked.size - 1)
        beyond = max(t - tracked[k], 0) / max(tracked[following] - tracked[k], 1)
        out[t] = values[k] + beyond * (values[following] - values[k])


@array_routine
def _follow(
    smoother: Smoother, pilots: Pilots, fit: Fitted, model: Model, tracked: Array, head: int
) -> tuple[Model, float, float]:
    """Refine the motion, and then each symbol's gain. Also returns the freedom that the gains have spent,
    and the reciprocal of the phase slope's variance."""
    more_step, more_slope, middle, precision = _refine_motion(pilots, fit, model.phase_slope)
    gains = model.gains
    sums, strengths = complex_zeros(gains.size), zeros(gains.size)
    for i in range(pilots.symbols.size):
        t, step = pilots.symbols[i], more_step + more_slope * CARRIERS[pilots.carriers[i]]
        sums[t] += (
            pilots.weights[i] * pilots.ratios[i] * fit.responses[i].conjugate() * phasor((middle - t) * step)
        )
        strengths[t] += pilots.weights[i] * power(fit.responses[i])
    measured, doubt, scattered = np.empty(tracked.size, np.complex128), 1e-30, 0
    for k, t in enumerate(tracked):
        measured[k] = gains[t] * sums[t] * (1 / (strengths[t] + 1e-30))
        if t >= head:
            doubt, scattered = doubt + fit.noise / 2 * power(gains[t]) / (strengths[t] + 1e-30), scattered + 1
    smoothed, spent = smooth_gain(smoother, measured, doubt / scattered)
    for k in range(tracked.size - scattered):  # a whole symbol of pilots needs no neighbours
        smoothed[k] = measured[k]
    _filled_in(smoothed, tracked, gains)
    return (
        Model(model.phase_step + more_step, model.phase_slope + more_slope, gains, model.shapes),
        spent,
        precision,
    )


@array_routine
def _time_shapes(pilots: Pilots, gains: Array) -> Doubles:
    """A constant, a ramp and a bend: orthogonal, and of unit mean square, over the pilots as heard."""
    weights, shapes = zeros(gains.size), np.ones((_MOST_SHAPES, gains.size))
    for i, t in enumerate(pilots.symbols):
        weights[t] += pilots.weights[i] * power(gains[t]) + 1e-30
    total = mean(weights) * gains.size
    for m in range(1, _MOST_SHAPES):
        for t in range(gains.size):
            shapes[m, t] = t * shapes[m - 1, t]
        for n in range(m + 1):  # Gram-Schmidt; the last step scales
            overlap = 0.0
            for t in range(gains.size):
                overlap += weights[t] * shapes[m, t] * shapes[n, t] / total
            for t in range(gains.size):
                shapes[m, t] -= shapes[n, t] * (overlap if n < m else 1 - (overlap + 1e-12) ** -0.5)
    return shapes


@array_routine
def _moves(tables: Tables, pilots: Pilots, fit: Fitted, shapes: Doubles) -> bool:
    """Whether the errors, along any of these shapes in time, are more like echoes than noise is."""
    for m in range(len(shapes)):
        errors, weight = complex_zeros(WIDTH), 1e-300
        for i in range(pilots.symbols.size):
            error = (pilots.ratios[i] - fit.responses[i]) * fit.motion[i].conjugate()
            errors[pilots.carriers[i]] += shapes[m, pilots.symbols[i]] * pilots.weights[i] * error
            weight += pilots.weights[i] * power(fit.motion[i])
        taps, total, tallest = by_delay(tables, errors), 0.0, 0.0
        for delay in range(PREFIX + 1):
            height = power(taps[2 * (delay - EARLIEST)]) / (fit.noise * weight)
            total, tallest = total + height, max(tallest, height)
        if total / (PREFIX + 1) > 1 + _MOVING / (PREFIX * WIDTH / SIZE) ** 0.5 or tallest > _MOVING**2 / 2:
            return True
    return False


@array_routine
def _noise_levels(
    smoother: Smoother, pilots: Pilots, fit: Fitted, counts: Doubles, tracked: Array
) -> Doubles:
    """For each symbol, with the fit's own as their mean over the pilots."""
    levels, errors, terms = zeros(counts.size), zeros(tracked.size), zeros(tracked.size)
    for i, t in enumerate(pilots.symbols):
        levels[t] += pilots.weights[i] * power(pilots.ratios[i] - fit.responses[i]) / counts[t]
    for k, t in enumerate(tracked):
        errors[k], terms[k] = levels[t], counts[t]
    errors, total = smooth_power(smoother, errors, ranked(terms, terms.size // 2)), 0.0
    for k in range(tracked.size):
        total += errors[k] * terms[k]
    for k in range(tracked.size):
        errors[k] *= fit.noise * pilots.symbols.size / total
    _filled_in(errors, tracked, levels)
    return levels


@array_routine
def estimate(tables: Tables, pilots: Pilots, symbols: int, head: int, guess: Array, noise: float) -> Estimate:
    """Fit the model to a run whose first `head` symbols are preamble.

    `guess` is the response at the first symbol but for its phase, and `noise` a guess at the variance.
    """
    counts, tracked, found, scattered = zeros(symbols), np.empty(symbols, np.int64), 0, 0
    for t in pilots.symbols:
        if not counts[t]:
            tracked[found], found = t, found + 1
        counts[t], scattered = counts[t] + 1, scattered + (t >= head)
    tracked = tracked[:found]
    smoother = new_smoother(found)

    phase_step, phase_slope, agreement = _search_motion(tables, pilots, guess, symbols, head)
    model = Model(phase_step, phase_slope, np.ones(symbols, np.complex128), np.ones((1, symbols)))
    prior, spent, precision = _unknown(1), 0.0, 0.0
    rounds = _ROUNDS
    for _ in range(2):
        fit = _fit(tables, pilots, model, noise, prior, 1, spent)
        (model, spent, precision), noise, rounds = (
            _follow(smoother, pilots, fit, model, tracked, head),
            fit.noise,
            rounds - 1,
        )
        if spent < _STEADY and abs(model.phase_slope - phase_slope) * CARRIERS[-1] * symbols < _SMALL_STEP:
            break
    fit = _fit(tables, pilots, model, noise, prior, rounds, spent)

    shapes = _time_shapes(pilots, model.gains)
    for count in range(2, _MOST_SHAPES + 1):
        if tracked.size <= 2 * _MOST_SHAPES or not _moves(tables, pilots, fit, shapes[count - 1 :]):
            break
        model, prior = (
            Model(model.phase_step, model.phase_slope, model.gains, shapes[:count]),
            _unknown(count),
        )
        for more in range(1, 3):
            fit = _fit(tables, pilots, model, fit.noise, prior, more, spent)

    error = 2 * fit.freedom / (mean(pilots.weights) * pilots.weights.size) + spent / scattered
    unpulled = model.phase_slope * (1 + 1 / (precision * _USUAL_SLOPE**2))
    clock = unpulled / _SLOPE_PER_CLOCK, precision * _SLOPE_PER_CLOCK**2
    levels = _noise_levels(smoother, pilots, fit, counts, tracked)
    return Estimate(model, fit.echoes, levels, error, clock, agreement, spent / symbols)


@array_routine
def response_at(found: Estimate, t: int) -> Array:
    """On each carrier, in symbol t."""
    model, response = found.model, complex_zeros(WIDTH)
    for k in range(WIDTH):
        motion = model.gains[t] * phasor(t * (model.phase_step + model.phase_slope * CARRIERS[k]))
        for m in range(len(model.shapes)):
            response[k] += motion * model.shapes[m, t] * found.echoes[m * WIDTH + k]
    return response


@array_routine
def mean_powers(found: Estimate) -> Doubles:
    """Of the response over the carriers, in each symbol."""
    shapes, echoes = found.model.shapes, found.echoes
    powers = zeros(shapes.shape[1])
    for m in range(len(shapes)):
        for n in range(len(shapes)):
            overlap = 0.0
            for k in range(WIDTH):
                overlap += (echoes[m * WIDTH + k] * echoes[n * WIDTH + k].conjugate()).real / WIDTH
            for t in range(powers.size):
                powers[t] += overlap * shapes[m, t] * shapes[n, t] * power(found.model.gains[t])
    return powers
