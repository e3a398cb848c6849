"""Dividing an OFDM frame's cells by the channel's response, and working out the noise that each then has.

A *cell* is carrier k of symbol t, and a *run* is a series of symbols that share one estimate of the channel.
channel.py models a cell's gain as motion·Σ_m shapes[m, t]·H_m[k]. The *motion* is the gain and phase that the
radios add, and the *shapes* are polynomials in time. As sent, a data cell's I and Q each have a power of 1.

The results go into a *grid* of shape (carriers, 3, symbols + 16), whose three *planes* have each cell's I, Q
and variance. The 16 spare columns let a whole vector be stored from any symbol.

A vector has `LANES` = 16 floats, and here each lane is one symbol. A complex vector takes `PAIR` floats: 16
real parts, and then 16 imaginary parts.
"""

import math

from sparc_stream.base.arrays import Array, Doubles, Floats
from sparc_stream.kernels.compiler.jit import array_routine, fast_routine
from sparc_stream.kernels.receiver.arithmetic import (
    PAIR,
    aligned,
    fill,
    load_pair,
    phasor,
    set_lane,
    square,
    times,
    zeros,
)
from sparc_stream.kernels.receiver.ofdm.cells import GROUP_SIZE, LEAST_PRESENT, Cells
from sparc_stream.kernels.receiver.ofdm.channel import ChannelEstimate
from sparc_stream.kernels.receiver.ofdm.grid import CARRIERS, SIZE, WIDTH, OfdmTables
from sparc_stream.kernels.receiver.ofdm.motion import SymbolRun, motion_at
from sparc_stream.kernels.simd.vector import LANES, load, splat, store

IN_PHASE, QUADRATURE, VARIANCE = range(3)
PLANES = 3

_GONE = 0.8  # a cell is discarded if notches take this share of it, since the rest is mostly interference


@array_routine
def dc_floors(frequency: float, samples: int) -> Doubles:
    """The noise that removing the frame's mean has put on each carrier: a sinc² around the radio's DC.

    `frequency` is the offset in cycles per sample, and `samples` is the number that the mean was taken over.
    """
    floors = zeros(WIDTH)
    squared_sine = square(math.sin(math.pi * frequency * SIZE))
    for k in range(WIDTH):
        angle = math.pi * (CARRIERS[k] + frequency * SIZE)
        floors[k] = (squared_sine + 1e-12) / (square(angle) + 1e-12) * SIZE / samples
    return floors


@array_routine
def equalise(
    tables: OfdmTables,
    cells: Cells,
    channel: ChannelEstimate,
    noise: Doubles,
    floors: Doubles,
    run: SymbolRun,
    grid: Floats,
) -> None:
    """Write a run's equalised cells into the grid. A symbol with too few samples present gets NaN.

    The variance of a cell's I or Q is noise[t] over twice the response's power, plus floors[k].
    """
    shape_count = len(channel.shapes)
    # These have one lane for each of 16 symbols.
    first_motions = aligned(PAIR)  # the motion on the lowest carrier
    carrier_steps = aligned(PAIR)  # the factor by which the motion changes from one carrier to the next
    half_noises = aligned(LANES)
    nan_if_absent = aligned(LANES)
    shapes = aligned(shape_count * LANES)  # (shapes, lanes), flat
    for first in range(0, run.symbols, LANES):
        for lane in range(LANES):
            t = min(first + lane, run.symbols - 1)
            set_lane(first_motions, lane, motion_at(channel.motion, t, 0))
            set_lane(carrier_steps, lane, phasor(t * channel.motion.phase_slope))
            half_noises[lane] = noise[t] / 2
            nan_if_absent[lane] = math.nan if cells.present[t] < LEAST_PRESENT else 0.0
            for m in range(shape_count):
                shapes[m * LANES + lane] = channel.shapes[m, t]

        motion = load_pair(first_motions, 0)
        for k in range(WIDTH):
            real = splat(0)
            imaginary = splat(0)
            for m in range(shape_count):
                shape_response = channel.shape_responses[m * WIDTH + k]  # H_m[k]
                real += load(shapes, m * LANES) * shape_response.real
                imaginary += load(shapes, m * LANES) * shape_response.imag
            real, imaginary = times(motion, (real, imaginary))
            per_power = 1 / (real * real + imaginary * imaginary + 1e-20)
            # `spectra` has `GROUP_SIZE` floats for each 16 symbols: a complex vector for each FFT bin, in
            # bit-reversed order. tables.places[k] is the offset of carrier k's vector within the group.
            heard = load_pair(cells.spectra, first // LANES * GROUP_SIZE + tables.places[k])
            i, q = times(heard, (real * per_power, 0 - imaginary * per_power))
            column = run.first + first
            store(grid[k, IN_PHASE], column, i + load(nan_if_absent, 0))
            store(grid[k, QUADRATURE], column, q + load(nan_if_absent, 0))
            store(grid[k, VARIANCE], column, load(half_noises, 0) * per_power + floors[k])
            motion = times(motion, load_pair(carrier_steps, 0))
            if CARRIERS[k] == -1:  # step over the empty carrier at DC
                motion = times(motion, load_pair(carrier_steps, 0))


@fast_routine
def erase(run: SymbolRun, grid: Floats) -> None:
    for k in range(WIDTH):
        for plane in range(PLANES):
            fill(grid[k, plane][run.first : run.first + run.symbols], math.nan)


@fast_routine
def allow_for_notches(lost: Floats, grid: Floats) -> None:
    """Correct the grid for `lost`, the share of each cell's energy that notches have taken.

    `lost` is (symbols, carriers), or empty. A cell that has lost a share s keeps the gain 1 - s, and so the
    share (1 - s)² of its power. The notch left 1 - s in all, and the difference, s·(1 - s), acts as noise.
    That share is also the variance that is added, since the signal's I and Q each have a power of 1.
    """
    for k in range(WIDTH):
        for t in range(len(lost)):
            share = min(lost[t, k], _GONE)
            gain = 1 - share
            grid[k, IN_PHASE, t] /= gain
            grid[k, QUADRATURE, t] /= gain
            variance = (grid[k, VARIANCE, t] + share * gain) / (gain * gain)
            grid[k, VARIANCE, t] = variance if share < _GONE else math.inf


@array_routine
def read_data(flat_grid: Floats, columns: int, data_places: Array) -> tuple[Floats, Floats]:
    """The codeword's samples and their variances. A variance that is NaN becomes infinite.

    `data_places` has the index in `flat_grid` of each data cell's I, in the codeword's order. `columns` is
    the length of the grid's last axis. A sample that is NaN stays NaN, even beside a finite variance.
    Before decoding, radio/receiving/measuring.py has the code's channel turn such samples into erasures.
    """
    samples = aligned(2 * data_places.size)
    variances = aligned(2 * data_places.size)
    quadrature_plane = flat_grid[QUADRATURE * columns :]
    variance_plane = flat_grid[VARIANCE * columns :]
    for n in range(data_places.size):
        place = data_places[n]
        samples[2 * n] = flat_grid[place]
        samples[2 * n + 1] = quadrature_plane[place]
        variance = variance_plane[place]
        if not variance < math.inf:
            variance = math.inf
        variances[2 * n] = variance
        variances[2 * n + 1] = variance
    return samples, variances
