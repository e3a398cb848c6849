"""Estimating the *motion*: the factor by which the radios rotate and scale each cell, as time goes on.

In symbol t on carrier k, the motion is

    gains[t] · exp(j·t·(phase_step + phase_slope·k))

`phase_step` comes from what is left of the carrier frequency offset, `phase_slope` from the sample clock's
error, and `gains` from phase noise and AGC. channel.py calls `search_motion` for a coarse step and slope, and
then `refine_motion`.

A *cell* is one carrier of one symbol. In the formula k is the carrier's signed number, but in the code it is
usually an index into `CARRIERS`. The *scattered* pilots are the known cells after the preamble. A pilot's
*ratio* is what was heard over what was sent, and its *weight* is the power that was sent.
"""

import math
from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.kernels.compiler.jit import array_routine, fast_formula, fast_routine
from sparc_stream.kernels.receiver.arithmetic import (
    add_rows,
    complex_zeros,
    fill,
    phasor,
    power,
    square,
    zeros,
)
from sparc_stream.kernels.receiver.ofdm.echoes import HeardPilots
from sparc_stream.kernels.receiver.ofdm.grid import CARRIERS, PHASE_STEPS, SIZE, SYMBOL, WIDTH, OfdmTables
from sparc_stream.kernels.receiver.smoothing import Smoother, smooth_gain

MOST_CLOCK_ERROR = 300e-6  # the largest relative error of the sample clock that is searched

SLOPE_PER_CLOCK = 2 * math.pi * SYMBOL / SIZE  # radians per symbol and carrier, for a clock error of 1
_MOST_SLOPE = MOST_CLOCK_ERROR * SLOPE_PER_CLOCK
SLOPE_VARIANCE = (_MOST_SLOPE / 2) ** 2  # the prior variance of the slope, among radios

_BANDS = 8  # the coarse search sums the carriers into this many bands
_BAND_CENTRES = CARRIERS.reshape(_BANDS, -1).mean(axis=1)


class SymbolRun(NamedTuple):
    """Symbols of a frame that share one estimate of the channel."""

    first: int  # the index in the frame of the run's first symbol
    symbols: int
    preamble_symbols: int  # how many of the run's first symbols are the preamble


class Motion(NamedTuple):
    phase_step: float  # radians per symbol
    phase_slope: float  # radians per symbol and carrier
    gains: Array  # (symbols,)
    freedom: float  # the degrees of freedom that the gains have taken
    slope_precision: float  # the reciprocal of the slope's variance


class _Correction(NamedTuple):
    phase_step: float
    phase_slope: float
    pivot: float  # the time, in symbols, at which the correction leaves the phase unchanged
    slope_precision: float


@fast_formula
def motion_at(motion: Motion, t: int, k: int) -> complex:
    return motion.gains[t] * phasor(t * (motion.phase_step + motion.phase_slope * CARRIERS[k]))


@fast_routine
def _sum_bands(bands: Array, phase_slope: float, sums: Array) -> None:
    """Write the sum of each symbol's bands, with this slope undone."""
    fill(sums, 0.0)
    for band in range(_BANDS):
        step = phasor(-phase_slope * _BAND_CENTRES[band])
        undoing = 1 + 0j
        for t in range(sums.size):
            sums[t] += bands[t * _BANDS + band] * undoing
            undoing *= step


