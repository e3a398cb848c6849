"""Running a flowgraph: its results, its stops and its failures, over each transport."""

import os
import signal
import threading

import numpy as np
import pytest

from sparc_stream import (
    Block,
    BlockError,
    Flowgraph,
    Frames,
    InputError,
    Port,
    Sink,
    Source,
    SparcCode,
    SparcError,
    blocks,
    parse_channel,
)
from sparc_stream.experiments.trials import Trial
from sparc_stream.flowgraphs.link import link
from sparc_stream.flowgraphs.send_file import send_file
from sparc_stream.scores import Score
from tests.support.helpers import PATIENCE, SMALL, Gate, chain, eventually, figures, through

BEC = parse_channel("bec:0.1")
TRANSPORTS = ["inproc", pytest.param("ipc", marks=pytest.mark.slow), "tcp"]


class Gain(Block):
    tunable = ("factor",)

    def __init__(self, factor):
        self.factor = factor

    def work(self, frames):
        return frames.with_data(frames.data * self.factor)


class Ones(Source):
    def generate(self, batch):
        for first in range(0, 2**62, batch):
            yield Frames(np.ones((batch, 4096), np.float32), np.arange(first, first + batch))


@pytest.mark.parametrize(
    ("transport", "batch", "workers"),
    [
        ("inproc", None, 1),
        ("inproc", 1, 3),
        ("inproc", 7, 2),
        pytest.param("ipc", 5, 2, marks=pytest.mark.slow),
        ("tcp", None, 3),
    ],
)
def test_results_do_not_depend_on_transport_batching_or_workers(transport, batch, workers):
    code = SparcCode(128, 16, 0.63)
    source, sink, copy = blocks.RandomSource(code, 150, seed=5), blocks.SerSink(code), blocks.ArraySink()
    noise, slicer = blocks.ChannelSimulator(BEC, seed=5), blocks.HardDecision()
    decoder = blocks.GampDecoder(code, BEC, workers)
    graph = Flowgraph(transport, batch=batch)
    graph.connect(source, blocks.Encoder(code), blocks.SignMapper(), noise, decoder, slicer, sink)
    graph.connect(slicer, copy)
    graph.run()
    assert 0 < sink.score.frame_errors < 150
    assert sink.score == Score.of(np.array(Trial(code, BEC, seed=5).counts(0, 150)), code)
    assert copy.frames.sequence.tolist() == list(range(150))


def test_a_text_file_crosses_a_noisy_link_of_processes(tmp_path):
    text = "Größe, 大小, size\r\n".encode() * 3000
    (tmp_path / "in.txt").write_bytes(text)
    assert send_file(tmp_path / "in.txt", tmp_path / "out.txt") is None
    assert (tmp_path / "out.txt").read_bytes() == text


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_a_users_block_needs_one_method_and_may_be_local(transport):
    class Offset(Block):
        def work(self, frames):
            return frames.with_data(frames.data + 1, peak=frames.data.max(axis=1))

    out = through([[1, 2], [3, 4]], Offset(), Gain(10), transport=transport)
    assert out.data.tolist() == [[20, 30], [40, 50]]
    assert out.meta["peak"].tolist() == [2, 4]


def test_each_branch_of_a_fan_out_may_change_its_own_copy():
    class InPlace(Block):
        def work(self, frames):
            frames.data[:] += 1
            frames.meta["marks"][:] += 1
            frames.sequence[:] += 1
            return frames

    class Mark(Block):
        def work(self, frames):
            return frames.with_data(frames.data, marks=np.zeros(len(frames)))

    mark = Mark()
    graph = chain(blocks.ArraySource(np.zeros((50, 40_000))), mark)
    sinks = [blocks.ArraySink(), blocks.ArraySink()]
    for sink in sinks:
        graph.connect(mark, InPlace(), sink)
    graph.run()
    for sink in sinks:
        assert np.array_equal(sink.data, np.ones((50, 40_000)))
        assert sink.frames.meta["marks"].tolist() == [1] * 50
        assert sink.frames.sequence.tolist() == list(range(1, 51))


def test_what_a_block_holds_back_is_drained_at_the_end():
    class Reverse(Block):
        def start(self):
            self.held = []

        def work(self, frames):
            self.held.append(frames)

        def finish(self):
            return [frames[::-1] for frames in self.held[::-1]]

    assert through(np.eye(7), Reverse(), batch=2).sequence.tolist() == [6, 5, 4, 3, 2, 1, 0]


def test_workers_that_finish_out_of_order_deliver_in_order():
    later_one_done = threading.Event()

    class SlowStart(Block):
        workers = 2

        def work(self, frames):
            if frames.sequence[0] == 0:
                assert later_one_done.wait(PATIENCE)
            if frames.sequence[0] == 2:
                later_one_done.set()
            return frames

    assert through(np.eye(9), SlowStart(), batch=1).sequence.tolist() == list(range(9))


def test_workers_run_side_by_side_although_their_input_has_paused(monkeypatch):
    monkeypatch.setattr("sparc_stream.runtime.execution.threads.processors", lambda: 2)
    both_at_work = threading.Barrier(3)

    class Pausing(Source):
        def generate(self, batch):
            yield Frames([[0]], [0])
            yield Frames([[1]], [1])
            both_at_work.wait(PATIENCE)

    class Meeting(Block):
        workers = 2

        def work(self, frames):
            both_at_work.wait(PATIENCE)
            return frames

    sink = blocks.ArraySink()
    chain(Pausing(), Meeting(), sink, batch=1).run()
    assert sink.data.tolist() == [[0], [1]]


