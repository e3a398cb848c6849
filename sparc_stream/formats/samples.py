"""Sample types: how code samples are stored as the items of a stream."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparc_stream.arrays import Array, Floats


@dataclass(frozen=True)
class SampleType:
    """An item holds `width` code samples (I, then Q), each stored as a `number` in which `unit` means 1."""

    name: str
    item: np.dtype[Any]
    number: np.dtype[Any]
    unit: float
    sigmf: str

    @property
    def width(self) -> int:
        return self.item.itemsize // self.number.itemsize

    def to_samples(self, items: Array) -> Floats:
        """Flat float32 samples. A hard bit that is neither 0 nor 1 becomes NaN."""
        numbers = items.view(self.number)
        if self is BITS:
            return np.array([-1, 1, np.nan], np.float32).take(numbers, mode="clip")
        return numbers if self.unit == 1 else numbers * np.float32(1 / self.unit)

    def to_items(self, samples: Array) -> tuple[Array, int]:
        """The items along the last axis, and how many samples had to be clipped."""
        if self is BITS:
            return (samples >= 0).astype(np.uint8), 0
        if self.unit == 1:
            return np.ascontiguousarray(samples, self.number).view(self.item), 0
        rounded, most = np.rint(samples * self.unit), np.iinfo(self.number).max
        return rounded.clip(-most, most).astype(self.number).view(self.item), int(
            np.sum(np.abs(rounded) > most)
        )


BITS = SampleType("bits", np.dtype("u1"), np.dtype("u1"), 1, "ru8")
BYTES = SampleType("byte", np.dtype("u1"), np.dtype("u1"), 1, "ru8")  # payloads, never samples
SAMPLE_TYPES = {
    kind.name: kind
    for kind in [
        SampleType("float32", np.dtype("<f4"), np.dtype("<f4"), 1, "rf32_le"),
        SampleType("complex64", np.dtype("<c8"), np.dtype("<f4"), 1, "cf32_le"),
        SampleType("int16", np.dtype("<i2"), np.dtype("<i2"), 4096, "ri16_le"),
        SampleType("int8", np.dtype("i1"), np.dtype("i1"), 32, "ri8"),
        SampleType("sc16", np.dtype("<i4"), np.dtype("<i2"), 4096, "ci16_le"),
        BITS,
    ]
}
