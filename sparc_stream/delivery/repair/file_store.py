"""The frames of a file that have come, and those that can be rebuilt from them."""

from array import array
from collections.abc import Iterator

import numpy as np

from sparc_stream.delivery.repair.erasure_code import interpolate
from sparc_stream.delivery.repair.interleaver import Interleaver
from sparc_stream.delivery.scratch import Scratch


class FileStore:
    """Frames of one size. They are stored as they come, so a header's claim takes no disk space."""

    def __init__(self, interleaver: Interleaver, folder: str | None) -> None:
        self.interleaver = interleaver
        self.frames_needed = interleaver.data_frames
        self._scratch = Scratch(folder)
        self._slots = np.zeros(interleaver.all_frames, np.uint32)  # by number; from 1, and 0 for none
        self._data_numbers = array("I")  # as they came, since searching the slots takes long for a huge claim
        self._needed: dict[int, int] = {}  # by block
        self._have_repair_frames: set[int] = set()  # blocks

    @property
    def has_data(self) -> bool:
        """Repair frames alone are of no use until there are enough."""
        return bool(self._data_numbers)

    def has(self, number: int) -> bool:
        return bool(self._slots[number])

    def needs(self, number: int) -> bool:
        return not self.has(number) and self._needed.get(self.interleaver.block_of(number)) != 0

    def add(self, number: int, body: bytes) -> list[int]:
        """Take a frame that it needs. Returns the numbers of the data frames that this lets it rebuild."""
        interleaver = self.interleaver
        block = interleaver.block_of(number)
        if block not in self._needed:
            self._needed[block] = interleaver.size_of(block)
        if number >= interleaver.data_frames:
            self._have_repair_frames.add(block)
        self._put(number, body)
        self._needed[block] -= 1
        self.frames_needed -= 1
        if self._needed[block] or block not in self._have_repair_frames:
            return []
        return self._rebuild(block)

    def data(self, number: int) -> bytes:
        """That of a data frame, without any padding."""
        return self._body(number)[: len(self.interleaver.bytes_of(number))]

    def read(self, span: range) -> bytes | None:
        """These bytes of the file, if it has them all."""
        numbers = self.interleaver.frames_with(span)
        if not all(map(self.has, numbers)):
            return None
        skipped = span.start - numbers.start * self.interleaver.capacity
        return b"".join(map(self.data, numbers))[skipped : skipped + len(span)]

    def data_numbers(self, first: int = 0) -> Iterator[int]:
        """Those of the data frames that it has, from `first` on."""
        numbers = np.sort(self._data_numbers)
        return map(int, numbers[numbers >= first])

    def close(self) -> None:
        self._scratch.close()

    def _rebuild(self, block: int) -> list[int]:
        numbers = self.interleaver.numbers_of(block)
        present = self._slots[numbers] > 0
        lost_points = np.flatnonzero(~present[: self.interleaver.size_of(block)])
        bodies = [self._body(number) for number in numbers[present].tolist()]
        rebuilt = interpolate(np.flatnonzero(present).tolist(), bodies, lost_points.tolist())
        lost = numbers[lost_points].tolist()
        for number, body in zip(lost, rebuilt, strict=True):
            self._put(number, body)
        return lost

    def _put(self, number: int, body: bytes) -> None:
        self._scratch.append(body)
        self._slots[number] = self._scratch.size // self.interleaver.capacity
        if number < self.interleaver.data_frames:
            self._data_numbers.append(number)

    def _body(self, number: int) -> bytes:
        capacity = self.interleaver.capacity
        return self._scratch.read((int(self._slots[number]) - 1) * capacity, capacity)
