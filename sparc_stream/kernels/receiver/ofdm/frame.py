"""Demodulating an OFDM frame, a run of symbols at a time. radio/waveforms/ofdm.py calls `demodulate`.

The preamble gives the first timing, response and noise. Each run then starts from the frequency, timing and
response that the last run found. A run is *followed* only if its pilots agree with this code's; otherwise its
estimates are not carried on.

A *run* is a series of symbols that share one estimate of the channel, and a *cell* is one carrier of one
symbol. The *motion* is the gain and phase that the radios add. The *agreement* is -ln of the probability that
another code's pilots would match as well. ofdm/__init__.py defines the other terms.

`signal_powers` is the response's mean power in each symbol. A data cell is sent with a power of 2, so it
arrives with twice `signal_powers`. A noise is a cell's complex variance, except in `OfdmFigures`.
"""

import math
from typing import NamedTuple

from sparc_stream.base.arrays import Array, Doubles, Floats
from sparc_stream.kernels.compiler.jit import array_kernel, array_routine, fast_formula, fast_routine, large
from sparc_stream.kernels.compiler.records import Record
from sparc_stream.kernels.receiver.arithmetic import aligned, mean, power, ranked, square, zeros
from sparc_stream.kernels.receiver.cleaning import cleaned
from sparc_stream.kernels.receiver.ofdm.cells import (
    LEAST_PRESENT,
    MARGIN,
    Cells,
    FrameSamples,
    KnownCells,
    heard_pilots,
    to_cells,
)
from sparc_stream.kernels.receiver.ofdm.channel import (
    ChannelEstimate,
    clock_error,
    estimate_channel,
    mean_powers,
    response_at,
)
from sparc_stream.kernels.receiver.ofdm.echoes import HeardPilots
from sparc_stream.kernels.receiver.ofdm.equaliser import (
    PLANES,
    allow_for_notches,
    dc_floors,
    equalise,
    erase,
    read_data,
)
from sparc_stream.kernels.receiver.ofdm.grid import SYMBOL, WIDTH, OfdmTables
from sparc_stream.kernels.receiver.ofdm.motion import SymbolRun
from sparc_stream.kernels.receiver.ofdm.timing import USUAL_POSITION, centring_shift, delay, read_preamble
from sparc_stream.kernels.simd.vector import LANES

_MOST_LEAKAGE = 0.01  # the most leakage between carriers that a frequency error may leave, against the noise
# A symbol counts as whole if more than this share of its samples is present. A larger hole causes leakage
# between carriers, so the symbol's pilots would mislead.
_WHOLE = 0.98


class OfdmLayout(Record):
    """Where a frame's cells lie, and two thresholds that the waveform sets."""

    preamble_symbols: int
    samples: int  # the most samples that a frame may take, under the largest clock error
    run_edges: Array  # the first symbol of each run, and then the number of symbols
    known: KnownCells
    data_places: Array  # for each complex value of the codeword, the index of its I in the equaliser's grid
    least_agreement: float  # a run is followed if its pilots reach this agreement
    quietest: float  # no symbol's noise is taken to be below this share of the preamble's


class OfdmFigures(NamedTuple):
    """What was measured, over the runs that had usable pilots."""

    length: int  # the samples that the frame took
    frequency: float  # the offset at the frame's end, in cycles per sample
    runs: int  # how many runs had usable pilots
    agreement: float  # the best of any run
    noise: float  # 1/SNR
    clock_error: float  # the sender's sample rate divided by the receiver's, minus 1
    clock_precision: float  # 1 over the variance of `clock_error`
    movement: float  # the degrees of freedom that the motion's gains took, per symbol


class _Sums(NamedTuple):
    """Totals over the runs so far, from which `_figures` takes its means."""

    runs: int
    best_agreement: float
    noise: float
    signal: float
    weighted_clock_error: float
    clock_precision: float
    movement: float


@fast_formula
def _run_of(layout: OfdmLayout, number: int) -> SymbolRun:
    first = layout.run_edges[number]
    preamble_symbols = layout.preamble_symbols if number == 0 else 0
    return SymbolRun(first, layout.run_edges[number + 1] - first, preamble_symbols)


