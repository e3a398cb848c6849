"""Going through an OFDM frame a run of symbols at a time. Each run starts from what the last one found."""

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

_MOST_LEAKAGE = 0.01  # between carriers, against the noise, that a frequency error may leave
_WHOLE = 0.98  # of a symbol's samples. With a larger hole it leaks between carriers, so its pilots mislead


class OfdmLayout(Record):
    """A frame's cells, and the two thresholds that the waveforms share."""

    preamble_symbols: int
    samples: int  # the most that a frame may take
    run_edges: Array  # the first symbol of each run, and then the number of symbols
    known: KnownCells
    data_places: Array  # for each pair of the codeword, where its I lies in the equaliser's grid
    least_agreement: float  # of this code's pilots
    quietest: float  # the least noise that is believed, as a share of the preamble's


class OfdmFigures(NamedTuple):
    """What was measured, over the runs that had pilots to go by."""

    length: int  # the samples that the frame took
    frequency: float
    runs: int
    agreement: float  # the best
    noise: float  # 1/SNR
    clock_error: float
    clock_precision: float
    movement: float  # the share of the symbols' gains that were needed to follow them


class _Sums(NamedTuple):
    """Over the runs so far."""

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
    """For a symbol's pilots to be used. Symbols with holes are left out, if most have none."""
    mostly_whole = ranked(cells.present, (cells.present.size - 1) // 2) > _WHOLE
    return _WHOLE if mostly_whole else LEAST_PRESENT


@fast_routine
def _are_usable(pilots: HeardPilots, run: SymbolRun) -> bool:
    """They are not if there are no scattered ones, or if all are silent."""
    if pilots.symbols.size == 0 or pilots.symbols[-1] < run.preamble_symbols:
        return False
    for ratio in pilots.ratios:  # noqa: SIM110, as Numba has no generators
        if power(ratio) > 0:
            return True
    return False


@fast_formula
def _frequency_error(channel: ChannelEstimate) -> float:
    """In cycles per sample."""
    return channel.motion.phase_step / (2 * math.pi * SYMBOL)


@fast_routine
def _carriers_leak(channel: ChannelEstimate, signal_powers: Doubles) -> bool:
    """Whether the frequency was so far out that the FFT has to be done again."""
    leakage = square(channel.motion.phase_step) / 6 * mean(signal_powers)
    return leakage >= _MOST_LEAKAGE * mean(channel.noise)


@array_routine
def _symbol_noises(cells: Cells, channel: ChannelEstimate, signal_powers: Doubles, least: float) -> Doubles:
    """With the estimate's own error, and with what the holes in a symbol leak between its carriers."""
    noises = zeros(signal_powers.size)
    for t in range(noises.size):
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
    """The codeword's samples, with NaN for those that are missing, and their variances.

    `lost` is empty, or has the share of each cell that notches have taken.
    """
    samples, present = cleaned(signal, start - MARGIN, start + layout.samples + MARGIN, mirrored)
    frame = FrameSamples(samples, present, lost)
    position, cells, response, noise = read_preamble(
        tables, layout.known, frame, _run_of(layout, 0), frequency
    )
    least_noise = layout.quietest * noise
    columns = layout.run_edges[-1] + LANES
    flat_grid = aligned(WIDTH * PLANES * columns)
    grid = flat_grid.reshape(WIDTH, PLANES, columns)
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

        if not is_followed:  # through a dropout, the clock error that is known keeps the timing
            delay(response, -sums.weighted_clock_error / sums.clock_precision * run.symbols * SYMBOL)
        shift = centring_shift(tables, response)
        delay(response, float(-shift))
        position += run.symbols * SYMBOL + shift

    allow_for_notches(lost, grid)
    values, variances = read_data(flat_grid, columns, layout.data_places)
    return values, variances, _figures(sums, position - USUAL_POSITION, frequency)
