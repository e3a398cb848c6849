"""A whole file as data frames, and then repair frames."""

import contextlib
import hashlib
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Protocol

from sparc_stream.delivery.repair.erasure_code import POINTS, interpolate
from sparc_stream.delivery.repair.interleaver import Interleaver, longest_file
from sparc_stream.delivery.scratch import Scratch
from sparc_stream.errors import InputError
from sparc_stream.formats.repair_frames import DIGEST_BYTES, FileFrame

_RUN = 256  # frames that are made at a time
# A small file would be slow if its repair frames were computed one copy at a time. So a round has at least:
_LEAST_ROUND_FRAMES = 1024
_LEAST_ROUND_BYTES = 2**20  # if these are fewer frames
_HASHED_BYTES = 2**20  # at a time


class Original(Protocol):
    """Bytes that can be read in any order."""

    size: int

    def read(self, start: int, count: int) -> bytes: ...


def check_length(length: int, capacity: int) -> None:
    if length > longest_file(capacity):
        raise InputError(
            f"with this code a file with repair frames can have {longest_file(capacity):,} bytes at most, "
            f"and this one has {length:,}; split it, or send it through a pipe as a live stream"
        )


class FileSender:
    """Adds `share` times as many repair frames as there are data frames, or with None goes on for ever."""

    def __init__(self, original: Original, capacity: int, share: Fraction | None) -> None:
        check_length(original.size, capacity)
        self.sent_bytes = 0
        self.repair_frames = 0  # so far
        self._original = original
        self._interleaver = Interleaver(original.size, capacity)
        self._digest = b""
        data_frames = self._interleaver.data_frames
        self.frames = None if share is None else data_frames + math.ceil(share * data_frames)

    def runs(self) -> Iterator[list[FileFrame]]:
        """The frames, a few at a time. During long work it gives empty runs, so that it can be stopped."""
        hashed = hashlib.sha256()
        for start in range(0, self._original.size, _HASHED_BYTES):
            hashed.update(self._original.read(start, _HASHED_BYTES))
            yield []
        self._digest = hashed.digest()[:DIGEST_BYTES]

        left = math.inf if self.frames is None else self.frames
        while left:  # once the code has no more points, the same frames come again
            count = int(min(left, self._interleaver.all_frames))
            yield from self._data_runs(min(count, self._interleaver.data_frames))
            yield from self._repair_runs(count)
            left -= count

    def _data_runs(self, stop: int) -> Iterator[list[FileFrame]]:
        for numbers in _in_runs(range(stop)):
            self.sent_bytes = max(self.sent_bytes, self._interleaver.bytes_of(numbers[-1]).stop)
            yield [self._frame(number, self._data(number)) for number in numbers]

    def _repair_runs(self, stop: int) -> Iterator[list[FileFrame]]:
        interleaver = self._interleaver
        least = min(_LEAST_ROUND_FRAMES, _LEAST_ROUND_BYTES // interleaver.capacity)
        per_round = max(interleaver.data_frames, least)
        for first in range(interleaver.data_frames, stop, per_round):
            with contextlib.closing(Scratch()) as scratch:
                yield from self._round(range(first, min(first + per_round, stop)), scratch)

    def _round(self, numbers: range, scratch: Scratch) -> Iterator[list[FileFrame]]:
        """Repair frames are computed block by block, and sent row by row, so they wait in `scratch`."""
        interleaver, capacity = self._interleaver, self._interleaver.capacity
        points = range(numbers[0] // interleaver.blocks, min(numbers[-1] // interleaver.blocks + 1, POINTS))
        for block in range(interleaver.blocks):
            scratch.append(b"".join(self._frames_at(block, points)))
            yield []

        def body(number: int) -> bytes:
            point = number // interleaver.blocks
            slot = interleaver.block_of(number) * len(points) + point - points.start
            return scratch.read(slot * capacity, capacity)

        for run in _in_runs(numbers):
            self.repair_frames += len(run)
            yield [self._frame(number, body(number)) for number in run]

    def _frames_at(self, block: int, points: range) -> list[bytes]:
        """The first of these points may be the block's last data frame."""
        known = range(self._interleaver.size_of(block))
        data = [self._data(number) for number in self._interleaver.numbers_of(block, known).tolist()]
        wanted = range(max(points.start, len(known)), points.stop)
        repairs = interpolate(known, data, wanted) if wanted else []
        return data[points.start : points.stop] + repairs

    def _data(self, number: int) -> bytes:
        capacity = self._interleaver.capacity
        return self._original.read(number * capacity, capacity).ljust(capacity, b"\0")

    def _frame(self, number: int, body: bytes) -> FileFrame:
        return FileFrame(self._digest, self._original.size, number, body)


def _in_runs(numbers: range) -> Iterator[range]:
    return (numbers[first : first + _RUN] for first in range(0, len(numbers), _RUN))
