"""What a sweep varies, as text."""

import pytest

from sparc_stream import InputError
from sparc_stream.experiments.sweeps.ranges import parse_range


@pytest.mark.parametrize(
    ("text", "values", "channel", "first"),
    [
        ("rate=0.1:0.3:0.1", (0.1, 0.2, 0.3), "z:0.1", "z:0.1"),
        ("snr=3:-3:-3dB", (3, 0, -3), "awgn", "awgn:snr=3.0dB"),
        ("snr=10,100", (10, 100), "bpsk:1dB", "bpsk:snr=10.0"),
        ("ebn0=2dB,3dB", (2, 3), "bpsk", "bpsk:ebn0=2.0dB"),
        ("eps=0.1", (0.1,), "bsc", "bsc:0.1"),
        ("B=4:32", (4, 8, 16, 32), "z:0.1", "z:0.1"),
    ],
)
def test_a_range_gives_its_values_and_their_channels(text, values, channel, first):
    found = parse_range(text)
    assert (found.values, found.channel_at(channel, found.values[0])) == (values, first)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("rate=0.5:0.72:0.05", "rate=0.5:0.70:0.05"),
        ("rate=0.7:0.5:0.1", "rate=0.7:0.5:-0.1"),
        ("rate=0.5:0.7", "rate=0.5:0.7:0.05"),
        ("rate=0:1:0", "rate=0:1:0.25"),
        ("snr=0:1:1e-9dB", "snr=0:1:0.05dB"),
        ("ebn0=1,2", "ebn0=1,2dB"),
        ("B=64:4", "B=4:64"),
        ("speed=1", "rate=0.5:0.7:0.05"),
    ],
)
def test_a_malformed_range_gets_the_nearest_valid_one(text, advice):
    with pytest.raises(InputError) as caught:
        parse_range(text)
    assert str(caught.value).endswith(f"try {advice}")
    assert parse_range(advice).values
