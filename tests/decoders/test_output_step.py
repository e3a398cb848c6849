"""Decoding with a noise variance for each frame or each sample."""

import numpy as np
import pytest

from sparc_stream import (
    GampDecoder,
    InputError,
    SparcCode,
    VampDecoder,
    parse_channel,
    sign_map,
)
from sparc_stream.simulation.frames import simulate
from tests.support.helpers import SMALL


@pytest.mark.parametrize("decoder", [GampDecoder, VampDecoder])
@pytest.mark.parametrize("name", ["awgn", "bpsk"])
@pytest.mark.parametrize("coupling", [None, "4,2,1,0.4,1.2"])
def test_equal_variances_are_the_channels_own_noise_level(decoder, name, coupling):
    code, channel = SparcCode(100, 16, 0.6, coupling=coupling), parse_channel(f"{name}:snr=2")
    _, y, _ = simulate(code, channel, 0, np.arange(3))
    stated = decoder(code, channel, t_max=3).decode(y).posteriors
    other = decoder(code, parse_channel(f"{name}:snr=50"), t_max=3)
    for variance in (0.5, [0.5] * 3, np.full(code.length, 0.5), np.full(y.shape, 0.5)):
        np.testing.assert_allclose(other.decode(y, noise_variance=variance).posteriors, stated, atol=1e-3)


@pytest.mark.parametrize("decoder", [GampDecoder, VampDecoder])
@pytest.mark.parametrize(("name", "rate"), [("awgn", 0.8), ("bpsk", 0.4)])
@pytest.mark.parametrize("coupling", [None, "4,2,1,0.4,1.2"])
def test_a_jammed_or_missing_sample_counts_for_what_it_is_worth(decoder, name, rate, coupling, rng):
    code = SparcCode(256, 32, rate, coupling=coupling)
    sent = rng.integers(32, size=(6, 256))
    x = code.encode(sent) if name == "awgn" else sign_map(code.encode(sent))
    variance = np.where(rng.random(x.shape) < 0.25, 30.0, 0.02)
    y = x + np.sqrt(variance) * rng.standard_normal(x.shape)
    decode = decoder(code, parse_channel(name)).decode
    assert not decode(y).converged.any()
    assert np.array_equal(decode(y, noise_variance=variance).symbols, sent)
    erased = decode(
        np.where(variance > 1, np.nan, y), noise_variance=np.where(variance > 1, np.inf, variance)
    )
    assert np.array_equal(erased.symbols, sent)
    assert erased.converged.all()


@pytest.mark.parametrize("decoder", [GampDecoder, VampDecoder])
@pytest.mark.parametrize("name", ["awgn", "bpsk"])
@pytest.mark.parametrize("variance", [0, 1e-30, 1e30, np.inf])
def test_no_variance_makes_noise_pass_for_a_codeword(decoder, name, variance, rng):
    y = rng.standard_normal((4, SMALL.length))
    result = decoder(SMALL, parse_channel(name)).decode(y, noise_variance=variance)
    assert not result.converged.any()
    assert np.isfinite(result.posteriors).all()


@pytest.mark.parametrize(
    ("channel", "frames", "variance", "message"),
    [
        ("awgn", 2, -1, "zero or more, got -1"),
        ("awgn", 2, [1, np.nan], "got NaN"),
        ("awgn", 2, [1, 2, 3], r"got shape \(3,\)"),
        ("awgn", 2, 1j, "real numbers"),
        ("awgn", 32, np.ones(32), "for the frames or for the samples"),
        ("bsc:0.1", 2, 1, "is for the channels awgn, rayleigh and bpsk"),
        ("rayleigh:10dB", 2, None, "needs noise_variance; channel.observe"),
    ],
)
def test_bad_variances_are_named(channel, frames, variance, message):
    with pytest.raises(InputError, match=message):
        GampDecoder(SparcCode(4, 16, 0.5), parse_channel(channel)).decode(
            np.ones((frames, 32)), noise_variance=variance
        )
