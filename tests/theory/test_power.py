"""Power allocations."""

import numpy as np
import pytest

from sparc_stream import GampDecoder, InputError, SparcCode, parse_channel, theory
from sparc_stream.simulation.frames import simulate


def test_power_allocations():
    channel = parse_channel("awgn:snr=15")
    assert theory.exponential_power(channel, 4) == pytest.approx(np.array([8, 4, 2, 1]) / 3.75, rel=1e-4)
    iterative = theory.iterative_power(channel, 1.4, 8)
    assert iterative[0] == pytest.approx(2 * np.log(2) * 1.4 * (1 + 1 / 15), rel=1e-4)
    assert iterative[-1] == iterative[-2] < iterative[1]
    assert set(theory.iterative_power(channel, 0.5)) == {1}
    with pytest.raises(InputError, match="runs out of power"):
        theory.iterative_power(channel, 2.5)


def test_power_allocation_decodes_where_flat_power_does_not():
    channel = parse_channel("awgn:snr=15")

    def ser(power):
        code = SparcCode(1024, 512, 1.4, power=power)
        sent, y, _ = simulate(code, channel, 0, np.arange(50 if power else 10))
        return np.mean(GampDecoder(code, channel).decode(y, posteriors=False).symbols != sent)

    assert ser(theory.iterative_power(channel, 1.4)) < 1e-3
    assert ser(None) > 0.1
