"""The level of a signal that comes in bursts."""

import numpy as np

from sparc_stream.base.arrays import Array

_SPAN = 512  # samples whose power is averaged; a Gaussian signal then reads 0.01 dB high


class LevelMeter:
    """Averages the power of short spans, each weighted by its own energy, so that pauses do not count."""

    def __init__(self) -> None:
        self._unfinished = np.empty(0)  # the powers of the samples since the last whole span
        self._energy = 0.0
        self._weighted_power = 0.0

    def measure(self, samples: Array) -> float:
        """The rms of I and of Q over the bursts so far, these samples included; 0 before the first."""
        powers = np.abs(samples.astype(complex)) ** 2 / 2
        powers = np.append(self._unfinished, powers[np.isfinite(powers) & (powers > 0)])
        whole = len(powers) // _SPAN * _SPAN
        energies = powers[:whole].reshape(-1, _SPAN).sum(axis=1)
        self._energy += energies.sum()
        self._weighted_power += energies @ energies / _SPAN
        self._unfinished = powers[whole:]

        rest = self._unfinished.sum()
        energy = self._energy + rest
        weighted_power = self._weighted_power + rest**2 / max(len(self._unfinished), 1)
        return float(np.sqrt(weighted_power / energy)) if energy else 0.0
