"""The output step for a channel that is known only by its transition probabilities P(y | z).

This is the general row of the paper's Table I, as a sum over a grid of the channel's inputs z. The grid runs
from -6 to 6, for a codeword of unit power. `output.py` says what an output step takes and returns.

A *curve*, which decoders/curves.py makes, is log2 P(y | z) for one output y on that grid, less its largest
value. The same function follows on ever coarser grids, GRIDS in all. Each coarser grid keeps every other
point of the grid before, and shares each dropped point's probability equally between its neighbours. The step
takes the coarsest grid that resolves the Gaussian N(z; p, τ), and sums over a *window* of points around p. So
it needs only a few vectors for each sample.

A frame's *evidence* starts with the number of each sample's curve, as a float. Low numbers refer to the
decoder's table of curves. Higher numbers count on into the frame's own curves, which follow in the evidence.

p is the prediction of a sample, and τ is its variance. The step writes s = g_out for the samples from `first`
to `stop`, and returns their sums of τ_s and of s².
"""

import math
from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Floats
from sparc_stream.kernels.compiler.jit import formula, routine, unsigned
from sparc_stream.kernels.decoder.output import rows_only, store_rows
from sparc_stream.kernels.simd.special import LEAST_EXPONENT, LOG2_E, exp2
from sparc_stream.kernels.simd.vector import (
    LANES,
    Vector,
    largest,
    load,
    maximum,
    prefetch,
    splat,
    store,
    total,
    totals,
)

GRID_POINTS = 512
GRID_STEP = 12 / GRID_POINTS  # the grid spans 6 standard deviations of the codeword to each side
GRID_START = -GRID_STEP * (GRID_POINTS - 1) / 2
GRID = GRID_START + GRID_STEP * np.arange(GRID_POINTS)
GRIDS = 5
CURVE_SIZE = sum(GRID_POINTS >> halvings for halvings in range(GRIDS))

_LONGEST_STEP = 0.6  # a grid with a step of up to this many times √τ resolves the Gaussian
# An *exponent* is the base-2 logarithm of one term of the sum over the grid, and the *mass* is that sum.
_NEGLIGIBLE = 12  # a term whose exponent is this far below the largest may be left out
_PLAUSIBLE = -4  # most samples have at least this exponent at p, and the usual window is sized for them
_FAINTEST = LEAST_EXPONENT + _NEGLIGIBLE + 4  # below this exponent, terms are scaled to fit `exp2`
_AHEAD = 16  # a curve is prefetched this many samples before it is needed
_LANE_NUMBERS = np.arange(LANES, dtype=np.float32)

# The working space has a vector of each sum of `_write_sums`, for 16 samples. These are its parts' starts.
_MASSES = 0
_MOMENTS = LANES * LANES
_SQUARES = 2 * LANES * LANES
SCRATCH_SIZE = 3 * LANES * LANES


class _Grid(NamedTuple):
    first: int  # the index at which this grid starts within a curve
    points: int
    step: float
    blur: float  # the variance that sharing out the dropped points has added to the curve


class _Inputs(NamedTuple):
    """What `_terms_of` needs to find any sample's terms."""

    table: Floats  # the decoder's curves, end to end
    evidence: Floats
    samples: int  # the frame's length, M
    p: Floats
    grid: _Grid
    per_step: np.float32  # 1/step
    steps_to_zero: np.float32  # from the grid's start to z = 0
    curvature: np.float32  # log2(e)·step²/(2τ)


class _Terms(NamedTuple):
    """One sample's terms P(y | z)·N(z; p, τ), which are in proportion to 2**(curve - curvature·d²).

    d is z - p, in steps of the grid.
    """

    curves: Floats
    start: int  # the index in `curves` at which the sample's curve starts, on this grid
    centre: np.float32  # p, in steps from the grid's start
    curvature: np.float32


