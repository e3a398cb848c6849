"""The received spectrum and what has been removed from it, averaged for display."""

from typing import Any

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.kernels.receiver.interference.spectra import BINS

_SHOWN_BINS = 256
_MEMORY = 256  # the time constant of the averages, in windows
_TAPER_ENERGY = 3 / 8 * BINS  # the sum of the squares of a Hann window


class SpectrumMeter:
    """Averages the windows of the notch filter's short-time spectrum.

    A *hit* is one bin that was notched out of one window.
    """

    def __init__(self) -> None:
        self._powers = np.zeros(BINS)
        self._hits = np.zeros(BINS)
        self._windows = 0
        self._cells_hit = 0

    def add(self, powers: Array, hits: Array, windows: int) -> None:
        """Take each bin's power and hits, summed over `windows` windows, into the moving averages."""
        if not windows:
            return
        self._windows += windows
        self._cells_hit += int(hits.sum())
        # This gives a plain mean for the first `_MEMORY` windows, and an exponential one after that.
        weight = min(windows / min(self._windows, _MEMORY), 1)
        self._powers = (1 - weight) * self._powers + weight / windows * np.nan_to_num(powers)
        self._hits = (1 - weight) * self._hits + weight / windows * hits

    def figures(self) -> dict[str, Any]:
        """The figures for monitors. Both spectra run from -0.5 to 0.5 cycles per sample.

        `spectrum_db` is a density in dB of full scale, scaled so that white noise reads as its power.
        `spectrum_removed` is the share of recent windows in which each bin was hit. `notched_share` is the
        share of all bins that were hit since the start.
        """
        if not self._windows:
            return {}
        density = self._powers.reshape(_SHOWN_BINS, -1).mean(axis=1) / _TAPER_ENERGY
        return {
            "spectrum_db": np.round(10 * np.log10(density + 1e-20), 1).tolist(),
            "spectrum_removed": np.round(self._hits.reshape(_SHOWN_BINS, -1).mean(axis=1), 2).tolist(),
            "notched_share": self._cells_hit / (self._windows * BINS),
        }
