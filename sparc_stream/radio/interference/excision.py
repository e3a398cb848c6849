"""Taking other people's signals out of a stream: narrow ones with notches, and pulses by blanking.

Both stages take a stream in pieces, and put out sample n for sample n. While the band is clean, they pass
each piece on at once and unchanged.
"""

import copy
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Array, Doubles, read_only
from sparc_stream.kernels.receiver.interference.narrowband import NotchHistory, notch
from sparc_stream.kernels.receiver.interference.pulses import SIDE, SLOT, find_pulses
from sparc_stream.kernels.receiver.interference.spectra import BINS, CENTRE, HOP, tables
from sparc_stream.radio.interference.notches import blanked
from sparc_stream.radio.interference.spectrum import SpectrumMeter

_NOTHING = np.empty(0, np.complex64)
_LONGEST_PULSE = 1024  # samples
_WARY_WINDOWS = 64  # after a hit, for which the output waits for the windows that cover it


def load_kernels() -> None:
    """So that a live stream need not wait for them to load or compile."""
    Excisor(BINS).filter(np.zeros(BINS, np.complex64))


def _joined(earlier: Array, later: Array) -> Array:
    return read_only(np.concatenate([earlier, later]) if len(earlier) else later)


def _as_notches(runs: Array, start: int) -> Doubles:
    """A window stands for the half of its samples that lie around its middle."""
    windows, low, high = runs.T.astype(float)
    first = start + windows * HOP + HOP / 2
    return np.column_stack([first, first + HOP, (low - CENTRE - 0.5) / BINS, (high - CENTRE - 0.5) / BINS])


class NotchFilter:
    """Subtracts the bins of a short-time spectrum that stand out from the rest."""

    def __init__(self) -> None:
        self.notches: list[Doubles] = []  # for the caller to take away
        self.meter = SpectrumMeter()
        powers, hits = np.zeros((2, BINS), np.float32)
        self._history = NotchHistory(np.ones(BINS, np.float32), np.zeros(3), powers, hits)
        self._wary_until = 0  # the sample
        self._sent = 0  # samples
        self._begin()

    def _begin(self) -> None:
        self._pending = _NOTHING  # from the start of the next window
        self._start = self._sent  # of those, in the stream
        self._half_cleaned: Array | None = None  # the same, if the last window has changed them

    def filter(self, samples: Array) -> Array:
        pending = _joined(self._pending, samples)
        done = max(len(pending) // HOP - 1, 0) * HOP
        cleaned, runs = self._cleaned(pending, samples, self._history)
        self._tell_meter(done // HOP)
        if len(runs):
            self.notches.append(_as_notches(runs, self._start))
            self._wary_until = self._start + (int(runs[-1, 0]) + _WARY_WINDOWS) * HOP
        wary = self._start + done < self._wary_until
        output = cleaned[self._sent - self._start : done if wary else None]
        self._sent += len(output)
        self._pending = pending[done:]
        self._half_cleaned = cleaned[done:] if wary else None
        self._start += done
        return output

    def flush(self) -> Array:
        """What has been held back. The stream goes on as if it had not been."""
        unsent = self._sent - self._start
        if unsent == len(self._pending):
            return _NOTHING
        silence = np.zeros(BINS, np.complex64)
        cleaned, _ = self._cleaned(_joined(self._pending, silence), silence, copy.deepcopy(self._history))
        output = cleaned[unsent : len(self._pending)]
        self._sent += len(output)
        return output

    def interrupt(self) -> Array:
        """The stream breaks here. Returns what has been held back."""
        output = self.flush()
        self._begin()
        return output

    def _cleaned(self, pending: Array, latest: Array, history: NotchHistory) -> tuple[Array, Array]:
        """The pending samples, which end with the `latest`, less their interference; and its runs of bins."""
        if self._half_cleaned is not None:
            cleaned = np.concatenate([self._half_cleaned, latest])
            return cleaned, notch(tables(), pending, history, cleaned, True)
        cleaned = np.empty_like(pending)
        runs = notch(tables(), pending, history, cleaned, False)
        return cleaned if len(runs) else pending, runs

    def _tell_meter(self, windows: int) -> None:
        self.meter.add(self._history.powers, self._history.hits, windows)
        self._history.powers[:] = 0
        self._history.hits[:] = 0


class PulseBlanker:
    """Sets pulses of up to `longest` samples to 0."""

    def __init__(self, longest: int) -> None:
        self.blanked = 0  # samples
        self.notches: list[list[float]] = []  # for the caller to take away
        self._longest = longest // SLOT
        self._sent = 0  # samples
        self._begin()

    def _begin(self) -> None:
        self._pending = _NOTHING  # from the slots that give the level before the next one to be judged
        self._start = self._sent  # of those, in the stream

    def filter(self, samples: Array) -> Array:
        pending = _joined(self._pending, samples)
        unsent = self._sent - self._start
        pulses, undecided = find_pulses(pending, self._longest)
        cleaned = pending.copy() if len(pulses) else pending
        for first, stop in pulses.clip(unsent).tolist():
            cleaned[first:stop] = 0
            self.blanked += stop - first
            self.notches.append(blanked(self._start + first, self._start + stop))
        pulse_may_have_begun = len(pending) - undecided >= SLOT
        output = cleaned[unsent : undecided - SLOT if pulse_may_have_begun else None]
        self._sent += len(output)
        spent = max(undecided - SIDE * SLOT, 0)
        self._pending = pending[spent:]
        self._start += spent
        return output

    def flush(self) -> Array:
        """What has been held back, as it is."""
        output = self._pending[self._sent - self._start :]
        self._sent += len(output)
        return output

    def interrupt(self) -> Array:
        """The stream breaks here. Returns what has been held back."""
        output = self.flush()
        self._begin()
        return output


class Excisor:
    """Both stages. The notches come first, since blanking would chop a carrier up and spread it."""

    def __init__(self, shortest_frame: int) -> None:
        self._notching = NotchFilter()
        self._blanking = PulseBlanker(min(shortest_frame - 2 * SLOT, _LONGEST_PULSE))

    def filter(self, samples: Array) -> Array:
        with np.errstate(all="ignore"):  # a wild sample must stay so, for the receiver to count
            return self._blanking.filter(self._notching.filter(samples))

    def flush(self) -> Array:
        """What has been held back. The stream goes on as if it had not been."""
        return _joined(self._blanking.filter(self._notching.flush()), self._blanking.flush())

    def interrupt(self) -> Array:
        """The stream breaks here. Returns what has been held back."""
        return _joined(self._blanking.filter(self._notching.interrupt()), self._blanking.interrupt())

    def take_notches(self) -> Doubles:
        """Those since the last call."""
        both = [*self._notching.notches, np.reshape(self._blanking.notches, (-1, 4))]
        self._notching.notches.clear()
        self._blanking.notches.clear()
        return np.vstack(both)

    def figures(self) -> dict[str, Any]:
        return {"blanked_samples": self._blanking.blanked, **self._notching.meter.figures()}
