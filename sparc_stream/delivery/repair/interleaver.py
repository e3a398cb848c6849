"""How a file's frames are dealt out among the blocks of the erasure code. See docs/formats.md."""

import functools

import numpy as np

from sparc_stream.base import splitmix
from sparc_stream.base.arrays import Array
from sparc_stream.delivery.repair.erasure_code import POINTS

MOST_BLOCKS = 512  # in one file. Unlike the two below, this is no part of the format

_MOST_BLOCK_FRAMES = 2**15
_MOST_BLOCK_BYTES = 2**23


@functools.cache
def _shifts() -> Array:
    return splitmix.halfwords(0, splitmix.Stream.INTERLEAVER, 0, POINTS)[0].astype(np.int64)


def _block_frames(capacity: int) -> int:
    fitting = max(min(_MOST_BLOCK_BYTES // capacity, _MOST_BLOCK_FRAMES), 1)
    return 1 << (fitting.bit_length() - 1)


def longest_file(capacity: int) -> int:
    """In bytes, for frames that hold so many."""
    return MOST_BLOCKS * _block_frames(capacity) * capacity


class Interleaver:
    """For a file of `length` bytes, in frames of `capacity`.

    The numbers below `data_frames` are those of the data, and the rest are those of repair frames. Each row
    of `blocks` numbers has one point of every block, so an outage hits all blocks alike. The rows are rotated
    at random, so that periodic losses do too.
    """

    def __init__(self, length: int, capacity: int) -> None:
        self.length = length
        self.capacity = capacity
        self.data_frames = max(-(-length // capacity), 1)
        self.blocks = -(-self.data_frames // _block_frames(capacity))
        self.all_frames = self.blocks * POINTS

    def block_of(self, number: int) -> int:
        return (number + int(_shifts()[number // self.blocks])) % self.blocks

    def numbers_of(self, block: int, points: range = range(POINTS)) -> Array:
        """Those of a block's frames at these points."""
        rows = np.arange(points.start, points.stop)
        return rows * self.blocks + (block - _shifts()[rows]) % self.blocks

    def size_of(self, block: int) -> int:
        """How many data frames a block has. They are its first points."""
        full_rows = self.data_frames // self.blocks
        [next_number] = self.numbers_of(block, range(full_rows, full_rows + 1))
        return full_rows + 1 if next_number < self.data_frames else full_rows

    def bytes_of(self, number: int) -> range:
        """Those of the file that a data frame holds."""
        return range(number * self.capacity, min((number + 1) * self.capacity, self.length))

    def frames_with(self, span: range) -> range:
        """The data frames that hold any of these bytes."""
        return range(span.start // self.capacity, -(-span.stop // self.capacity))
