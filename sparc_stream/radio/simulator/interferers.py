"""Other people's signals, for a simulated radio to add.

Frequencies are in cycles per sample, and times are in samples. "Our" signal is the link's own.
"""

import math
import re
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.base.checks import real_number
from sparc_stream.errors import InputError

# The kind, the level and any settings, in lower case: "fm:10db,at=0.2".
_TEXT = re.compile(r"(\w+):([^,]+)db((?:,\w+=[^,]+)*)")
_RANGES = {"at": (-0.5, 0.5), "width": (1e-6, 1), "length": (1, 1e9), "period": (1, 1e9)}
_VOICE_TONES = 8
_KEYED_BITS = 4096  # a keyed carrier's bits repeat after this many


class Interferer(ABC):
    """A signal whose power, while it is on, is `level_db` above ours.

    Its samples do not depend on how many are asked for at a time.
    """

    defaults: ClassVar[dict[str, float]]  # the default of each setting; "at" is the centre frequency

    def __init__(self, level_db: float, settings: dict[str, float], rng: np.random.Generator) -> None:
        self._amplitude = 10 ** (level_db / 20)
        self._settings = self.defaults | settings
        self._rng = rng
        self._time = 0
        self._draw()

    def _draw(self) -> None:  # noqa: B027
        """Draw the random parameters that stay the same for the whole stream."""

    def next(self, count: int) -> Array:
        """The next `count` samples, scaled for a signal of ours that has unit power."""
        times = self._time + np.arange(count)
        self._time += count
        carrier = np.exp(2j * np.pi * self._settings["at"] * times)
        return self._amplitude * self._baseband(times) * carrier

    @abstractmethod
    def _baseband(self, times: Array) -> Array: ...


class Carrier(Interferer):
    defaults: ClassVar = {"at": 0.1037}

    def _baseband(self, times: Array) -> Array:
        return np.ones(len(times))


class Fm(Interferer):
    """A carrier that a few tones modulate, as a voice would. Nearly all its power lies within `width`."""

    defaults: ClassVar = {"at": 0.1037, "width": 0.00625}

    def _draw(self) -> None:
        # The tones' frequencies, in cycles per sample.
        self._tones = self._settings["width"] * self._rng.uniform(0.02, 0.2, _VOICE_TONES)
        self._phases = self._rng.uniform(0, 2 * np.pi, _VOICE_TONES)

    def _baseband(self, times: Array) -> Array:
        # The peak frequency deviation that each tone causes. Together they have an rms of a sixth of the
        # width.
        deviation = self._settings["width"] / 6 * math.sqrt(2 / _VOICE_TONES)
        phase = np.zeros(len(times))
        for tone, start in zip(self._tones, self._phases, strict=True):
            phase += deviation / tone * np.sin(2 * np.pi * tone * times + start)
        return np.exp(1j * phase)


class Keyed(Interferer):
    """A carrier that random bits, of `length` samples each, turn on and off."""

    defaults: ClassVar = {"at": 0.24, "length": 1500}

    def _draw(self) -> None:
        self._bits = self._rng.integers(0, 2, _KEYED_BITS)

    def _baseband(self, times: Array) -> Array:
        return self._bits.take((times / self._settings["length"]).astype(int), mode="wrap")


class Pulses(Interferer):
    """White noise, for the first `length` samples of each `period`."""

    defaults: ClassVar = {"at": 0, "length": 200, "period": 2000}

    def _baseband(self, times: Array) -> Array:
        on = times % self._settings["period"] < self._settings["length"]
        signal = np.zeros(len(times), complex)
        signal[on] = self._rng.normal(0, 0.5**0.5, 2 * np.count_nonzero(on)).view(complex)
        return signal


_KINDS: dict[str, type[Interferer]] = {"carrier": Carrier, "fm": Fm, "keyed": Keyed, "pulses": Pulses}


def parse_interferer(text: str, rng: np.random.Generator) -> Interferer:
    """Make an interferer from text such as "fm:10dB,at=0.2". `blocks.RadioSimulator` lists the settings."""
    match = _TEXT.fullmatch(text.lower().replace(" ", "")) if isinstance(text, str) else None
    if not match or match[1] not in _KINDS:
        raise InputError(
            f"an interferer is one of {', '.join(_KINDS)}, with its level and any settings, got {text!r}; "
            "try carrier:10dB or fm:0dB,at=0.2"
        )
    name, level, options = match.groups()
    kind = _KINDS[name]
    settings = {}
    for option in options.split(",")[1:]:
        key, _, value = option.partition("=")
        if key not in kind.defaults:
            raise InputError(f"{name} has the settings {', '.join(kind.defaults)}, got {key!r} in {text!r}")
        settings[key] = _number(f"{key} in {text!r}", value, *_RANGES[key])
    return kind(_number(f"the level in {text!r}", level, -120, 120), settings, rng)


def _number(name: str, text: str, least: float, most: float) -> float:
    try:
        value = float(text)
    except ValueError:
        raise InputError(f"{name} must be a number, got {text!r}") from None
    return real_number(name, value, least, most)
