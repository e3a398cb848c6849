"""What every channel offers, including a user's own, and the checks on its inputs."""

import numpy as np
import pytest

from sparc_stream import DiscreteChannel, InputError, parse_channel, sign_map
from tests.support.own_channels import Laplace, PlainAwgn


def test_a_users_law_gives_soft_bits_and_capacity():
    assert Laplace().soft_bits(np.array([-3, 0, 0.2])) == pytest.approx(np.tanh([-2.5, 0, 0.5]))
    assert PlainAwgn().capacity() == pytest.approx(2, abs=1e-3)


def test_a_law_that_does_not_sum_to_one_is_named():
    class Unnormalised(Laplace):
        def log_likelihood(self, y, x):
            return -np.abs(y - x)

    with pytest.raises(InputError, match="sums to 2"):
        Unnormalised().capacity()
    with pytest.raises(InputError, match=r"given \+1 must sum to 1, got 0.9"):
        DiscreteChannel({0: (0.5, 0.5), 1: (0.5, 0.4)})


@pytest.mark.parametrize(
    ("text", "x", "message"),
    [
        ("bsc:0.1", [1, 0.3], "got 0.3 at .1.; pass the codewords through sign_map"),
        ("awgn:3dB", [np.nan], "finite, got NaN"),
        ("awgn", [1], "noise level"),
        ("llr", [1], "decoding only"),
    ],
)
def test_what_a_channel_cannot_send_is_named(text, x, message, rng):
    with pytest.raises(InputError, match=message):
        parse_channel(text).transmit(x, rng)


def test_nan_has_no_sign():
    with pytest.raises(InputError, match="NaN"):
        sign_map([0.0, np.nan])
