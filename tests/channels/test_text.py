"""Channels from their text."""

import pytest

from sparc_stream import InputError, parse_channel


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("awgn:snr=100", "awgn:snr=100"),
        ("awgn:20dB", "awgn:snr=100"),
        (" AWGN: snr = 20 dB", "awgn:snr=100"),
        ("awgn:ebn0=10dB", "awgn:snr=5"),
        ("bpsk:-10dB", "bpsk:snr=0.1"),
        ("bpsk", "bpsk"),
        ("rayleigh:10dB", "rayleigh:snr=10"),
        ("bec:1e-1", "bec:0.1"),
        ("bsc:0", "bsc:0"),
        ("z:.25", "z:0.25"),
        ("llr", "llr"),
    ],
)
def test_channel_text(text, meaning):
    assert str(parse_channel(text, rate=0.25)) == meaning


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("awgn:10", "ambiguous; write awgn:snr=10 or awgn:10dB"),
        ("bpsk:ebn0=3", "ambiguous"),
        ("bpsk:ebn0=3dB", "needs the code's rate"),
        ("awgn:snr=-1", "snr must be from"),
        ("awgn:1e9dB", "in dB must be"),
        ("awgn:", "cannot read"),
        ("bec", "needs a probability"),
        ("bec:nan", "needs a probability"),
        ("bsc:1.5", "from 0 to 1"),
        ("llr:1", "no value"),
        ("rayleigh:1", "ambiguous"),
        ("rician:1", "unknown channel"),
    ],
)
def test_bad_channel_text_is_named(text, message):
    with pytest.raises(InputError, match=message):
        parse_channel(text)
