"""Going through an OFDM frame a run of symbols at a time. Each run starts from what the last one found."""

import math
from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array, Doubles, Floats
from sparc_stream.kernels.jit import array_kernel, array_routine, fast_routine, large
from sparc_stream.kernels.receiver.arithmetic import (
    add_rows,
    aligned,
    complex_zeros,
    mean,
    phasor,
    power,
    ranked,
    zeros,
)
from sparc_stream.kernels.receiver.cleaning import cleaned
from sparc_stream.kernels.receiver.echoes import Pilots, first_guess
from sparc_stream.kernels.receiver.ofdm_cells import LEAST_PRESENT, Cells, cell, equalise, to_cells
from sparc_stream.kernels.receiver.ofdm_channel import estimate, mean_powers, response_at
from sparc_stream.kernels.receiver.ofdm_grid import CARRIERS, COMB, LAGS, PREFIX, SIZE, SYMBOL, WIDTH, Tables
from sparc_stream.kernels.records import Record
from sparc_stream.kernels.vector import LANES

_MOST_LEAKAGE = 0.01  # between carriers, against the noise, that a frequency error may leave
_QUIETEST = 1e-6  # the least noise in a preamble, against its signal
_WHOLE = 0.98  # of a symbol's samples. With a larger hole it leaks between carriers, so its pilots mislead
_SPOILT = 0.05  # the share of a pilot that a notch may take before it misleads
_GONE = 0.8  # and of a data cell, before what is left is mostly the interferer's
_GUESSED_NOISE = 0.1  # against the signal
_MARGIN = 2 * PREFIX  # samples on either side of a frame, into which the FFT may move


class KnownCells(Record):
    """In order."""

    symbols: Array
    carriers: Array
    powers: Doubles
    sent: Array


class Layout(Record):
    """A frame's cells, and the two thresholds that the waveforms share."""

    head: int  # symbols of preamble
    samples: int  # the most that a frame may take
    edges: Array  # the first symbol of each run, and then their number
    known: KnownCells
    first_known: Array  # (symbols + 1,) of each symbol
    data: Array  # for each pair of the codeword, where its I lies in the equaliser's output
    recognised: float  # the least agreement of this code's pilots
    quietest: float  # the least noise that is believed, as a share of the preamble's


class Measured(NamedTuple):
    """Over the runs that had pilots to go by."""

    length: int
    frequency: float
    runs: int
    agreement: float  # the best
    noise: float  # 1/SNR
    clock: float
    clock_precision: float
    movement: float


@array_routine
def _pilots(
    tables: Tables, layout: Layout, cells: Cells, lost: Floats, first: int, symbols: int, least: float
) -> Pilots:
    """Those of so many symbols from `first` on, in the ones that have more than `least` of their samples."""
    known, edges, n = layout.known, layout.first_known[first:], 0
    most = edges[symbols] - edges[0]
    pilots = Pilots(np.empty(most, np.uint32), np.empty(most, np.uint32), zeros(most), complex_zeros(most))
    for t in range(symbols):
        for i in range(edges[t], edges[t + 1] if cells.present[t] > least else 0):
            if lost.size and lost[first + t, known.carriers[i]] > _SPOILT:
                continue
            pilots.symbols[n], pilots.carriers[n], pilots.weights[n] = t, known.carriers[i], known.powers[i]
            heard = cell(tables, cells, t, known.carriers[i])
            pilots.ratios[n], n = heard * known.sent[i].conjugate() * (1 / known.powers[i]), n + 1
    return Pilots(pilots.symbols[:n], pilots.carriers[:n], pilots.weights[:n], pilots.ratios[:n])


