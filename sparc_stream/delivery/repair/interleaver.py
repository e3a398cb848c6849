"""Deals a file's frames out among the blocks of the erasure code. See docs/reference/formats.md.

A block is a set of frames that can stand in for each other. Its size is limited, so a large file has several.
A frame's "point" is its index within its block, and its "number" is its index in the order of sending: first
the data frames, then the repair frames. `FileSender` and `FileStore` both derive this layout from the file's
length and the frames' capacity.

With Z blocks, the numbers fall into rows of Z. Row i has point i of every block, so an outage hits all blocks
alike. Each row is rotated by a pseudo-random amount, so that periodic losses also hit all blocks alike.

So frame n has the point n // Z, and belongs to the block (n + that row's rotation) mod Z.
"""

import functools

import numpy as np

from sparc_stream.base import splitmix
from sparc_stream.base.arrays import Array, ceil_div
from sparc_stream.delivery.repair.erasure_code import POINTS

MOST_BLOCKS = 512  # the most blocks in one file; this limit is ours, and is no part of the format

# The format fixes these limits on a block's data.
_MOST_BLOCK_FRAMES = 2**15
_MOST_BLOCK_BYTES = 2**23


@functools.cache
def _row_rotations() -> Array:
    """A 16-bit pseudo-random rotation for each row. The format fixes the generator and its seed."""
    [halfwords] = splitmix.halfwords(0, splitmix.Stream.INTERLEAVER, 0, POINTS)
    return halfwords.astype(np.int64)


def _most_data_frames_in_block(capacity: int) -> int:
    """The largest power of two that is within both of the format's limits, and at least 1."""
    limit = max(min(_MOST_BLOCK_BYTES // capacity, _MOST_BLOCK_FRAMES), 1)
    return 1 << (limit.bit_length() - 1)


def longest_file(capacity: int) -> int:
    """The most bytes that a file may have, if each frame holds `capacity` bytes."""
    return MOST_BLOCKS * _most_data_frames_in_block(capacity) * capacity


class Interleaver:
    """The layout of a file of `length` bytes, in frames that each hold `capacity` bytes."""

    def __init__(self, length: int, capacity: int) -> None:
        self.length = length
        self.capacity = capacity
        self.data_frames = max(ceil_div(length, capacity), 1)  # an empty file has one frame
        self.blocks = ceil_div(self.data_frames, _most_data_frames_in_block(capacity))
        self.all_frames = self.blocks * POINTS  # the data frames and all possible repair frames

    def point_of(self, number: int) -> int:
        return number // self.blocks

    def block_of(self, number: int) -> int:
        row = number // self.blocks
        return (number + int(_row_rotations()[row])) % self.blocks

    def numbers_of(self, block: int, points: range = range(POINTS)) -> Array:
        """The numbers of a block's frames at these points."""
        rows = np.arange(points.start, points.stop)
        return rows * self.blocks + (block - _row_rotations()[rows]) % self.blocks

    def size_of(self, block: int) -> int:
        """How many data frames a block has. The data frames lie at the block's first points."""
        full_rows = self.data_frames // self.blocks
        [number_in_next_row] = self.numbers_of(block, range(full_rows, full_rows + 1))
        return full_rows + 1 if number_in_next_row < self.data_frames else full_rows

    def bytes_of(self, number: int) -> range:
        """The offsets of the file's bytes that a data frame holds."""
        return range(number * self.capacity, min((number + 1) * self.capacity, self.length))

    def frames_with(self, span: range) -> range:
        """The numbers of the data frames that hold any of the bytes at these offsets."""
        return range(span.start // self.capacity, ceil_div(span.stop, self.capacity))
