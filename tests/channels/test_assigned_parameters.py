"""A value that is assigned to a channel's parameter takes effect."""

import numpy as np
import pytest

from sparc_stream import GampDecoder, parse_channel, theory
from sparc_stream.simulation.frames import simulate
from tests.support.helpers import SMALL
from tests.support.own_channels import AdjustableLaplace


@pytest.mark.parametrize(
    ("before", "change", "after"),
    [
        *[(f"{name}:0.05", {"epsilon": 0.2}, f"{name}:0.2") for name in ("bec", "bsc", "z")],
        *[(f"{name}:snr=9", {"snr": 1.5}, f"{name}:snr=1.5") for name in ("awgn", "bpsk", "rayleigh")],
        ([0.4], {"scales": [0.8]}, [0.8]),
    ],
)
def test_a_channels_parameter_may_be_assigned(before, change, after):
    channel, fresh = (
        parse_channel(text) if isinstance(text, str) else AdjustableLaplace(text) for text in (before, after)
    )

    def all_about(channel, decoder):
        _, y, variance = simulate(SMALL, channel, 0, np.arange(2))
        decoded = decoder.decode(y, noise_variance=variance).posteriors.tobytes()
        return str(channel), channel.capacity(), theory.predicted_ser(SMALL, channel), y.tobytes(), decoded

    decoder = GampDecoder(SMALL, channel, t_max=2)
    stale = all_about(channel, decoder)
    for name, value in change.items():
        setattr(channel, name, value)
    assert all_about(channel, decoder) == all_about(fresh, GampDecoder(SMALL, fresh, t_max=2)) != stale


def test_an_snr_can_be_assigned_in_decibels():
    channel = parse_channel("awgn:10dB")
    channel.snr_db += 10
    assert channel.capacity() == pytest.approx(np.log2(101) / 2)
