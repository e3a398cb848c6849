"""The list of what the interference filter has removed from a complex stream.

It travels with the samples to the demodulator, which tells the decoder to trust the affected samples less.

A *notch* is a rectangle in time and frequency, kept as a row of four numbers: its first sample, the sample
after its last, and its lowest and highest frequency in cycles per sample, from -0.5 to 0.5. A blanked pulse
is listed as a notch that spans the whole band. A *place* is the index of a sample.
"""

import numpy as np

from sparc_stream.base.arrays import Array, Doubles
from sparc_stream.radio.signals import erased_value

FIRST, STOP, LOW, HIGH = range(4)
NO_NOTCHES = np.empty((0, 4))


def pulse_notch(first: int, stop: int) -> list[float]:
    return [first, stop, -0.5, 0.5]


def moved(notches: Doubles, by: float, scale: float = 1) -> Doubles:
    """The same notches, with each place n changed to scale·n + by.

    `scale` converts between counting complex samples and counting their floats, so frequencies do not change.
    """
    if not len(notches):
        return NO_NOTCHES
    return notches * [scale, scale, 1, 1] + [by, by, 0, 0]


def notched_share(notches: Doubles, length: int) -> float:
    """The share of the band that the notches take up, as a mean over the first `length` samples."""
    if not len(notches):
        return 0.0
    durations = notches[:, STOP].clip(0, length) - notches[:, FIRST].clip(0, length)
    return float(durations @ (notches[:, HIGH] - notches[:, LOW])) / length


class NotchLog:
    """The narrow notches of frames that are yet to be demodulated. Places count from the stream's start."""

    def __init__(self) -> None:
        self._notches = NO_NOTCHES

    def add(self, notches: Doubles, signal: Array, place: int) -> Array:
        """Log the narrow notches, and return the signal with NaN in place of each blanked pulse.

        The filter has set a pulse to 0, which the demodulator would take for signal; NaN marks it as unknown.
        These notches count their places from the start of `signal`, which lies at `place` in the stream.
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
        """The notches that touch the `length` samples from `first` on.

        Their places count from `first`, and are not clipped to those samples.
        """
        notches = self._notches
        if not len(notches):
            return notches
        touching = (notches[:, STOP] > first) & (notches[:, FIRST] < first + length)
        return moved(notches[touching], -first)

    def forget_before(self, place: int) -> None:
        """Drop the notches that have ended by this place."""
        if len(self._notches):
            self._notches = self._notches[self._notches[:, STOP] > place]
