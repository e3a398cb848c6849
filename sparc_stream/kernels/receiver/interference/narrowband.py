"""Notching out the bins of a short-time spectrum that hold somebody else's signal.

`NotchFilter` in radio/interference/excision.py calls `notch`. A *window* is one segment of the short-time
spectrum. Each window's powers are taken relative to its *floor*, which is a level that most of its bins stay
below. So a wideband signal reads about 1 in every bin, however its level changes. The thresholds here are
linear ratios of power to that floor.

A bin that stands out is *hit*, and so is its *skirt*: the raised bins on either side. The hit bins are
transformed back and subtracted from the signal. A *run* is a series of adjacent hit bins in one window.

A `spectrum` has the real parts of one window's `BINS` bins, and then the imaginary parts. Bin `CENTRE` is DC.
`LANES` = 16 windows are transformed at a time, and a window's *lane* is its index among them.
"""

import math

import numpy as np

from sparc_stream.base.arrays import Array, Doubles, Floats
from sparc_stream.kernels.compiler.jit import array_kernel, fast_routine
from sparc_stream.kernels.compiler.records import Record
from sparc_stream.kernels.compiler.views import float_view
from sparc_stream.kernels.receiver.arithmetic import aligned, power
from sparc_stream.kernels.receiver.interference.spectra import (
    BINS,
    CENTRE,
    HOP,
    SpectrumTables,
    analyse,
    new_workspace,
    spectrum_in,
    subtract,
)
from sparc_stream.kernels.simd.vector import LANES, largest, load, maximum, splat, store, total, where_less

_BELOW_FLOOR = 0.7  # the share of the bins that lie below the floor
_FLOOR_RANGE = 2.0**12  # the floor is sought within this factor of its first guess
_FIRST_GUESS = 2.0**-11  # the first guess at the floor, as a share of the mean power
_FLOOR_STEPS = 8
_MEMORY = 16  # the time constant of the averages, in windows
_MOST_AVERAGED = 20.0  # powers are capped at this before averaging, so that a strong signal is soon forgotten

# A bin is hit if it passes any of three tests. The thresholds are set so that our own preambles, which have
# spectral lines, and the peaks that echoes raise seldom pass.
_SUDDEN = 64.0  # test 1: the power in one window, against both the floor and the bin's earlier average
_LOUD = 8.0  # test 2: the mean of the averages of `_COMB` adjacent bins
_COMB = 8  # one period of the ofdm preamble's comb
_PEAK = 3.0  # test 3: the bin's average, if that is also `_PEAK_CONTRAST` times each neighbour's
_PEAK_CONTRAST = 2.2
_NEAREST = 4  # a bin's neighbours lie from `_NEAREST` to `_FARTHEST` bins away
_FARTHEST = 12

_WEIGHT = 2  # an index into `NotchHistory.dc`
_MOST_RUNS = BINS // 4 + 2  # the most runs in a window; a run has three bins or more, except at the edges
_SKIRT = 2.0  # a skirt goes on while a bin's average is above this, and then for one bin more
_SUDDEN_SKIRT = 3.5  # it also goes on while a bin and the next have a mean above this in the window itself


class NotchHistory(Record):
    """What is carried from one window to the next."""

    averages: Floats  # (BINS,) each bin's moving average of power, relative to the floor
    dc: Doubles  # (3,) weighted sums of the centre bin's real and imaginary parts, and the sum of the weights
    powers: Floats  # (BINS,) each bin's summed power, for display
    hits: Floats  # (BINS,) how often each bin was hit, for display


@fast_routine
def _floor(powers: Floats) -> float:
    """The level that `_BELOW_FLOOR` of the powers lie below, found by bisection on a logarithmic scale."""
    sums = splat(0)
    for k in range(0, BINS, LANES):
        sums += load(powers, k)
    floor = total(sums) / BINS * _FIRST_GUESS
    factor = _FLOOR_RANGE**0.5
    for _ in range(_FLOOR_STEPS):
        below = splat(0)
        for k in range(0, BINS, LANES):
            below += where_less(load(powers, k), floor, 1, 0)
        floor = floor * factor if total(below) < _BELOW_FLOOR * BINS else floor / factor
        factor = math.sqrt(factor)
    return floor


@fast_routine
def _take_out_dc(spectrum: Floats, floor: float, dc: Doubles) -> None:
    """Update the estimate of DC, and subtract it from the three bins over which the Hann window spreads it.

    The demodulators remove DC at no cost, so DC must not cause a notch. The estimate is a moving average of
    the centre bin, with each window weighted by 1/floor. DC puts -1/2 of that into each neighbouring bin.
    """
    kept = 1 - 1 / _MEMORY
    dc[_WEIGHT] = kept * dc[_WEIGHT] + 1 / floor
    for part in range(2):
        dc[part] = kept * dc[part] + spectrum[part * BINS + CENTRE] / floor
        level = dc[part] / dc[_WEIGHT]
        spectrum[part * BINS + CENTRE] -= level
        spectrum[part * BINS + CENTRE - 1] += level / 2
        spectrum[part * BINS + CENTRE + 1] += level / 2


@fast_routine
def _update(powers: Floats, floor: float, averages: Floats) -> bool:
    """Divide the powers by the floor, and add them to the averages. Returns whether any bin may be hit."""
    highest = highest_average = splat(0)
    for k in range(0, BINS, LANES):
        relative = load(powers, k) * (1 / floor)
        average = load(averages, k)
        limited = where_less(relative, _MOST_AVERAGED, relative, _MOST_AVERAGED)
        average += (limited - average) * (1 / _MEMORY)
        store(powers, k, relative)
        store(averages, k, average)
        highest = maximum(relative, highest)
        highest_average = maximum(average, highest_average)
    return bool(largest(highest) > _SUDDEN or largest(highest_average) > _PEAK)


