"""A model of two radios and the air between them, for a complex stream that comes in chunks.

The `RadioSimulator` block runs an `Air`. That applies, in order: echoes and fading, the sample clock's error,
the frequency offset and phase noise, Gaussian noise, interferers, DC, and quantisation.

An *item* is one complex sample.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sparc_stream.base.arrays import Array, Doubles
from sparc_stream.base.checks import real_number, seed_number, whole_number
from sparc_stream.errors import InputError
from sparc_stream.kernels.resampler import resample
from sparc_stream.radio.signals import phasors
from sparc_stream.radio.simulator.interferers import parse_interferer

_HALF_FILTER = 24  # items on each side of the interpolator, which is flat to 0.45 of the sample rate
_PHASES = 256  # fractions of an item for which the interpolator is tabulated
_KAISER_BETA = 7
_SCATTERERS = 16  # sinusoids that make up one fading path
_FADE_STEP = 16  # a fading path's gain is computed once in this many items, and interpolated between
_MOST_ECHOES = 1024


@dataclass(frozen=True)
class Impairment:
    """What happens to the signal. `blocks.RadioSimulator` describes each field."""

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
            taps = np.zeros(0)  # the check below refuses this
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
    """A Kaiser-windowed sinc, as (_PHASES + 1, taps). Row p is for the fraction p/_PHASES of an item."""
    distances = np.arange(1 - _HALF_FILTER, _HALF_FILTER + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (distances / _HALF_FILTER) ** 2))
    return np.sinc(distances) * window / np.i0(_KAISER_BETA)


class _Multipath:
    """Echoes with a total power of 1. `doppler` is the largest Doppler shift, in cycles per item.

    With a Doppler shift, each path fades by Clarke's model: its gain is a sum of shifted sinusoids.
    """

    def __init__(self, echoes: Sequence[complex], doppler: float, rng: np.random.Generator) -> None:
        taps = np.trim_zeros(np.array(echoes, complex), "f")  # a delay that all paths share changes nothing
        self._delays = np.flatnonzero(taps)
        self._taps = taps[self._delays] / np.linalg.norm(taps)
        self._fades = doppler != 0
        arrival_angles, self._phases = rng.uniform(0, 2 * np.pi, (2, len(self._delays), _SCATTERERS))
        self._shifts = 2 * np.pi * doppler * np.cos(arrival_angles)  # in radians per item
        self.longest_delay = int(self._delays[-1])
        self._recent = np.zeros(self.longest_delay, complex)
        self._time = 0  # items so far

    def apply(self, items: Array) -> Array:
        count = len(items)
        line = np.concatenate([self._recent, items])
        signal = np.zeros(count, complex)
        for path, delay in enumerate(self._delays):
            first = self.longest_delay - delay
            signal += self._gain(path, count) * line[first : first + count]
        self._recent = line[count:]
        self._time += count
        return signal

    def _gain(self, path: int, count: int) -> Array:
        """A path's gain over the next `count` items."""
        if not self._fades:
            return self._taps[path]
        times = self._time + np.arange(count)
        points = np.arange(self._time // _FADE_STEP, (self._time + count) // _FADE_STEP + 2) * _FADE_STEP
        waves = np.exp(1j * (points[:, None] * self._shifts[path] + self._phases[path]))
        return self._taps[path] / _SCATTERERS**0.5 * np.interp(times, points, waves.sum(axis=1))


class _ClockError:
    """Resamples the signal, as if the sender's sample clock were `ppm` faster than the receiver's."""

    def __init__(self, ppm: float) -> None:
        self._ppm = ppm
        self.delay = _HALF_FILTER + 1 if ppm else 0
        self._unread = np.zeros(_HALF_FILTER - 1, complex)
        self._fraction = 0.0  # the next output's filter starts this far after the first unread item

    def apply(self, signal: Array) -> Array:
        if not self._ppm:
            return signal
        step = 1 + self._ppm * 1e-6
        line = np.concatenate([self._unread, signal])
        count = max(math.floor((len(line) - 2 * _HALF_FILTER - self._fraction) / step) + 1, 0)
        resampled = np.empty(count, complex)
        resample(line, self._fraction, step, _interpolator(), resampled)
        used, self._fraction = divmod(self._fraction + count * step, 1)
        self._unread = line[int(used) :]
        return resampled


class _Oscillator:
    """A frequency offset, and a phase that takes a random walk.

    `frequency_offset` is in cycles per item. `phase_noise` is the rms of each item's step, in radians.
    """

    def __init__(self, frequency_offset: float, phase_noise: float, rng: np.random.Generator) -> None:
        self._offset = frequency_offset
        self._phase_noise = phase_noise
        self._rng = rng
        self._phase = 0.0  # in radians

    def apply(self, signal: Array) -> Array:
        signal = signal * phasors(self._offset, len(signal)) * np.exp(1j * self._phase)
        self._phase = (self._phase + 2 * np.pi * self._offset * len(signal)) % (2 * np.pi)
        if self._phase_noise and len(signal):
            walk = np.cumsum(self._rng.normal(0, self._phase_noise, len(signal)))
            signal *= np.exp(1j * walk)
            self._phase += walk[-1]
        return signal


def _quantised(signal: Array, bits: int) -> Array:
    """The output of a mid-rise converter whose full scale is 1."""
    steps = 2 ** (bits - 1)  # between 0 and full scale
    levels = np.floor(signal.view(float) * steps).clip(-steps, steps - 1)
    return ((levels + 0.5) / steps).view(complex)


class Air:
    """Applies an impairment. The output depends on the seed, and not on how the stream is cut up."""

    def __init__(self, impairment: Impairment, seed: int) -> None:
        self._impairment = impairment
        rng = np.random.default_rng(seed_number("seed", seed))
        self._noise_rng, phase_rng, fading_rng = rng.spawn(3)
        self._interferers = [parse_interferer(text, rng.spawn(1)[0]) for text in impairment.interferers]
        self._multipath = _Multipath(impairment.echoes, impairment.doppler, fading_rng)
        self._clock_error = _ClockError(impairment.clock_ppm)
        self._oscillator = _Oscillator(impairment.frequency_offset, impairment.phase_noise, phase_rng)

    @property
    def delay(self) -> int:
        """How many more items must go in for the last one to have come out."""
        return self._multipath.longest_delay + self._clock_error.delay

    def carry(self, items: Array, amplitude: float, deviation: float) -> Array:
        """Return the items as the receiver gets them. A clock error changes their number.

        `amplitude` is the signal's rms, which sets the levels of the interferers and the DC. `deviation` is
        the noise's rms. Both are for I or Q alone.
        """
        signal = self._multipath.apply(items)
        signal = self._clock_error.apply(signal)
        signal = self._oscillator.apply(signal)
        if deviation:
            signal += deviation * self._noise_rng.standard_normal(2 * len(signal)).view(complex)
        for interferer in self._interferers:
            signal += amplitude * 2**0.5 * interferer.next(len(signal))  # our complex rms is √2·amplitude
        signal += self._impairment.dc * amplitude * (1 + 1j)
        if self._impairment.bits:
            signal = _quantised(signal, self._impairment.bits)
        return signal.astype(np.complex64)
