"""Huge, false or countless streams take bounded room, and do not cost a real file its place."""

import shutil
from types import SimpleNamespace

import pytest

from sparc_stream.delivery.receiving.turns import MOST_STREAMS
from sparc_stream.delivery.repair.interleaver import longest_file
from sparc_stream.formats.repair_frames import FileFrame
from tests.support.deliveries import (
    CAPACITY,
    FILE_A,
    Pipe,
    Receiver,
    file_frames,
    packet_frames,
    received,
    without,
)


def test_many_runs_of_packets_are_no_fault():
    runs = [packet_frames([bytes([run])]) for run in range(3 * MOST_STREAMS)]
    receiver = received(*runs, writer=Pipe(), packets=True)
    assert (receiver.data, receiver.shortfall) == (bytes(range(3 * MOST_STREAMS)), None)


def false_frame(index, length, number=0):
    """A frame of a file that does not exist. Each index gives another file."""
    return FileFrame(index.to_bytes(8), length, number, bytes(CAPACITY))


def test_a_file_beyond_the_limit_or_the_disk_is_refused(monkeypatch):
    receiver = received([false_frame(0, longest_file(CAPACITY) + 1)], file_frames(FILE_A))
    assert (receiver.data, receiver.shortfall) == (FILE_A, "1 of the frames were of a file that is too large")
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=len(FILE_A) - 1))
    assert received(file_frames(FILE_A)).counts["refused_frames"] == 50


@pytest.mark.parametrize("number", [0, 7, 15_000_000, 2**32 - 1])
@pytest.mark.parametrize(
    "length", [1000, pytest.param(2**25, marks=pytest.mark.slow), longest_file(CAPACITY)]
)
def test_a_flood_of_false_headers_takes_little_room_and_spares_a_real_file(length, number):
    receiver, real = Receiver(), without(file_frames(FILE_A), {0})
    receiver.hear(real[:20], (false_frame(index, length, number) for index in range(500)), real[20:])
    assert len(receiver.delivery._turns.repaired) <= MOST_STREAMS
    receiver.end()
    assert FILE_A in receiver.data
    assert len(receiver.data) < 2**26 + 2**20
    assert receiver.counts["incomplete_streams"] == 500
    assert receiver.shortfall.endswith("497 more of the streams came out in part or not at all")


def test_whole_files_do_not_pile_up_behind_an_unfinished_one():
    files = [bytes([index]) * 15 for index in range(2 * MOST_STREAMS)]
    receiver = Receiver(Pipe()).hear(file_frames(FILE_A)[:5], *map(file_frames, files))
    assert receiver.data == FILE_A[:50].ljust(len(FILE_A), b"\0") + b"".join(files)
    receiver.end()