@array_routine
def _usable_pilots(
    tables: Tables, layout: Layout, cells: Cells, lost: Floats, first: int, head: int
) -> Pilots:
    """None at all if there are no scattered ones, or if they are silent."""
    mostly_whole = ranked(cells.present, (cells.present.size - 1) // 2) > _WHOLE
    pilots = _pilots(
        tables, layout, cells, lost, first, cells.present.size, _WHOLE if mostly_whole else LEAST_PRESENT
    )
    for ratio in pilots.ratios:
        if power(ratio) > 0 and pilots.symbols[-1] >= head:
            return pilots
    return _pilots(tables, layout, cells, lost, first, 0, 0.0)


@array_routine
def _centring(tables: Tables, response: Array) -> int:
    """By how much to move the FFT, so that all the echoes lie within the prefix."""
    sums, profile, tallest = complex_zeros(LAGS), zeros(LAGS), 0.0
    add_rows(tables.by_lag, LAGS, response, sums)
    for lag in range(LAGS):
        profile[lag] = power(sums[lag])
        tallest = max(tallest, profile[lag])
    least, costs = max(8 * ranked(profile, LAGS // 2), 0.002 * tallest), zeros(2 * PREFIX + 1)
    for lag in range(LAGS):
        for shift in range(costs.size if profile[lag] >= least else 0):
            costs[shift] += tables.outside[shift, lag] * profile[lag]
    best = PREFIX
    for shift in range(costs.size):
        best = shift if costs[shift] < costs[best] else best
    return best - PREFIX


@fast_routine
def _delay(response: Array, samples: float) -> None:
    for k in range(WIDTH if samples else 0):
        response[k] *= phasor(-2 * math.pi * samples / SIZE * CARRIERS[k])


@array_routine
def _fill_preamble(samples: Array, present: Floats, symbols: int, frequency: float) -> Array:
    """Each of its symbols repeats, with alternating signs, so its erased samples can be copied from the rest.

    Returns the places that have been filled.
    """
    period = SIZE // COMB
    filled = np.empty(symbols * SYMBOL, np.int64)
    count = 0
    for n in range(_MARGIN, _MARGIN + symbols * SYMBOL):
        if present[2 * n]:
            continue
        first = n - (n - _MARGIN) % SYMBOL
        for source in range(first + (n - first) % period, first + SYMBOL, period):
            if present[2 * source]:
                periods = (n - source) // period
                samples[n] = samples[source] * phasor(periods * math.pi * (1 + 2 * frequency * period))
        filled[count] = n
        count += 1
    return filled[:count]


@fast_routine
def _mark(present: Floats, places: Array, value: int) -> None:
    for n in places:
        present[2 * n] = present[2 * n + 1] = value


@array_routine
def _begin(
    tables: Tables, layout: Layout, samples: Array, present: Floats, lost: Floats, frequency: float
) -> tuple[int, Cells, Array, float]:
    """Where the first FFT starts, the first run's cells, and the preamble's response and noise."""
    position = _MARGIN + PREFIX // 2  # which puts the strongest path in mid-prefix
    cells = to_cells(tables, samples, present, position, layout.edges[1], frequency)
    pilots, response = _pilots(tables, layout, cells, lost, 0, layout.head, -1.0), complex_zeros(WIDTH)
    for i, k in enumerate(pilots.carriers):
        response[k] += pilots.ratios[i]
    shift = _centring(tables, response)
    if shift:
        cells = to_cells(tables, samples, present, position + shift, layout.edges[1], frequency)
        pilots = _pilots(tables, layout, cells, lost, 0, layout.head, -1.0)
    noise, signal = 0.0, 1e-12
    for ratio in pilots.ratios:
        signal += power(ratio) / pilots.ratios.size
    for t in range(layout.head):
        for k in range(WIDTH):
            noise += power(cell(tables, cells, t, k)) if CARRIERS[k] % COMB != COMB // 2 else 0
    noise = max(noise / (layout.head * (WIDTH - WIDTH // COMB)), _QUIETEST * signal)
    return position + shift, cells, first_guess(tables, pilots), noise


@fast_routine
def _power_of(samples: Array) -> float:
    total = 0.0
    for sample in samples:
        total += power(sample)
    return total / samples.size


@array_routine
def _single_path(samples: Array) -> tuple[Array, float]:
    """A response and a noise to start from, if a pulse has erased the whole preamble."""
    level = max(_power_of(samples), 1e-12)
    response = complex_zeros(WIDTH)
    response[:] = math.sqrt(level)
    _delay(response, PREFIX // 2)
    return response, _GUESSED_NOISE * level


@array_routine
def _dc_floors(frequency: float, samples: int) -> Doubles:
    """The noise that removing the frame's mean has put on the carriers that the offset had put near DC."""
    floors, sine = zeros(WIDTH), math.sin(math.pi * frequency * SIZE)
    for k in range(WIDTH):
        angle = math.pi * (CARRIERS[k] + frequency * SIZE)
        floors[k] = (sine * sine + 1e-12) / (angle * angle + 1e-12) * SIZE / samples
    return floors


@fast_routine
def _allow_for_notches(lost: Floats, grid: Floats) -> None:
    """A cell that has lost a share s of its energy has the gain 1 - s, and a further noise of s·(1 - s)."""
    for k in range(WIDTH):
        for t in range(len(lost)):
            share = min(lost[t, k], _GONE)
            gain = 1 - share
            grid[k, 0, t] /= gain
            grid[k, 1, t] /= gain
            grid[k, 2, t] = (grid[k, 2, t] + share * gain) / (gain * gain) if share < _GONE else math.inf


@large
@array_kernel
def demodulate(
    tables: Tables, layout: Layout, signal: Array, start: int, frequency: float, mirrored: bool, lost: Floats
) -> tuple[Floats, Floats, Measured]:
    """The codeword's samples, with NaN for those that are missing, and their variances.

    `lost` is empty, or has the share of each cell that notches have taken.
    """
    samples, present = cleaned(signal, start - _MARGIN, start + layout.samples + _MARGIN, mirrored)
    filled = _fill_preamble(samples, present, layout.head, frequency)
    _mark(present, filled, 1)
    position, cells, guess, noise = _begin(tables, layout, samples, present, lost, frequency)
    if _power_of(samples[_MARGIN + PREFIX : _MARGIN + layout.head * SYMBOL - PREFIX]) == 0:
        guess, noise = _single_path(samples)
    _mark(present, filled, 0)  # the copies serve for a first guess, but their noise is not new
    for n in filled:
        samples[n] = 0
    least_noise, columns = layout.quietest * noise, layout.edges[-1] + LANES
    flat = aligned(WIDTH * 3 * columns)
    grid = flat.reshape(WIDTH, 3, columns)
    runs, agreement, noises, powers, clocks, precisions, movement = 0, 0.0, 0.0, 1e-300, 0.0, 1e-300, 0.0
    for run in range(layout.edges.size - 1):
        first, stop, head = layout.edges[run], layout.edges[run + 1], 0 if run else layout.head
        followed = False
        for attempt in range(2):  # again, if the frequency proves to have been too far out
            if run or attempt or filled.size:
                cells = to_cells(tables, samples, present, position, stop - first, frequency)
            pilots = _usable_pilots(tables, layout, cells, lost, first, head)
            if not pilots.symbols.size:
                grid[:, :, first:stop] = math.nan
                break
            found, floors = (
                estimate(tables, pilots, stop - first, head, guess, noise),
                _dc_floors(frequency, samples.size),
            )
            strengths, phase_step, followed = (
                mean_powers(found),
                found.model.phase_step,
                found.agreement >= layout.recognised,
            )
            if followed:
                frequency += phase_step / (2 * math.pi * SYMBOL)
                if not attempt and phase_step**2 / 6 * mean(strengths) >= _MOST_LEAKAGE * mean(found.noise):
                    continue
            levels = zeros(stop - first)
            for t in range(levels.size):
                leakage = 2 * strengths[t] * (1 / max(cells.present[t], LEAST_PRESENT) - 1)
                levels[t] = max(found.noise[t], least_noise) * (1 + found.error) + leakage
            equalise(tables, cells, found, levels, floors, grid[:, :, first:])
            runs, agreement, movement = runs + 1, max(agreement, found.agreement), movement + found.movement
            noises, powers = noises + mean(found.noise), powers + mean(strengths)
            clocks, precisions = clocks + found.clock[0] * found.clock[1], precisions + found.clock[1]
            if followed:
                noise, guess = found.noise[-1], response_at(found, levels.size - 1)
            break
        if not followed:  # through a dropout, the clock error that is known keeps the timing
            _delay(guess, -clocks / precisions * (stop - first) * SYMBOL)
        shift = _centring(tables, guess)
        _delay(guess, -shift)
        position += (stop - first) * SYMBOL + shift

    _allow_for_notches(lost, grid)
    values, variances = aligned(2 * layout.data.size), aligned(2 * layout.data.size)
    q, variance = flat[columns:], flat[2 * columns :]
    for n in range(layout.data.size):
        place = layout.data[n]
        values[2 * n], values[2 * n + 1] = flat[place], q[place]
        variances[2 * n] = variances[2 * n + 1] = variance[place] if variance[place] < math.inf else math.inf
    length = position - _MARGIN - PREFIX // 2
    return (
        values,
        variances,
        Measured(
            length,
            frequency,
            runs,
            agreement,
            noises / (2 * powers),
            clocks / precisions,
            precisions,
            movement / max(runs, 1),
        ),
    )
