"""How a graph with several sinks is divided into links."""

from sparc_stream import blocks, parse_channel
from tests.support.helpers import SMALL, chain
from tests.support.monitoring import board_of


def test_two_branches_are_two_links_and_a_tap_is_none():
    mapper = blocks.SignMapper()
    graph = chain(blocks.RandomSource(SMALL, 30), blocks.Encoder(SMALL), mapper, blocks.ArraySink())
    for text in ("bec:0.01", "bec:0.45"):
        decoder = blocks.GampDecoder(SMALL, parse_channel("bec:0.1"), t_max=20, output="symbols")
        graph.connect(mapper, blocks.ChannelSimulator(parse_channel(text)), decoder, blocks.SerSink(SMALL))
        graph.connect(decoder, blocks.ArraySink())
    graph.run()
    clean, noisy = board_of(graph, "x").links()
    assert (clean["title"], clean["channel"], clean["frames"]) == ("x", "bec:0.01", 30)
    assert (noisy["title"], noisy["channel"], noisy["frames"]) == ("x/ser_sink_2", "bec:0.45", 30)
    assert [scores["total"]["fer"] for scores in clean["errors"].values()] == [0, 0]
    assert [scores["total"]["fer"] for scores in noisy["errors"].values()] == [1, 1]
    assert clean["predicted_ser"] <= 0.1 < noisy["predicted_ser"]
