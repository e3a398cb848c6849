"""The sizes of an OFDM symbol, and the transforms between subcarriers and items."""

import numpy as np
from scipy import fft

from sparc_stream.base.arrays import Array

SIZE, PREFIX = 256, 20
SYMBOL = SIZE + PREFIX
CARRIERS = np.r_[-104:0, 1:105]  # the one at DC stays empty


def to_items(cells: Array) -> Array:
    """(..., symbols, carriers) as (..., items), with the same mean power."""
    spectra = np.zeros((*cells.shape[:-1], SIZE), np.complex64)
    spectra[..., CARRIERS] = cells * (SIZE / len(CARRIERS)) ** 0.5
    symbols = fft.ifft(spectra, norm="ortho")
    items = np.concatenate([symbols[..., -PREFIX:], symbols], axis=-1)
    return items.reshape(*cells.shape[:-2], cells.shape[-2] * SYMBOL)


def to_cells(items: Array) -> Array:
    """(symbols, carriers) from the first SIZE items of each symbol."""
    return fft.fft(items.reshape(-1, SYMBOL)[:, :SIZE], norm="ortho")[:, CARRIERS]


def delayed(items: float) -> Array:
    """The response of a delay, for each carrier."""
    return np.exp(CARRIERS * (-2j * np.pi * items / SIZE))
