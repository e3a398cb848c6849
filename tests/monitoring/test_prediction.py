"""The SER that a link's statistics predict."""

from sparc_stream import blocks, theory
from sparc_stream.flowgraphs.link import link
from tests.support.helpers import SMALL
from tests.support.monitoring import board_of
from tests.support.own_channels import AdjustableLaplace


def test_a_users_channel_that_is_a_dataclass_is_predicted():
    channel = AdjustableLaplace([0.4])
    graph, _ = link(SMALL, channel, blocks.GampDecoder(SMALL, channel), 5)
    graph.run()
    [view] = board_of(graph).links()
    assert view["predicted_ser"] == theory.predicted_ser(SMALL, channel)
