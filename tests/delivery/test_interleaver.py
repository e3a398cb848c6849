"""How a file's frames are dealt out among the blocks of the erasure code."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sparc_stream.delivery.repair.interleaver import Interleaver


@given(st.integers(0, 2**31), st.sampled_from([2, 106, 1002, 28_000]))
def test_every_number_is_one_point_of_one_block(length, capacity):
    interleaver = Interleaver(length % (40 * 2**15 * min(capacity, 256)), capacity)
    blocks = range(interleaver.blocks)
    assert sum(map(interleaver.size_of, blocks)) == interleaver.data_frames
    numbers = [interleaver.numbers_of(block, range(20, 25)).tolist() for block in blocks]
    assert sorted(np.ravel(numbers)) == list(range(20 * len(blocks), 25 * len(blocks)))
    assert all(interleaver.block_of(number) == block for block in blocks for number in numbers[block])
