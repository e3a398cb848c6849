"""A short-time Fourier transform and its inverse, for 16 windows at a time: one to each lane of a vector.

A *window* is `BINS` complex samples under a Hann taper, and each starts `HOP` samples after the last.
narrowband.py calls `analyse`, keeps only the bins of the interference, and calls `subtract`.

A `part` is 0 for real and 1 for imaginary. The forward transform is not scaled.
"""

import functools
from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.kernels.compiler.jit import array_routine, fast_routine
from sparc_stream.kernels.compiler.records import Record
from sparc_stream.kernels.receiver.arithmetic import PAIR, aligned
from sparc_stream.kernels.receiver.lane_fft import bit_reversed, fft_lanes, twiddles
from sparc_stream.kernels.simd.vector import LANES, load, store, transpose, where_less

BINS = 512
HOP = BINS // 2
CENTRE = BINS // 2  # the bin at DC; the bins run from the lowest frequency to the highest

_WILD = 1e30  # a value with this power or more counts as 0, and so does NaN


class SpectrumTables(Record):
    taper: Floats  # the Hann window, with each factor repeated for I and Q
    twiddles: Array
    places: Array  # for each output of the FFT, its index in `Workspace.pairs`


class Workspace(NamedTuple):
    spectra: Floats  # (16 windows, parts, bins), flat
    pairs: Floats  # (points, parts, 16 windows), flat: the FFT's working array, with a `Pair` for each point
    tile: Floats  # a 16 x 16 block, for transposing between those two orders


@functools.cache
def tables() -> SpectrumTables:
    hann = np.sin(np.pi * np.arange(BINS) / BINS) ** 2  # at half overlap, its copies add up to 1
    return SpectrumTables(hann.repeat(2).astype(np.float32), twiddles(BINS), bit_reversed(BINS) * PAIR)


@array_routine
def new_workspace() -> Workspace:
    return Workspace(aligned(LANES * 2 * BINS), aligned(BINS * PAIR), aligned(LANES * LANES))


@array_routine
def spectrum_in(workspace: Workspace, lane: int) -> Floats:
    return workspace.spectra[lane * 2 * BINS :]


@fast_routine
def analyse(tables: SpectrumTables, values: Floats, windows: int, workspace: Workspace) -> None:
    """Fill `workspace.spectra` from up to 16 windows of `values`, which has I and Q in turn.

    Spare lanes repeat the last window.
    """
    spectra, pairs, tile = workspace
    for i in range(0, 2 * BINS, LANES):
        for lane in range(LANES):
            some = load(values, min(lane, windows - 1) * 2 * HOP + i)
            tame = where_less(some * some, _WILD, some, 0)
            store(pairs, (i + lane) * LANES, tame * load(tables.taper, i))
        transpose(pairs, i * LANES)
    fft_lanes(pairs, tables.twiddles)
    for first in range(0, BINS, LANES):
        # The FFT's output 0 is DC, which goes to bin CENTRE.
        places = tables.places[(first + CENTRE) % BINS :]
        for part in range(2):
            for k in range(LANES):
                store(tile, k * LANES, load(pairs, places[k] + part * LANES))
            transpose(tile, 0)
            for lane in range(LANES):
                store(spectra, (2 * lane + part) * BINS + first, load(tile, lane * LANES))


@fast_routine
def subtract(tables: SpectrumTables, workspace: Workspace, windows: int, values: Floats) -> None:
    """Transform `workspace.spectra` back, and subtract each window's result from its part of `values`.

    The inverse FFT is the forward one, with the real and imaginary parts exchanged before and after.
    """
    spectra, pairs, tile = workspace
    for first in range(0, BINS, LANES):
        for part in range(2):
            for lane in range(LANES):
                store(tile, lane * LANES, load(spectra, (2 * lane + part) * BINS + first))
            transpose(tile, 0)
            for k in range(LANES):
                store(pairs, (first + CENTRE + k) % BINS * PAIR + (1 - part) * LANES, load(tile, k * LANES))
    fft_lanes(pairs, tables.twiddles)
    for i in range(0, 2 * BINS, LANES):
        for k in range(LANES):
            sample, part = divmod(i + k, 2)
            store(tile, k * LANES, load(pairs, tables.places[sample] + (1 - part) * LANES))
        transpose(tile, 0)
        for lane in range(windows):
            at = lane * 2 * HOP + i
            store(values, at, load(values, at) - load(tile, lane * LANES) * (1 / BINS))
