"""The sizes of an OFDM symbol, and the tables that its receiver works from."""

import functools

import numpy as np

from sparc_stream.base.arrays import Array, aligned_empty
from sparc_stream.kernels.receiver.arithmetic import PAIR, bit_reversed, twiddles
from sparc_stream.kernels.records import Record

SIZE, PREFIX = 256, 20
SYMBOL = SIZE + PREFIX
CARRIERS = np.r_[-104:0, 1:105]  # the one at DC stays empty
WIDTH = len(CARRIERS)
COMB = 4  # the preamble is on every fourth carrier, so it repeats four times in a symbol

EARLIEST = -4  # an echo may lie from so many samples before the prefix to as many after it
DELAYS = 2 * (PREFIX - 2 * EARLIEST) + 1  # half a sample apart
LAGS = SIZE // COMB  # in whole samples, as far as a preamble tells echoes apart
FREQUENCIES = 128  # the frequencies that are tried, across half the spacing of the symbols' own spectrum
MOST_SYMBOLS = 40  # in a run, with its preamble


class Tables(Record):
    """Each matrix is flat, in complex64, with a row for each term of the sums that it serves."""

    twiddles: Array
    places: Array  # (carriers,) where the FFT leaves each
    by_delay: Array  # (carriers, 64) exp(2πj·k·d/SIZE) for each of the delays
    by_carrier: Array  # (delays, carriers) the response of each delay
    by_lag: Array  # (carriers, lags) around mid-prefix, under a window that lets a weak echo show
    by_frequency: Array  # (symbols, frequencies) what undoes each frequency offset
    outside: (
        Array  # (shifts, lags) the cost of an echo if the FFT moves so far; it soars near the prefix's ends
    )


def _flat(matrix: Array) -> Array:
    table = aligned_empty(matrix.size, np.complex64)
    table[:] = matrix.ravel()
    return table


@functools.cache
def tables() -> Tables:
    def advances(delays: Array) -> Array:
        return np.exp(2j * np.pi * np.outer(CARRIERS, delays) / SIZE)

    by_delay, lags = advances(EARLIEST + np.arange(64) / 2), np.arange(LAGS) - LAGS // 2
    window = np.cos(np.pi * CARRIERS / (WIDTH + 2)) ** 2
    return Tables(
        twiddles=twiddles(SIZE),
        places=bit_reversed(SIZE)[CARRIERS] * PAIR,
        by_delay=_flat(by_delay),
        by_carrier=_flat(by_delay[:, :DELAYS].T.conj()),
        by_lag=_flat(advances(PREFIX // 2 + lags) * window[:, None]),
        by_frequency=_flat(
            np.exp(
                -1j * np.pi * np.outer(np.arange(MOST_SYMBOLS), np.arange(FREQUENCIES) / FREQUENCIES - 0.5)
            )
        ),
        outside=(lags - np.arange(-PREFIX, PREFIX + 1)[:, None]) ** 6.0,
    )
