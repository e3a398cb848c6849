"""Taking other people's signals out of a stream: narrow ones with notches, and pulses by blanking.

The `InterferenceFilter` block runs an `Excisor`, which is a `NotchFilter` followed by a `PulseBlanker`. All
three take a complex stream in chunks, and keep each sample at its index. They have the same three methods:

- `filter` takes a chunk and returns the samples that are ready. While the band is clean, the chunk is
  returned at once and unchanged. Otherwise some samples are held back.
- `flush` returns the samples that are held back, and the stream then goes on as before.
- `interrupt` returns those samples too, but is for a break in the stream: the next chunk starts afresh.

A *window* is one segment of the short-time spectrum, of `BINS` samples. A bin that is judged to hold
interference is *hit*, and a *run* is a series of adjacent hit bins in one window. A *place* is a sample's
index in the stream. notches.py describes the list of what has been removed.
"""

import copy
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Array, Doubles, read_only
from sparc_stream.kernels.receiver.interference.narrowband import NotchHistory, notch
from sparc_stream.kernels.receiver.interference.pulses import SIDE, SLOT, find_pulses
from sparc_stream.kernels.receiver.interference.spectra import BINS, CENTRE, HOP, tables
from sparc_stream.radio.interference.notches import pulse_notch
from sparc_stream.radio.interference.spectrum import SpectrumMeter

_NOTHING = np.empty(0, np.complex64)
_LONGEST_PULSE = 1024  # samples
# For this many windows after one with interference, each sample waits for both windows that cover it.
_WARY_WINDOWS = 64


def load_kernels() -> None:
    """Filter some zeros, so that a live stream need not wait for the kernels to load or compile."""
    Excisor(BINS).filter(np.zeros(BINS, np.complex64))


def _joined(earlier: Array, later: Array) -> Array:
    return read_only(np.concatenate([earlier, later]) if len(earlier) else later)


def _as_notches(runs: Array, start: int) -> Doubles:
    """Convert the kernel's runs of hit bins into notches. The first window begins at the place `start`.

    Windows overlap by half, so each notch covers only the middle half of its window.

    A row of `runs` has the window's number, the first bin, and the bin after the last. Bin k is centred on (k
    - CENTRE)/BINS cycles per sample.
    """
    window, first_bin, stop_bin = runs.T.astype(float)
    first = start + window * HOP + HOP / 2
    low = (first_bin - CENTRE - 0.5) / BINS
    high = (stop_bin - CENTRE - 0.5) / BINS
    return np.column_stack([first, first + HOP, low, high])


