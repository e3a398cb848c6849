"""Channels with a few possible outputs."""

import numpy as np
import pytest

from sparc_stream import DiscreteChannel, parse_channel


@pytest.mark.parametrize(
    ("text", "x", "shares"),
    [
        ("bec:0.2", -1, [0.8, 0.2, 0]),
        ("bec:0.2", 1, [0, 0.2, 0.8]),
        ("bsc:0.1", -1, [0.9, 0, 0.1]),
        ("bsc:0.1", 1, [0.1, 0, 0.9]),
        ("z:0.3", -1, [0.7, 0, 0.3]),
        ("z:0.3", 1, [0, 0, 1]),
    ],
)
def test_discrete_outputs_follow_the_papers_laws(text, x, shares, rng):
    y = parse_channel(text).transmit(np.full(100_000, x), rng)
    assert [np.mean(y == letter) for letter in (-1, 0, 1)] == pytest.approx(shares, rel=0.04)


def test_letters_that_float32_rounds_are_still_letters(rng):
    channel = DiscreteChannel({-0.1: (0.9, 0.1), 0.1: (0.1, 0.9)})
    y = channel.transmit(np.ones(50), rng)
    assert channel.can_output(y).all()
    assert channel.soft_bits(y) == pytest.approx(0.8 * np.sign(y))
