"""From the samples of a run of OFDM symbols to its cells, and from those to the pilots that were heard.

A *cell* is carrier k of symbol t, and a *run* is a series of symbols that share one estimate of the channel.
A sample is *present* unless it is NaN, is an impulse, or lies beyond the signal.

Sixteen symbols lie side by side, one to each *lane* of a vector, so that one FFT and one equaliser serve them
all. A complex vector takes `PAIR` floats: 16 real parts, and then 16 imaginary parts.
"""

import math
from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array, Doubles, Floats
from sparc_stream.kernels.compiler.jit import array_routine, fast_formula, fast_routine
from sparc_stream.kernels.compiler.records import Record
from sparc_stream.kernels.compiler.views import float_view
from sparc_stream.kernels.receiver.arithmetic import (
    PAIR,
    aligned,
    complex_zeros,
    load_pair,
    phasor,
    set_lane,
    splat_pair,
    store_pair,
    times,
    whole_vectors,
    zeros,
)
from sparc_stream.kernels.receiver.lane_fft import fft_lanes
from sparc_stream.kernels.receiver.ofdm.echoes import HeardPilots
from sparc_stream.kernels.receiver.ofdm.grid import PREFIX, SIZE, SYMBOL, OfdmTables
from sparc_stream.kernels.receiver.ofdm.motion import SymbolRun
from sparc_stream.kernels.simd.vector import LANES, load, splat, store, total, transpose

LEAST_PRESENT = 0.5  # a symbol is of no use unless this share of its samples is present
MARGIN = 2 * PREFIX  # samples on either side of a frame, into which the FFT may move
GROUP_SIZE = SIZE * PAIR  # the floats of 16 symbols' spectra

_SPOILT = 0.05  # a pilot is left out if notches have taken more than this share of it


class KnownCells(Record):
    """The preamble's cells and the scattered pilots, in order of symbol and then of carrier."""

    firsts: Array  # (symbols + 1,) the index of each symbol's first known cell, and then the number of cells
    carriers: Array  # k of each known cell
    powers: Doubles  # |sent|²
    sent: Array


class FrameSamples(NamedTuple):
    """A frame and its margins, as `cleaned` gives them."""

    samples: Array
    present: Floats  # two floats for each sample, both 1 if it is present and 0 if not
    lost: Floats  # (symbols, carriers) the share of each cell that notches have taken; empty with no notch


class Cells(NamedTuple):
    # (groups of 16 symbols, FFT bins in bit-reversed order, real or imaginary part, lanes), flat.
    # tables.places[k] is the offset of carrier k within a group.
    spectra: Floats
    present: Doubles  # (symbols,) the share of each symbol's samples that are present


@fast_formula
def cell(tables: OfdmTables, cells: Cells, t: int, k: int) -> complex:
    group, lane = divmod(t, LANES)
    i = group * GROUP_SIZE + tables.places[k] + lane
    return complex(cells.spectra[i], cells.spectra[i + LANES])


@fast_routine
def _copy_symbol(frame: FrameSamples, start: int, lane: int, tiles: Floats) -> float:
    """Copy a symbol's samples into row `lane` of each 16 x 16 tile. Returns the share that is present.

    A row has eight samples, as I and Q in turn. A symbol that reaches outside `frame` counts as absent.
    """
    values = float_view(frame.samples)
    safe_start = min(max(start, 0), frame.samples.size - SIZE)
    count = splat(0)
    for i in range(0, 2 * SIZE, LANES):
        store(tiles, (i + lane) * LANES, load(values, 2 * safe_start + i))
        count += load(frame.present, 2 * safe_start + i)
    if safe_start != start:
        return 0.0
    return total(count) / (2 * SIZE)


@fast_routine
def _transpose_and_mix(tiles: Floats, first_factors: Floats, frequency: float) -> None:
    """Put each symbol into its own lane, and mix the frequency offset out.

    `first_factors` has the mixer's value at each symbol's first sample. `frequency` is in cycles per sample.
    """
    factors = load_pair(first_factors, 0)
    step = splat_pair(phasor(-2 * math.pi * frequency))
    for tile in range(0, GROUP_SIZE, LANES * LANES):
        transpose(tiles, tile)
        for i in range(tile, tile + LANES * LANES, PAIR):
            store_pair(tiles, i, times(load_pair(tiles, i), factors))
            factors = times(factors, step)


@array_routine
def to_cells(tables: OfdmTables, frame: FrameSamples, position: int, symbols: int, frequency: float) -> Cells:
    """The cells of a run whose first FFT starts at the sample `position`.

    The offset `frequency`, in cycles per sample, is removed. A symbol with missing samples is scaled up to
    make up for them. The FFT is unitary: a cell's noise variance equals a sample's.
    """
    cells = Cells(aligned(whole_vectors(symbols) // LANES * GROUP_SIZE), zeros(symbols))
    first_factors = aligned(PAIR)
    for first in range(0, symbols, LANES):
        spectra = cells.spectra[first // LANES * GROUP_SIZE :][:GROUP_SIZE]
        for lane in range(LANES):
            t = min(first + lane, symbols - 1)  # spare lanes repeat the last symbol
            cells.present[t] = _copy_symbol(frame, position + t * SYMBOL, lane, spectra)
            scale = 1 / (math.sqrt(SIZE) * max(cells.present[t], LEAST_PRESENT))
            set_lane(first_factors, lane, scale * phasor(-2 * math.pi * frequency * t * SYMBOL))
        _transpose_and_mix(spectra, first_factors, frequency)
        fft_lanes(spectra, tables.twiddles)
    return cells


@array_routine
def heard_pilots(
    tables: OfdmTables, known: KnownCells, lost: Floats, cells: Cells, run: SymbolRun, least_present: float
) -> HeardPilots:
    """The run's pilots, as they were received.

    A pilot is left out if a notch has spoilt it, or if no more than `least_present` of its symbol is present.
    """
    firsts = known.firsts[run.first :]
    most = firsts[run.symbols] - firsts[0]
    symbols = np.empty(most, np.uint32)
    carriers = np.empty(most, np.uint32)
    weights = zeros(most)
    ratios = complex_zeros(most)
    count = 0
    for t in range(run.symbols):
        if not cells.present[t] > least_present:
            continue
        for i in range(firsts[t], firsts[t + 1]):
            k = known.carriers[i]
            if lost.size and lost[run.first + t, k] > _SPOILT:
                continue
            symbols[count] = t
            carriers[count] = k
            weights[count] = known.powers[i]
            ratios[count] = cell(tables, cells, t, k) * known.sent[i].conjugate() * (1 / known.powers[i])
            count += 1
    return HeardPilots(symbols[:count], carriers[:count], weights[:count], ratios[:count])
