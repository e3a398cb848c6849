"""The SER that a decoder estimates with no knowledge of what was sent."""

import numpy as np
import pytest

from sparc_stream import GampDecoder, SparcCode, parse_channel
from sparc_stream.scores import BlindScore
from sparc_stream.simulation.frames import simulate


@pytest.mark.parametrize(
    ("text", "rates"),
    [
        ("awgn:snr=100", (1.56, 1.65)),
        ("bec:0.1", (0.655, 0.8)),
        ("bsc:0.1", (0.375, 0.5)),
        ("z:0.1", (0.55, 0.7)),
        ("bpsk:snr=2", (0.52, 0.65)),
    ],
)
def test_the_blind_estimate_is_within_a_quarter_of_the_truth(text, rates):
    for rate in rates:
        code = SparcCode(512, 64, rate)
        channel = parse_channel(text)
        sent, received, _ = simulate(code, channel, 0, np.arange(200))
        result = GampDecoder(code, channel).decode(received, posteriors=False)
        blind = BlindScore(code)
        blind.add(vars(result))
        measured = np.mean(result.symbols != sent)
        assert 0.01 < measured < 0.5
        assert blind.score.ser == pytest.approx(measured, rel=0.25)
