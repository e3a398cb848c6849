"""What a `ByteSink` writes, and when it ends its graph."""

import pytest

from sparc_stream import SparcCode, blocks
from tests.support.helpers import PATIENCE, SMALL, chain, eventually, generated, started
from tests.support.small_link import DATA
from tests.support.small_payloads import CAPACITY, REPAIR_CAPACITY, REPAIR_DATA_FRAMES, Lose


@pytest.mark.parametrize("size", [0, 1, 51, 52, 53, 104, 5000])
@pytest.mark.parametrize("code", [SMALL, SparcCode(21, 32, 1), SparcCode(9, 4096, 1)], ids=str)
def test_bytes_of_any_length_come_back(code, size, rng):
    data, sink = rng.bytes(size), blocks.ByteSink(code)
    sink.work(generated(blocks.ByteSource(code, data)))
    assert (sink.data, sink.shortfall) == (data, None)


@pytest.mark.parametrize(
    ("kept", "spoilt", "pieces", "shortfall"),
    [
        ([0, 1, 2], 1, [0, 2], "1 frame is missing"),
        ([0, 1, 2], 2, [0, 1], "the last frame did not arrive"),
        ([1, 2], None, [1, 2], "1 frame is missing"),
        ([0, 0, 1, 2], None, [0, 1, 2], None),
        ([0, 1, 1, 2], None, [0, 1, 2], None),
        ([0, 1, 0, 1, 2], None, [0, 1, 0, 1, 2], "the sender restarted midway, or frames came out of order"),
        ([0], 0, [], "the only frame failed its CRC"),
    ],
)
def test_a_bad_or_missing_frame_is_never_passed_on_as_good(kept, spoilt, pieces, shortfall, rng):
    data, sink = rng.bytes(3 * CAPACITY), blocks.ByteSink(SMALL)
    frames = generated(blocks.ByteSource(SMALL, data))[kept]
    if spoilt is not None:
        frames.data[spoilt, 40] ^= 1
    sink.work(frames)
    assert sink.data == b"".join(data[k * CAPACITY : (k + 1) * CAPACITY] for k in pieces)
    assert sink.shortfall == shortfall
    assert sink.statistics()["crc_failures"] == (0 if spoilt is None else 1)


@pytest.mark.parametrize("transport", ["inproc", pytest.param("ipc", marks=pytest.mark.slow)])
def test_a_graph_with_a_loop_ends_once_each_of_its_sinks_has_the_file(transport):
    source = blocks.ByteSource(SMALL, DATA, loop=True)
    sinks = [blocks.ByteSink(SMALL, until_whole=True) for _ in range(2)]
    graph = chain(source, Lose(lambda number: number % 3 == 0), sinks[0], transport=transport)
    graph.connect(source, Lose(lambda number: number < 3000), sinks[1])
    with started(graph):
        assert graph.wait(PATIENCE)
    assert [(sink.data, sink.shortfall) for sink in sinks] == [(DATA, None)] * 2
    assert sinks[1].statistics()["repaired_frames"] == REPAIR_DATA_FRAMES


def test_a_sink_that_has_its_file_leaves_the_others_their_frames():
    source, everything = blocks.ByteSource(SMALL, DATA, repair=40), blocks.ArraySink()
    first = blocks.ByteSink(SMALL, until_whole=True)
    graph = chain(source, first, batch=5)
    graph.connect(source, everything)
    graph.run()
    assert (first.data, len(everything.data)) == (DATA, 41 * REPAIR_DATA_FRAMES)
    counts = first.statistics()
    assert counts["good_frames"] == REPAIR_DATA_FRAMES + counts["spare_frames"]


def test_a_graph_that_is_abandoned_still_writes_what_has_come(tmp_path):
    sink = blocks.ByteSink(SMALL, tmp_path / "copy")
    graph = chain(blocks.ByteSource(SMALL, DATA, loop=True), Lose(lambda number: not 0 < number < 20), sink)
    with started(graph):
        eventually(lambda: sink.statistics()["good_frames"] == 19)
    sink._await_close()
    frames_1_to_19 = DATA[REPAIR_CAPACITY : 20 * REPAIR_CAPACITY]
    expected = (bytes(REPAIR_CAPACITY) + frames_1_to_19).ljust(len(DATA), b"\0")
    assert (tmp_path / "copy").read_bytes() == expected
