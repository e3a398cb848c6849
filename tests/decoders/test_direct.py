"""Decoding direct codes, whose sections do not overlap."""

import itertools

import numpy as np
import pytest

from sparc_stream import (
    Awgn,
    GampDecoder,
    Llr,
    SparcCode,
    VampDecoder,
    load_code,
    parse_channel,
)
from sparc_stream.decoders.soft_bits import bits_of
from sparc_stream.simulation.frames import simulate
from tests.support.coding import SMALL_DIRECT, direct_code, send_and_decode
from tests.support.own_channels import Laplace, TwoBitReceiver


@pytest.mark.parametrize("signed", [False, True])
def test_with_no_outer_code_the_posteriors_are_exact(signed, rng):
    code, channel = direct_code(2, 8, 0.4, signed=signed), Awgn(0.5)
    messages = np.array(list(itertools.product(range(code.alphabet), repeat=2)))
    received = channel.transmit(code.encode(messages[5]), rng)
    joint = np.exp(channel.log_likelihood(received, code.encode(messages)).sum(axis=1))
    joint = joint.reshape(code.alphabet, -1) / joint.sum()
    posteriors = GampDecoder(code, channel).decode(received).posteriors
    assert posteriors == pytest.approx(np.array([joint.sum(axis=1), joint.sum(axis=0)]), abs=1e-3)


@pytest.mark.parametrize("decoder", [GampDecoder, VampDecoder])
@pytest.mark.parametrize(
    "channel",
    [
        "bpsk:2.5dB",
        "awgn:2.5dB",
        "rayleigh:5.5dB",
        "bec:0.35",
        "bsc:0.06",
        "z:0.15",
        Laplace(),
        TwoBitReceiver(),
    ],
    ids=str,
)
def test_a_direct_code_decodes_on_every_channel(channel, decoder):
    sent, result = send_and_decode(SMALL_DIRECT, channel, 20, decoder, seed=1)
    assert (result.symbols == sent).all()
    assert result.converged.all()


def test_the_decoder_takes_llrs_unknown_noise_and_a_variance_for_each_sample(rng):
    sent = rng.integers(8, size=(6, SMALL_DIRECT.sections))
    codewords = SMALL_DIRECT.encode(sent)
    variances = np.where(rng.random(codewords.shape) < 0.25, 100, 0.2)
    received = codewords + rng.normal(0, variances**0.5)

    def is_right(channel, samples, **given):
        return (GampDecoder(SMALL_DIRECT, channel).decode(samples, **given).symbols == sent).all()

    assert not is_right(Awgn(5), received)
    assert is_right(Awgn(), received, noise_variance=variances)
    assert is_right(Llr(), 2 * received / variances)
    assert is_right(Llr(), np.where(variances > 1, 0, codewords * np.inf))
    assert is_right(Awgn(), 40 * (codewords + rng.normal(0, 0.75, codewords.shape)))
    erased = np.where(variances > 1, np.nan, received)
    assert is_right(Awgn(), erased, noise_variance=np.where(variances > 1, np.inf, 0))


@pytest.mark.parametrize("flips", [0, 0.002, 0.03])
def test_hard_decisions_are_not_taken_for_free_of_noise(flips):
    sent, received, _ = simulate(SMALL_DIRECT, parse_channel(f"bsc:{flips}"), 1, np.arange(20))
    result = GampDecoder(SMALL_DIRECT, Awgn()).decode(0.2 * received)
    assert (result.symbols == sent).all()
    assert result.converged.all()


@pytest.mark.parametrize("code", [SMALL_DIRECT, SparcCode(128, 64, 0.3)], ids=str)
def test_a_spike_does_not_spoil_the_estimate_of_the_noise(code):
    sent, received, _ = simulate(code, parse_channel("bpsk:4dB"), 1, np.arange(10))
    received[:, 100] = 1000
    assert (GampDecoder(code, parse_channel("bpsk")).decode(received).symbols == sent).all()


@pytest.mark.parametrize(("count", "size"), [(9, 10), (40, 5), (80, 4)])
def test_many_large_samples_do_not_spoil_the_estimate_of_the_noise(count, size, rng):
    code = load_code("bpsk-r0.5")
    sent, received, _ = simulate(code, parse_channel("bpsk:3dB"), 1, np.arange(10))
    places = rng.choice(code.length, count, replace=False)
    received[:, places] = size * code.encode(sent)[:, places]
    assert (GampDecoder(code, parse_channel("bpsk")).decode(received).symbols == sent).all()


@pytest.mark.parametrize("value", [0, 1, -1, 3e38])
@pytest.mark.parametrize("channel", [Awgn(), Awgn(1e12), Llr()], ids=str)
def test_samples_that_are_no_codeword_never_converge(channel, value, rng):
    frames = np.array(
        [np.full(SMALL_DIRECT.length, value), value * rng.choice([-1, 1], SMALL_DIRECT.length)], np.float32
    )
    result = GampDecoder(SMALL_DIRECT, channel).decode(frames)
    assert not result.converged.any()
    assert np.isfinite(result.llrs).all()
    assert (result.estimated_ser > 0).all()


@pytest.mark.parametrize("channel", ["bpsk:0.5dB", "bec:0.47", "bsc:0.105"])
def test_the_soft_results_of_failed_frames_predict_their_errors(channel):
    sent, result = send_and_decode(SMALL_DIRECT, channel, 300, GampDecoder, seed=1)
    wrong = result.symbols != sent
    assert not result.converged[wrong.any(axis=1)].any()
    failed = ~result.converged
    assert failed.sum() > 50
    assert result.estimated_ser[failed].mean() == pytest.approx(wrong[failed].mean(), rel=0.2)
    llrs = result.llrs[failed].astype(float)
    wrong_bits = (llrs > 0) != bits_of(sent[failed], 3).reshape(llrs.shape)
    assert wrong_bits.sum() == pytest.approx(np.sum(1 / (1 + np.exp(abs(llrs)))), rel=0.2)


def test_a_trace_has_each_iteration_and_t_max_ends_a_frame():
    channel = parse_channel("bpsk:2dB")
    [sent], received, _ = simulate(SMALL_DIRECT, channel, 1, np.arange(1))
    history = GampDecoder(SMALL_DIRECT, channel).trace(received)
    assert (history[-1].argmax(axis=1) == sent).all()
    cut = GampDecoder(SMALL_DIRECT, channel, t_max=2).decode(received[0])
    assert (cut.iterations, cut.converged) == (2, False)
    assert (cut.symbols == history[1].argmax(axis=1)).all()
    assert cut.posteriors == pytest.approx(history[1])


@pytest.mark.parametrize(
    ("name", "channel", "least_rate"),
    [
        ("bpsk-r0.5", "bpsk:1dB", 0.5),
        ("bec-0.1", "bec:0.1", 0.866),
        ("bsc-0.1", "bsc:0.1", 0.473),
        ("z-0.1", "z:0.1", 0.7),
    ],
)
def test_each_preset_is_short_and_decodes_on_its_channel(name, channel, least_rate):
    code = load_code(name)
    assert code.message_bits <= 4100
    assert code.rate >= least_rate
    sent, result = send_and_decode(code, channel, 300, GampDecoder, seed=1)
    assert (result.symbols != sent).any(axis=1).sum() <= 8  # which an FER of 0.01 passes 99.6% of the time
