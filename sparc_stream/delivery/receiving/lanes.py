"""One output for several streams, each of which must come out in one piece."""

import json
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.delivery.scratch import Scratch
from sparc_stream.io.base import Writer

# Holes are filled with so many bytes of zeros at most, so that a false header cannot fill a disk.
_FREE_ZEROS = 2**26
_ZEROS_PER_BYTE = 16  # of data that has been written

_RECORD = struct.Struct("<QQI")  # the bytes of zeros, of items and of metadata


class Destination:
    """A writer, and the count of what it has been given."""

    def __init__(self, writer: Writer, item: np.dtype[Any], scratch_folder: str | None) -> None:
        self.writer = writer
        self.item = item
        self.scratch_folder = scratch_folder
        self.size = 0  # bytes
        self._zeros_left = _FREE_ZEROS

    def write(self, items: Array, metadata: Mapping[str, Any]) -> None:
        self.writer.write(items, metadata)
        self.size += items.nbytes
        self._zeros_left += _ZEROS_PER_BYTE * items.nbytes

    def fill(self, count: int, credit: int) -> bool:
        """Add so many bytes of zeros, if that is allowed. `credit` bytes of data are sure to follow."""
        if count > self._zeros_left + _ZEROS_PER_BYTE * credit:
            return False
        self.writer.write_zeros(count // self.item.itemsize, self.item)
        self.size += count
        self._zeros_left -= count
        return True

    def overwrite(self, position: int, items: Array) -> None:
        """Replace zeros."""
        self.writer.overwrite(position, items)
        self._zeros_left += (_ZEROS_PER_BYTE + 1) * items.nbytes


class Lane:
    """One stream's way to the destination. While it is another's turn, what is written waits here."""

    def __init__(self, destination: Destination) -> None:
        self.is_open = False
        self.start: int | None = None  # where its first byte lies in the output
        self.size = 0  # bytes that have reached the output, zeros too
        self.holes_closed = False  # whether any was too large to fill
        self.credit = 0  # bytes of data that the stream holds for it
        self._destination = destination
        self._reserved = False
        self._waiting: Scratch | None = None
        self._mark = 0  # in that

    @property
    def flows(self) -> bool:
        """Whether what is written goes straight to the output."""
        return self.is_open or self._reserved

    @property
    def has_waiting(self) -> bool:
        return self._waiting is not None

    def write(self, items: Array, metadata: Mapping[str, Any]) -> None:
        if self.is_open:
            self._destination.write(items, metadata)
        elif self._reserved:
            assert self.start is not None
            self._destination.overwrite(self.start + self.size, items)
        else:
            self._keep(0, items.tobytes(), metadata)
            return
        self.size += items.nbytes

    def fill(self, count: int) -> None:
        """Leave a hole of so many bytes."""
        if not self.flows:
            self._keep(count, b"", {})
        elif self._reserved or self._destination.fill(count, self.credit):
            self.size += count
        else:
            self.holes_closed = True

    def mark(self) -> None:
        """A stream or a packet begins here."""
        self._mark = self._waiting.size if self._waiting else 0

    def open(self, from_mark: bool = False) -> None:
        self.is_open = True
        if self.start is None:
            self.start = self._destination.size
        if self._waiting:
            self._replay(self._waiting, self._mark if from_mark else 0)
        self.discard()

    def reserve(self, total: int) -> bool:
        """Set aside the rest of `total` bytes, if the output allows, so that another lane can be opened."""
        if self._destination.writer.can_overwrite and self._destination.fill(total - self.size, self.credit):
            self._reserved = True
            self.is_open = False
        return self._reserved

    def discard(self) -> None:
        if self._waiting:
            self._waiting.close()
        self._waiting = None

    def _keep(self, zeros: int, data: bytes, metadata: Mapping[str, Any]) -> None:
        self._waiting = self._waiting or Scratch(self._destination.scratch_folder)
        text = json.dumps(metadata).encode()
        self._waiting.append(_RECORD.pack(zeros, len(data), len(text)) + data + text)

    def _replay(self, waiting: Scratch, position: int) -> None:
        while position < waiting.size:
            zeros, data_bytes, text_bytes = _RECORD.unpack(waiting.read(position, _RECORD.size))
            contents = waiting.read(position + _RECORD.size, data_bytes + text_bytes)
            position += _RECORD.size + len(contents)
            if zeros:
                self.fill(zeros)
            else:
                items = np.frombuffer(contents[:data_bytes], self._destination.item)
                self.write(items, json.loads(contents[data_bytes:]))
