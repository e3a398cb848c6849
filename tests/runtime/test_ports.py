"""Blocks with several inputs and outputs, as a user would write them."""

import threading

import numpy as np
import pytest

from sparc_stream import Block, BlockError, Flowgraph, InputError, Port, Source, blocks
from sparc_stream.runtime.frames import Frames
from tests.support.helpers import PATIENCE, SMALL, Gate, chain, figures, started

ROWS = np.arange(1200, dtype=np.float32).reshape(300, 4)


class Split(Block):
    output = {"even": Port("samples", 2), "odd": Port("samples", 2)}  # noqa: RUF012

    def work(self, frames):
        return {"even": frames.with_data(frames.data[:, ::2]), "odd": frames.with_data(frames.data[:, 1::2])}


class Subtract(Block):
    input = {"a": Port("samples"), "b": Port("samples")}  # noqa: RUF012
    output = Port("samples")

    def work(self, b, a):  # by name, whatever the order
        assert a.sequence.tolist() == b.sequence.tolist()
        return a.with_data(a.data - b.data)


class SlowDouble(Block):
    """Takes its time, and cuts the batches differently from the other branch."""

    def work(self, frames):
        for row in range(len(frames)):
            threading.Event().wait(0.001)
            yield frames[row : row + 1].with_data(2 * frames.data[row : row + 1])


class Keep(Block):
    """Keeps the last frame of each `every`."""

    def __init__(self, every):
        self.every = every

    def work(self, frames):
        return frames[frames.sequence % self.every == self.every - 1]


class HoldAll(Block):
    """Holds every batch until the end, and then sends the last one first."""

    def start(self):
        self.held = []

    def work(self, frames):
        self.held.append(frames)

    def finish(self):
        return self.held[::-1]


class Endless(Source):
    sent = 0

    def generate(self, batch):
        while True:
            yield Frames(np.zeros((batch, 4), np.float32), np.arange(batch) + self.sent)
            self.sent += batch


def diamond(branch, source=None, sink=None, transport="inproc"):
    """Split each row, put one half through the branch, and subtract. Returns the graph and its sink."""
    split, join = Split(), Subtract()
    sink = sink or blocks.ArraySink()
    graph = chain(source or blocks.ArraySource(ROWS), split, transport=transport, batch=7)
    graph.connect((split, "even"), (join, "a"))
    graph.connect((split, "odd"), branch, (join, "b"))
    graph.connect(join, sink)
    return graph, sink


@pytest.mark.parametrize("transport", ["inproc", pytest.param("ipc", marks=pytest.mark.slow), "tcp"])
def test_a_diamond_with_a_slow_branch_is_exact(transport):
    graph, sink = diamond(SlowDouble(), transport=transport)
    graph.run()
    assert sink.frames.sequence.tolist() == list(range(300))
    assert np.array_equal(sink.data, ROWS[:, ::2] - 2 * ROWS[:, 1::2])
    assert figures(graph, "subtract")["unmatched_frames"] == 0


@pytest.mark.parametrize(("branch", "matched"), [(Keep(3), 100), (Keep(1000), 0), (HoldAll(), 300)])
def test_a_branch_may_drop_hold_or_reorder_and_what_is_missing_is_counted(branch, matched):
    graph, sink = diamond(branch)
    graph.run()
    assert len(sink.frames) == matched
    assert figures(graph, "subtract")["unmatched_frames"] == 300 - matched
    if matched:
        assert np.array_equal(sink.data, np.full((matched, 2), -1))


def test_a_frame_that_comes_too_late_is_counted_once_and_named(caplog):
    class HoldFirst(HoldAll):
        def work(self, frames):
            self.held.append(frames[frames.sequence == 0])
            return frames[frames.sequence > 0]

    graph, sink = diamond(HoldFirst(), blocks.ArraySource(np.zeros((4500, 4))))
    graph.run()
    assert (len(sink.frames), figures(graph, "subtract")["unmatched_frames"]) == (4499, 1)
    assert "reached Subtract too late" in caplog.text


def test_the_count_of_unmatched_frames_comes_back_from_a_blocks_process():
    graph, _ = diamond(Keep(3), transport="ipc")
    graph.run()
    assert graph.named_blocks["subtract"].unmatched == 200


def test_a_stream_that_repeats_its_numbers_still_ends_an_endless_reference():
    class Twice(blocks.RandomSource):
        def generate(self, batch):
            return [*super().generate(batch)] * 2

    sink = blocks.SerSink(SMALL)
    graph = chain(Twice(SMALL, 100), sink)
    graph.connect(blocks.RandomSource(SMALL), (sink, "reference"))
    with started(graph):
        assert graph.wait(PATIENCE)
    assert (sink.score.frames, sink.unmatched) == (100, 100)


def test_missing_frames_show_while_the_graph_runs():
    gate = Gate(limit=20)
    graph, _ = diamond(Keep(2), Endless(), gate)
    with started(graph):
        assert gate.reached.wait(PATIENCE)
        assert 19 <= figures(graph, "subtract")["unmatched_frames"] < 1000
        gate.opened.set()


def test_a_blocked_sink_holds_back_the_source_of_a_diamond():
    source, gate = Endless(), Gate()
    graph, _ = diamond(Keep(1), source, gate)
    with started(graph):
        assert gate.reached.wait(PATIENCE)
        assert not graph.wait(0.5)
        assert source.sent < 1000
        gate.opened.set()


@pytest.mark.parametrize("reference_frames", [300, None])
def test_a_reference_from_its_own_source_scores_every_frame(reference_frames):
    sink = blocks.SerSink(SMALL)
    graph = chain(blocks.RandomSource(SMALL, 300), blocks.Throttle(2000), sink)
    graph.connect(blocks.RandomSource(SMALL, reference_frames), (sink, "reference"))
    graph.run()
    assert (sink.score.frames, sink.score.frame_errors, sink.unmatched) == (300, 0, 0)


def test_ports_are_checked_before_the_start():
    source, split, join = blocks.ArraySource(ROWS), Split(), Subtract()
    for ends in [((split, "no such port"), join), (split, (join, "no such port")), ((source, "c"), split)]:
        with pytest.raises(InputError, match=r"'(no such port|c)'"):
            Flowgraph().connect(*ends)
    graph = chain(source, split, join, blocks.ArraySink())
    with pytest.raises(InputError, match=r"odd|\bb\b"):
        graph.start()


@pytest.mark.parametrize(
    ("result", "message"), [(lambda f: f, "returns a dict"), (lambda f: {"x": f}, "'x'")]
)
def test_a_wrong_result_names_the_outputs(result, message, monkeypatch):
    monkeypatch.setattr(Split, "work", lambda _, frames: result(frames))
    with pytest.raises(BlockError, match=message):
        diamond(Keep(1))[0].run()
