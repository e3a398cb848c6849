"""Streams whose frames arrive mixed come out end to end, and each file only once."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparc_stream.io.memory import MemoryWriter
from tests.support.deliveries import (
    CAPACITY,
    FILE_A,
    FILE_B,
    Pipe,
    Receiver,
    file_frames,
    live_frames,
    looped,
    received,
    version_2,
    without,
)


def assert_each_file_comes_out_once_and_whole(random, to_pipe, until_whole):
    """Hear parts of up to five runs of two files in two frame sizes, perhaps shuffled."""
    runs = [(data, file_frames(data, capacity)) for data in (FILE_A, FILE_B) for capacity in (CAPACITY, 16)]
    frames = []
    files_heard = set()
    for data, run in random.choices(runs, k=random.randint(1, 5)):
        share = random.choice([0.3, 0.7, 1])
        arrived = [frame for frame in run if random.random() < share]
        frames += arrived
        if arrived:
            files_heard.add(data)
    if random.random() < 0.5:
        random.shuffle(frames)

    receiver = received(frames, writer=Pipe() if to_pipe else None, until_whole=until_whole)

    if receiver.shortfall is not None:
        for data, run in runs:  # a file that had enough frames has come out all the same
            if len(set(run) & set(frames)) >= 0.8 * len(run):
                assert data in receiver.data
    elif until_whole:
        assert receiver.data in files_heard
    else:
        assert receiver.data in [b"".join(order) for order in itertools.permutations(files_heard)]


@given(st.randoms(use_true_random=True), st.booleans(), st.booleans())
@settings(max_examples=150)
def test_whatever_comes_success_means_that_each_file_came_out_once_and_whole(random, to_pipe, until_whole):
    assert_each_file_comes_out_once_and_whole(random, to_pipe, until_whole)


@given(st.randoms(use_true_random=False), st.booleans(), st.booleans())
@settings(max_examples=300)
@pytest.mark.slow
def test_whatever_comes_when_hypothesis_chooses_each_loss_success_means_the_same(
    random, to_pipe, until_whole
):
    assert_each_file_comes_out_once_and_whole(random, to_pipe, until_whole)


@pytest.mark.parametrize("writer", [MemoryWriter, Pipe], ids=["file", "pipe"])
def test_runs_fill_each_others_holes_around_another_file(writer):
    first, second = without(file_frames(FILE_A), range(5, 25)), without(file_frames(FILE_A), range(20, 50))
    receiver = received(first, file_frames(FILE_B), second, file_frames(FILE_A), writer=writer())
    assert (receiver.data, receiver.shortfall) == (FILE_A + FILE_B, None)


def test_in_a_file_the_next_stream_does_not_wait_for_an_unfinished_one():
    receiver = Receiver().hear(file_frames(FILE_A)[:5], file_frames(FILE_B))
    assert receiver.data == FILE_A[:50].ljust(len(FILE_A), b"\0") + FILE_B
    assert receiver.wait(1000).hear(looped(FILE_A, 700, 35)).end().data == FILE_A + FILE_B


def test_in_a_pipe_the_next_stream_waits_a_minute_for_an_unfinished_file():
    receiver = Receiver(Pipe()).hear(file_frames(FILE_A)[:5], file_frames(FILE_B))
    assert receiver.wait(60).data == FILE_A[:50]
    assert receiver.wait(10).data == FILE_A[:50].ljust(len(FILE_A), b"\0") + FILE_B
    assert "needed 35 more frames" in receiver.end().shortfall


def test_streams_of_both_versions_stay_apart():
    early, late = version_2(FILE_B)[:10], version_2(FILE_B)[10:]
    receiver = received(early, file_frames(FILE_A), late, live_frames(b"!"), writer=Pipe())
    assert (receiver.data, receiver.shortfall) == (FILE_B + FILE_A + b"!", None)


def test_a_live_stream_that_was_cut_off_makes_way_for_the_next():
    receiver = Receiver(Pipe()).hear(live_frames(FILE_A)[:5], live_frames(FILE_B)[:5])
    assert receiver.data == FILE_A[:50]
    assert receiver.wait(6).data == FILE_A[:50] + FILE_B[:50]