class NotchFilter:
    """Subtracts the bins of a short-time spectrum that stand out from the rest. Windows overlap by half."""

    def __init__(self) -> None:
        self.notches: list[Doubles] = []  # the `Excisor` empties this list
        self.meter = SpectrumMeter()
        self._history = NotchHistory(
            averages=np.ones(BINS, np.float32),
            dc=np.zeros(3),
            powers=np.zeros(BINS, np.float32),
            hits=np.zeros(BINS, np.float32),
        )
        self._wary_until = 0  # up to this place in the stream, samples wait for both of their windows
        self._sent = 0  # samples put out so far
        self._restart()

    def _restart(self) -> None:
        self._pending = _NOTHING  # the input from the start of the next window on
        self._pending_start = self._sent  # the place of `_pending` in the stream
        self._half_cleaned: Array | None = None  # `_pending`, less what the last window removed from it

    def filter(self, samples: Array) -> Array:
        pending = _joined(self._pending, samples)
        windows = max(len(pending) // HOP - 1, 0)
        finished = windows * HOP  # the samples that no later window covers
        cleaned, runs = self._clean(pending, samples, self._history)
        self._tell_meter(windows)
        if len(runs):
            self.notches.append(_as_notches(runs, self._pending_start))
            last_window_hit = int(runs[-1, 0])
            self._wary_until = self._pending_start + (last_window_hit + _WARY_WINDOWS) * HOP

        first_unsent = self._sent - self._pending_start
        # Soon after interference, only the finished samples go out. Otherwise all do, with no delay.
        if self._pending_start + finished < self._wary_until:
            output = cleaned[first_unsent:finished]
            self._half_cleaned = cleaned[finished:]
        else:
            output = cleaned[first_unsent:]
            self._half_cleaned = None
        self._sent += len(output)
        self._pending = pending[finished:]
        self._pending_start += finished
        return output

    def flush(self) -> Array:
        first_unsent = self._sent - self._pending_start
        if first_unsent == len(self._pending):
            return _NOTHING
        # Zeros complete the last windows. The history is copied, so that the zeros leave no trace in it.
        silence = np.zeros(BINS, np.complex64)
        cleaned, _ = self._clean(_joined(self._pending, silence), silence, copy.deepcopy(self._history))
        output = cleaned[first_unsent : len(self._pending)]
        self._sent += len(output)
        return output

    def interrupt(self) -> Array:
        output = self.flush()
        self._restart()
        return output

    def _clean(self, pending: Array, new: Array, history: NotchHistory) -> tuple[Array, Array]:
        """Return `pending` less its interference, and the runs of bins that were hit.

        `new` is the end of `pending` that no earlier call has seen.
        """
        if self._half_cleaned is not None:
            cleaned = np.concatenate([self._half_cleaned, new])
            return cleaned, notch(tables(), pending, history, cleaned, True)
        cleaned = np.empty_like(pending)  # the kernel fills this only if it finds interference
        runs = notch(tables(), pending, history, cleaned, False)
        if len(runs) == 0:
            return pending, runs
        return cleaned, runs

    def _tell_meter(self, windows: int) -> None:
        self.meter.add(self._history.powers, self._history.hits, windows)
        self._history.powers[:] = 0
        self._history.hits[:] = 0


class PulseBlanker:
    """Sets pulses of up to `longest` samples to 0. The power is judged in *slots* of `SLOT` samples."""

    def __init__(self, longest: int) -> None:
        self.blanked = 0  # samples so far
        self.notches: list[list[float]] = []  # the `Excisor` empties this list
        self._longest_slots = longest // SLOT
        self._sent = 0  # samples put out so far
        self._restart()

    def _restart(self) -> None:
        self._pending = _NOTHING  # the slots yet to be judged, preceded by `SIDE` slots that give the level
        self._pending_start = self._sent  # the place of `_pending` in the stream

    def filter(self, samples: Array) -> Array:
        pending = _joined(self._pending, samples)
        first_unsent = self._sent - self._pending_start
        pulses, first_undecided = find_pulses(pending, self._longest_slots)
        cleaned = pending.copy() if len(pulses) else pending
        for first, stop in pulses.clip(first_unsent).tolist():
            cleaned[first:stop] = 0
            self.blanked += stop - first
            self.notches.append(pulse_notch(self._pending_start + first, self._pending_start + stop))

        # If a whole slot is undecided, hold it back, and the slot before it, in which a pulse may begin.
        pulse_may_have_begun = len(pending) - first_undecided >= SLOT
        sendable = first_undecided - SLOT if pulse_may_have_begun else len(pending)
        output = cleaned[first_unsent:sendable]
        self._sent += len(output)
        unneeded = max(first_undecided - SIDE * SLOT, 0)
        self._pending = pending[unneeded:]
        self._pending_start += unneeded
        return output

    def flush(self) -> Array:
        """Return the samples that were held back, without judging them."""
        output = self._pending[self._sent - self._pending_start :]
        self._sent += len(output)
        return output

    def interrupt(self) -> Array:
        output = self.flush()
        self._restart()
        return output


class Excisor:
    """Notches the stream and then blanks it. Blanking first would chop a carrier up and spread its spectrum.

    `shortest_frame` is in samples. Only pulses shorter than that are blanked, so that no frame is taken for
    one.
    """

    def __init__(self, shortest_frame: int) -> None:
        self._notching = NotchFilter()
        self._blanking = PulseBlanker(min(shortest_frame - 2 * SLOT, _LONGEST_PULSE))

    def filter(self, samples: Array) -> Array:
        with np.errstate(all="ignore"):  # a sample that is not finite passes on, for the receiver to count
            return self._blanking.filter(self._notching.filter(samples))

    def flush(self) -> Array:
        return _joined(self._blanking.filter(self._notching.flush()), self._blanking.flush())

    def interrupt(self) -> Array:
        return _joined(self._blanking.filter(self._notching.interrupt()), self._blanking.interrupt())

    def take_notches(self) -> Doubles:
        """The notches and pulses since the last call, as notches.py describes them."""
        both = [*self._notching.notches, np.reshape(self._blanking.notches, (-1, 4))]
        self._notching.notches.clear()
        self._blanking.notches.clear()
        return np.vstack(both)

    def figures(self) -> dict[str, Any]:
        return {"blanked_samples": self._blanking.blanked, **self._notching.meter.figures()}
