"""A file is rebuilt from any large enough set of its frames, or else its holes are named."""

import numpy as np
import pytest

from sparc_stream.delivery.repair.interleaver import Interleaver
from sparc_stream.io.memory import MemoryWriter
from tests.support.deliveries import FILE_A, Pipe, file_frames, looped, received, without, zeroed

MOST_BYTES = 4 * 2**20


def surviving(kind, needed, most_sent, rng):
    """The numbers of the first `needed` frames that survive this kind of loss."""
    numbers = np.arange(most_sent)
    if kind == "random":
        return numbers[rng.random(most_sent) > rng.uniform(0, 0.45)][:needed]
    if kind == "periodic":
        period = rng.integers(3, 20)
        return numbers[(numbers + rng.integers(period)) % period > 0][:needed]
    start, length = rng.integers(needed), rng.integers(most_sent - needed)
    return np.delete(numbers, slice(start, start + length))[:needed]


@pytest.mark.parametrize("kind", ["random", "periodic", "outage"])
@pytest.mark.parametrize(
    ("capacity", "longest", "trials"),
    [
        (42, 2000, 100),
        pytest.param(1002, MOST_BYTES, 25, marks=pytest.mark.slow),
        pytest.param(106, MOST_BYTES, 4, marks=pytest.mark.slow),
    ],
)
def test_a_file_is_whole_from_any_2_per_cent_and_3_frames_more_than_it_has(
    kind, capacity, longest, trials, rng
):
    for length in [longest, *rng.integers(longest, size=trials - 1)]:
        data = rng.bytes(length)
        needed = int(1.02 * Interleaver(length, capacity).data_frames + 3)
        frames = looped(data, 0, 2 * needed + 40, capacity)
        receiver = received(frames[number] for number in surviving(kind, needed, len(frames), rng))
        is_identical = receiver.data == data  # kept out of the assertion, which would print megabytes
        assert is_identical
        assert receiver.shortfall is None


@pytest.mark.parametrize("kind", ["random", "periodic", "outage"])
@pytest.mark.parametrize("capacity", [10, 42, 106])
def test_every_block_of_a_large_file_gets_enough_from_2_per_cent_and_3_frames_more(kind, capacity, rng):
    """A block is whole exactly if it has as many frames as its data, so counting them is enough."""
    interleaver = Interleaver(MOST_BYTES, capacity)
    blocks = np.empty(interleaver.all_frames, int)
    for block in range(interleaver.blocks):
        blocks[interleaver.numbers_of(block)] = block
    sizes = [interleaver.size_of(block) for block in range(interleaver.blocks)]
    needed = int(1.02 * interleaver.data_frames + 3)
    successes = 0
    for _ in range(100):
        frames_by_block = np.bincount(blocks[surviving(kind, needed, interleaver.all_frames, rng)])
        if (frames_by_block >= sizes).all():
            successes += 1
    assert successes >= 99


@pytest.mark.parametrize("writer", [MemoryWriter, Pipe], ids=["file", "pipe"])
def test_too_few_frames_leave_the_other_bytes_at_their_offsets_and_the_holes_named(writer):
    receiver = received(without(file_frames(FILE_A), {0, 7, 8, 39, *range(41, 50)}), writer=writer())
    assert receiver.data == zeroed(FILE_A, 0, 7, 8, 39)
    assert (
        receiver.shortfall == "a file of 395 bytes needed 3 more frames, and lacks bytes 0-9, 70-89, 390-394"
    )
    [loss] = receiver.losses
    assert (loss["frames_needed"], loss["missing_ranges"]) == (3, [(0, 10), (70, 90), (390, 395)])
    assert receiver.counts["missing_frames"] == 4


def test_repair_frames_alone_write_nothing_until_there_are_enough():
    assert not received(looped(FILE_A, 5000, 39)).delivery.has_data
    assert "needed 1 more frame, and lacks bytes 0-394" in received(looped(FILE_A, 5000, 39)).shortfall
    assert received(looped(FILE_A, 5000, 40)).data == FILE_A


def test_a_run_in_another_code_fills_the_holes():
    first, second = file_frames(FILE_A, 10, 0)[:22], file_frames(FILE_A, 16, 0)[13:]
    for runs in [(first, second), (second, first)]:
        assert (received(*runs).data, received(*runs).shortfall) == (FILE_A, None)


def test_bytes_that_two_codes_could_rebuild_count_as_repaired_once():
    large, small = file_frames(FILE_A, share=1)[40:], file_frames(FILE_A, capacity=2, share=1)[198:]
    receiver = received(large[:39], small[:190], large[39:])
    assert receiver.data == FILE_A
    assert receiver.counts["repaired_frames"] == 40
