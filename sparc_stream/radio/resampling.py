"""A mixer and a resampler for a stream that comes in chunks, from which tuning.py builds its converters.

The output does not depend on how the stream is cut into chunks. The resampler is a polyphase filter for any
ratio of rates: each output uses the tabulated phase that is nearest to its time.
"""

import functools
import math

import numpy as np
from scipy.special import i0

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.kernels.resampler import resample_planes
from sparc_stream.kernels.simd.vector import LANES
from sparc_stream.radio.signals import phasors

_STOP_BAND_DB = 70.0
_KAISER_BETA = 0.1102 * (_STOP_BAND_DB - 8.7)  # Kaiser's formula
# The filter's phases in one sample at the lower rate; using the nearest leaves an error 67 dB down.
_PHASES = 1024


class Mixer:
    """Shifts a signal up by `frequency`, in cycles per sample."""

    def __init__(self, frequency: float) -> None:
        self._frequency = frequency
        self._phase = 0.0  # in cycles
        self._carrier = np.empty(0, np.complex64)  # a table from phase 0, as long as the longest chunk so far

    def mix(self, samples: Array) -> Array:
        if not self._frequency:
            return samples.astype(np.complex64, copy=False)
        if len(samples) > len(self._carrier):
            self._carrier = phasors(self._frequency, len(samples)).astype(np.complex64)
        with np.errstate(invalid="ignore", over="ignore"):  # an overflow is left for the receiver to erase
            mixed = self._carrier[: len(samples)] * np.complex64(np.exp(2j * np.pi * self._phase))
            mixed *= samples
        self._phase = (self._phase + self._frequency * len(samples)) % 1
        return mixed


@functools.lru_cache(4)
def _filters(span: float, pass_band: float) -> Floats:
    """A Kaiser-windowed sinc whose zeros are `span` samples apart, with a row for each fraction of a sample.

    The response is flat up to `pass_band`, a share of the lower rate, and stops whatever would alias into
    that band. The shape is (phases + 1, taps), and the taps fill whole vectors.
    """
    # The transition band runs from `pass_band` to 1 - `pass_band`, the lowest frequency that aliases in.
    transition = 1 - 2 * pass_band
    taps = span * (_STOP_BAND_DB - 7.95) / (14.36 * transition)  # Kaiser's formula
    half = math.ceil(taps / LANES) * LANES // 2
    phases = math.ceil(_PHASES / span)
    # distances[p, k] is the time, in input samples, from an output at the fraction p/phases to tap k.
    distances = np.arange(1 - half, half + 1) - np.arange(phases + 1)[:, None] / phases
    window = i0(_KAISER_BETA * np.sqrt(1 - (distances / half) ** 2)) / i0(_KAISER_BETA)
    return (np.sinc(distances / span) * window / span).astype(np.float32)


def load_resampler() -> None:
    """Resample some zeros, so that a live stream need not wait for the kernel to load or compile."""
    Resampler(2, 0.25).flush()


class Resampler:
    """Puts out one complex sample for every `step` that go in. `step` need not be whole.

    Output n is the signal at input time n·step, so there is no delay. `pass_band` is the highest frequency to
    keep, as a share of the lower of the two rates.
    """

    def __init__(self, step: float, pass_band: float) -> None:
        self._step = float(step)  # an int would make Numba compile its kernel a second time
        self._filters = _filters(max(step, 1), pass_band)
        self._taps = self._filters.shape[1]
        # The input still needed: a row of I, a row of Q.
        self._unread = np.zeros((2, self._taps // 2 - 1), np.float32)
        self._fraction = 0.0  # the next output's filter starts this far after the first unread sample

    def resample(self, samples: Array) -> Array:
        """Return the output so far. The last half filter's length of input waits for a later call."""
        if self._step == 1:
            return samples
        planes = np.concatenate([self._unread, [samples.real, samples.imag]], axis=1, dtype=np.float32)
        # How far, in input samples, the filter can move on before it runs out of input.
        room = planes.shape[1] - self._taps - self._fraction
        count = max(math.floor(room / self._step) + 1, 0)
        resampled = np.empty(count, np.complex64)
        i, q = planes
        resample_planes(i, q, self._fraction, self._step, self._filters, resampled.view(np.float32))
        used, self._fraction = divmod(self._fraction + count * self._step, 1)
        self._unread = planes[:, int(used) :].copy()
        return resampled

    def flush(self) -> Array:
        """Return the rest of the output, as if silence followed."""
        if self._step == 1:
            return np.empty(0, np.complex64)
        return self.resample(np.zeros(self._taps // 2 + 1, np.complex64))
