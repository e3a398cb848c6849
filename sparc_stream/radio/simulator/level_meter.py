"""The level of a signal that comes in bursts.

The `RadioSimulator` block sets its noise against this level, which the silence between bursts must not lower.
"""

import numpy as np

from sparc_stream.base.arrays import Array

_SPAN = 512  # samples whose power is averaged
# A sample with more than this many times its span's median power is a click, and is left out. Only one sample
# in a million of a Gaussian signal is so strong.
_CLICK = 20
_EMPHASIS = 3  # a span's weight is its power to this exponent; a Gaussian signal then reads 0.03 dB high


class LevelMeter:
    """Averages the power of short spans, with nearly all the weight on the strong ones: the bursts."""

    def __init__(self) -> None:
        self._unfinished = np.empty(0)  # the powers of the samples since the last whole span
        self._sums = np.zeros(2)  # `_weighted_sums` of all the whole spans

    def measure(self, samples: Array) -> float:
        """The rms of I and of Q over the bursts so far, these samples included; 0 before the first."""
        powers = np.abs(samples.astype(complex)) ** 2 / 2  # the mean of I² and Q²
        powers = np.append(self._unfinished, powers[np.isfinite(powers) & (powers > 0)])
        whole = len(powers) // _SPAN * _SPAN
        self._sums += _weighted_sums(powers[:whole].reshape(-1, _SPAN))
        self._unfinished = powers[whole:]
        weighted_power, weight = self._sums + _weighted_sums(self._unfinished[None])
        return float(np.sqrt(weighted_power / weight)) if weight else 0.0


def _weighted_sums(spans: Array) -> Array:
    """The sum of the spans' weighted powers, and the sum of their weights. Each row of `spans` is a span."""
    if not spans.size:
        return np.zeros(2)
    powers = spans.mean(axis=1, where=spans <= _CLICK * np.median(spans, axis=1, keepdims=True))
    weights = spans.shape[1] * powers**_EMPHASIS
    return np.array([weights @ powers, weights.sum()])
