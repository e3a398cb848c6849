"""The record of what has been removed from a stream, on its way from the filter to the demodulator.

A notch is a row of four numbers: its first sample, its end, and its lowest and highest frequency in cycles
per sample. One that spans the whole band is a blanked pulse.
"""

import numpy as np

from sparc_stream.base.arrays import Array, Doubles

FIRST, STOP, LOW, HIGH = range(4)
NO_NOTCHES = np.empty((0, 4))


def blanked(first: int, stop: int) -> list[float]:
    return [first, stop, -0.5, 0.5]


def moved(notches: Doubles, by: float, scale: float = 1) -> Doubles:
    """With each place n at scale·n + by."""
    return notches * [scale, scale, 1, 1] + [by, by, 0, 0] if len(notches) else NO_NOTCHES


def area(notches: Doubles, length: int) -> float:
    """The share of the band that they take up, over the first `length` samples."""
    if not len(notches):
        return 0.0
    times = notches[:, STOP].clip(0, length) - notches[:, FIRST].clip(0, length)
    return float(times @ (notches[:, HIGH] - notches[:, LOW])) / length


class NotchLog:
    """Those that may still lie in a frame. Places count the samples that a receiver has been fed."""

    def __init__(self) -> None:
        self._notches = NO_NOTCHES

    def add(self, notches: Doubles, signal: Array, place: int) -> Array:
        """Take notches whose places count from the start of `signal`. Returns that, with pulses erased."""
        if not len(notches):
            return signal
        pulses = notches[:, HIGH] - notches[:, LOW] >= 1
        self._notches = np.vstack([self._notches, moved(notches[~pulses], place)])
        if pulses.any():
            signal = signal.copy()
            erased = complex(np.nan, np.nan) if np.iscomplexobj(signal) else np.nan
            for first, stop in notches[pulses, :LOW].clip(0).astype(int).tolist():
                signal[first:stop] = erased
        return signal

    def within(self, first: int, length: int) -> Doubles:
        """Those that touch so many samples from `first` on, with places that count from there."""
        notches = self._notches
        if not len(notches):
            return notches
        return moved(notches[(notches[:, STOP] > first) & (notches[:, FIRST] < first + length)], -first)

    def forget_before(self, place: int) -> None:
        if len(self._notches):
            self._notches = self._notches[self._notches[:, STOP] > place]
