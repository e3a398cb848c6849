"""Changing a running block's settings."""

import threading

import pytest

from sparc_stream import Block, InputError, Sink, blocks, parse_channel
from sparc_stream.base.checks import positive_number
from sparc_stream.runtime.execution import settings
from tests.support.helpers import PATIENCE, SMALL, chain, eventually


class GainWatcher(Block):
    """Notes its gain at the start and at the end of each call, and waits in between until it may go on."""

    tunable = ("gain",)

    def __init__(self, workers=1):
        self.gain = 1
        self.workers = workers
        self.seen = []
        self.inside = threading.Event()
        self.go_on = threading.Event()

    @property
    def gain(self):
        return self._gain

    @gain.setter
    def gain(self, value):
        self._gain = positive_number("gain", value)

    def work(self, frames):
        before = self.gain
        self.inside.set()
        assert self.go_on.wait(PATIENCE)
        self.seen.append((before, self.gain))
        return frames


class GeneratingGainWatcher(GainWatcher):
    def work(self, frames):
        before = self.gain
        yield frames
        super().work(frames)
        self.seen[-1] = (before, self.gain)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(settings, "_PATIENCE_SECONDS", 0.01)


@pytest.mark.parametrize("make", [GainWatcher, GeneratingGainWatcher, lambda: GainWatcher(workers=2)])
def test_one_call_of_work_sees_one_set_of_values(impatient, make):
    block = make()
    graph = chain(blocks.ArraySource([[1.0]] * 6), block, blocks.ArraySink(), batch=1)
    graph.start()
    assert block.inside.wait(PATIENCE)
    with pytest.raises(InputError, match="gain must be above zero"):
        graph.tune(block, gain=-1)
    graph.tune(block, gain=10)
    block.go_on.set()
    graph.wait()
    assert set(block.seen) == {(1, 1), (10, 10)}
    assert block.seen.count((1, 1)) <= block.workers


def test_tune_returns_with_the_value_set_if_the_batch_ends_in_time(monkeypatch):
    monkeypatch.setattr(settings, "_PATIENCE_SECONDS", PATIENCE)
    block = GainWatcher()
    graph = chain(blocks.RandomSource(SMALL), block, blocks.SerSink(SMALL), batch=1)
    block.go_on.set()
    graph.start()
    for gain in range(2, 50):
        graph.tune(block, gain=gain)
        assert block.gain == gain
    eventually(lambda: (49, 49) in block.seen)
    graph.stop()
    graph.wait()
    assert all(before == after for before, after in block.seen)


def test_a_sink_may_tune_the_block_that_it_holds_back(impatient):
    class Control(Sink):
        def work(self, frames):
            graph.tune(block, gain=2 + int(frames.sequence[0]))

    block = GeneratingGainWatcher()
    block.go_on.set()
    graph = chain(blocks.ArraySource([[1.0]] * 30), block, Control(), batch=1)
    graph.run()
    assert block.gain == 31
    assert all(before == after for before, after in block.seen)


def test_a_decoder_blocks_settings_wait_for_its_batch_too(impatient):
    class Paused(blocks.GampDecoder):
        def work(self, frames):
            inside.set()
            assert go_on.wait(PATIENCE)
            return super().work(frames)

    inside, go_on = threading.Event(), threading.Event()
    decoder = Paused(SMALL, parse_channel("awgn:20dB"))
    graph = chain(blocks.RandomSource(SMALL, 1), blocks.Encoder(SMALL), decoder, blocks.ArraySink())
    graph.start()
    assert inside.wait(PATIENCE)
    graph.tune(decoder, t_max=7)
    during = decoder.t_max
    go_on.set()
    graph.wait()
    assert (during, decoder.t_max) == (200, 7)