@array_routine
def search_motion(
    tables: OfdmTables, pilots: HeardPilots, guess: Array, run: SymbolRun
) -> tuple[Motion, float]:
    """The phase step and slope under which the pilots add up best, if the response is like the `guess`.

    Also returns the *agreement* |Σz|²/Σ|z|². Each z is a scattered pilot, times the conjugate of what the
    guess and the motion predict for it. It is about -ln of the probability that another code's pilots would
    match as well; see radio/waveforms/base.py.
    """
    bands = complex_zeros(run.symbols * _BANDS)  # (symbols, bands), flat: the sum of z in each
    scattered_energy = 1e-300
    for i in range(pilots.symbols.size):
        t = pilots.symbols[i]
        k = pilots.carriers[i]
        z = pilots.weights[i] * pilots.ratios[i] * guess[k].conjugate()
        bands[t * _BANDS + k * _BANDS // WIDTH] += z
        if t >= run.preamble_symbols:
            scattered_energy += power(z)

    # The slopes that are tried are a radian apart on the last symbol's outermost carrier.
    slopes_each_way = int(_MOST_SLOPE * CARRIERS[-1] * run.symbols)
    sums = complex_zeros(run.symbols)
    spectrum = complex_zeros(PHASE_STEPS)
    tallest = -1.0
    best_slope = 0.0
    best_step = PHASE_STEPS // 2  # step number i stands for π·(i/PHASE_STEPS - 1/2) radians per symbol
    for number in range(-slopes_each_way, slopes_each_way + 1):
        slope = number * _MOST_SLOPE / (slopes_each_way + 0.5)
        _sum_bands(bands, slope, sums)
        add_rows(tables.by_phase_step, PHASE_STEPS, sums, spectrum)
        for step in range(PHASE_STEPS):
            if power(spectrum[step]) > tallest:
                tallest = power(spectrum[step])
                best_slope = slope
                best_step = step

    _sum_bands(bands, best_slope, sums)
    scattered_sum = 0j
    for t in range(run.preamble_symbols, run.symbols):
        scattered_sum += sums[t] * tables.by_phase_step[t * PHASE_STEPS + best_step]
    gains = np.empty(run.symbols, np.complex128)
    fill(gains, 1.0)
    motion = Motion(math.pi * (best_step / PHASE_STEPS - 0.5), best_slope, gains, 0.0, 0.0)
    return motion, power(scattered_sum) / scattered_energy


@fast_routine
def _centre_of_power(pilots: HeardPilots, responses: Array) -> float:
    """The mean time of the pilots, in symbols, weighted by their received power."""
    moment = 0.0
    total = 1e-300
    for i in range(pilots.symbols.size):
        strength = pilots.weights[i] * power(responses[i])
        moment += pilots.symbols[i] * strength
        total += strength
    return moment / total


@fast_routine
def _correction(pilots: HeardPilots, responses: Array, noise: float, phase_slope: float) -> _Correction:
    """One Gauss-Newton step for the phase step and the slope.

    The prior pulls the slope towards 0, which helps short frames. The precision that is returned is that of
    the pilots alone, without the prior.
    """
    pivot = _centre_of_power(pilots, responses)
    pull = noise / (2 * SLOPE_VARIANCE)  # the prior's curvature, on the scale of the sums below
    # The squared error's downhill gradient in the step and the slope, and its 2 x 2 matrix of curvatures, all
    # halved. `step_step` starts at `noise`, as a weak prior that keeps it above 0.
    by_step = 0.0
    by_slope = -pull * phase_slope
    step_step = noise
    step_slope = 0.0
    slope_slope = 0.0
    for i in range(pilots.symbols.size):
        t = pilots.symbols[i] - pivot
        k = CARRIERS[pilots.carriers[i]]
        gradient = t * pilots.weights[i] * (pilots.ratios[i] * responses[i].conjugate()).imag
        curvature = t * t * pilots.weights[i] * power(responses[i])
        by_step += gradient
        by_slope += k * gradient
        step_step += curvature
        step_slope += k * curvature
        slope_slope += k * k * curvature
    # The 2 x 2 equations are solved by eliminating the step. `information` is the curvature that is left.
    information = slope_slope - square(step_slope) / step_step
    more_slope = (by_slope - step_slope / step_step * by_step) / (information + pull)
    more_step = (by_step - step_slope * more_slope) / step_step
    return _Correction(more_step, more_slope, pivot, max(2 * information / noise, 1e-6))


@fast_routine
def interpolate(values: Array, tracked: Array, out: Array) -> None:
    """Fill `out` for every symbol, by linear interpolation between the values of the `tracked` symbols."""
    last = tracked.size - 1
    before = 0
    for t in range(out.size):
        if before < last and tracked[before + 1] <= t:
            before += 1
        after = min(before + 1, last)
        share = max(t - tracked[before], 0) / max(tracked[after] - tracked[before], 1)
        out[t] = values[before] + share * (values[after] - values[before])


@array_routine
def refine_motion(
    smoother: Smoother,
    pilots: HeardPilots,
    responses: Array,
    noise: float,
    motion: Motion,
    tracked: Array,
    run: SymbolRun,
) -> Motion:
    """Correct the step and the slope, and then each symbol's gain. The gains are changed in place.

    `responses` has the response at each pilot, as fitted under this motion. `tracked` lists the symbols that
    have pilots.
    """
    correction = _correction(pilots, responses, noise, motion.phase_slope)
    matched = complex_zeros(run.symbols)
    strengths = zeros(run.symbols)
    for i in range(pilots.symbols.size):
        t = pilots.symbols[i]
        step = correction.phase_step + correction.phase_slope * CARRIERS[pilots.carriers[i]]
        corrected_ratio = pilots.ratios[i] * phasor((correction.pivot - t) * step)
        matched[t] += pilots.weights[i] * corrected_ratio * responses[i].conjugate()
        strengths[t] += pilots.weights[i] * power(responses[i])

    measured = np.empty(tracked.size, np.complex128)
    total_variance = 1e-30
    scattered_symbols = 0
    for n in range(tracked.size):
        t = tracked[n]
        per_strength = 1 / (strengths[t] + 1e-30)
        measured[n] = motion.gains[t] * matched[t] * per_strength
        if t >= run.preamble_symbols:
            total_variance += noise / 2 * power(motion.gains[t]) * per_strength
            scattered_symbols += 1
    smoothed, freedom = smooth_gain(smoother, measured, total_variance / scattered_symbols)
    # A preamble symbol has enough pilots to need no smoothing.
    for n in range(tracked.size - scattered_symbols):
        smoothed[n] = measured[n]
    interpolate(smoothed, tracked, motion.gains)
    return Motion(
        motion.phase_step + correction.phase_step,
        motion.phase_slope + correction.phase_slope,
        motion.gains,
        freedom,
        correction.slope_precision,
    )