@fast_routine
def _least_present(cells: Cells) -> float:
    """The share of a symbol that must be present for its pilots to be used.

    If most symbols are whole, the symbols with holes are left out.
    """
    mostly_whole = ranked(cells.present, (cells.present.size - 1) // 2) > _WHOLE
    return _WHOLE if mostly_whole else LEAST_PRESENT


@fast_routine
def _are_usable(pilots: HeardPilots, run: SymbolRun) -> bool:
    """Whether there is at least one scattered pilot, and not all the pilots are 0."""
    if pilots.symbols.size == 0 or pilots.symbols[-1] < run.preamble_symbols:
        return False
    for ratio in pilots.ratios:  # noqa: SIM110, as Numba has no generators
        if power(ratio) > 0:
            return True
    return False


@fast_formula
def _frequency_error(channel: ChannelEstimate) -> float:
    """The frequency offset that is left in the run, in cycles per sample."""
    return channel.motion.phase_step / (2 * math.pi * SYMBOL)


@fast_routine
def _carriers_leak(channel: ChannelEstimate, signal_powers: Doubles) -> bool:
    """Whether the frequency was so far out that the FFT has to be done again."""
    # An offset of x carriers leaks the share (π·x)²/3 of a cell's power, and x is about phase_step/(2π).
    leakage = square(channel.motion.phase_step) / 6 * mean(signal_powers)
    return leakage >= _MOST_LEAKAGE * mean(channel.noise)


@array_routine
def _symbol_noises(cells: Cells, channel: ChannelEstimate, signal_powers: Doubles, least: float) -> Doubles:
    """Each symbol's noise, plus the channel estimate's error and the leakage from holes in the symbol."""
    noises = zeros(signal_powers.size)
    for t in range(noises.size):
        # With the share p present, and scaled up by 1/p, a symbol leaks 1/p - 1 times a cell's power.
        leakage = 2 * signal_powers[t] * (1 / max(cells.present[t], LEAST_PRESENT) - 1)
        noises[t] = max(channel.noise[t], least) * (1 + channel.error) + leakage
    return noises


@fast_routine
def _with_run(sums: _Sums, channel: ChannelEstimate, signal_powers: Doubles) -> _Sums:
    error, precision = clock_error(channel.motion)
    return _Sums(
        runs=sums.runs + 1,
        best_agreement=max(sums.best_agreement, channel.agreement),
        noise=sums.noise + mean(channel.noise),
        signal=sums.signal + mean(signal_powers),
        weighted_clock_error=sums.weighted_clock_error + error * precision,
        clock_precision=sums.clock_precision + precision,
        movement=sums.movement + channel.motion.freedom / signal_powers.size,
    )


@fast_routine
def _figures(sums: _Sums, length: int, frequency: float) -> OfdmFigures:
    return OfdmFigures(
        length=length,
        frequency=frequency,
        runs=sums.runs,
        agreement=sums.best_agreement,
        noise=sums.noise / (2 * sums.signal),
        clock_error=sums.weighted_clock_error / sums.clock_precision,
        clock_precision=sums.clock_precision,
        movement=sums.movement / max(sums.runs, 1),
    )


@large
@array_kernel
def demodulate(
    tables: OfdmTables,
    layout: OfdmLayout,
    signal: Array,
    start: int,
    frequency: float,
    mirrored: bool,
    lost: Floats,
) -> tuple[Floats, Floats, OfdmFigures]:
    """Demodulate the frame that starts at signal[start].

    `frequency` is the preamble's estimate of the offset, in cycles per sample. `lost` is empty, or has the
    share of each cell that notches have taken. A `mirrored` signal arrived as its complex conjugate. Returns
    the codeword's samples, with NaN for those that are missing, the variance of each, and what was measured.
    """
    samples, present = cleaned(signal, start - MARGIN, start + layout.samples + MARGIN, mirrored)
    frame = FrameSamples(samples, present, lost)
    position, cells, response, noise = read_preamble(
        tables, layout.known, frame, _run_of(layout, 0), frequency
    )
    least_noise = layout.quietest * noise
    columns = layout.run_edges[-1] + LANES  # the equaliser's grid has a column for each symbol, and spares
    flat_grid = aligned(WIDTH * PLANES * columns)
    grid = flat_grid.reshape(WIDTH, PLANES, columns)
    # `signal` and `clock_precision` start just above 0, since they are divisors.
    sums = _Sums(0, 0.0, 0.0, 1e-300, 0.0, 1e-300, 0.0)

    for number in range(layout.run_edges.size - 1):
        run = _run_of(layout, number)
        if number > 0:
            cells = to_cells(tables, frame, position, run.symbols, frequency)
        pilots = heard_pilots(tables, layout.known, lost, cells, run, _least_present(cells))
        is_followed = False
        if _are_usable(pilots, run):
            channel = estimate_channel(tables, pilots, run, response, noise)
            signal_powers = mean_powers(channel)
            if channel.agreement >= layout.least_agreement and _carriers_leak(channel, signal_powers):
                frequency += _frequency_error(channel)
                cells = to_cells(tables, frame, position, run.symbols, frequency)
                pilots = heard_pilots(tables, layout.known, lost, cells, run, _least_present(cells))
                channel = estimate_channel(tables, pilots, run, response, noise)
                signal_powers = mean_powers(channel)
            noises = _symbol_noises(cells, channel, signal_powers, least_noise)
            equalise(tables, cells, channel, noises, dc_floors(frequency, samples.size), run, grid)
            sums = _with_run(sums, channel, signal_powers)
            is_followed = channel.agreement >= layout.least_agreement
            if is_followed:
                frequency += _frequency_error(channel)
                response = response_at(channel, run.symbols - 1)
                noise = channel.noise[-1]
        else:
            erase(run, grid)

        if not is_followed:  # in a dropout, the clock error measured so far predicts the timing
            delay(response, -sums.weighted_clock_error / sums.clock_precision * run.symbols * SYMBOL)
        shift = centring_shift(tables, response)
        delay(response, float(-shift))
        position += run.symbols * SYMBOL + shift

    allow_for_notches(lost, grid)
    values, variances = read_data(flat_grid, columns, layout.data_places)
    return values, variances, _figures(sums, position - USUAL_POSITION, frequency)
