"""The frames of files and live streams, against the specification of version 3 of the payload."""

import numpy as np
import pytest

from sparc_stream.delivery.repair.erasure_code import POINTS
from sparc_stream.delivery.repair.interleaver import Interleaver
from sparc_stream.formats.payload import PayloadFormat
from tests.support.deliveries import live_frames, looped
from tests.support.specifications import repair_frames as specification


def as_bytes(frames, size):
    return [row.astype(np.uint8).tobytes() for row in PayloadFormat(size, 8).to_symbols(frames)]


@pytest.mark.parametrize(("length", "size"), [(0, 24), (7, 25), (50, 32), (61, 33)])
def test_a_files_frames_are_as_specified(length, size, rng):
    data, capacity = rng.bytes(length), PayloadFormat(size, 8).repair_capacity()
    frames = looped(data, 0, POINTS + 1, capacity)
    numbers = [*range(12), 1023, 1024, 1030, 40_000, POINTS - 1]
    assert as_bytes([frames[number] for number in numbers], size) == [
        specification.file_frame(data, size, number) for number in numbers
    ]
    assert [frame.number for frame in frames] == [*range(POINTS), 0]


def test_the_blocks_of_a_large_file_are_as_specified(rng):
    size = 2**21 + 30  # so that a block has two frames
    data = rng.bytes(5 * size - 1000)
    interleaver = Interleaver(len(data), size - 22)
    assert (interleaver.data_frames, interleaver.blocks) == (5, 3)
    shifts = specification.splitmix.halfwords(0, 13, 0, 100)[0].tolist()
    assert [interleaver.block_of(n) for n in range(300)] == [(n + shifts[n // 3]) % 3 for n in range(300)]
    for frame in looped(data, 5, 4, size - 22):
        members = [n for n in range(5) if interleaver.block_of(n) == interleaver.block_of(frame.number)]
        openings = [data[n * (size - 22) :][:8] for n in members]
        assert frame.body[:8] == specification.body_at(frame.number // 3, openings)


@pytest.mark.parametrize(("length", "size"), [(0, 24), (30, 32), (45, 33), (150, 80)])
def test_a_live_streams_frames_are_as_specified(length, size, rng):
    data = rng.bytes(length)
    frames = live_frames(data, PayloadFormat(size, 8).repair_capacity(), share=1)
    assert as_bytes(frames, size) == specification.live_frames(data, size, frames[0].stream, len(frames) // 2)
