"""Choosing where the FFT of an OFDM symbol starts, and taking the first estimates from a frame's preamble.

A *position* is an index into the frame's samples, which begin `MARGIN` samples before the frame does. The
preamble is a *comb*: only every fourth carrier, a *tooth*, is used. The teeth are the carriers 2 modulo 4.

A *cell* is one carrier of one symbol, and a *run* is a series of symbols that share one estimate of the
channel. A *lag* is a delay in whole samples. `frame.present` has two floats for each sample, which are 0 if
the sample is *erased* (unknown), and otherwise 1.
"""

import math
from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.kernels.compiler.jit import array_routine, fast_routine
from sparc_stream.kernels.receiver.arithmetic import (
    add_rows,
    complex_zeros,
    fill,
    phasor,
    power,
    ranked,
    zeros,
)
from sparc_stream.kernels.receiver.ofdm.cells import (
    MARGIN,
    Cells,
    FrameSamples,
    KnownCells,
    cell,
    heard_pilots,
    to_cells,
)
from sparc_stream.kernels.receiver.ofdm.echoes import HeardPilots, first_guess
from sparc_stream.kernels.receiver.ofdm.grid import (
    CARRIERS,
    COMB,
    LAGS,
    PREFIX,
    SIZE,
    SYMBOL,
    WIDTH,
    OfdmTables,
)
from sparc_stream.kernels.receiver.ofdm.motion import SymbolRun

USUAL_POSITION = MARGIN + PREFIX // 2  # starting the first FFT here puts the strongest path in mid-prefix

_PERIOD = SIZE // COMB  # the preamble repeats after this many samples, with its sign changed
_QUIETEST = 1e-6  # the least noise in a preamble, against its signal
_GUESSED_NOISE = 0.1  # the noise that is assumed if the whole preamble is erased, against the signal
# An echo counts if its power is `_ECHO_CONTRAST` times the median of all the lags, and at least
# `_WEAKEST_ECHO` of the strongest echo's.
_ECHO_CONTRAST = 8.0
_WEAKEST_ECHO = 0.002
_ANY_PRESENT = -1.0  # a `least_present` for `heard_pilots` that leaves no symbol out


class PreambleReading(NamedTuple):
    position: int  # where the first FFT starts
    cells: Cells  # the cells of the first run
    response: Array  # a rough response on each carrier, at an arbitrary scale
    noise: float  # the complex variance of a cell


@array_routine
def centring_shift(tables: OfdmTables, response: Array) -> int:
    """How many samples later the FFT should start, so that all the echoes lie within the prefix."""
    taps = complex_zeros(LAGS)
    add_rows(tables.by_lag, LAGS, response, taps)
    profile = zeros(LAGS)
    strongest = 0.0
    for lag in range(LAGS):
        profile[lag] = power(taps[lag])
        strongest = max(strongest, profile[lag])
    least = max(_ECHO_CONTRAST * ranked(profile, LAGS // 2), _WEAKEST_ECHO * strongest)

    costs = zeros(2 * PREFIX + 1)  # choice number i is a shift of i - PREFIX samples
    for lag in range(LAGS):
        if profile[lag] >= least:
            for choice in range(costs.size):
                costs[choice] += tables.echo_costs[choice, lag] * profile[lag]
    best = PREFIX  # no shift, unless another choice costs less
    for choice in range(costs.size):
        if costs[choice] < costs[best]:
            best = choice
    return best - PREFIX


@fast_routine
def delay(response: Array, samples: float) -> None:
    """Change a response, in place, as if the signal were delayed by `samples`."""
    if samples == 0:
        return
    for k in range(WIDTH):
        response[k] *= phasor(-2 * math.pi * samples / SIZE * CARRIERS[k])


@fast_routine
def _set_present(present: Floats, positions: Array, value: float) -> None:
    for n in positions:
        present[2 * n] = value
        present[2 * n + 1] = value


@array_routine
def _patch_preamble(frame: FrameSamples, symbols: int, frequency: float) -> Array:
    """Fill in the preamble's erased samples, and return their positions.

    Each preamble symbol repeats within itself, with alternating signs, so a sample can be copied from another
    period.
    """
    erased = np.empty(symbols * SYMBOL, np.int64)
    count = 0
    turn_per_period = math.pi + 2 * math.pi * frequency * _PERIOD
    for n in range(MARGIN, MARGIN + symbols * SYMBOL):
        if frame.present[2 * n]:
            continue
        symbol_start = n - (n - MARGIN) % SYMBOL
        for source in range(symbol_start + (n - symbol_start) % _PERIOD, symbol_start + SYMBOL, _PERIOD):
            if frame.present[2 * source]:
                frame.samples[n] = frame.samples[source] * phasor((n - source) // _PERIOD * turn_per_period)
        erased[count] = n
        count += 1
    _set_present(frame.present, erased[:count], 1.0)
    return erased[:count]


@fast_routine
def _mean_power(samples: Array) -> float:
    total = 0.0
    for n in range(samples.size):
        total += power(samples[n])
    return total / samples.size


@fast_routine
def _noise_between_teeth(tables: OfdmTables, cells: Cells, pilots: HeardPilots, symbols: int) -> float:
    """The mean power of the carriers that the preamble's comb leaves empty."""
    energy = 0.0
    for t in range(symbols):
        for k in range(WIDTH):
            if CARRIERS[k] % COMB != COMB // 2:
                energy += power(cell(tables, cells, t, k))
    signal = _mean_power(pilots.ratios) if pilots.ratios.size else 0.0
    return max(energy / (symbols * (WIDTH - WIDTH // COMB)), _QUIETEST * (signal + 1e-12))


@array_routine
def read_preamble(
    tables: OfdmTables, known: KnownCells, frame: FrameSamples, first_run: SymbolRun, frequency: float
) -> PreambleReading:
    """Place the FFT, and guess the response and the noise. `frequency` is in cycles per sample."""
    symbols = first_run.preamble_symbols
    preamble = SymbolRun(0, symbols, symbols)
    patched = _patch_preamble(frame, symbols, frequency)

    cells = to_cells(tables, frame, USUAL_POSITION, first_run.symbols, frequency)
    pilots = heard_pilots(tables, known, frame.lost, cells, preamble, _ANY_PRESENT)
    comb = complex_zeros(WIDTH)
    for i in range(pilots.ratios.size):
        comb[pilots.carriers[i]] += pilots.ratios[i]
    position = USUAL_POSITION + centring_shift(tables, comb)
    if position != USUAL_POSITION:
        cells = to_cells(tables, frame, position, first_run.symbols, frequency)
        pilots = heard_pilots(tables, known, frame.lost, cells, preamble, _ANY_PRESENT)
    response = first_guess(tables, pilots)
    noise = _noise_between_teeth(tables, cells, pilots, symbols)

    if _mean_power(frame.samples[MARGIN + PREFIX : MARGIN + symbols * SYMBOL - PREFIX]) == 0:
        # A pulse has erased the whole preamble, so a single path is assumed.
        level = max(_mean_power(frame.samples), 1e-12)
        fill(response, math.sqrt(level))
        delay(response, PREFIX / 2)
        noise = _GUESSED_NOISE * level

    # Erase the copies again: they served for a first guess, but their noise is not independent.
    if patched.size:
        _set_present(frame.present, patched, 0.0)
        for n in patched:
            frame.samples[n] = 0
        cells = to_cells(tables, frame, position, first_run.symbols, frequency)
    return PreambleReading(position, cells, response, noise)
