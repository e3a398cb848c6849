"""The types in which samples are stored in a file or a message, and their conversion to and from floats.

Readers and writers move stored items, and the blocks convert them with a `SampleType`. An *item* is GNU
Radio's word for one element of a stream: one *number* for a real sample, or two numbers for I and Q. Stored
numbers are converted to floats on one of two scales:

- *samples* are flat float32, with any I and Q interleaved. They are on the code's scale, on which a codeword
  has a mean power of 1, and the type's `unit` becomes 1;
- a *signal* is float32 or complex64 on a radio's scale, on which the type's `full_scale` becomes 1.

In an integer type, `unit` is below `full_scale`, which leaves room for a codeword's peaks. The type `BITS`
stores *hard bits*, one to a byte: 0 for a sample of -1, and 1 for a sample of +1.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.errors import InputError

INT24 = np.dtype("V3")  # little-endian, as in a WAV file; NumPy has no such integer

_SAMPLE_OF_BYTE = np.array([-1, 1, np.nan], np.float32)  # for a hard bit that is 0, 1, or anything higher


@dataclass(frozen=True)
class SampleType:
    """One way to store samples, such as float32 or cu8."""

    name: str
    item: np.dtype[Any]  # any dtype of an item's size: sc16's two int16 travel as one int32
    number: np.dtype[Any]  # the dtype of a real sample, or of each of I and Q
    unit: float = 1  # the stored value that stands for 1 on the code's scale

    @property
    def width(self) -> int:
        """The numbers in an item: 1 for a real type, and 2 for I and Q."""
        return self.item.itemsize // self.number.itemsize

    @property
    def full_scale(self) -> int:
        """The stored magnitude that stands for 1 on a radio's scale, such as 32768 for int16."""
        if self.number.kind == "f" or self is BITS:
            return 1
        return int(2 ** (8 * self.number.itemsize - 1))

    @property
    def zero(self) -> float:
        """The stored value of a sample of 0. Unsigned samples are centred on half their range."""
        if self.number.kind == "u" and self is not BITS:
            return self.full_scale - 0.5
        return 0

    @property
    def headroom(self) -> float:
        """Full scale on the code's scale, as a ratio of amplitudes: 8 for int16, and 1 for floats.

        The ratio is a power of two, so scaling by it rounds nothing.
        """
        return self.full_scale / self.unit

    def to_samples(self, items: Array) -> Floats:
        """Convert items to flat float32 on the code's scale. A hard bit other than 0 or 1 becomes NaN."""
        numbers = items.view(self.number)
        if self is BITS:
            return _SAMPLE_OF_BYTE.take(numbers, mode="clip")
        if self.number == INT24:
            numbers = _int24_as_int32(items)
        # A double that is too large for float32 becomes infinite, and the receiver erases it.
        with np.errstate(over="ignore", invalid="ignore"):
            if self.zero:
                numbers = numbers - self.zero
            samples = numbers.astype(np.float32, copy=False)
        if self.unit == 1:
            return samples
        return samples * np.float32(1 / self.unit)

    def to_signal(self, items: Array) -> Array:
        """Convert items to float32 or complex64 on a radio's scale, on which full scale is 1."""
        samples = self.to_samples(items)
        if self.headroom != 1:
            samples = samples * np.float32(1 / self.headroom)
        return samples.view(np.complex64) if self.width == 2 else samples

    def from_signal(self, signal: Array) -> tuple[Array, int]:
        """The inverse of `to_signal`. Returns the items, and how many numbers had to be clipped."""
        signal_type = np.complex64 if self.width == 2 else np.float32
        samples = np.ascontiguousarray(signal, signal_type).view(np.float32)
        if self.headroom != 1:
            samples = samples * np.float32(self.headroom)
        return self.to_items(samples)

    def to_items(self, samples: Array) -> tuple[Array, int]:
        """The inverse of `to_samples`, on the last axis. Returns the items, and how many numbers clipped."""
        if self is BITS:
            return (samples >= 0).astype(np.uint8), 0
        if self.number.kind == "f":
            return np.ascontiguousarray(samples, self.number).view(self.item), 0
        most = np.iinfo(self.number).max
        least = 0 if self.zero else -most  # a signed type is clipped symmetrically
        levels = samples * self.unit  # a new array, which is then changed in place for speed
        levels += self.zero
        np.rint(levels, out=levels)
        clipped = levels.size - int(np.count_nonzero((least <= levels) & (levels <= most)))
        if clipped:
            levels = levels.clip(least, most)
        return levels.astype(self.number).view(self.item), clipped


