"""Sends a whole file: first its data frames, and then repair frames.

The file's `Interleaver` deals the frames out among the blocks of the erasure code, and a frame's "point" is
its index within its block. Repair frames are computed one block at a time, but are sent with the blocks
interleaved. So they are made in "rounds": a range of frames is computed into a temporary file, and is then
read back in the order of sending.
"""

import contextlib
import hashlib
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Protocol

from sparc_stream.delivery.repair.erasure_code import interpolate
from sparc_stream.delivery.repair.interleaver import Interleaver, longest_file
from sparc_stream.delivery.scratch import Scratch
from sparc_stream.errors import InputError
from sparc_stream.formats.repair_frames import DIGEST_BYTES, FileFrame

_GROUP_FRAMES = 256  # that are given out at a time
_HASH_STEP_BYTES = 2**20

# A round has as many frames as the file. That would be slow for a small file, so a round also has at least
# this many frames, or else this many bytes if they make fewer frames.
_LEAST_ROUND_FRAMES = 1024
_LEAST_ROUND_BYTES = 2**20


class SeekableBytes(Protocol):
    """Bytes that can be read in any order."""

    size: int

    def read(self, start: int, count: int) -> bytes: ...


def check_length(length: int, capacity: int) -> None:
    """Refuse a file that is too long to be sent in frames that each hold `capacity` bytes."""
    if length > longest_file(capacity):
        raise InputError(
            f"with this code a file with repair frames can have {longest_file(capacity):,} bytes at most, "
            f"and this one has {length:,}; split it, or send it through a pipe as a live stream"
        )


class FileSender:
    """Adds `share` times as many repair frames as there are data frames, or with None goes on for ever."""

    def __init__(self, file: SeekableBytes, capacity: int, share: Fraction | None) -> None:
        check_length(file.size, capacity)
        self._file = file
        self._interleaver = Interleaver(file.size, capacity)
        self._digest = b""
        self.sent_bytes = 0  # of the file, so far
        self.repair_frames = 0  # so far
        self.total_frames: int | None = None  # that will be sent, unless there is no end
        if share is not None:
            data_frames = self._interleaver.data_frames
            self.total_frames = data_frames + math.ceil(share * data_frames)

    def groups(self) -> Iterator[list[FileFrame]]:
        """Give the frames in small groups. Empty groups come during long work, so the caller can stop."""
        hashed = hashlib.sha256()
        for start in range(0, self._file.size, _HASH_STEP_BYTES):
            hashed.update(self._file.read(start, _HASH_STEP_BYTES))
            yield []
        self._digest = hashed.digest()[:DIGEST_BYTES]

        sent = 0
        while self.total_frames is None or sent < self.total_frames:
            # The erasure code has a limited number of different frames. After the last, they come again.
            count = self._interleaver.all_frames
            if self.total_frames is not None:
                count = min(count, self.total_frames - sent)
            yield from self._data_groups(stop=min(count, self._interleaver.data_frames))
            yield from self._repair_groups(stop=count)
            sent += count

    def _data_groups(self, stop: int) -> Iterator[list[FileFrame]]:
        """The data frames whose numbers are below `stop`."""
        for numbers in _in_groups(range(stop)):
            self.sent_bytes = max(self.sent_bytes, self._interleaver.bytes_of(numbers[-1]).stop)
            yield [self._frame(number, self._data_body(number)) for number in numbers]

    def _repair_groups(self, stop: int) -> Iterator[list[FileFrame]]:
        """The repair frames whose numbers are below `stop`."""
        data_frames = self._interleaver.data_frames
        least_frames = min(_LEAST_ROUND_FRAMES, _LEAST_ROUND_BYTES // self._interleaver.capacity)
        round_frames = max(data_frames, least_frames)
        for first in range(data_frames, stop, round_frames):
            numbers = range(first, min(first + round_frames, stop))
            with contextlib.closing(Scratch()) as scratch:
                yield from self._repair_round(numbers, scratch)

    def _repair_round(self, numbers: range, scratch: Scratch) -> Iterator[list[FileFrame]]:
        interleaver = self._interleaver
        points = range(interleaver.point_of(numbers[0]), interleaver.point_of(numbers[-1]) + 1)
        for block in range(interleaver.blocks):
            scratch.append(b"".join(self._bodies_at(block, points)))
            yield []

        def stored_body(number: int) -> bytes:
            place = interleaver.block_of(number) * len(points) + interleaver.point_of(number) - points.start
            return scratch.read(place * interleaver.capacity, interleaver.capacity)

        for group in _in_groups(numbers):
            self.repair_frames += len(group)
            yield [self._frame(number, stored_body(number)) for number in group]

    def _bodies_at(self, block: int, points: range) -> list[bytes]:
        """The bodies of a block's frames at these points. The first may be the block's last data frame."""
        data_points = range(self._interleaver.size_of(block))
        data_numbers = self._interleaver.numbers_of(block, data_points).tolist()
        data = [self._data_body(number) for number in data_numbers]
        repair_points = range(max(points.start, data_points.stop), points.stop)
        repairs = interpolate(data_points, data, repair_points) if repair_points else []
        return data[points.start : points.stop] + repairs

    def _data_body(self, number: int) -> bytes:
        capacity = self._interleaver.capacity
        return self._file.read(number * capacity, capacity).ljust(capacity, b"\0")

    def _frame(self, number: int, body: bytes) -> FileFrame:
        return FileFrame(self._digest, self._file.size, number, body)


def _in_groups(numbers: range) -> Iterator[range]:
    for first in range(0, len(numbers), _GROUP_FRAMES):
        yield numbers[first : first + _GROUP_FRAMES]
