"""The record of what has been removed from a stream, on its way from the filter to the demodulator.

A notch is a row of four numbers: its first sample, its end, and its lowest and highest frequency in cycles
per sample. One that spans the whole band is a blanked pulse.
"""

import numpy as np

from sparc_stream.base.arrays import Array, Doubles
from sparc_stream.radio.signals import erased_value

FIRST, STOP, LOW, HIGH = range(4)
NO_NOTCHES = np.empty((0, 4))


def pulse_notch(first: int, stop: int) -> list[float]:
    return [first, stop, -0.5, 0.5]


def moved(notches: Doubles, by: float, scale: float = 1) -> Doubles:
    """The same notches, with each place n changed to scale·n + by."""
    if not len(notches):
        return NO_NOTCHES
    return notches * [scale, scale, 1, 1] + [by, by, 0, 0]


def notched_share(notches: Doubles, length: int) -> float:
    """The share of the band that the notches take up, over the first `length` samples."""
    if not len(notches):
        return 0.0
    durations = notches[:, STOP].clip(0, length) - notches[:, FIRST].clip(0, length)
    return float(durations @ (notches[:, HIGH] - notches[:, LOW])) / length


class NotchLog:
    """The notches that may still lie in a frame. Places count the samples that a receiver has been fed."""

    def __init__(self) -> None:
        self._notches = NO_NOTCHES

    def add(self, notches: Doubles, signal: Array, place: int) -> Array:
        """Keep the narrow notches, and return the signal with the pulses among them erased.

        The places of the notches count from the start of `signal`, which is at `place` in the stream.
        """
        if not len(notches):
            return signal
        is_pulse = notches[:, HIGH] - notches[:, LOW] >= 1
        self._notches = np.vstack([self._notches, moved(notches[~is_pulse], place)])
        if is_pulse.any():
            signal = signal.copy()
            erased = erased_value(signal)
            for first, stop in notches[is_pulse][:, [FIRST, STOP]].clip(0).astype(int).tolist():
                signal[first:stop] = erased
        return signal

    def within(self, first: int, length: int) -> Doubles:
        """The notches that touch the `length` samples from `first` on, with places that count from there."""
        notches = self._notches
        if not len(notches):
            return notches
        touching = (notches[:, STOP] > first) & (notches[:, FIRST] < first + length)
        return moved(notches[touching], -first)

    def forget_before(self, place: int) -> None:
        if len(self._notches):
            self._notches = self._notches[self._notches[:, STOP] > place]
