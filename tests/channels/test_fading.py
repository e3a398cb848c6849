"""The Rayleigh channel: its statistics, its theory, and its way through the blocks and commands."""

import numpy as np
import pytest
from scipy.special import exp1

from sparc_stream import (
    GampDecoder,
    SparcCode,
    blocks,
    parse_channel,
    theory,
)
from sparc_stream.simulation.frames import simulate
from tests.support.helpers import SMALL_OPTIONS, cli_json, through


def test_pairs_share_an_exponential_power_and_the_noise_has_the_variance_given(rng):
    y, variance = parse_channel("rayleigh:10dB").observe(np.ones((200, 1001)), rng)
    assert np.array_equal(variance[:, 0:-1:2], variance[:, 1::2])
    power = 0.1 / variance[:, ::2]
    assert [power.mean(), np.mean(power < 0.1)] == pytest.approx([1, 1 - np.exp(-0.1)], rel=0.03)
    assert np.var((y - 1) / np.sqrt(variance)) == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("snr", [0.1, 10, 1000])
def test_capacity_and_fisher_information_have_their_closed_forms(snr):
    channel = parse_channel(f"rayleigh:snr={snr}")
    a = 1 / (snr * 0.3)  # for the MSE 0.3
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
        if decodes:
            assert wrong < 1e-3
        else:
            assert wrong > 0.2


@pytest.mark.slow
def test_a_link_and_a_sweep_count_the_same_frames(tmp_path):
    setup = *SMALL_OPTIONS, "-R", 1, "--frames", 60
    link = cli_json("link", *setup, "--channel", "rayleigh:10dB", "--transport", "ipc")
    [point] = cli_json("sweep", *setup, "--channel", "rayleigh", "--over", "snr=10dB", cwd=tmp_path)["points"]
    assert 0 < link["frame_errors"] < 60
    assert link["section_errors"] == point["section_errors"]


def test_noises_in_series_add_their_variances():
    fading = blocks.ChannelSimulator(parse_channel("rayleigh:10dB"))
    noise = blocks.ChannelSimulator(parse_channel("awgn:snr=2"))
    alone = through(np.ones((3, 10)), blocks.ChannelSimulator(fading.channel)).meta["noise_variance"]
    np.testing.assert_allclose(through(np.ones((3, 10)), fading, noise).meta["noise_variance"], alone + 0.5)
    assert "noise_variance" not in through(np.ones((3, 10)), fading, blocks.SignMapper()).meta
