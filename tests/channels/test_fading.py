"""A noise variance for each sample, and the Rayleigh channel that needs it."""

import numpy as np
import pytest
from scipy.special import exp1

from sparc_stream import (
    GampDecoder,
    InputError,
    SparcCode,
    VampDecoder,
    blocks,
    parse_channel,
    sign_map,
    theory,
)
from sparc_stream.simulation.frames import simulate
from tests.support.helpers import SMALL, SMALL_OPTIONS, cli_json, through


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


def test_pairs_share_an_exponential_power_and_the_noise_has_the_variance_given(rng):
    y, variance = parse_channel("rayleigh:10dB").observe(np.ones((200, 1001)), rng)
    assert np.array_equal(variance[:, 0:-1:2], variance[:, 1::2])
    power = 0.1 / variance[:, ::2]
    assert [power.mean(), np.mean(power < 0.1)] == pytest.approx([1, 1 - np.exp(-0.1)], rel=0.03)
    assert np.var((y - 1) / np.sqrt(variance)) == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("snr", [0.1, 10, 1000])
def test_capacity_and_fisher_information_have_their_closed_forms(snr):
    channel, a = parse_channel(f"rayleigh:snr={snr}"), 1 / (snr * 0.3)
    assert channel.capacity() == pytest.approx(np.exp(1 / snr) * exp1(1 / snr) / (2 * np.log(2)), rel=1e-5)
    assert channel.fisher_information([0, 0.3]) == pytest.approx(
        [snr, (1 - a * np.exp(a) * exp1(a)) / 0.3], rel=1e-5
    )


def test_the_decoder_meets_the_predicted_threshold():
    channel = parse_channel("rayleigh:12dB")
    threshold = theory.thresholds(channel, 64).r_gamp
    for share, decodes in [(0.95, True), (1.05, False)]:
        code = SparcCode(4096, 64, share * threshold)
        sent, y, variance = simulate(code, channel, 0, np.arange(3))
        wrong = np.mean(GampDecoder(code, channel).decode(y, noise_variance=variance).symbols != sent)
        assert wrong < 1e-3 if decodes else wrong > 0.2


@pytest.mark.slow
def test_a_link_and_a_sweep_count_the_same_frames(tmp_path):
    setup = *SMALL_OPTIONS, "-R", 1, "--frames", 60
    link = cli_json("link", *setup, "--channel", "rayleigh:10dB", "--transport", "ipc")
    [point] = cli_json("sweep", *setup, "--channel", "rayleigh", "--over", "snr=10dB", cwd=tmp_path)["points"]
    assert 0 < link["frame_errors"] < 60
    assert link["section_errors"] == point["section_errors"]


def test_noises_in_series_add_their_variances():
    fading, noise = (blocks.ChannelSimulator(parse_channel(text)) for text in ("rayleigh:10dB", "awgn:snr=2"))
    alone = through(np.ones((3, 10)), blocks.ChannelSimulator(fading.channel)).meta["noise_variance"]
    np.testing.assert_allclose(through(np.ones((3, 10)), fading, noise).meta["noise_variance"], alone + 0.5)
    assert "noise_variance" not in through(np.ones((3, 10)), fading, blocks.SignMapper()).meta
