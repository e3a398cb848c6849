"""Estimating the channel of a run of OFDM symbols from the cells that are known.

The model of the cell in symbol t on carrier k is

    gain[t] · exp(j·t·(turn + slide·k)) · Σ_m shape_m[t] · H_m[k] · sent[t, k] + noise

`turn` is what is left of the frequency offset, `slide` is the clock error, and `gain` is phase noise and
AGC. Each H_m is a few echoes. H_0 alone is a static channel; a ramp and a bend are added if it moves.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import fft

from sparc_stream.base.arrays import Array, Doubles
from sparc_stream.radio.ofdm_grid import CARRIERS, PREFIX, SIZE, SYMBOL
from sparc_stream.radio.smoothing import smooth_gain, smooth_power

MOST_CLOCK_ERROR = 300e-6

_SLIDE_PER_CLOCK = 2 * np.pi * SYMBOL / SIZE  # radians per symbol and carrier
_USUAL_SLIDE = MOST_CLOCK_ERROR / 2 * _SLIDE_PER_CLOCK
_TAPS = np.arange(-10, PREFIX + 11)  # an echo between two items spreads over its neighbours
_DELAYS = np.arange(-4, PREFIX + 4.1, 0.5)  # where an echo may lie
_BANDS = 8  # into which the carriers are summed for the first search
_MOST_SHAPES = 3
_QUIETEST = 1e-6  # noise against signal; it keeps the equations well conditioned
_PRIOR_FLOOR = 0.03  # of the power that noise gives an echo, so that no delay is ruled out for good
_MOVING = 4.5  # standard deviations by which the errors must show that the echoes move

_TAP_RESPONSES = np.exp(-2j * np.pi * np.outer(CARRIERS, _TAPS) / SIZE)
_LAGS = np.subtract.outer(_TAPS, _TAPS)


@functools.cache
def _echo_taps() -> Doubles:
    """For each of the delays, the taps that have its response on the carriers."""
    responses = np.exp(-2j * np.pi * np.outer(CARRIERS, _DELAYS) / SIZE)
    return np.linalg.lstsq(_TAP_RESPONSES, responses, rcond=1e-4)[0].real


@dataclass(frozen=True)
class Estimate:
    response: Array  # (symbols, carriers)
    noise: Doubles  # (symbols,) the complex variance of a cell, apart from the response's own error
    error: float  # what that error adds to a data cell's noise, as a share of it
    turn: float
    clock: tuple[float, float]  # the clock error, and the reciprocal of its variance
    agreement: float  # |Σz|²/Σ|z|² of the scattered pilots z, against the first guess
    movement: float  # the share of the symbols' gains that were needed to follow them


def _by_delay(values: Array) -> Array:
    """Σ_k values[..., k]·exp(2πj·k·d/SIZE), for each d."""
    spectra = np.zeros((*values.shape[:-1], SIZE), complex)
    spectra[..., CARRIERS] = values
    return fft.ifft(spectra, norm="forward")


def delay_profile(response: Array) -> Doubles:
    """The power at each delay, with sidelobes low enough for a weak echo to show."""
    return np.abs(_by_delay(response * np.cos(np.pi * CARRIERS / (len(CARRIERS) + 2)) ** 2)) ** 2


def _fit_echoes(
    matched: Array, weights: Doubles, shapes: Doubles, noise: float, prior: Doubles | None, rounds: int
) -> tuple[Array, Doubles, float]:
    """The linear MMSE estimate of each H_m, where `matched` is weights × response + noise in each cell.

    `prior` is the power expected at each delay. Each round takes it from the last one's estimate, which
    gathers it where the echoes are, so that few pilots are spent on the empty delays.
    Returns the H_m, the next prior, and the degrees of freedom.
    """
    count, size, basis = len(shapes), len(_TAPS), _echo_taps()
    sums = _by_delay(shapes @ matched)[:, _TAPS]
    gram = _by_delay((shapes[:, None] * shapes) @ weights)[..., _LAGS]
    gram = gram.transpose(0, 2, 1, 3).reshape(count * size, count * size)
    floor = _PRIOR_FLOOR * noise / weights.sum()
    if prior is None:
        flat = np.sum(np.abs(sums) ** 2, axis=1) / weights.sum() ** 2 / len(_DELAYS)
        prior = np.repeat(flat[:, None], len(_DELAYS), axis=1)
    covariance = np.zeros((count * size, count * size))
    for _ in range(rounds):
        prior = prior + floor
        for m, powers in enumerate(prior):
            covariance[m * size : (m + 1) * size, m * size : (m + 1) * size] = (basis * powers) @ basis.T
        inverse = np.linalg.inv(gram @ covariance + noise * np.eye(count * size))
        solution = inverse @ sums.ravel()
        prior = np.abs(prior * (solution.reshape(count, size) @ basis)) ** 2
    taps = (covariance @ solution).reshape(count, size)
    return np.einsum("md,kd->mk", taps, _TAP_RESPONSES), prior, count * size - noise * np.trace(inverse).real


def first_guess(cells: Array, known: Array, noise: float) -> Array:
    """The response on each carrier, from the preamble alone."""
    shapes = np.ones((1, len(cells)))
    return _fit_echoes(cells * known.conj(), np.abs(known) ** 2, shapes, noise, None, 1)[0][0]


@functools.lru_cache(8)
def _slides(symbols: int) -> tuple[Array, Array]:
    """Clock errors, close enough together for one to fit, and what undoes each in each symbol and band."""
    steps = int(MOST_CLOCK_ERROR * _SLIDE_PER_CLOCK * CARRIERS[-1] * symbols)  # a radian apart at the corner
    slides = np.arange(-steps, steps + 1) * (MOST_CLOCK_ERROR * _SLIDE_PER_CLOCK / (steps + 0.5))
    centres = CARRIERS.reshape(_BANDS, -1).mean(axis=1)
    return slides, np.exp(-1j * slides[:, None, None] * np.outer(np.arange(symbols), centres))


def _search_motion(products: Array, head: int) -> tuple[float, float, float]:
    """The turn and slide under which the products add up best, and how well the scattered pilots then do."""
    slides, undo = _slides(len(products))
    sums = np.einsum("stb,tb->st", undo, products.reshape(len(products), _BANDS, -1).sum(axis=2))
    heights = np.abs(fft.fft(sums, 16 * len(products)))
    # The preamble leaves less than a quarter of a carrier's spacing, and a few symbols could fit more.
    heights[:, heights.shape[1] // 4 : -heights.shape[1] // 4] = 0
    best, peak = np.unravel_index(np.argmax(heights), heights.shape)
    turn = 2 * np.pi * float(fft.fftfreq(heights.shape[1])[peak])
    total = sums[best, head:] @ np.exp(-1j * turn * np.arange(head, len(products)))
    energy = np.vdot(products[head:], products[head:]).real
    return turn, float(slides[best]), float(abs(total) ** 2 / (energy + 1e-300))


def _rotation(turn: float, slide: float, symbols: int) -> Array:
    steps = np.empty((symbols, len(CARRIERS)), complex)
    steps[0], steps[1:] = 1, np.exp(1j * (turn + slide * CARRIERS))
    return np.cumprod(steps, axis=0)


def _refine_motion(
    products: Array, weights: Doubles, slide: float, noise: float
) -> tuple[float, float, float]:
    """A Gauss-Newton step for the turn and slide. The slide is pulled towards 0, for short frames' sake.

    Also returns the reciprocal of the slide's variance, without that pull.
    """
    by_symbol = weights.sum(axis=1)
    t = np.arange(len(products)) - np.arange(len(products)) @ by_symbol / by_symbol.sum()
    slopes, curvatures = t @ products.imag, t**2 @ weights
    pull = noise / (2 * _USUAL_SLIDE**2)
    mixed = curvatures @ CARRIERS
    step = np.linalg.solve(
        [[curvatures.sum() + noise, mixed], [mixed, curvatures @ CARRIERS**2 + pull]],
        [slopes.sum(), slopes @ CARRIERS - pull * slide],
    )
    information = curvatures @ CARRIERS**2 - mixed**2 / (curvatures.sum() + noise)
    return float(step[0]), float(step[1]), max(float(2 * information / noise), 1e-6)


def _time_shapes(by_symbol: Doubles) -> Doubles:
    """A constant, a ramp and a bend, orthogonal and of unit mean square under these weights."""
    root = np.sqrt(by_symbol / by_symbol.sum() + 1e-12)
    powers = np.vander(np.linspace(-1, 1, len(root)), min(_MOST_SHAPES, len(root)), increasing=True)
    return (np.linalg.qr(powers * root[:, None])[0] / root[:, None]).T


def _moves(errors: Array, weights: Doubles, shapes: Doubles, noise: float) -> bool:
    """Whether the errors, along any of these shapes in time, are more like echoes than noise is."""
    taps = _by_delay(shapes @ errors)[:, : PREFIX + 1]
    powers = np.abs(taps) ** 2 / (noise * weights.sum())
    broad = powers.mean(axis=1) > 1 + _MOVING / (PREFIX * len(CARRIERS) / SIZE) ** 0.5
    return bool(broad.any() or powers.max() > _MOVING**2 / 2)


def estimate(cells: Array, known: Array, head: int, guess: Array, noise: float) -> Estimate:
    """Fit the model. `known` is 0 in the other cells, and its first `head` symbols are preamble.

    `guess` is the response at the first symbol but for its phase, and `noise` a guess at the variance.
    """
    symbols, matched, weights = len(cells), cells * known.conj(), known.real**2 + known.imag**2
    pilots, by_symbol = np.count_nonzero(weights, axis=1), weights.sum(axis=1)
    tracked = np.flatnonzero(pilots)
    turn, slide, agreement = _search_motion(matched * guess.conj(), head)
    gain, shapes, prior, spent = np.ones(symbols, complex), np.ones((1, symbols)), None, 0.0

    def fit(rounds: int) -> tuple[Array, Array, Doubles, float]:
        nonlocal prior, noise
        motion = _rotation(turn, slide, symbols) * gain[:, None]
        scaled = weights * np.abs(gain[:, None]) ** 2
        echoes, prior, freedom = _fit_echoes(matched * motion.conj(), scaled, shapes, noise, prior, rounds)
        response = motion * np.einsum("mt,mk->tk", shapes, echoes)
        power = weights * (response.real**2 + response.imag**2)
        errors = (cells - response * known) * (weights > 0)
        left = max(pilots.sum() - freedom - spent, 0.1 * pilots.sum())
        noise = max(np.vdot(errors, errors).real / left, _QUIETEST * power.sum() / weights.sum(), 1e-30)
        return response, errors, power, freedom

    for _ in range(2):
        response, errors, power, freedom = fit(1)
        products = matched * response.conj()
        more_turn, more_slide, precision = _refine_motion(products, power, slide, noise)
        turn, slide = turn + more_turn, slide + more_slide
        middle = np.arange(symbols) @ power.sum(axis=1) / power.sum()  # which the step turns about
        products *= _rotation(-more_turn, -more_slide, symbols) * np.exp(
            1j * middle * (more_turn + more_slide * CARRIERS)
        )
        strength = power.sum(axis=1)[tracked] + 1e-30
        measured = gain[tracked] * products.sum(axis=1)[tracked] / strength
        doubt = noise / 2 * np.abs(gain[tracked]) ** 2 / strength
        smoothed, spent = smooth_gain(measured, float(doubt[tracked >= head].mean()) + 1e-30)
        smoothed[tracked < head] = measured[tracked < head]  # a whole symbol of pilots needs no neighbours
        gain = np.interp(np.arange(symbols), tracked, smoothed)
    response, errors, power, freedom = fit(2)

    if len(tracked) > 2 * _MOST_SHAPES:
        every_shape = _time_shapes(by_symbol * np.abs(gain) ** 2)
        while len(shapes) < _MOST_SHAPES:
            motion = _rotation(turn, slide, symbols) * gain[:, None]
            scaled = weights * np.abs(gain[:, None]) ** 2
            if not _moves(errors * (known * motion).conj(), scaled, every_shape[len(shapes) :], noise):
                break
            shapes, prior = every_shape[: len(shapes) + 1], None
            fit(1)
            response, errors, power, freedom = fit(2)

    levels = np.sum(errors.real**2 + errors.imag**2, axis=1)[tracked] / pilots[tracked]
    levels = smooth_power(levels, float(np.median(pilots[tracked])))
    levels *= noise / (levels @ pilots[tracked] / pilots.sum())
    error = 2 * freedom / weights.sum() + spent / max(pilots[head:].sum(), 1)
    levels = np.interp(np.arange(symbols), tracked, levels)
    clock = (
        slide * (1 + 1 / (precision * _USUAL_SLIDE**2)) / _SLIDE_PER_CLOCK,
        precision * _SLIDE_PER_CLOCK**2,
    )
    return Estimate(response, levels, error, turn, clock, agreement, spent / symbols)
