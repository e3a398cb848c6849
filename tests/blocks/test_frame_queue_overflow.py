"""What a FrameQueue does when it is full."""

import numpy as np
import pytest

from sparc_stream import BlockError, blocks
from tests.support.helpers import PATIENCE, Gate, chain, eventually, figures, started


@pytest.mark.parametrize("transport", ["inproc", pytest.param("ipc", marks=pytest.mark.slow)])
def test_a_queue_that_drops_never_holds_its_input_back(transport):
    gate, rows = Gate(), np.zeros((3000, 1000), "f4")
    graph = chain(
        blocks.ArraySource(rows), blocks.FrameQueue(10**5, "drop"), gate, batch=5, transport=transport
    )
    with started(graph):
        eventually(lambda: figures(graph, "frame_queue")["frames_in"] == 3000)
        gate.opened.set()
        assert graph.wait(PATIENCE)
    assert gate.numbers == sorted(gate.numbers)
    assert gate.numbers[-1] == 2999
    assert 2000 < figures(graph, "frame_queue")["dropped_frames"] == 3000 - len(gate.numbers)


def test_a_queue_that_blocks_loses_nothing_and_ends_when_its_reader_fails():
    rows, sink = np.arange(300.0)[:, None], blocks.ArraySink()
    chain(blocks.ArraySource(rows), blocks.FrameQueue(1), sink, batch=7).run()
    assert np.array_equal(sink.data, rows)
    with pytest.raises(BlockError, match="posteriors must have shape"):
        chain(blocks.ArraySource(rows), blocks.FrameQueue(1), blocks.HardDecision(), sink, batch=7).run()