@fast_routine
def _is_sudden(powers: Floats, averages: Floats, k: int) -> bool:
    # The average already includes this window, in which a power that can pass was capped at `_MOST_AVERAGED`.
    earlier_average = averages[k] - _MOST_AVERAGED / _MEMORY
    return bool(powers[k] > _SUDDEN * max(earlier_average, 1))


@fast_routine
def _is_hit(powers: Floats, averages: Floats, k: int) -> bool:
    if _is_sudden(powers, averages, k):  # test 1
        return True
    if averages[k] <= _PEAK:  # tests 2 and 3 both need the bin's own average to be raised
        return False
    around = 0.0
    for distance in range(-_COMB // 2, _COMB // 2):
        around += averages[(k + distance) % BINS]
    if around > _LOUD * _COMB:  # test 2
        return True
    for distance in range(_NEAREST, _FARTHEST + 1):  # test 3
        neighbour = max(averages[(k + distance) % BINS], averages[(k - distance) % BINS])
        if averages[k] < _PEAK_CONTRAST * neighbour:
            return False
    return True


@fast_routine
def _mark_skirt(powers: Floats, averages: Floats, k: int, direction: int, hits: Floats) -> None:
    for distance in range(1, BINS // 4):
        here = (k + direction * distance) % BINS
        beyond = (here + direction) % BINS
        hits[here] = 1
        raised = averages[here] > _SKIRT or powers[here] + powers[beyond] > 2 * _SUDDEN_SKIRT
        if not raised or _is_sudden(powers, averages, here):  # a sudden bin marks a skirt of its own
            return


@fast_routine
def _find_hits(spectrum: Floats, history: NotchHistory, powers: Floats, hits: Floats) -> bool:
    """Put a 1 in `hits` for each bin that is hit, and return whether any is.

    DC is also removed from `spectrum`.
    """
    for k in range(0, BINS, LANES):
        real, imaginary = load(spectrum, (k, BINS + k))
        store(powers, k, real * real + imaginary * imaginary)
        store(hits, k, splat(0))
    floor = _floor(powers)
    if not 1e-35 < floor < math.inf:  # the window is silent, or its power has overflowed
        return False
    for k in range(0, BINS, LANES):
        store(history.powers, k, load(history.powers, k) + load(powers, k))
    _take_out_dc(spectrum, floor, history.dc)
    for k in range(CENTRE - 1, CENTRE + 2):
        powers[k] = power(complex(spectrum[k], spectrum[BINS + k]))
    if not _update(powers, floor, history.averages):
        return False
    any_hit = False
    for k in range(BINS):
        if (powers[k] > _SUDDEN or history.averages[k] > _PEAK) and _is_hit(powers, history.averages, k):
            any_hit = True
            hits[k] = 1
            _mark_skirt(powers, history.averages, k, -1, hits)
            _mark_skirt(powers, history.averages, k, 1, hits)
    return any_hit


@fast_routine
def _keep_hits(spectrum: Floats, hits: Floats, history: NotchHistory) -> None:
    """Zero the bins that are not hit, which leaves the spectrum of the interference, and count the hits."""
    for k in range(0, BINS, LANES):
        hit = load(hits, k)
        store(spectrum, k, load(spectrum, k) * hit)
        store(spectrum, BINS + k, load(spectrum, BINS + k) * hit)
        store(history.hits, k, load(history.hits, k) + hit)


@fast_routine
def _list_runs(hits: Floats, window: int, runs: Array, count: int) -> int:
    """Add a row to `runs` for each run of hits, and return how many rows there then are."""
    first = -1
    for k in range(BINS + 1):
        hit = k < BINS and hits[k] > 0
        if hit and first < 0:
            first = k
        elif first >= 0 and not hit:
            runs[count, 0] = window
            runs[count, 1] = first
            runs[count, 2] = k
            count += 1
            first = -1
    return count


@array_kernel
def notch(
    tables: SpectrumTables, samples: Array, history: NotchHistory, out: Array, out_is_filled: bool
) -> Array:
    """Subtract from `out` the bins that are hit in each whole window of the samples.

    If `out_is_filled` is false, the samples are copied into `out` at the first hit. With no hit, `out` is not
    written at all. Returns a row for each run: the window, the first bin, and the bin after the last.
    """
    windows = max(samples.size // HOP - 1, 0)
    values = float_view(samples)
    out_values = float_view(out)
    workspace = new_workspace()
    powers = aligned(BINS)
    hits = aligned(LANES * BINS)  # (lanes, bins), flat
    runs = np.empty((windows * _MOST_RUNS, 3), np.int32)
    count = 0
    for first in range(0, windows, LANES):
        lanes = min(windows - first, LANES)
        analyse(tables, values[first * 2 * HOP :], lanes, workspace)
        count_before = count
        for lane in range(lanes):
            if _find_hits(spectrum_in(workspace, lane), history, powers, hits[lane * BINS :]):
                count = _list_runs(hits[lane * BINS :], first + lane, runs, count)
        if count == count_before:
            continue
        if not out_is_filled:
            out_is_filled = True
            for i in range(values.size):
                out_values[i] = values[i]
        for lane in range(lanes):
            _keep_hits(spectrum_in(workspace, lane), hits[lane * BINS :], history)
        subtract(tables, workspace, lanes, out_values[first * 2 * HOP :])
    return runs[:count]
