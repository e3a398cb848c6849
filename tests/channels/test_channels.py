import numpy as np
import pytest

from sparc_stream import DiscreteChannel, InputError, parse_channel, sign_map
from tests.support.own_channels import Laplace, PlainAwgn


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


@pytest.mark.parametrize("text", ["awgn:snr=4", "bpsk:snr=4"])
def test_noise_variance_is_one_over_snr(text, rng):
    y = parse_channel(text).transmit(np.ones((100, 1000)), rng)
    assert y.dtype == np.float32
    assert (y.mean(), y.var()) == pytest.approx((1, 0.25), rel=0.02)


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


def test_letters_that_float32_rounds_are_still_letters(rng):
    channel = DiscreteChannel({-0.1: (0.9, 0.1), 0.1: (0.1, 0.9)})
    y = channel.transmit(np.ones(50), rng)
    assert channel.can_output(y).all()
    assert channel.soft_bits(y) == pytest.approx(0.8 * np.sign(y))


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
