"""How often GAMP and VAMP decode, and whether they know when they have not."""

import numpy as np
import pytest

from sparc_stream import (
    GampDecoder,
    SparcCode,
    VampDecoder,
    load_code,
    parse_channel,
    sign_map,
)
from sparc_stream.simulation.frames import simulate
from tests.support.coding import run_frames
from tests.support.own_channels import Laplace, TwoBitReceiver

OPERATING_POINTS = [
    ("awgn:snr=100", 1.4),
    ("bec:0.1", 0.6),
    ("bsc:0.1", 0.33),
    ("z:0.1", 0.48),
    ("bpsk:ebn0=3.5dB", 0.5),
]


@pytest.mark.parametrize("sections", [512, 511, pytest.param(600, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("text", "rate"), OPERATING_POINTS)
def test_at_most_two_frames_in_a_thousand_are_wrong(text, rate, sections):
    wrong, result = run_frames(SparcCode(sections, 64, rate, seed=1), text, 1000)
    assert wrong.sum() <= 2
    assert np.array_equal(result.converged, ~wrong)


@pytest.mark.parametrize(("size", "rate"), [(2, 0.3), (4, 0.42)])
def test_small_sections_decode(size, rate):
    assert run_frames(SparcCode(512, size, rate), "bec:0.1", 1000).wrong.mean() < 0.02


@pytest.mark.parametrize("size", [2**k for k in range(1, 13)])
def test_every_section_size_decodes(size):
    assert not run_frames(SparcCode(24, size, 0.15), "bec:0.1", 5).wrong.any()


def test_above_the_threshold_frames_fail_say_so_and_are_given_up_early():
    wrong, result = run_frames(SparcCode(512, 64, 0.75), "bec:0.1", 100)
    assert wrong.all()
    assert not result.converged.any()
    assert result.iterations.mean() < 50


@pytest.mark.parametrize(
    ("size", "text", "rate"), [(64, "awgn:snr=100", 1.6), (64, "bsc:0.1", 0.385), (2, "bec:0.1", 0.41)]
)
def test_at_the_threshold_the_flag_tells_right_from_wrong(size, text, rate):
    wrong, result = run_frames(SparcCode(512, size, rate), text, 300)
    assert 0.05 < wrong.mean() < 0.95
    assert not (wrong & result.converged).any()
    assert (~wrong & ~result.converged).mean() < 0.01


@pytest.mark.parametrize(
    ("text", "assumed", "rate"), [("awgn:snr=5", "awgn:snr=1e9", 1.3), ("bsc:0.5", "bsc:0", 0.33)]
)
def test_a_channel_far_worse_than_stated_is_not_mistaken_for_success(text, assumed, rate):
    assert not run_frames(SparcCode(512, 64, rate), text, 20, assumed=assumed).result.converged.any()


@pytest.mark.parametrize(("text", "rate"), [("awgn:snr=15", 1.3), ("bpsk:ebn0=3.5dB", 0.5)])
def test_noise_need_not_be_stated(text, rate):
    assert not run_frames(SparcCode(512, 64, rate), text, 100, assumed=text.partition(":")[0]).wrong.any()


@pytest.mark.parametrize("symbols", [np.zeros(512, int), np.full(512, 63), np.arange(512) % 64])
def test_regular_messages_decode_as_well_as_random_ones(symbols, rng):
    code, channel = SparcCode(512, 64, 0.6), parse_channel("bec:0.1")
    received = channel.transmit(sign_map(code.encode([symbols] * 20)), rng)
    assert (GampDecoder(code, channel).decode(received).symbols == symbols).all()


@pytest.mark.parametrize(("channel", "rate"), [(Laplace(), 0.4), (TwoBitReceiver(), 0.7)], ids=str)
def test_a_users_channel_decodes(channel, rate):
    wrong, result = run_frames(SparcCode(128, 32, rate), channel, 10)
    assert not wrong.any()
    assert result.converged.all()


@pytest.mark.parametrize("text", ["bec:0", "bsc:0", "bsc:1", "z:0", "awgn:snr=1e12", "bpsk:snr=1e12"])
@pytest.mark.parametrize("shape", [(1, 2, 0.02), (1, 64, 0.05), (200, 2, 0.25), (64, 64, 0.5)])
def test_noiseless_channels_decode(text, shape):
    wrong, result = run_frames(SparcCode(*shape), text, 10)
    assert not wrong.any()
    assert result.converged.all()


@pytest.mark.parametrize("text", ["bec:1", "bsc:0.5", "z:1", "awgn:snr=1e-9"])
def test_useless_channels_leave_the_prior(text):
    _, result = run_frames(SparcCode(32, 8, 0.5), text, 3)
    assert not result.converged.any()
    assert result.estimated_ser == pytest.approx(7 / 8, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "rate"), [("awgn:snr=100", 1.6233), ("bec:0.1", 0.6692), ("bsc:0.1", 0.3867), ("z:0.1", 0.5606)]
)
def test_half_of_the_frames_decode_at_98_percent_of_the_threshold(text, rate):
    assert run_frames(SparcCode(512, 64, 0.98 * rate), text, 200).wrong.mean() < 0.5


@pytest.mark.parametrize(
    ("text", "rate", "coupling"),
    [
        ("awgn:snr=100", 2.6, "16,5,2,0.3,1.25"),
        ("bec:0.1", 0.72, "8,2,2,0.3,1.02"),
        ("bsc:0.1", 0.405, "16,2,2,0.3,1.1"),
        ("z:0.1", 0.585, "16,2,2,0.3,1.1"),
    ],
)
def test_coupling_reaches_rates_that_plain_codes_do_not(text, rate, coupling):
    wrong, result = run_frames(SparcCode(2048, 64, rate, coupling=coupling), text, 40)
    assert wrong.mean() < 0.5
    assert np.array_equal(result.converged, ~wrong)
    assert run_frames(SparcCode(2048, 64, rate), text, 5).wrong.all()


def test_vamp_decodes_where_gamp_mostly_fails():
    code = SparcCode(512, 16, 0.65)
    assert run_frames(code, "bec:0.1", 400, VampDecoder).wrong.mean() <= 0.15
    assert run_frames(code, "bec:0.1", 100).wrong.mean() > 0.4


@pytest.mark.parametrize(("text", "rate"), OPERATING_POINTS)
@pytest.mark.parametrize("options", [{}, {"coupling": "4,2,1,0.3,1.1"}, {"power": [1.1, 1]}], ids=str)
def test_vamp_on_every_channel_and_kind_of_code(text, rate, options):
    assert not run_frames(SparcCode(500, 64, 0.9 * rate, **options), text, 10, VampDecoder).wrong.any()


def test_a_stalled_wave_wakes_the_blocks_around_it():
    """Skipping that ignores a stall loses all of these frames. Whether one comes free depends on rounding."""
    code, channel = load_code("awgn-20dB-short"), parse_channel("awgn:19.4dB")
    stalling = [12, 25, 83, 138, 176, 198, 211, 264, 371, 408]
    stalling += [411, 424, 463, 494, 575, 627, 634, 676, 678, 724]
    sent, received, _ = simulate(code, channel, 0, np.array(stalling))
    symbols = GampDecoder(code, channel).decode(received, posteriors=False).symbols
    assert (symbols == sent).all(axis=1).sum() >= 8
