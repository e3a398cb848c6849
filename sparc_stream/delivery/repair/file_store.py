"""Stores a file's frames for a `FileRepair` as they come, and rebuilds the lost frames once enough have come.

The file's frames are dealt out among the blocks of the erasure code, as its `Interleaver` says. A block with
K data frames is complete after any K of its frames, whether they are data frames or repair frames. A frame's
"body" is what the erasure code works on: a data frame's bytes of the file, padded with zeros to full size.

A frame's "number" is its index in the order of sending, and its "point" is its index within its block. The
"capacity" is the length of a body in bytes.
"""

from array import array
from collections.abc import Iterator

import numpy as np

from sparc_stream.delivery.repair.erasure_code import interpolate
from sparc_stream.delivery.repair.interleaver import Interleaver
from sparc_stream.delivery.scratch import Scratch


class FileStore:
    """One file's frames of one size.

    The frames are stored in order of arrival, and not at their offsets. So a header that falsely claims a
    huge file takes no disk space.
    """

    def __init__(self, interleaver: Interleaver, scratch_folder: str | None) -> None:
        self.interleaver = interleaver
        self.frames_needed = interleaver.data_frames  # how many more frames all the blocks need together
        self._bodies = Scratch(scratch_folder)
        # For each frame's number, the index of its body in `_bodies`, counted from 1. An absent frame has 0.
        self._slots = np.zeros(interleaver.all_frames, np.uint32)
        # The numbers of the data frames that are present. Searching `_slots` for them would be slow if a
        # header claimed a huge file.
        self._data_numbers = array("I")
        # How many more frames each block needs. A block is entered when its first frame comes.
        self._needed_by_block: dict[int, int] = {}
        self._blocks_with_repair_frames: set[int] = set()

    @property
    def has_data(self) -> bool:
        """Whether any data frame is present. Repair frames alone are of no use until there are enough."""
        return bool(self._data_numbers)

    def has(self, number: int) -> bool:
        return bool(self._slots[number])

    def needs(self, number: int) -> bool:
        """Whether this frame is absent, and its block is not yet complete."""
        if self.has(number):
            return False
        block = self.interleaver.block_of(number)
        return block not in self._needed_by_block or self._needed_by_block[block] > 0

    def add(self, number: int, body: bytes) -> list[int]:
        """Take a frame that the store `needs`. Returns the numbers of any data frames rebuilt with it."""
        block = self.interleaver.block_of(number)
        if block not in self._needed_by_block:
            self._needed_by_block[block] = self.interleaver.size_of(block)
        if number >= self.interleaver.data_frames:
            self._blocks_with_repair_frames.add(block)
        self._store(number, body)
        self._needed_by_block[block] -= 1
        self.frames_needed -= 1
        if self._needed_by_block[block] == 0 and block in self._blocks_with_repair_frames:
            return self._rebuild(block)
        return []

    def data(self, number: int) -> bytes:
        """The file's bytes in a data frame, without any padding."""
        return self._body(number)[: len(self.interleaver.bytes_of(number))]

    def read(self, span: range) -> bytes | None:
        """The file's bytes at these offsets, or None if any of them is missing."""
        numbers = self.interleaver.frames_with(span)
        if not all(map(self.has, numbers)):
            return None
        start = span.start - numbers.start * self.interleaver.capacity
        return b"".join(map(self.data, numbers))[start : start + len(span)]

    def data_numbers(self, first: int = 0) -> Iterator[int]:
        """The numbers of the data frames that are present, in order, from `first` on."""
        numbers = np.sort(self._data_numbers)
        return map(int, numbers[numbers >= first])

    def close(self) -> None:
        self._bodies.close()

    def _rebuild(self, block: int) -> list[int]:
        """Compute and store the lost data frames of a complete block. Returns their numbers."""
        numbers = self.interleaver.numbers_of(block)  # by point: the data frames, and then the repair frames
        is_present = self._slots[numbers] > 0
        known_points = np.flatnonzero(is_present)
        lost_points = np.flatnonzero(~is_present[: self.interleaver.size_of(block)])
        known_bodies = [self._body(number) for number in numbers[known_points].tolist()]
        lost_bodies = interpolate(known_points.tolist(), known_bodies, lost_points.tolist())
        lost_numbers = numbers[lost_points].tolist()
        for number, body in zip(lost_numbers, lost_bodies, strict=True):
            self._store(number, body)
        return lost_numbers

    def _store(self, number: int, body: bytes) -> None:
        self._bodies.append(body)
        self._slots[number] = self._bodies.size // self.interleaver.capacity
        if number < self.interleaver.data_frames:
            self._data_numbers.append(number)

    def _body(self, number: int) -> bytes:
        capacity = self.interleaver.capacity
        index = int(self._slots[number]) - 1
        return self._bodies.read(index * capacity, capacity)
