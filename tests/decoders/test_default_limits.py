"""A decoder's limits on iterations, when its code is changed."""

from sparc_stream import GampDecoder, load_code, parse_channel
from tests.support.helpers import SMALL


def test_a_decoders_default_limits_follow_its_code_and_stated_ones_stay():
    coupled, channel = load_code("awgn-20dB-short"), parse_channel("awgn:20dB")
    default, stated = GampDecoder(SMALL, channel), GampDecoder(SMALL, channel, 50, patience=5)
    assert (default.t_max, default.patience) == (200, 120)
    default.code = stated.code = coupled
    assert (default.t_max, default.patience) == (200 + 25 * 31, 300)
    assert (stated.t_max, stated.patience) == (50, 5)
