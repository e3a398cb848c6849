"""What notches have taken from the cells of an OFDM frame.

A *notch* is a rectangle in time and frequency that the interference filter has removed; see
radio/interference/notches.py. A *cell* is one carrier of one symbol. The results let cells.py leave spoilt
pilots out, and let equaliser.py correct each cell's gain and variance.
"""

import numpy as np

from sparc_stream.base.arrays import Doubles, Floats
from sparc_stream.kernels.compiler.jit import brief_kernel, fast_formula
from sparc_stream.kernels.receiver.ofdm.grid import CARRIERS, PREFIX, SIZE, SYMBOL, WIDTH

# A carrier's spectrum is a sinc². On each side, about _LEAKAGE/(2·x) of its energy lies beyond x carriers.
_LEAKAGE = 0.15
_CARRIERS = CARRIERS.astype(np.float32)


@fast_formula
def _share_below(distance: np.float32) -> np.float32:
    """The share of a carrier's energy that lies below a frequency, minus 1/2.

    The frequency is `distance` carrier spacings above the carrier.
    """
    return np.float32(0.5) * distance / (abs(distance) + np.float32(_LEAKAGE))


@brief_kernel
def lost_shares(notches: Doubles, symbols: int, frequency: float, mirrored: bool) -> Floats:
    """(symbols, carriers): the share of each cell's energy that lies in a notch.

    Each row of `notches` has the first sample and the sample after the last, counted from the frame's start,
    and then the lowest and highest frequency. Frequencies are in cycles per sample. A `mirrored` frame
    arrived as its complex conjugate, and `frequency` is the frame's offset once that is undone.
    """
    lost = np.zeros((symbols, WIDTH), np.float32)
    for n in range(len(notches)):
        first, stop = notches[n, 0], notches[n, 1]
        low, high = notches[n, 2], notches[n, 3]
        if mirrored:
            low, high = -high, -low
        lowest = np.float32((low - frequency) * SIZE)  # in carriers
        highest = np.float32((high - frequency) * SIZE)
        for t in range(max(int(first // SYMBOL), 0), min(int(stop // SYMBOL) + 1, symbols)):
            start = t * SYMBOL + PREFIX // 2  # where the FFT usually starts: in mid-prefix
            overlap = np.float32(max(min(stop, start + SIZE) - max(first, start), 0) / SIZE)
            for k in range(WIDTH):
                share = _share_below(highest - _CARRIERS[k]) - _share_below(lowest - _CARRIERS[k])
                lost[t, k] += overlap * share
    return lost
