"""The seeds of a graph's simulators."""

import numpy as np
import pytest

from sparc_stream import blocks, parse_channel
from tests.support.helpers import through


def test_simulators_with_no_seed_add_different_noise_and_the_first_keeps_seed_0():
    bsc, ones = parse_channel("bsc:0.1"), np.ones((50, 2000))
    for first in (None, 0, 1):
        twice = through(
            ones, blocks.ChannelSimulator(bsc, first), blocks.SignMapper(), blocks.ChannelSimulator(bsc)
        )
        assert np.mean(twice.data < 0) == pytest.approx(0.18, abs=0.01)
    alone, seeded = (through(ones, blocks.ChannelSimulator(bsc, seed)).data for seed in (None, 0))
    assert np.array_equal(alone, seeded)
    noise = through(ones + 0j, blocks.RadioSimulator(0), blocks.RadioSimulator(0)).data
    assert noise.var() == pytest.approx(1 + 2, rel=0.1)
