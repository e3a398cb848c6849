"""Lets several streams share one writer, although each stream must come out with no other in its midst.

The `Destination` is the shared writer. Each stream's `Output` writes to a `Lane` of its own, and `Turns`
decides which lane is open. A lane is in one of three states:

    open: The stream has the turn, and what it writes is appended to the destination.
    reserved: The stream's whole length has been set aside in the destination as zeros, which its writes
        replace. Another lane can be open meanwhile.
    waiting: What the stream writes is kept in a temporary "backlog", and goes out when the lane is opened.

A hole is a range of bytes that never arrived. It is filled with zeros or, if it is too large, "closed up":
left out, so that later data moves forward. Items are bytes, or float32 LLRs in soft output. All sizes and
positions here are in bytes of output.

The "allowance" is how many more bytes of zeros may be written. Real data raises it.
"""

import json
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.delivery.scratch import Scratch
from sparc_stream.io.base import Writer

# The zeros that fill holes are rationed, so that a false header cannot fill a disk.
_FIRST_ZERO_ALLOWANCE = 2**26
_ZEROS_PER_DATA_BYTE = 16  # each byte of real data adds this much to the allowance

# Each record of a backlog is a hole or a write. Its header has three sizes: the hole's, the items' and the
# metadata's. The items follow the header, and then the metadata as JSON.
_RECORD_HEADER = struct.Struct("<QQI")


class Destination:
    """The shared writer, with a count of the bytes that it has been given and an allowance of zeros."""

    def __init__(self, writer: Writer, item_type: np.dtype[Any], scratch_folder: str | None) -> None:
        self.writer = writer
        self.item_type = item_type
        self.scratch_folder = scratch_folder
        self.size = 0
        self._zero_allowance = _FIRST_ZERO_ALLOWANCE

    def append(self, items: Array, metadata: Mapping[str, Any]) -> None:
        self.writer.write(items, metadata)
        self.size += items.nbytes
        self._zero_allowance += _ZEROS_PER_DATA_BYTE * items.nbytes

    def try_append_zeros(self, size: int, promised_bytes: int) -> bool:
        """Append `size` bytes of zeros, unless they exceed the allowance. Returns whether they were written.

        `promised_bytes` of real data are sure to follow, so they raise the allowance in advance.
        """
        if size > self._zero_allowance + _ZEROS_PER_DATA_BYTE * promised_bytes:
            return False
        self.writer.write_zeros(size // self.item_type.itemsize, self.item_type)
        self.size += size
        self._zero_allowance -= size
        return True

    def replace_zeros(self, position: int, items: Array) -> None:
        """Overwrite reserved zeros with data. The zeros that are replaced go back into the allowance."""
        self.writer.overwrite(position, items)
        refund = items.nbytes
        self._zero_allowance += refund + _ZEROS_PER_DATA_BYTE * items.nbytes


class Lane:
    """One stream's access to the destination. A new lane is waiting."""

    def __init__(self, destination: Destination) -> None:
        self.start: int | None = None  # where the stream begins in the destination, once it has had a turn
        self.holes_closed = False  # whether a hole was too large to fill with zeros, and so was left out
        self.promised_bytes = 0  # the size of data that the stream has stored elsewhere, and will write here
        self._destination = destination
        self._size = 0  # how much of this stream has reached the destination, including holes
        self._is_open = False
        self._is_reserved = False
        self._backlog: Scratch | None = None
        self._last_start = 0  # the position in the backlog at which the latest stream or packet begins

    @property
    def is_open(self) -> bool:
        return self._is_open

    @property
    def writes_through(self) -> bool:
        """Whether writes go straight to the destination, which is so if the lane is open or reserved."""
        return self._is_open or self._is_reserved

    @property
    def has_backlog(self) -> bool:
        return self._backlog is not None

    def write(self, items: Array, metadata: Mapping[str, Any]) -> None:
        if self._is_open:
            self._destination.append(items, metadata)
            self._size += items.nbytes
        elif self._is_reserved:
            assert self.start is not None
            self._destination.replace_zeros(self.start + self._size, items)
            self._size += items.nbytes
        else:
            self._add_to_backlog(hole_size=0, data=items.tobytes(), metadata=metadata)

    def leave_hole(self, size: int) -> None:
        """Leave `size` bytes of zeros for missing data. A hole that exceeds the allowance is closed up."""
        if self._is_reserved:  # the zeros are there already
            self._size += size
        elif not self._is_open:
            self._add_to_backlog(hole_size=size, data=b"", metadata={})
        elif self._destination.try_append_zeros(size, self.promised_bytes):
            self._size += size
        else:
            self.holes_closed = True

    def mark_start(self) -> None:
        """Note that a stream or a packet begins with the next write."""
        self._last_start = 0 if self._backlog is None else self._backlog.size

    def open(self, from_last_start: bool = False) -> None:
        """Begin a turn, and write the backlog.

        With `from_last_start`, the part of the backlog before the latest `mark_start` is dropped.
        """
        self._is_open = True
        if self.start is None:
            self.start = self._destination.size
        if self._backlog is not None:
            self._replay(self._backlog, self._last_start if from_last_start else 0)
        self.discard_backlog()

    def end_turn(self) -> None:
        self._is_open = False

    def try_reserve(self, total_size: int) -> bool:
        """End the turn by appending zeros for the rest of the stream. Returns whether the lane is reserved.

        `total_size` is the size of the whole stream. Reserving needs a writer that can overwrite, and a large
        enough allowance of zeros.
        """
        if self._destination.writer.can_overwrite:
            rest = total_size - self._size
            if self._destination.try_append_zeros(rest, self.promised_bytes):
                self._is_reserved = True
                self._is_open = False
        return self._is_reserved

    def discard_backlog(self) -> None:
        if self._backlog is not None:
            self._backlog.close()
        self._backlog = None

    def _add_to_backlog(self, hole_size: int, data: bytes, metadata: Mapping[str, Any]) -> None:
        if self._backlog is None:
            self._backlog = Scratch(self._destination.scratch_folder)
        encoded_metadata = json.dumps(metadata).encode()
        header = _RECORD_HEADER.pack(hole_size, len(data), len(encoded_metadata))
        self._backlog.append(header + data + encoded_metadata)

    def _replay(self, backlog: Scratch, position: int) -> None:
        """Pass the backlog's records, from `position` on, through the lane, which is now open."""
        while position < backlog.size:
            header = backlog.read(position, _RECORD_HEADER.size)
            hole_size, data_size, metadata_size = _RECORD_HEADER.unpack(header)
            contents = backlog.read(position + len(header), data_size + metadata_size)
            position += len(header) + len(contents)
            if hole_size:
                self.leave_hole(hole_size)
            else:
                items = np.frombuffer(contents[:data_size], self._destination.item_type)
                self.write(items, json.loads(contents[data_size:]))