def _int24_as_int32(items: Array) -> Array:
    """Each number goes into the top three bytes of an int32, and shifting it down extends its sign."""
    three_bytes = items.view(np.uint8).reshape(-1, 3)
    four_bytes = np.pad(three_bytes, [(0, 0), (1, 0)])
    return four_bytes.view("<i4").ravel() >> 8


BITS = SampleType("bits", np.dtype("u1"), np.dtype("u1"))
BYTES = SampleType("byte", np.dtype("u1"), np.dtype("u1"))  # for the user's data, and never for samples
SAMPLE_TYPES = {
    kind.name: kind
    for kind in [
        SampleType("float32", np.dtype("<f4"), np.dtype("<f4")),
        SampleType("complex64", np.dtype("<c8"), np.dtype("<f4")),
        SampleType("int16", np.dtype("<i2"), np.dtype("<i2"), unit=4096),
        SampleType("int8", np.dtype("i1"), np.dtype("i1"), unit=32),
        SampleType("sc16", np.dtype("<i4"), np.dtype("<i2"), unit=4096),
        SampleType("cs8", np.dtype("<i2"), np.dtype("i1"), unit=32),
        SampleType("cu8", np.dtype("<u2"), np.dtype("u1"), unit=32),
        BITS,
    ]
}
SAMPLE_TYPES |= {"cs16": SAMPLE_TYPES["sc16"], "cf32": SAMPLE_TYPES["complex64"]}  # other names in use
WAV_RATE = 48_000  # in Hz; the default sample rate of a WAV file, whose header must state a rate
SUFFIXES = (".cu8", ".cs8", ".cs16", ".cf32")  # the extensions that name a type


def stored_as(number: np.dtype[Any], width: int) -> SampleType:
    """The type whose items are `width` numbers of the dtype `number`.

    A file's header may describe a type that is not in `SAMPLE_TYPES`, and a new type is then made for it.
    """
    for kind in SAMPLE_TYPES.values():
        if kind.number == number and kind.width == width and kind is not BITS:
            return kind

    name = "int24" if number == INT24 else number.name
    if number.byteorder == ">":
        name = f"big-endian {name}"
    if width == 2:
        name = f"complex {name}"
    unit = 1
    if number.kind != "f":
        # As in `SAMPLE_TYPES`, the unit is an eighth of full scale, or a quarter if there are only 8 bits.
        full_scale = 2 ** (8 * number.itemsize - 1)
        unit = full_scale // 4 if number.itemsize == 1 else full_scale // 8
    opaque_item = np.dtype(f"V{width * number.itemsize}")
    return SampleType(name, opaque_item, number, unit)


def sample_type_for(name: str | None, suffix: str, usual: str) -> SampleType:
    """The type called `name`. With None, the type that the file's `suffix` names, or else `usual`."""
    if name is None:
        name = suffix[1:] if suffix in SUFFIXES else usual
    if name not in SAMPLE_TYPES:
        raise InputError(f"the sample type must be one of {', '.join(SAMPLE_TYPES)}, got {name!r}")
    return SAMPLE_TYPES[name]


def type_as_numbers(kind: SampleType) -> tuple[float, ...]:
    """Encode a type as the arguments of `type_from_numbers`, since a frame's meta can hold only numbers."""
    return ord(kind.number.kind), kind.number.itemsize, kind.width, kind.unit, kind is BITS


def type_from_numbers(letter: float, size: float, width: float, unit: float, bits: float) -> SampleType:
    """The inverse of `type_as_numbers`.

    `letter` is the character code of NumPy's kind of number, such as ord("f"), and `size` is the bytes in one
    number. `width` and `unit` are as in `SampleType`, and `bits` is nonzero for hard bits.
    """
    if bits:
        return BITS
    kind = stored_as(np.dtype(f"<{chr(int(letter))}{int(size)}"), int(width))
    return kind if kind.unit == unit else replace(kind, unit=unit)
