"""Makes the frames of a whole file for a `ByteSource`: first its data frames, and then repair frames.

The file's `Interleaver` deals the frames out among the blocks of the erasure code. A frame's "number" is its
index in the order of sending, and its "point" is its index within its block. Its "body" is what the erasure
code works on, which in a data frame is the file's bytes, padded with zeros to full size.

Repair frames are computed one block at a time, but are sent with the blocks interleaved. So they are made in
"rounds": a range of frames is computed into a temporary file, and is then read back in the order of sending.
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

_GROUP_FRAMES = 256  # the most frames that `FileSender.groups` yields at a time
_HASH_STEP_BYTES = 2**20

# A round has as many frames as the file has data frames. Such short rounds would be slow for a small file, so
# a round also has at least _LEAST_ROUND_FRAMES frames or _LEAST_ROUND_BYTES, whichever is less.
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
    """Makes one file's data frames and repair frames.

    Args:
        file: The bytes to send.
        capacity: The bytes of data in a frame.
        share: The number of repair frames for each data frame; the total is rounded up. With None, the frames
            never end.
    """

    def __init__(self, file: SeekableBytes, capacity: int, share: Fraction | None) -> None:
        check_length(file.size, capacity)
        self._file = file
        self._interleaver = Interleaver(file.size, capacity)
        self._digest = b""  # the start of the file's SHA-256, which `groups` computes first
        self.sent_bytes = 0  # how many of the file's bytes have been given out so far
        self.repair_frames = 0  # how many have been given out so far
        self.total_frames: int | None = None  # the data frames and repair frames together; None if endless
        if share is not None:
            data_frames = self._interleaver.data_frames
            self.total_frames = data_frames + math.ceil(share * data_frames)

    def groups(self) -> Iterator[list[FileFrame]]:
        """Yield the frames in small groups. During long work, empty groups let the caller stop."""
        hashed = hashlib.sha256()
        for start in range(0, self._file.size, _HASH_STEP_BYTES):
            hashed.update(self._file.read(start, _HASH_STEP_BYTES))
            yield []
        self._digest = hashed.digest()[:DIGEST_BYTES]

        sent = 0
        while self.total_frames is None or sent < self.total_frames:
            # The erasure code has a limited number of different frames. After the last of them, the sender
            # starts again from frame 0.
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
        """Compute the repair frames with these numbers into `scratch`, block by block, and yield them."""
        interleaver = self._interleaver
        points = range(interleaver.point_of(numbers[0]), interleaver.point_of(numbers[-1]) + 1)
        for block in range(interleaver.blocks):
            scratch.append(b"".join(self._bodies_at(block, points)))
            yield []

        def stored_body(number: int) -> bytes:
            # `scratch` holds the bodies as an array of shape (blocks, points), each of `capacity` bytes.
            index = interleaver.block_of(number) * len(points) + interleaver.point_of(number) - points.start
            return scratch.read(index * interleaver.capacity, interleaver.capacity)

        for group in _in_groups(numbers):
            self.repair_frames += len(group)
            yield [self._frame(number, stored_body(number)) for number in group]

    def _bodies_at(self, block: int, points: range) -> list[bytes]:
        """The bodies of a block's frames at these points.

        Blocks differ in size by one frame at most, so the first point may hold this block's last data frame.
        """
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
