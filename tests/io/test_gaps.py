"""Samples that a recorder or a sender is known to have lost."""

import contextlib

import numpy as np
import pytest

from sparc_stream import blocks
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.formats.samples import SAMPLE_TYPES
from sparc_stream.io.base import Chunk
from sparc_stream.io.files.byte_stream import READ_ITEMS
from sparc_stream.io.recordings.reader import RecordingReader
from sparc_stream.radio.receiving.deframers import Marking
from sparc_stream.radio.receiving.receiver import Receiver
from sparc_stream.radio.waveforms.plain import Plain
from tests.support.helpers import SMALL
from tests.support.recordings import sigmf_pair
from tests.support.small_link import AWGN, DATA, receiver, sender

FLOAT32 = SAMPLE_TYPES["float32"]


def capture(start, index=None, **fields):
    fields["sample_start"] = start
    if index is not None:
        fields["global_index"] = index
    return {f"core:{name}": value for name, value in fields.items()}


def runs(path):
    """The offset and the items of each run between two gaps, and the faults."""
    faults = FaultLog()
    found = []
    with contextlib.closing(RecordingReader(str(path), FLOAT32, False, faults)) as reader:
        while chunk := reader.read():
            if chunk.after_gap or not found:
                found.append((chunk.offset, []))
            offset, items = found[-1]
            assert chunk.offset == offset + len(items)
            items += chunk.items.tolist()
    return found, faults


@pytest.mark.parametrize(
    ("captures", "fields", "expected"),
    [
        ([capture(0, 0), capture(2, 12)], {}, [(0, [0, 1]), (12, [2, 3])]),
        ([capture(0), capture(2, 12.0)], {}, [(0, [0, 1]), (12, [2, 3])]),
        ([capture(2, 12), capture(0, 0)], {}, [(0, [0, 1]), (12, [2, 3])]),
        ([capture(50, 900), capture(52, 912)], {"offset": 50}, [(0, [0, 1]), (12, [2, 3])]),
        ([capture(0, 7), capture(1, 9), capture(2), capture(3, 13)], {}, [(0, [0]), (2, [1, 2]), (6, [3])]),
        ([capture(0, 900), capture(1), capture(2, 902)], {}, [(0, [0, 1, 2, 3])]),
        ([capture(0, 0), capture(4, 99)], {}, [(0, [0, 1, 2, 3])]),
    ],
    ids=["one", "no first index", "unsorted", "offset", "two", "none", "after the end"],
)
def test_a_jump_in_the_global_index_is_a_gap(captures, fields, expected, tmp_path):
    raw = np.arange(4, dtype="f4").tobytes()
    found, faults = runs(sigmf_pair(tmp_path, "rf32_le", raw, captures, **fields))
    assert found == expected
    assert faults.counts["gaps"] == len(expected) - 1


@pytest.mark.parametrize("place", [READ_ITEMS, READ_ITEMS + 1])
@pytest.mark.parametrize("header_bytes", [0, 3])
def test_a_gap_keeps_its_place_after_a_header_and_in_a_later_read(header_bytes, place, tmp_path):
    raw = bytes(4 * place) + b"H" * header_bytes + np.float32(1).tobytes()
    captures = [capture(0, 0), capture(place, place + 5, header_bytes=header_bytes)]
    found, faults = runs(sigmf_pair(tmp_path, "rf32_le", raw, captures))
    assert found == [(0, [0] * place), (place + 5, [1])]
    assert f"core:global_index says that 5 items were lost after {place:,}" in faults.latest


@pytest.mark.parametrize(("index", "warning"), [(0, "goes back after 2 items"), ("9", "cannot be placed")])
def test_an_index_that_shows_no_loss_is_only_warned_of(index, warning, tmp_path):
    found, faults = runs(sigmf_pair(tmp_path, "rf32_le", bytes(16), [capture(0, 0), capture(2, index)]))
    assert found == [(0, [0, 0, 0, 0])]
    assert warning in faults.latest


@pytest.mark.parametrize(
    ("lost", "filled"), [(1, True), (SMALL.length // 8, True), (SMALL.length // 8 + 1, False), (-1, False)]
)
def test_only_a_short_gap_is_filled_with_erased_samples(lost, filled):
    faults = FaultLog()
    listener = Receiver([Plain(SMALL, 1, preamble=False)], AWGN, FLOAT32, Marking("aligned"), faults)
    ones = np.ones(SMALL.length, "f4")
    chunks = Chunk(ones[:100], 0), Chunk(ones[100 + lost :], 100 + lost, after_gap=True)
    frames = [frame for chunk in chunks for frame in listener.feed(chunk)]
    erased = [np.flatnonzero(frame.samples == 0).tolist() for frame in frames]
    assert erased == ([list(range(100, 100 + lost))] if filled else [])
    assert +faults.counts == ({} if filled else {"cut_frames": 1})


@pytest.mark.parametrize("waveform", ["plain", "pilots", "ofdm"])
def test_a_frame_with_a_short_gap_in_its_recording_decodes(waveform, tmp_path):
    sender(tmp_path / "air", waveform=waveform, sample_type="complex64", tail=0).run()
    items = np.fromfile(tmp_path / "air", "c8")
    place = len(items) - 100
    lost = 8
    kept = np.delete(items, slice(place, place + lost))
    path = sigmf_pair(tmp_path, "cf32_le", kept.tobytes(), [capture(0, 0), capture(place, place + lost)])
    sink = blocks.ByteSink(SMALL)
    graph = receiver(path, sink, waveform=waveform)
    graph.run()
    assert sink.data == DATA
    statistics = graph.statistics()["blocks"]["sample_source"]["statistics"]
    assert (statistics["gaps"], statistics["cut_frames"]) == (1, 0)
