"""A graph's start and end, with blocks that are in use, slow or faulty."""

import threading

import pytest

from sparc_stream import Block, BlockError, Flowgraph, Sink, SparcError, blocks
from tests.support.helpers import PATIENCE, SMALL, Gate, chain, started, through


def test_a_block_cannot_be_in_two_running_graphs():
    source, gate = blocks.RandomSource(SMALL), Gate()
    gate.opened.set()
    with started(chain(source, gate)) as first:
        with pytest.raises(SparcError, match="random_source is still running in another flowgraph"):
            chain(source, blocks.ArraySink()).start()
        assert not first.wait(0.1)


@pytest.mark.parametrize("transport", ["inproc", "ipc"])
def test_stop_and_tune_work_while_the_graph_starts(transport):
    starting, told = threading.Event(), threading.Event()

    class Gain(Block):
        tunable = ("factor",)
        factor = 1

        def work(self, frames):
            return frames.with_data(frames.data * 0 + self.factor)

    class Slow(blocks.ArraySink):
        def start(self):
            starting.set()
            assert told.wait(PATIENCE)

    gain, sink, graph = Gain(), Slow(), Flowgraph(transport)
    graph.connect(blocks.RandomSource(SMALL), gain, sink)
    runner = threading.Thread(target=graph.run)
    runner.start()
    assert starting.wait(PATIENCE)
    graph.tune(gain, factor=5)
    graph.stop()
    told.set()
    runner.join(PATIENCE)
    assert (runner.is_alive(), set(sink.data.ravel())) == (False, {5})


@pytest.mark.parametrize("method", ["start", "work"])
def test_an_error_in_close_does_not_hide_the_one_before(method):
    class Log(Sink):
        def work(self, frames):
            pass

        def close(self):
            self.file.close()  # it never got as far as opening one

    def fail(*_):
        raise OSError("the real cause")

    setattr(Log, method, fail)
    sink = Log()
    with pytest.raises(BlockError, match="the real cause") as caught:
        chain(blocks.ArraySource([[1]]), sink).run()
    assert "AttributeError" in caught.value.__cause__.__notes__[0]


def test_a_block_that_forgets_to_return_its_frames_is_named(caplog):
    class Forgetful(Block):
        def work(self, frames):
            pass

    assert len(through([[1]], Forgetful())) == 0
    assert "forgetful was given frames and put out none" in caplog.text
