"""What a `SampleSource` does when its queue of frames is full."""

import numpy as np
import pytest

from sparc_stream import Frames, blocks
from sparc_stream.runtime.backlog import Backlog
from tests.support.helpers import SMALL, Gate, chain, eventually, free_address, started
from tests.support.small_link import AWGN


@pytest.mark.parametrize("overflow", ["block", "drop"])
def test_a_full_queue_pushes_back_or_drops_whole_frames(overflow):
    address = free_address()
    gate = Gate()
    source = blocks.SampleSource(SMALL, AWGN, f"pull+{address}", queue_bytes=50_000, overflow=overflow)
    feed = chain(
        blocks.RandomSource(SMALL, 400), blocks.Encoder(SMALL), blocks.SampleSink(SMALL, f"push+{address}")
    )
    with started(chain(source, gate, batch=1)) as graph, started(feed):
        if overflow == "drop":
            eventually(lambda: source.statistics()["dropped_frames"] > 300)
        eventually(lambda: source.statistics()["queue_bytes"] > 45_000)
        assert not graph.wait(0.2)
        assert source.statistics()["queue_bytes"] <= 50_000
        gate.opened.set()
        eventually(lambda: gate.numbers[-1:] == [399])
    shown = source.statistics()
    assert len(gate.numbers) + shown["dropped_frames"] == 400
    assert shown["overflow"] == overflow
    assert (shown["pushed_back_seconds"] > 0) == (overflow == "block")
    assert (shown["dropped_frames"] > 0) == (overflow == "drop")


def test_frames_that_come_in_one_read_are_not_dropped_for_each_other():
    backlog = Backlog(most_bytes=1, drop=True)
    frames = Frames(np.zeros((5, 8)), range(5))
    assert [backlog.put(frames[:3]), backlog.put(frames[3:])] == [0, 3]
    assert backlog.take(10).sequence.tolist() == [3, 4]
