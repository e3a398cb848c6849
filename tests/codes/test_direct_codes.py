"""Codes whose sections do not overlap: their codewords, their decoding, and their way through the product."""

import itertools

import numpy as np
import pytest

from sparc_stream import (
    Awgn,
    GampDecoder,
    InputError,
    Llr,
    OuterPart,
    SparcCode,
    VampDecoder,
    blocks,
    load_code,
    parse_channel,
    save_code,
    theory,
)
from sparc_stream.codes.book import fingerprint
from sparc_stream.decoders.soft_bits import bits_of
from sparc_stream.simulation.frames import simulate
from tests.support.helpers import cli, cli_json, through
from tests.support.own_channels import Laplace, TwoBitReceiver
from tests.support.specifications.direct_codes import SpecifiedDirect

PRESETS = {"bpsk-r0.5": "bpsk:1dB", "bec-0.1": "bec:0.1", "bsc-0.1": "bsc:0.1", "z-0.1": "z:0.1"}


def direct(sections, size, rate, **more):
    return SparcCode(sections, size, rate, **{"operator": "direct", "signed": True} | more)


SMALL = direct(330, 4, 0.5, outer=OuterPart(352, {2: 35, 3: 50, 8: 15}))
OPTIONS = "--operator", "direct", "--signed", "-L", 330, "-B", 4, "-R", 0.5, "--outer", 320


def decoded(code, channel, frames, decoder=GampDecoder, **options):
    channel = parse_channel(channel) if isinstance(channel, str) else channel
    sent, received, variances = simulate(code, channel, 1, np.arange(frames))
    return sent, decoder(code, channel, **options).decode(received, noise_variance=variances)


@pytest.mark.parametrize(
    "code",
    [
        direct(50, 2, 1),
        direct(21, 8, 0.2, signed=False, seed=3),
        direct(5, 4096, 0.4),
        direct(40, 2, 0.4, outer=32, seed=2**64 - 1),
        direct(37, 4, 0.5, outer=48),
        direct(60, 16, 0.3, signed=False, outer=[OuterPart(16), OuterPart(16, {2: 1, 5: 1})]),
    ],
    ids=str,
)
def test_the_codewords_are_those_of_the_manual(code, rng):
    symbols = rng.integers(code.alphabet, size=code.sections)
    assert code.encode(symbols).tolist() == SpecifiedDirect(code).encode(symbols).tolist()


def test_a_section_with_all_its_samples_sends_orthogonal_rows_on_samples_of_its_own():
    code = direct(20, 8, 0.5)
    messages = np.zeros((16, 20), int)
    messages[:, 7] = np.arange(16)
    codewords = code.encode(messages)
    own = codewords[:, np.ptp(codewords, axis=0) > 0]
    assert (own @ own.T == np.kron([[1, -1], [-1, 1]], 8 * np.eye(8))).all()


@pytest.mark.parametrize("signed", [False, True])
def test_with_no_outer_code_the_posteriors_are_exact(signed, rng):
    code, channel = direct(2, 8, 0.4, signed=signed), Awgn(0.5)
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
def test_it_decodes_on_every_channel(channel, decoder):
    sent, result = decoded(SMALL, channel, 20, decoder)
    assert (result.symbols == sent).all()
    assert result.converged.all()


def test_it_takes_llrs_unknown_noise_and_a_variance_for_each_sample(rng):
    sent = rng.integers(8, size=(6, SMALL.sections))
    codewords = SMALL.encode(sent)
    variances = np.where(rng.random(codewords.shape) < 0.25, 100, 0.2)
    received = codewords + rng.normal(0, variances**0.5)

    def is_right(channel, samples, **given):
        return (GampDecoder(SMALL, channel).decode(samples, **given).symbols == sent).all()

    assert not is_right(Awgn(5), received)
    assert is_right(Awgn(), received, noise_variance=variances)
    assert is_right(Llr(), 2 * received / variances)
    assert is_right(Llr(), np.where(variances > 1, 0, codewords * np.inf))
    assert is_right(Awgn(), 40 * (codewords + rng.normal(0, 0.75, codewords.shape)))
    erased = np.where(variances > 1, np.nan, received)
    assert is_right(Awgn(), erased, noise_variance=np.where(variances > 1, np.inf, 0))


@pytest.mark.parametrize("flips", [0, 0.002, 0.03])
def test_hard_decisions_are_not_taken_for_free_of_noise(flips):
    sent, received, _ = simulate(SMALL, parse_channel(f"bsc:{flips}"), 1, np.arange(20))
    result = GampDecoder(SMALL, Awgn()).decode(0.2 * received)
    assert (result.symbols == sent).all()
    assert result.converged.all()


@pytest.mark.parametrize("code", [SMALL, SparcCode(128, 64, 0.3)], ids=str)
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


def test_a_graph_needs_no_sign_mapper_for_it(rng):
    sent = rng.integers(8, size=(3, SMALL.sections))
    channel = parse_channel("bec:0.2")
    link = (
        blocks.Encoder(SMALL),
        blocks.ChannelSimulator(channel),
        blocks.GampDecoder(SMALL, channel, output="symbols"),
    )
    assert (through(sent, *link).data == sent).all()


