"""The verdict on a link."""

import pytest

from sparc_stream import Block, blocks, parse_channel
from sparc_stream.monitoring.reporter import Reporter
from tests.support.helpers import PATIENCE, SMALL, Gate, chain, eventually, generated, started
from tests.support.monitoring import board_of, next_view
from tests.support.small_link import DATA


def test_a_stalled_consumer_is_named():
    gate = Gate()
    graph = chain(blocks.RandomSource(SMALL), blocks.Encoder(SMALL), gate)
    reporter = Reporter(graph, "link", window=0.05)
    with started(graph):
        eventually(lambda: next_view(reporter)["health"] == "stalled")
        eventually(lambda: "for gate" in next_view(reporter)["reason"])
        gate.opened.set()


def test_a_sink_that_is_stuck_delivers_nothing():
    gate = Gate()
    with started(chain(blocks.RandomSource(SMALL, 5), gate)) as graph:
        assert gate.reached.wait(PATIENCE)
        [view] = board_of(graph).links()
        gate.opened.set()
    assert (view["health"], view["frames_per_second"]) == ("idle", 0)


def test_a_link_whose_frames_all_fail_their_crc_is_failing_and_carries_nothing():
    channel = parse_channel("awgn")
    front = (
        blocks.PatternSource(SMALL),
        blocks.Encoder(SMALL),
        blocks.GampDecoder(SMALL, channel, output="symbols"),
    )
    with started(chain(*front, blocks.ByteSink(SMALL), batch=1)) as graph:
        reporter = Reporter(graph, "x", 60)
        eventually(lambda: next_view(reporter)["counters"]["crc_failures"] > 50)
        view = next_view(reporter)
    assert (view["health"], view["info_bits_per_second"]) == ("failing", 0)
    assert "100.0% of frames fail their CRC; they decode" in view["reason"]


@pytest.mark.parametrize(("kept", "health"), [(20, "finished"), (19, "incomplete")])
def test_the_last_verdict_says_if_data_is_missing(kept, health):
    symbols = generated(blocks.ByteSource(SMALL, DATA)).data[:kept]
    graph = chain(blocks.ArraySource(symbols), blocks.ByteSink(SMALL))
    graph.run()
    [view] = board_of(graph).links()
    assert view["health"] == health
    assert ("the last frame did not arrive" in view["reason"]) == (health == "incomplete")


def test_the_last_verdict_tells_of_frames_that_a_block_swallowed():
    class Swallows(Block):
        def work(self, frames):
            return frames[frames.sequence < 20]

    graph = chain(blocks.RandomSource(SMALL, 60), Swallows(), blocks.SerSink(SMALL))
    graph.run()
    [view] = board_of(graph).links()
    assert "were left out (40)" in view["reason"]
