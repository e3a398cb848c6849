"""A model of two radios and the air between them, for a complex stream that comes in pieces."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sparc_stream.base.arrays import Array, Doubles
from sparc_stream.base.checks import real_number, seed_number, whole_number
from sparc_stream.errors import InputError
from sparc_stream.kernels.resampler import resample
from sparc_stream.radio.simulator.interferers import parse_interferer
from sparc_stream.radio.waveforms.base import phasors

_HALF_FILTER = 24  # items on each side of the interpolator, which is flat to 0.45 of the sample rate
_PHASES = 256
_SCATTERERS = 16  # sinusoids that make up one fading path
_FADE_STEP = 16  # items between the points at which a fading path's gain is computed
_MOST_ECHOES = 1024


@dataclass(frozen=True)
class Impairment:
    """What happens to the signal. `blocks.RadioSimulator` describes each."""

    echoes: Sequence[complex] = (1,)
    doppler: float = 0.0
    clock_ppm: float = 0.0
    frequency_offset: float = 0.0
    phase_noise: float = 0.0
    dc: float = 0.0
    bits: int | None = None
    interferers: Sequence[str] = ()

    def __post_init__(self) -> None:
        try:
            taps = np.array(self.echoes, complex)
        except (TypeError, ValueError):
            taps = np.zeros(0)
        if taps.ndim != 1 or len(taps) > _MOST_ECHOES or not 0 < np.linalg.norm(taps) < math.inf:
            raise InputError(
                f"echoes must be the gains at delays of 0, 1, 2, ... samples, up to {_MOST_ECHOES} of them "
                f"and not all zero, got {self.echoes!r:.60}; try 1, 0, 0.5j"
            )
        real_number("doppler, in cycles per sample,", self.doppler, 0, 0.002)
        real_number("clock_ppm", self.clock_ppm, -10_000, 10_000)
        real_number("frequency_offset, in cycles per sample,", self.frequency_offset, -0.5, 0.5)
        real_number("phase_noise, in radians per sample,", self.phase_noise, 0, 1)
        real_number("dc", self.dc, 0, 1000)
        if isinstance(self.interferers, str):
            raise InputError(
                f"interferers must be a list, got {self.interferers!r}; try [{self.interferers!r}]"
            )
        if self.bits is not None:
            whole_number("bits", self.bits, 1, 24)


@functools.cache
def _interpolator() -> Doubles:
    """A Kaiser-windowed sinc, for each fraction of an item from 0 to 1."""
    distances = np.arange(1 - _HALF_FILTER, _HALF_FILTER + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    return np.sinc(distances) * np.i0(7 * np.sqrt(1 - (distances / _HALF_FILTER) ** 2)) / np.i0(7)


class Air:
    """Applies an impairment. The output depends on the seed, and not on how the stream is cut up."""

    def __init__(self, impairment: Impairment, seed: int) -> None:
        self._impairment = impairment
        rng = np.random.default_rng(seed_number("seed", seed))
        self._noise, self._jitter, scatter = rng.spawn(3)
        self._interferers = [parse_interferer(text, *rng.spawn(1)) for text in impairment.interferers]
        taps = np.array(impairment.echoes, complex)
        taps = np.trim_zeros(taps, "f")  # a delay that all paths share changes nothing
        self._delays = np.flatnonzero(taps)
        self._taps = taps[self._delays] / np.linalg.norm(taps)
        angles, self._starts = scatter.uniform(0, 2 * np.pi, (2, len(self._delays), _SCATTERERS))
        self._shifts = 2 * np.pi * impairment.doppler * np.cos(angles)  # Clarke's model
        self._recent = np.zeros(self._delays[-1], complex)
        self._unread = np.zeros(_HALF_FILTER - 1, complex)  # by the interpolator
        self._items_in, self._fraction, self._phase = 0, 0.0, 0.0

    @property
    def delay(self) -> int:
        """How many more items must go in for the last one to have come out."""
        return len(self._recent) + (_HALF_FILTER + 1) * bool(self._impairment.clock_ppm)

    def carry(self, items: Array, amplitude: float, deviation: float) -> Array:
        """`amplitude` is the signal's rms and `deviation` the noise's, both for I or Q alone."""
        impairment = self._impairment
        signal = self._turned(self._resampled(self._echoed(items)))
        if deviation:
            signal += deviation * self._noise.standard_normal(2 * len(signal)).view(complex)
        for interferer in self._interferers:
            signal += amplitude * 2**0.5 * interferer.next(len(signal))
        signal += impairment.dc * amplitude * (1 + 1j)
        if impairment.bits:
            steps = 2 ** (impairment.bits - 1)  # between 0 and full scale, which is 1
            levels = np.floor(signal.view(float) * steps).clip(-steps, steps - 1)
            signal = ((levels + 0.5) / steps).view(complex)
        return signal.astype(np.complex64)

    def _echoed(self, items: Array) -> Array:
        line, signal = np.concatenate([self._recent, items]), np.zeros(len(items), complex)
        for path, delay in enumerate(self._delays):
            signal += self._gain(path, len(items)) * line[len(self._recent) - delay :][: len(items)]
        self._recent, self._items_in = line[len(items) :], self._items_in + len(items)
        return signal

    def _gain(self, path: int, count: int) -> Array:
        if not self._impairment.doppler:
            return self._taps[path]
        times = self._items_in + np.arange(count)
        points = (
            np.arange(self._items_in // _FADE_STEP, (self._items_in + count) // _FADE_STEP + 2) * _FADE_STEP
        )
        waves = np.exp(1j * (points[:, None] * self._shifts[path] + self._starts[path]))
        return self._taps[path] / _SCATTERERS**0.5 * np.interp(times, points, waves.sum(axis=1))

    def _resampled(self, signal: Array) -> Array:
        if not self._impairment.clock_ppm:
            return signal
        line, step = np.concatenate([self._unread, signal]), 1 + self._impairment.clock_ppm * 1e-6
        count = max(math.floor((len(line) - 2 * _HALF_FILTER - self._fraction) / step) + 1, 0)
        resampled = np.empty(count, complex)
        resample(line, self._fraction, step, _interpolator(), resampled)
        used, self._fraction = divmod(self._fraction + count * step, 1)
        self._unread = line[int(used) :]
        return resampled

    def _turned(self, signal: Array) -> Array:
        offset, jitter = self._impairment.frequency_offset, self._impairment.phase_noise
        signal = signal * phasors(offset, len(signal)) * np.exp(1j * self._phase)
        self._phase = (self._phase + 2 * np.pi * offset * len(signal)) % (2 * np.pi)
        if jitter and len(signal):
            walk = np.cumsum(self._jitter.normal(0, jitter, len(signal)))
            signal *= np.exp(1j * walk)
            self._phase += walk[-1]
        return signal