def test_an_empty_stream_ends():
    graph, sink = link(SMALL, BEC, blocks.GampDecoder(SMALL, BEC, 2), frames=0)
    graph.run()
    assert sink.score == Score()


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_a_stalled_sink_holds_the_source_back_and_a_stop_loses_nothing(transport):
    gate = Gate()
    graph = chain(Ones(), Gain(2), gate, transport=transport, batch=4)
    graph.start()
    assert gate.reached.wait(PATIENCE)
    assert not graph.wait(0.5)
    assert figures(graph, "ones")["frames_out"] < 200
    graph.stop()
    gate.opened.set()
    assert graph.wait()
    assert gate.numbers == list(range(figures(graph, "ones")["frames_out"]))


@pytest.mark.parametrize("transport", ["inproc", "tcp"])
@pytest.mark.parametrize("workers", [1, 2])
def test_an_exception_reaches_the_caller_with_the_blocks_name(transport, workers):
    class Faulty(Block):
        name = "my divider"

        def work(self, frames):
            if frames.sequence[0] >= 20:
                raise ZeroDivisionError
            return frames

    block = Faulty()
    block.workers = workers
    with pytest.raises(BlockError, match="block 'my divider' failed: ZeroDivisionError") as caught:
        chain(Ones(), block, blocks.ArraySink(), transport=transport, batch=4).run()
    assert caught.value.block == "my divider"
    assert caught.value.__cause__ is not None


def test_a_block_that_cannot_start_fails_the_start_and_the_others_are_closed():
    closed = []

    class Tidy(Gain):
        def close(self):
            closed.append(self.factor)

    class Broken(Block):
        def start(self):
            raise OSError("no radio")

    with pytest.raises(BlockError, match=r"'broken'.*no radio"):
        chain(Ones(), Tidy(3), Broken(), blocks.ArraySink()).start()
    assert closed == [3]


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda self, frames: frames.data, "must return Frames, got ndarray"),
        (lambda self, frames: frames.with_data(frames.data[:, :1]), "frames of 1 values where 3 were due"),
        (lambda self, frames: frames.with_data(frames.data[:1]), "a row for each of 3 frames"),
        (lambda self, frames: frames.with_data(frames.data.astype(object)), "must be numbers"),
    ],
)
def test_a_block_that_breaks_the_rules_is_told_how(work, message):
    with pytest.raises(BlockError, match=message):
        through(np.eye(3), type("Mine", (Block,), {"work": work})())


def test_a_block_may_declare_another_length():
    class Total(Block):
        output = Port("totals", 1)

        def work(self, frames):
            return frames.with_data(frames.data.sum(axis=1, keepdims=True))

    assert through([[1, 2]], Total()).data.tolist() == [[3]]


def test_a_block_that_cannot_move_to_a_process_is_named():
    with pytest.raises(InputError, match="gain cannot move to another process"):
        through([[1]], Gain(threading.Lock()), transport="ipc")


def test_a_graph_runs_once_and_its_blocks_have_distinct_names():
    graph = chain(blocks.ArraySource([[1]]), Gain(1), Gain(2), blocks.ArraySink())
    with pytest.raises(SparcError, match="not been started"):
        graph.wait()
    graph.run()
    assert list(graph.statistics()["blocks"]) == ["array_source", "gain", "gain_2", "array_sink"]
    with pytest.raises(SparcError, match="started already"):
        graph.run()


@pytest.mark.parametrize("transport", ["inproc", "tcp"])
def test_a_running_channel_can_be_retuned(transport):
    noise, sink = blocks.ChannelSimulator(BEC), blocks.SerSink(SMALL)
    front = blocks.RandomSource(SMALL), blocks.Encoder(SMALL), blocks.SignMapper()
    graph = chain(
        *front, noise, blocks.GampDecoder(SMALL, BEC), blocks.HardDecision(), sink, transport=transport
    )
    graph.start()
    try:
        eventually(lambda: sink.score.frames)
        assert sink.score.fer < 0.05
        with pytest.raises(InputError, match="is fed signs"):
            graph.tune(noise, channel=parse_channel("awgn:3dB"))
        with pytest.raises(InputError, match="can tune channel"):
            graph.tune(noise, seed=3)
        graph.tune(noise, channel=parse_channel("bec:0.6"))
        eventually(lambda: sink.score.fer > 0.2)
    finally:
        graph.stop(drain=False)
        graph.wait()


def test_a_slow_throttle_does_not_delay_a_stop():
    gate = Gate()
    gate.opened.set()
    graph = chain(blocks.RandomSource(SMALL), blocks.Throttle(0.001), gate)
    graph.start()
    assert gate.reached.wait(PATIENCE)
    assert not graph.wait(0.2)
    assert gate.numbers == [0]
    graph.stop()
    assert graph.wait(PATIENCE)


def test_ctrl_c_is_noticed_when_another_thread_takes_the_signal():
    class Interrupter(Sink):
        def work(self, frames):
            if frames.sequence[0] <= 3 <= frames.sequence[-1]:
                signal.pthread_kill(threading.get_ident(), signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        chain(blocks.RandomSource(SMALL), blocks.Throttle(20), Interrupter()).run()


def test_an_interrupted_wait_drains():
    source, sink = blocks.RandomSource(SMALL), blocks.SerSink(SMALL)
    graph = chain(source, blocks.Throttle(5000), sink)
    graph.start()

    def interrupt():
        eventually(lambda: sink.score.frames > 300)
        os.kill(os.getpid(), signal.SIGINT)

    def wait_until_interrupted():
        threading.Thread(target=interrupt).start()
        graph.wait(drain=PATIENCE)

    with pytest.raises(KeyboardInterrupt):
        wait_until_interrupted()
    assert sink.score.frames == figures(graph, "random_source")["frames_out"]
