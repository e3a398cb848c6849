"""Rows of iq as the chunks that a receiver takes."""

import math

import numpy as np

from sparc_stream.base.arrays import Doubles
from sparc_stream.blocks.support.ports import GAPS, NOTCHES, SAMPLE_TYPE, SKIPPED, TAG, VLEN, row_value
from sparc_stream.errors import InputError
from sparc_stream.formats.samples import SAMPLE_TYPES, type_from_numbers
from sparc_stream.formats.tags import Tag
from sparc_stream.io.base import Chunk
from sparc_stream.radio.interference.notches import NO_NOTCHES, moved
from sparc_stream.runtime.frames import Frames


class IqChunks:
    """Follows one stream from its first row. `kind` is the type that it was stored as, if the rows say."""

    def __init__(self, first_row: Frames, tag_key: str) -> None:
        self._floats = SAMPLE_TYPES["complex64" if np.iscomplexobj(first_row.data) else "float32"]
        stored = (
            type_from_numbers(*row_value(first_row, SAMPLE_TYPE)) if SAMPLE_TYPE in first_row.meta else None
        )
        self.kind = stored if stored and stored.width == self._floats.width else self._floats
        self._tag_key = tag_key
        self._samples = 0
        self._gaps = row_value(first_row, GAPS, 0)
        self._skipped = 0
        self._notches = NO_NOTCHES  # the last that came

    def notches(self, row: Frames) -> Doubles:
        """Those that come with the next row, counted from its start. A block may have repeated them."""
        if NOTCHES not in row.meta or np.array_equal(row.meta[NOTCHES][0], self._notches):
            return NO_NOTCHES
        [self._notches] = row.meta[NOTCHES]
        return moved(self._notches, -self._samples)

    def chunk(self, row: Frames) -> Chunk:
        """Its samples are in the units of `kind`."""
        if np.iscomplexobj(row.data) and self._floats.width == 1:
            raise InputError("a stream of iq began with real rows, and now has complex ones")
        samples = np.ascontiguousarray(row.data[0], self._floats.item)
        if self.kind.headroom != 1:
            samples = (samples.view(np.float32) * np.float32(self.kind.headroom)).view(samples.dtype)
        gaps = row_value(row, GAPS, self._gaps)
        after_gap = gaps != self._gaps
        self._gaps = gaps
        self._skipped = int(row_value(row, SKIPPED, self._skipped))
        offset = self._samples + self._skipped
        self._samples += len(samples)

        value = row_value(row, TAG, math.nan)
        tags = (
            []
            if math.isnan(value)
            else [Tag(offset, self._tag_key, None if math.isinf(value) else int(value))]
        )
        return Chunk(samples, offset, tags, after_gap, row_value(row, VLEN, 1))