@formula
def _grid_for(tau: float) -> _Grid:
    """The coarsest grid that resolves a Gaussian of variance tau, or else the finest grid."""
    grid = _Grid(0, GRID_POINTS, GRID_STEP, 0.0)
    for _ in range(GRIDS - 1):
        if 2 * grid.step <= _LONGEST_STEP * math.sqrt(tau):
            # Half of the points are dropped, and their probability moves by one step.
            blur = grid.blur + grid.step * grid.step / 2
            grid = _Grid(grid.first + grid.points, grid.points // 2, 2 * grid.step, blur)
    return grid


@formula
def _window(grid: _Grid, curvature: np.float32, exponent: float) -> int:
    """The number of points around p beyond which all terms are negligible, if one term has this exponent."""
    reach = math.sqrt((_NEGLIGIBLE - exponent) / curvature)  # since no curve is above 0
    return min(int(2 * reach) // LANES * LANES + LANES, grid.points)


@formula
def _least_mass(grid: _Grid, curvature: np.float32, window: int) -> float:
    """The lowest sum of the terms for which this window is wide enough, and the terms need no scaling.

    A window is rounded up to whole vectors, so it serves lower sums than it was chosen for.
    """
    if window == grid.points:
        return math.pow(2, _FAINTEST)
    reach = window / 2
    exponent = _NEGLIGIBLE - float(curvature) * reach * reach
    return math.pow(2, max(exponent, _FAINTEST))


@formula
def _window_start(grid: _Grid, centre: np.float32, window: int) -> int:
    return min(max(int(centre) + 1 - window // 2, 0), grid.points - window)


@formula
def _exponents(terms: _Terms, k: int) -> tuple[Vector, Vector]:
    """The exponents of the 16 terms from point k on, and d at those points."""
    d = load(_LANE_NUMBERS, 0) + (np.float32(k) - terms.centre)
    return load(terms.curves, terms.start + k) - terms.curvature * d * d, d


@formula
def _terms_of(inputs: _Inputs, row: int) -> _Terms:
    curves = inputs.table
    start = int(inputs.evidence[unsigned(row)]) * CURVE_SIZE + inputs.grid.first
    if start >= inputs.table.size:  # the curve is one of the frame's own
        curves = inputs.evidence
        start += inputs.samples - inputs.table.size
    centre = inputs.p[unsigned(row)] * inputs.per_step + inputs.steps_to_zero
    return _Terms(curves, start, centre, inputs.curvature)


@formula
def _prefetch_around_p(terms: _Terms) -> None:
    middle = terms.start + int(terms.centre)
    prefetch(terms.curves, (middle - LANES, middle, middle + LANES))


@formula
def _write_sums(terms: _Terms, grid: _Grid, window: int, peak: np.float32, sums: Floats, lane: int) -> None:
    """Write three vectors, whose lanes add up to the sums of a sample's terms times 1, d and d².

    The terms are divided by 2**peak. `lane` is the sample's index among the 16 that share `sums`.
    """
    first = _window_start(grid, terms.centre, window)
    mass = moment = square = splat(0)
    for vector in range(window // LANES):
        exponents, d = _exponents(terms, first + vector * LANES)
        weight = exp2(exponents - peak)
        mass += weight
        moment += weight * d
        square += weight * d * d
    store(sums, _MASSES + lane * LANES, mass)
    store(sums, _MOMENTS + lane * LANES, moment)
    store(sums, _SQUARES + lane * LANES, square)


@routine
def _write_faint_sums(terms: _Terms, grid: _Grid, sums: Floats, lane: int) -> None:
    """Do `_write_sums` for a sample that p explains badly. It gets a wider window, and scaled terms."""
    nearest = min(max(int(terms.centre + np.float32(0.5)), 0), grid.points - 1)
    distance = np.float32(nearest) - terms.centre
    exponent_at_p = terms.curves[unsigned(terms.start + nearest)] - terms.curvature * distance * distance
    window = _window(grid, terms.curvature, exponent_at_p)
    first = _window_start(grid, terms.centre, window)
    peaks = splat(exponent_at_p)
    for k in range(first, first + window, LANES):
        exponents, _ = _exponents(terms, k)
        peaks = maximum(exponents, peaks)
    _write_sums(terms, grid, window, largest(peaks), sums, lane)


@routine
def tabulated_step(
    table: Floats,
    evidence: Floats,
    samples: int,
    p: Floats,
    tau: float,
    s: Floats,
    first: int,
    stop: int,
    sums: Floats,
) -> tuple[float, float]:
    """With d = z - p under the posterior of z, g_out = E[d]/τ and τ_s = (τ - Var[d])/τ².

    `table` has the decoder's curves end to end. `samples` is the frame's length, M. `sums` is working space
    of SCRATCH_SIZE floats.
    """
    grid = _grid_for(tau)
    tau -= grid.blur  # the curve already includes this much of the variance
    per_step = np.float32(1 / grid.step)
    steps_to_zero = np.float32(-GRID_START / grid.step)
    curvature = np.float32(LOG2_E / 2 * grid.step * grid.step / tau)
    inputs = _Inputs(table, evidence, samples, p, grid, per_step, steps_to_zero, curvature)
    g_per_step = np.float32(grid.step / tau)
    usual_window = _window(grid, curvature, _PLAUSIBLE)
    least_mass = _least_mass(grid, curvature, usual_window)
    last = stop - 1  # spare lanes repeat the last row
    squared_means = mean_squares = splat(0)
    for i in range(first, stop, LANES):
        for lane in range(LANES):
            _prefetch_around_p(_terms_of(inputs, min(i + lane + _AHEAD, last)))
            _write_sums(_terms_of(inputs, min(i + lane, last)), grid, usual_window, np.float32(0), sums, lane)
        masses = totals(sums, _MASSES)  # from here on, each lane is one sample
        if largest(least_mass - masses) > 0:
            for lane in range(LANES):
                if total(load(sums, _MASSES + lane * LANES)) < least_mass:
                    _write_faint_sums(_terms_of(inputs, min(i + lane, last)), grid, sums, lane)
            masses = totals(sums, _MASSES)

        per_mass = rows_only(i, stop, 1 / masses)
        mean = totals(sums, _MOMENTS) * per_mass
        store_rows(s, i, stop, mean * g_per_step)
        squared_means += mean * mean
        mean_squares += totals(sums, _SQUARES) * per_mass
    variances = total(mean_squares - squared_means) * grid.step * grid.step
    slope = ((stop - first) * tau - variances) / (tau * tau)
    return slope, total(squared_means) * float(g_per_step * g_per_step)
