"""The sizes of an OFDM symbol, and the tables that its receiver works from.

ofdm/__init__.py defines the terms. A *run* is a series of symbols that share one estimate of the channel.
"""

import functools

import numpy as np

from sparc_stream.base.arrays import Array, aligned_empty
from sparc_stream.kernels.compiler.records import Record
from sparc_stream.kernels.receiver.arithmetic import PAIR
from sparc_stream.kernels.receiver.lane_fft import bit_reversed, twiddles

SIZE = 256  # the FFT's size
PREFIX = 20  # samples in the cyclic prefix
SYMBOL = SIZE + PREFIX
CARRIERS = np.r_[-104:0, 1:105]  # the signed numbers of the carriers in use; the carrier at DC stays empty
WIDTH = len(CARRIERS)
COMB = 4  # the preamble is on every fourth carrier, so it repeats four times in a symbol

# The delays that an echo may have are half a sample apart, and reach past both ends of the prefix.
EARLIEST = -4  # samples
DELAYS = 2 * (PREFIX - 2 * EARLIEST) + 1
PADDED_DELAYS = 64  # `DELAYS`, rounded up to whole vectors

LAGS = SIZE // COMB  # a lag is a delay in whole samples; the preamble's comb can tell this many apart
PHASE_STEPS = 128  # how many changes of phase are tried, from -π/2 to π/2 radians per symbol
MOST_SYMBOLS = 40  # the most symbols in a run, including the preamble


class OfdmTables(Record):
    """The constant tables of the receiver.

    Each `by_` matrix is flat, row after row, and in complex64. It is for `add_rows`, which sums the rows
    under given weights, and is named for its columns. Below, k is a carrier's signed number, and d is a delay
    in samples.
    """

    twiddles: Array
    places: Array  # (carriers,) the index of the first float of each carrier in the output of `fft_lanes`
    by_delay: Array  # (carriers, padded delays) exp(2πj·k·d/SIZE)
    by_carrier: Array  # (delays, carriers) the response of each delay
    by_lag: Array  # (carriers, lags) as `by_delay`, around mid-prefix, and tapered so that a weak echo shows
    by_phase_step: Array  # (symbols, phase steps) the factor that undoes each step in each symbol
    # (shifts, lags) The cost of an echo at each lag, if the FFT is moved by each shift. It is the sixth power
    # of the echo's distance from mid-prefix, so it rises steeply near the prefix's ends. The shifts run from
    # -PREFIX to PREFIX samples. Here and in `by_lag`, lag number LAGS/2 is mid-prefix.
    echo_costs: Array


def _flat(matrix: Array) -> Array:
    table = aligned_empty(matrix.size, np.complex64)
    table[:] = matrix.ravel()
    return table


def _advances(delays: Array) -> Array:
    """(carriers, delays): the factor that undoes each delay on each carrier."""
    return np.exp(2j * np.pi * np.outer(CARRIERS, delays) / SIZE)


@functools.cache
def tables() -> OfdmTables:
    by_delay = _advances(EARLIEST + np.arange(PADDED_DELAYS) / 2)
    lags = np.arange(LAGS) - LAGS // 2
    window = np.cos(np.pi * CARRIERS / (WIDTH + 2)) ** 2
    phase_steps = np.pi * (np.arange(PHASE_STEPS) / PHASE_STEPS - 0.5)
    shifts = np.arange(-PREFIX, PREFIX + 1)
    return OfdmTables(
        twiddles=twiddles(SIZE),
        places=bit_reversed(SIZE)[CARRIERS] * PAIR,
        by_delay=_flat(by_delay),
        by_carrier=_flat(by_delay[:, :DELAYS].T.conj()),
        by_lag=_flat(_advances(PREFIX // 2 + lags) * window[:, None]),
        by_phase_step=_flat(np.exp(-1j * np.outer(np.arange(MOST_SYMBOLS), phase_steps))),
        echo_costs=(lags - shifts[:, None]) ** 6.0,
    )
