"""Sample types: how code samples are stored as the items of a stream."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.errors import InputError

INT24 = np.dtype("V3")  # little-endian, as in a WAV file; NumPy has no such integer


@dataclass(frozen=True)
class SampleType:
    """An item holds `width` code samples (I, then Q), each stored as a `number` in which `unit` means 1."""

    name: str
    item: np.dtype[Any]
    number: np.dtype[Any]
    unit: float = 1

    @property
    def width(self) -> int:
        return self.item.itemsize // self.number.itemsize

    @property
    def full_scale(self) -> int:
        """The stored value that a radio's converter takes for 1."""
        return 1 if self.number.kind == "f" or self is BITS else 2 ** (8 * self.number.itemsize - 1)

    @property
    def zero(self) -> float:
        """Unsigned samples are centred on half their range."""
        return self.full_scale - 0.5 if self.number.kind == "u" and self is not BITS else 0

    @property
    def headroom(self) -> float:
        """Full scale, in units. It is a power of two, so scaling by it rounds nothing."""
        return self.full_scale / self.unit

    def to_samples(self, items: Array) -> Floats:
        """Flat float32 samples. A hard bit that is neither 0 nor 1 becomes NaN."""
        numbers = items.view(self.number)
        if self is BITS:
            return np.array([-1, 1, np.nan], np.float32).take(numbers, mode="clip")
        if self.number == INT24:
            numbers = np.pad(items.view(np.uint8).reshape(-1, 3), [(0, 0), (1, 0)]).view("<i4").ravel() >> 8
        with np.errstate(over="ignore", invalid="ignore"):  # such a double becomes infinite, and so erased
            samples = (numbers - self.zero if self.zero else numbers).astype(np.float32, copy=False)
        return samples if self.unit == 1 else samples * np.float32(1 / self.unit)

    def to_signal(self, items: Array) -> Array:
        """float32 or complex64, in which full scale is 1."""
        samples = self.to_samples(items)
        if self.headroom != 1:
            samples = samples * np.float32(1 / self.headroom)
        return samples.view(np.complex64) if self.width == 2 else samples

    def from_signal(self, signal: Array) -> tuple[Array, int]:
        """The inverse, and how many values had to be clipped."""
        samples = np.ascontiguousarray(signal, np.complex64 if self.width == 2 else np.float32).view(
            np.float32
        )
        return self.to_items(samples if self.headroom == 1 else samples * np.float32(self.headroom))

    def to_items(self, samples: Array) -> tuple[Array, int]:
        """The items along the last axis, and how many samples had to be clipped."""
        if self is BITS:
            return (samples >= 0).astype(np.uint8), 0
        if self.number.kind == "f":
            return np.ascontiguousarray(samples, self.number).view(self.item), 0
        most = np.iinfo(self.number).max
        least = 0 if self.zero else -most
        levels = samples * self.unit  # a new array, which is then changed in place for speed
        levels += self.zero
        np.rint(levels, out=levels)
        clipped = levels.size - int(np.count_nonzero((least <= levels) & (levels <= most)))
        if clipped:
            levels = levels.clip(least, most)
        return levels.astype(self.number).view(self.item), clipped


BITS = SampleType("bits", np.dtype("u1"), np.dtype("u1"))
BYTES = SampleType("byte", np.dtype("u1"), np.dtype("u1"))  # payloads, never samples
SAMPLE_TYPES = {
    kind.name: kind
    for kind in [
        SampleType("float32", np.dtype("<f4"), np.dtype("<f4")),
        SampleType("complex64", np.dtype("<c8"), np.dtype("<f4")),
        SampleType("int16", np.dtype("<i2"), np.dtype("<i2"), 4096),
        SampleType("int8", np.dtype("i1"), np.dtype("i1"), 32),
        SampleType("sc16", np.dtype("<i4"), np.dtype("<i2"), 4096),
        SampleType("cs8", np.dtype("<i2"), np.dtype("i1"), 32),
        SampleType("cu8", np.dtype("<u2"), np.dtype("u1"), 32),
        BITS,
    ]
}
SAMPLE_TYPES |= {"cs16": SAMPLE_TYPES["sc16"], "cf32": SAMPLE_TYPES["complex64"]}
WAV_RATE = 48_000  # if none is given, since a WAV file must state one
SUFFIXES = (".cu8", ".cs8", ".cs16", ".cf32")  # the extensions that name a type


def stored_as(number: np.dtype[Any], width: int) -> SampleType:
    """The type that a file's header describes, which need not be one that has a name of its own."""
    for kind in SAMPLE_TYPES.values():
        if (kind.number, kind.width) == (number, width) and kind is not BITS:
            return kind
    name = "complex " * (width == 2) + "big-endian " * (number.byteorder == ">")
    unit = 1 if number.kind == "f" else max(2 ** (8 * number.itemsize - 4), 32)
    item = np.dtype(f"V{width * number.itemsize}")
    return SampleType(name + ("int24" if number == INT24 else number.name), item, number, unit)


def sample_type_for(name: str | None, suffix: str, usual: str) -> SampleType:
    """The named type, or else the one that a file's extension gives, or else the usual one."""
    if name is None:
        name = suffix[1:] if suffix in SUFFIXES else usual
    if name not in SAMPLE_TYPES:
        raise InputError(f"the sample type must be one of {', '.join(SAMPLE_TYPES)}, got {name!r}")
    return SAMPLE_TYPES[name]


def type_as_numbers(kind: SampleType) -> tuple[float, ...]:
    """What `type_from_numbers` needs, for a place such as a frame's meta that holds only numbers."""
    return ord(kind.number.kind), kind.number.itemsize, kind.width, kind.unit, kind is BITS


def type_from_numbers(letter: float, size: float, width: float, unit: float, bits: float) -> SampleType:
    if bits:
        return BITS
    kind = stored_as(np.dtype(f"<{chr(int(letter))}{int(size)}"), int(width))
    return kind if kind.unit == unit else replace(kind, unit=unit)