@pytest.mark.parametrize("value", [0, 1, -1, 3e38])
@pytest.mark.parametrize("channel", [Awgn(), Awgn(1e12), Llr()], ids=str)
def test_samples_that_are_no_codeword_never_converge(channel, value, rng):
    frames = np.array([np.full(SMALL.length, value), value * rng.choice([-1, 1], SMALL.length)], np.float32)
    result = GampDecoder(SMALL, channel).decode(frames)
    assert not result.converged.any()
    assert np.isfinite(result.llrs).all()
    assert (result.estimated_ser > 0).all()


@pytest.mark.parametrize("channel", ["bpsk:0.5dB", "bec:0.47", "bsc:0.105"])
def test_the_soft_results_of_failed_frames_predict_their_errors(channel):
    sent, result = decoded(SMALL, channel, 300)
    wrong = result.symbols != sent
    assert (result.converged == ~wrong.any(axis=1))[wrong.any(axis=1)].all()
    failed = ~result.converged
    assert failed.sum() > 50
    assert result.estimated_ser[failed].mean() == pytest.approx(wrong[failed].mean(), rel=0.2)
    llrs = result.llrs[failed].astype(float)
    wrong_bits = (llrs > 0) != bits_of(sent[failed], 3).reshape(llrs.shape)
    assert wrong_bits.sum() == pytest.approx(np.sum(1 / (1 + np.exp(abs(llrs)))), rel=0.2)


def test_a_trace_has_each_iteration_and_t_max_ends_a_frame():
    channel = parse_channel("bpsk:2dB")
    [sent], received, _ = simulate(SMALL, channel, 1, np.arange(1))
    history = GampDecoder(SMALL, channel).trace(received)
    assert (history[-1].argmax(axis=1) == sent).all()
    cut = GampDecoder(SMALL, channel, t_max=2).decode(received[0])
    assert (cut.iterations, cut.converged) == (2, False)
    assert (cut.symbols == history[1].argmax(axis=1)).all()
    assert cut.posteriors == pytest.approx(history[1])


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        ({"rate": 1.2}, "try a rate of 1 or less"),
        ({"rate": 0.8, "outer": 512}, "try a rate of 0.5501 or less, or 256 checks"),
        ({"rate": 1, "outer": 16}, "try a rate of 0.9803 or less$"),
        ({"coupling": "2,1,1,0.3,1"}, "takes no coupling; leave that out"),
        ({"power": [2, 1]}, "takes no power; leave that out"),
        ({"size": 2, "signed": False}, "try signed sections or a section_size of 4"),
    ],
)
def test_impossible_parameters_name_the_nearest_valid_choice(change, advice):
    with pytest.raises(InputError, match=advice):
        direct(**{"sections": 300, "size": 4, "rate": 0.5} | change)


def test_that_advice_can_be_followed():
    codes = (
        direct(300, 4, 0.5501, outer=512),
        direct(300, 4, 0.8, outer=256),
        direct(300, 4, 0.9803, outer=16),
    )
    assert [code.length for code in codes] == [1636, 1125, 918]


def test_a_code_file_and_a_fingerprint_keep_the_operator(tmp_path):
    save_code(SMALL, tmp_path / "code.toml")
    assert load_code(tmp_path / "code.toml") == SMALL
    others = [direct(330, 4, 0.5, operator=name) for name in ("direct", "hadamard", "gaussian")]
    assert len({fingerprint(code) for code in others}) == 3


def test_theory_says_that_it_does_not_apply(tmp_path):
    with pytest.raises(InputError, match="direct operator"):
        theory.predicted_ser(direct(50, 2, 0.5), Awgn(1))
    assert (
        "direct operator"
        in cli("thresholds", "--channel", "bec:0.1", "--operator", "direct", status=2).stderr
    )
    over = "--channel", "bec:0.1", "--over", "rate=0.3,0.4", "--frames", 20, "--out", tmp_path / "curve"
    assert "no prediction" in cli("sweep", "--operator", "direct", "-L", 50, "-B", 8, *over).stderr


def test_link_simulates_it():
    report = cli_json("link", *OPTIONS, "--channel", "bsc:0.04", "--frames", 50)
    assert (report["frames"], report["frame_errors"]) == (50, 0)


@pytest.mark.parametrize(("name", "channel"), PRESETS.items())
def test_each_preset_is_short_and_decodes_on_its_channel(name, channel):
    code = load_code(name)
    assert code.message_bits <= 4100
    assert code.rate >= {"bpsk-r0.5": 0.5, "bec-0.1": 0.866, "bsc-0.1": 0.473, "z-0.1": 0.7}[name]
    sent, result = decoded(code, channel, 300)
    assert (result.symbols != sent).any(axis=1).sum() <= 8  # which an FER of 0.01 passes 99.6% of the time


@pytest.mark.parametrize(
    "options", [["--type", "bits"], ["--waveform", "ofdm"], ["--waveform", "pilots"]], ids=str
)
def test_decode_finds_a_direct_preset_with_no_channel_given(options, rng):
    data = rng.bytes(3000)
    air = cli("encode", "--code", "bpsk-r0.5", *options, input=data).stdout
    reading = ["--type", "bits", "--channel", "bsc:0.05"] if "bits" in options else []
    done = cli("decode", *reading, input=air)
    assert done.stdout == data
    assert "code bpsk-r0.5" in done.stderr
