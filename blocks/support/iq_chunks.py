"""Turns rows of iq back into the `Chunk`s that a `Receiver` takes. The `Demodulator` uses this module.

An `IqSource` puts each chunk's sample type, gaps and tags into the meta of its rows, and this module reads
them out again. A *notch* is something that an `InterferenceFilter` removed; see `radio.interference.notches`.
"""

import math

import numpy as np

from sparc_stream.base.arrays import Array, Doubles
from sparc_stream.blocks.support.ports import GAPS, NOTCHES, SAMPLE_TYPE, SKIPPED, TAG, VLEN, row_value
from sparc_stream.errors import InputError
from sparc_stream.formats.samples import SAMPLE_TYPES, type_from_numbers
from sparc_stream.formats.tags import Tag
from sparc_stream.io.base import Chunk
from sparc_stream.radio.interference.notches import NO_NOTCHES, moved
from sparc_stream.runtime.frames import Frames


class IqChunks:
    """Converts the rows of one stream, in order.

    `kind` is the sample type in which the stream was stored, if the meta gives it, or else the rows' type.
    """

    def __init__(self, first_row: Frames, tag_key: str) -> None:
        self._row_type = SAMPLE_TYPES["complex64" if np.iscomplexobj(first_row.data) else "float32"]
        self.kind = self._row_type
        if SAMPLE_TYPE in first_row.meta:
            stored = type_from_numbers(*row_value(first_row, SAMPLE_TYPE))
            if stored.width == self._row_type.width:
                self.kind = stored
        self._tag_key = tag_key
        self._sample_count = 0
        # The latest values in the rows' meta.
        self._gaps = row_value(first_row, GAPS, 0)
        self._skipped = 0
        self._notches = NO_NOTCHES

    def convert(self, row: Frames) -> tuple[Chunk, Doubles]:
        """Return the next row as a chunk, and its notches with times in samples from the chunk's start."""
        notches = self._new_notches(row)
        samples = self._samples_of(row)
        gaps = row_value(row, GAPS, self._gaps)
        after_gap = gaps != self._gaps
        self._gaps = gaps
        self._skipped = int(row_value(row, SKIPPED, self._skipped))
        offset = self._sample_count + self._skipped
        self._sample_count += len(samples)
        return Chunk(samples, offset, self._tags(row, offset), after_gap, row_value(row, VLEN, 1)), notches

    def _new_notches(self, row: Frames) -> Doubles:
        """The row's notches, unless they were seen before: a block that splits a row may repeat its meta."""
        if NOTCHES not in row.meta or np.array_equal(row.meta[NOTCHES][0], self._notches):
            return NO_NOTCHES
        [self._notches] = row.meta[NOTCHES]
        return moved(self._notches, -self._sample_count)

    def _samples_of(self, row: Frames) -> Array:
        """The row's samples, rescaled so that 1 is the `unit` of `kind`, and no longer its full scale."""
        if np.iscomplexobj(row.data) and self._row_type.width == 1:
            raise InputError("a stream of iq began with real rows, and now has complex ones")
        samples = np.ascontiguousarray(row.data[0], self._row_type.item)
        if self.kind.headroom == 1:
            return samples
        return (samples.view(np.float32) * np.float32(self.kind.headroom)).view(samples.dtype)

    def _tags(self, row: Frames, offset: int) -> list[Tag]:
        """In meta, NaN stands for no tag, and infinity for a tag whose value is not a length."""
        value = row_value(row, TAG, math.nan)
        if math.isnan(value):
            return []
        return [Tag(offset, self._tag_key, None if math.isinf(value) else int(value))]
