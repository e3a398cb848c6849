"""From the samples of a run of OFDM symbols to its cells, and from those to the codeword's samples.

Sixteen symbols lie side by side, one to a lane, so that one FFT and one equaliser serve them all.
"""

import math
from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array, Doubles, Floats
from sparc_stream.kernels.jit import array_routine, fast_formula
from sparc_stream.kernels.receiver.arithmetic import (
    PAIR,
    aligned,
    fft_lanes,
    load_pair,
    phasor,
    set_lane,
    store_pair,
    times,
    zeros,
)
from sparc_stream.kernels.receiver.ofdm_channel import Estimate
from sparc_stream.kernels.receiver.ofdm_grid import CARRIERS, SIZE, SYMBOL, WIDTH, Tables
from sparc_stream.kernels.vector import LANES, load, splat, store, total, transpose, where_less

LEAST_PRESENT = 0.5  # of a symbol's samples, for it to be of any use

_SPECTRA = SIZE * PAIR  # the floats of 16 symbols


class Cells(NamedTuple):
    spectra: Floats
    present: Doubles  # (symbols,) the share of each one's samples that are there


@fast_formula
def cell(tables: Tables, cells: Cells, t: int, k: int) -> complex:
    i = t // LANES * _SPECTRA + tables.places[k] + t % LANES
    return complex(cells.spectra[i], cells.spectra[i + LANES])


@array_routine
def to_cells(
    tables: Tables, samples: Array, present: Floats, position: int, symbols: int, frequency: float
) -> Cells:
    """The symbols whose FFTs start at `position`, with the frequency offset taken out."""
    cells = Cells(aligned(-(-symbols // LANES) * _SPECTRA), zeros(symbols))
    values, factors = samples.view(np.float32), aligned(PAIR)
    step = phasor(-2 * math.pi * frequency)
    for first in range(0, symbols, LANES):
        spectra = cells.spectra[first // LANES * _SPECTRA :][:_SPECTRA]
        for lane in range(LANES):
            t = min(first + lane, symbols - 1)
            start = min(max(position + t * SYMBOL, 0), samples.size - SIZE)
            count = splat(0)
            for i in range(0, 2 * SIZE, LANES):
                store(spectra, (i + lane) * LANES, load(values, 2 * start + i))
                count += load(present, 2 * start + i)
            cells.present[t] = total(count) / (2 * SIZE) * (start == position + t * SYMBOL)
            scale = 1 / (SIZE**0.5 * max(cells.present[t], LEAST_PRESENT))
            set_lane(factors, lane, scale * phasor(-2 * math.pi * frequency * t * SYMBOL))
        factor = load_pair(factors, 0)
        for tile in range(0, _SPECTRA, LANES * LANES):
            transpose(spectra, tile)
            for i in range(tile, tile + LANES * LANES, PAIR):
                store_pair(spectra, i, times(load_pair(spectra, i), factor))
                factor = times(factor, (splat(step.real), splat(step.imag)))
        fft_lanes(spectra, tables.twiddles)
    return cells


@array_routine
def equalise(
    tables: Tables, cells: Cells, found: Estimate, noise: Doubles, floors: Doubles, out: Floats
) -> None:
    """Write each cell over its response, and the variance of each part of that: noise[t] over twice the
    response's power, plus floors[k]. `out` is (carriers, 3, symbols and 16 more), for I, Q and variance."""
    model, symbols, shapes = found.model, noise.size, len(found.model.shapes)
    lanes = aligned(3 * PAIR + shapes * LANES)
    for first in range(0, symbols, LANES):
        for lane in range(LANES):
            t = min(first + lane, symbols - 1)
            set_lane(
                lanes, lane, model.gains[t] * phasor(t * (model.phase_step + model.phase_slope * CARRIERS[0]))
            )
            set_lane(lanes[PAIR:], lane, phasor(t * model.phase_slope))
            set_lane(lanes[2 * PAIR :], lane, complex(noise[t] / 2, cells.present[t]))
            for m in range(shapes):
                lanes[3 * PAIR + m * LANES + lane] = model.shapes[m, t]
        motion, step, (half_noise, present) = (
            load_pair(lanes, 0),
            load_pair(lanes, PAIR),
            load_pair(lanes, 2 * PAIR),
        )
        lost = where_less(present, LEAST_PRESENT, math.nan, 0)
        for k in range(WIDTH):
            real, imaginary = splat(0), splat(0)
            for m in range(shapes):
                shape, echo = load(lanes, 3 * PAIR + m * LANES), found.echoes[m * WIDTH + k]
                real, imaginary = real + shape * echo.real, imaginary + shape * echo.imag
            real, imaginary = times(motion, (real, imaginary))
            scale = 1 / (real * real + imaginary * imaginary + 1e-20)
            heard = load_pair(cells.spectra, first // LANES * _SPECTRA + tables.places[k])
            i, q = times(heard, (real * scale, 0 - imaginary * scale))
            store(out[k, 0], first, i + lost)
            store(out[k, 1], first, q + lost)
            store(out[k, 2], first, half_noise * scale + floors[k])
            motion = times(motion, step)
            if CARRIERS[k] == -1:  # past the empty one
                motion = times(motion, step)
