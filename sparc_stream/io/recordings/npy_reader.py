"""Samples from NumPy's .npy files.

An array's samples are read row after row, whichever order they are stored in. Axes of length 1 are ignored.
A real array holds I and Q in two cases:

- Its last axis has length 2, as in the shape (N, 2).
- Its first axis has length 2, as in (2, N), and it is stored column by column, as a transposed (N, 2) is.

An array of shape (2, N) that is stored row by row could also be two real frames, and is refused.
"""

import io
import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparc_stream.errors import InputError
from sparc_stream.formats.samples import SampleType, stored_as
from sparc_stream.io.files.byte_stream import READ_ITEMS, ByteStream
from sparc_stream.io.recordings.parts import Content, Header, bits_or_bytes, cut_short, stated_bytes

MAGIC = b"\x93NUMPY"

_FORMAT = ".npy"
_VERSION_END = len(MAGIC) + 2  # the version takes two bytes, and the header's length follows
_LONGEST_HEADER = 2**20  # bytes
_MOST_NUMBERS = 2**63
_EVIDENCE_OF_BITS = 128  # how many of an array's first bytes `bits_or_bytes` examines


@dataclass(frozen=True)
class _ArrayHeader:
    shape: tuple[int, ...]
    by_columns: bool  # NumPy's fortran_order
    number: np.dtype[Any]  # the array's dtype

    @property
    def long_axes(self) -> list[int]:
        """The shape without its axes of length 1, which do not affect the order of the numbers."""
        return [length for length in self.shape if length > 1]

    @property
    def count(self) -> int:
        """The number of elements in the array."""
        return math.prod(max(length, 0) for length in self.shape)

    @property
    def has_pairs_in_rows(self) -> bool:
        return self._is_real_table and self.long_axes[-1] == 2

    @property
    def has_pairs_in_columns(self) -> bool:
        return self._is_real_table and self.long_axes[0] == 2 and not self.has_pairs_in_rows

    @property
    def needs_reordering(self) -> bool:
        """Whether the stored order is not the samples' order. Columns that are I and Q need no reordering."""
        several_rows = len(self.long_axes) > 1 and self.count > 0
        return self.by_columns and several_rows and not self.has_pairs_in_columns

    @property
    def kind(self) -> SampleType:
        if self.number.kind == "c":
            byte_order = self.number.str[0]
            real_part = np.dtype(f"{byte_order}f{self.number.itemsize // 2}")
            return stored_as(real_part, width=2)
        paired = self.has_pairs_in_rows or (self.by_columns and self.has_pairs_in_columns)
        return stored_as(self.number, width=2 if paired else 1)

    @property
    def _is_real_table(self) -> bool:
        return self.number.kind != "c" and len(self.long_axes) > 1


def content(stream: ByteStream) -> Content:
    """Yield each array that was saved to the file, and then any bare samples that were appended."""
    while (yield from stream.peek(len(MAGIC))) == MAGIC:
        array = yield from _read_header(stream)
        _check(array, stream)
        start = yield from stream.peek(_EVIDENCE_OF_BITS)
        yield Header(_FORMAT, bits_or_bytes(array.kind, start))
        if array.needs_reordering:
            yield from _row_after_row(stream, array)
        else:
            yield from stated_bytes(stream, array.count * array.number.itemsize, _FORMAT)
    yield from stream.pieces()


def _refusal(stream: ByteStream, cause: str) -> InputError:
    return InputError(f"cannot read the .npy file {stream.name}: {cause}")


def _read_header(stream: ByteStream) -> Generator[None, None, _ArrayHeader]:
    major_version = yield from stream.peek(1, after=len(MAGIC))
    if major_version == b"\x01":
        length_bytes = 2
        parse = np.lib.format.read_array_header_1_0
    else:
        length_bytes = 4
        parse = np.lib.format.read_array_header_2_0
    # NumPy's parser takes the length field and the header together, so `size` covers both.
    length = yield from stream.peek(length_bytes, after=_VERSION_END)
    size = length_bytes + min(int.from_bytes(length, "little"), _LONGEST_HEADER)
    raw = yield from stream.peek(size, after=_VERSION_END)
    try:
        array = _ArrayHeader(*parse(io.BytesIO(raw)))
    except Exception as error:  # a damaged header makes NumPy's tokeniser raise errors of many types
        raise _refusal(stream, str(error)) from error
    yield from stream.skip(_VERSION_END + size)
    return array


def _check(array: _ArrayHeader, stream: ByteStream) -> None:
    """Refuse an array that is not samples, is ambiguous, or cannot be put in order."""
    if array.number.kind not in "iufc" or array.count > _MOST_NUMBERS:
        raise _refusal(
            stream,
            f"it holds {array.number} of shape {array.shape}; save real or complex samples in one dimension",
        )
    if array.has_pairs_in_columns and len(array.long_axes) == 2 and not array.by_columns:
        raise _refusal(
            stream,
            "its two rows could be I and Q, or two frames; save I + 1j·Q, or the samples in one dimension",
        )
    if array.needs_reordering and not stream.is_regular_file:
        raise _refusal(
            stream,
            f"its array of shape {array.shape} is stored column by column, which a pipe cannot reorder; "
            "name the file itself, or save numpy.ascontiguousarray(samples)",
        )


def _row_after_row(stream: ByteStream, array: _ArrayHeader) -> Content:
    """Yield the numbers of an array that is stored column by column, in the order of its rows."""
    size = array.count * array.number.itemsize
    stored = stream.mapped(size)
    if len(stored) < size:  # every row would lack its end, so no part of the array is usable
        raise cut_short(stream, size - len(stored), _FORMAT)
    numbers = np.frombuffer(stored, array.number).reshape(array.long_axes, order="F")
    for start in range(0, array.count, READ_ITEMS):
        yield numbers.flat[start : start + READ_ITEMS].tobytes()
