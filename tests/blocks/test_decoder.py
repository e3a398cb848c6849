"""A setting that is assigned to a decoder, or to its block, takes effect or is refused."""

import numpy as np
import pytest

from sparc_stream import GampDecoder, InputError, SparcCode, blocks, parse_channel
from sparc_stream.simulation.frames import simulate
from tests.support.helpers import SMALL, through
from tests.support.small_link import AWGN

BEC = parse_channel("bec:0.1")


@pytest.mark.parametrize(
    "change",
    [
        {"t_max": 2},
        {"tolerance": 0.5},
        {"patience": 1},
        {"skip_blocks": False},
        {"channel": parse_channel("bsc:0.1")},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_decoders_option_may_be_assigned_on_the_class_and_on_the_block(change):
    code = SparcCode(512, 8, 0.5, coupling="16,1,1,0.3,1.3")
    _, y, _ = simulate(code, parse_channel("bsc:0.05"), 0, np.arange(4))
    settings = {"channel": AWGN} | change
    decoder, block = GampDecoder(code, AWGN), blocks.GampDecoder(code, AWGN)
    stale = decoder.decode(y).posteriors
    wanted = GampDecoder(code, **settings).decode(y).posteriors
    for name, value in change.items():
        setattr(decoder, name, value)
        setattr(block, name, value)
    assert not np.array_equal(wanted, stale)
    assert np.array_equal(decoder.decode(y).posteriors, wanted)
    assert np.array_equal(through(y, block).data, wanted)


def test_another_code_may_be_assigned_and_a_bad_value_may_not():
    decoder, code = GampDecoder(SMALL, AWGN), SparcCode(4, 4, 0.25)
    decoder.decode(np.zeros(SMALL.length))
    decoder.code = code
    assert decoder.decode(code.encode([1, 2, 3, 0])).symbols.tolist() == [1, 2, 3, 0]
    for holder, name, value in [
        (decoder, "t_max", 0),
        (BEC, "epsilon", 2),
        (AWGN, "snr", -1),
        (blocks.GampDecoder(SMALL, AWGN), "code", code),
    ]:
        with pytest.raises(InputError):
            setattr(holder, name, value)
