"""The checks that a graph must pass before it starts."""

import pytest

from sparc_stream import (
    Block,
    InputError,
    SparcCode,
    blocks,
    parse_channel,
)
from tests.support.helpers import SMALL, chain

BEC = parse_channel("bec:0.1")


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("source encoder erasures sink", "takes signs, but encoder gives frames of 1024 samples"),
        ("source decoder sink", "gamp_decoder takes frames of 1024 samples"),
        ("source encoder shorter_decoder sink", "512 samples, but encoder gives"),
        ("source wider_encoder sink", "alphabet of 32"),
        ("source encoder", "output of encoder is not connected"),
        ("encoder sink", "input of encoder is not connected"),
        ("source sink encoder", "is a sink"),
        ("encoder source", "is a source"),
        ("source encoder any_block encoder", "already fed by random_source"),
        ("encoder any_block encoder", "loop"),
        ("source reference_of_sink", "no input 'reference'"),
        ("source code", "only blocks"),
        ("source", "two blocks or more"),
    ],
)
def test_a_graph_is_checked_before_it_starts(names, message):
    sink = blocks.ArraySink()
    parts = {
        "source": blocks.RandomSource(SMALL, 1),
        "encoder": blocks.Encoder(SMALL),
        "wider_encoder": blocks.Encoder(SparcCode(128, 32, 1)),
        "erasures": blocks.ChannelSimulator(BEC),
        "decoder": blocks.GampDecoder(SMALL, BEC),
        "shorter_decoder": blocks.GampDecoder(SparcCode(128, 16, 1), BEC),
        "any_block": Block(),
        "sink": sink,
        "reference_of_sink": (sink, "reference"),
        "code": SMALL,
    }
    with pytest.raises(InputError, match=message):
        chain(*(parts[name] for name in names.split())).start()
