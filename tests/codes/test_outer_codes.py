"""Signed sections and outer codes: belief propagation, honest results, and their way through the product."""

import csv
import dataclasses
import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.special import expit

from sparc_stream import (
    Awgn,
    GampDecoder,
    InputError,
    OuterPart,
    SparcCode,
    VampDecoder,
    blocks,
    load_code,
    load_sweep,
    parse_channel,
    sweep,
    theory,
)
from sparc_stream.blocks.any_decoder import from_recipe
from sparc_stream.codes.book import fingerprint
from sparc_stream.decoders.soft_bits import bits_of
from sparc_stream.experiments.design.floors import weak_words
from sparc_stream.simulation.frames import simulate
from tests.support.helpers import cli, cli_json, through
from tests.support.own_channels import PlainAwgn

SHORT = load_code("r1-short")


def decoded(code, text, frames, decoder=VampDecoder, **options):
    channel = parse_channel(text) if isinstance(text, str) else text
    sent, received, variances = simulate(code, channel, 0, np.arange(frames))
    return sent, decoder(code, channel, **options).decode(received, noise_variance=variances)


@pytest.mark.parametrize("decoder", [GampDecoder, VampDecoder])
@pytest.mark.parametrize("text", ["awgn:12dB", "rayleigh:14dB", "bpsk:8dB", "bec:0.05", "bsc:0.01", "z:0.02"])
@pytest.mark.parametrize(
    "options",
    [
        {"signed": True},
        {"signed": True, "coupling": "4,2,1,0.3,1.1"},
        {"outer": 64},
        {"signed": True, "outer": 64, "power": [1.2, 1]},
        {"signed": True, "outer": 64, "coupling": "4,2,1,0.3,1.1"},
    ],
    ids=str,
)
def test_every_kind_decodes_on_every_channel(options, text, decoder):
    sent, result = decoded(SparcCode(256, 16, 0.4, **options), text, 10, decoder)
    assert np.array_equal(result.symbols, sent)
    assert result.converged.all()


def test_a_gaussian_matrix_and_a_users_own_channel():
    code = SparcCode(100, 8, 0.8, operator="gaussian", signed=True, outer=32)
    for channel in (Awgn(10), PlainAwgn()):
        sent, result = decoded(code, channel, 4, GampDecoder)
        assert np.array_equal(result.symbols, sent)


@pytest.mark.parametrize("value", [0, 7])
def test_a_regular_message_decodes_as_well_as_any(value, rng):
    sent = np.full((50, SHORT.sections), value)
    result = VampDecoder(SHORT, Awgn(6)).decode(Awgn(6).transmit(SHORT.encode(sent), rng))
    assert np.array_equal(result.symbols, sent)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("r0.5", "awgn:1.0dB"),
        ("r1", "awgn:6.0dB"),
        ("r1", "rayleigh:8.6dB"),
        ("r1.5", "awgn:10.0dB"),
        ("r2", "awgn:13.8dB"),
        ("r2.5", "awgn:17.3dB"),
    ],
)
def test_the_presets_have_unit_power_and_meet_their_targets(name, text):
    code = load_code(name)
    sent, result = decoded(code, text, 200)
    assert np.mean(code.encode(sent) ** 2) == pytest.approx(1, abs=0.005)
    assert np.count_nonzero((result.symbols != sent).any(axis=1)) <= 2
    assert result.posteriors.shape == (200, code.sections, code.alphabet)


def test_the_checksum_catches_the_wrong_codewords_of_a_weak_code():
    code = SparcCode(300, 4, 0.7, signed=True, outer=OuterPart(32, {1: 1, 2: 1}))
    sent, result = decoded(code, "awgn:6dB", 1000)
    wrong = np.count_nonzero(result.symbols != sent, axis=1)
    assert np.count_nonzero((wrong > 0) & (wrong < 4)) > 50
    assert not result.converged[wrong > 0].any()
    assert (result.estimated_ser[wrong > 0] >= 1 / 300).all()
    assert np.abs(result.llrs[wrong > 0]).max() <= 9


@pytest.mark.parametrize(
    ("name", "text", "decoder"),
    [
        ("r1-short", "awgn:5.7dB", VampDecoder),
        ("r1-short", "rayleigh:7.5dB", VampDecoder),
        ("r1-short", "awgn:6.2dB", GampDecoder),
        ("r2.5-short", "awgn:17dB", VampDecoder),
    ],
)
def test_near_the_threshold_the_flag_the_llrs_and_the_blind_ser_are_true(name, text, decoder):
    code = load_code(name)
    sent, result = decoded(code, text, 400, decoder)
    wrong = result.symbols != sent
    failed = wrong.any(axis=1)
    assert failed.sum() > 40
    assert np.count_nonzero(result.converged == failed) <= 1
    assert not result.converged[failed].any()
    assert result.estimated_ser.mean() == pytest.approx(wrong.mean(), rel=0.2)
    llrs = result.llrs[failed]
    flipped, doubt = (
        (llrs > 0) != bits_of(sent[failed], code.symbol_bits).reshape(llrs.shape),
        expit(-np.abs(llrs)),
    )
    assert flipped[doubt <= 0.005].mean() < 3 * doubt[doubt <= 0.005].mean()
    for low, high in [(0.005, 0.05), (0.05, 0.2), (0.2, 0.5)]:
        these = (low < doubt) & (doubt <= high)
        assert flipped[these].mean() == pytest.approx(doubt[these].mean(), rel=0.35)


@pytest.mark.parametrize("decoder", [GampDecoder, VampDecoder])
@pytest.mark.parametrize("text", ["awgn", "awgn:90dB", "bpsk"])
def test_junk_never_converges(text, decoder, rng):
    noise = rng.standard_normal((8, SHORT.length))
    junk = np.vstack([noise, 1e9 * noise, 0 * noise[:1], 1 + 0 * noise[:1]])
    result = decoder(SHORT, parse_channel(text)).decode(junk)
    assert not result.converged.any()
    assert np.isfinite(result.llrs).all()


def test_an_erased_frame_of_a_tiny_code_is_not_taken_for_the_codeword_of_zeros():
    code, channel = SparcCode(3, 4, 0.05, signed=True, outer=16), parse_channel("bec:0.1")
    assert not VampDecoder(code, channel).decode(np.zeros(code.length)).converged
    single = SparcCode(1, 4, 0.05, signed=True, outer=16)
    assert 0.8 < VampDecoder(single, channel).decode(np.zeros(single.length)).estimated_ser <= 1
    every_message = np.indices((8, 8, 8)).reshape(3, -1).T
    assert VampDecoder(code, Awgn(10)).decode(code.encode(every_message)).converged.all()


def test_the_search_sees_an_error_floor_coming():
    weak, strong = (SparcCode(1000, 4, 1, signed=True, outer=OuterPart(256, {d: 1})) for d in (2, 3))
    assert weak_words(weak, Awgn(4))[0] > 0.58 > 0.2 > weak_words(strong, Awgn(4))[0]
    lonely = SparcCode(1000, 4, 1, signed=True, outer=OuterPart(256, {1: 1, 3: 9}))
    assert weak_words(lonely, Awgn(4))[1] > 0.01 > weak_words(strong, Awgn(4))[1]


def test_a_code_is_its_repr_and_each_difference_changes_its_preamble():
    assert eval(repr(SHORT)) == SHORT
    part = OuterPart(32, {2: 1, 3: 1})
    others = [OuterPart(48), OuterPart(32, {2: 1, 3: 2}), dataclasses.replace(part, links=[1])]
    codes = [SparcCode(99, 4, 1, outer=outer) for outer in (None, part, *others)]
    codes.append(SparcCode(99, 4, 1.5, signed=True))
    assert len({code.length for code in codes}) == 1
    assert len(set(map(fingerprint, codes))) == len(codes)


def test_the_blocks_and_a_remote_workers_recipe_carry_information_only(rng):
    sent, decoder = (
        rng.integers(SHORT.alphabet, size=(5, SHORT.sections)),
        blocks.VampDecoder(SHORT, Awgn(100)),
    )
    remote = from_recipe(json.loads(json.dumps(decoder.recipe())))
    assert np.array_equal(through(sent, blocks.Encoder(SHORT), remote, blocks.HardDecision()).data, sent)


def test_link_counts_information_and_takes_the_decoder_that_suits():
    options = (
        "link",
        "-L",
        300,
        "-B",
        4,
        "-R",
        1,
        "--signed",
        "--outer",
        160,
        "--channel",
        "awgn:5.8dB",
        "--frames",
        60,
    )
    usual, vamp, gamp = (
        cli_json(*options, *more) for more in [(), ("--decoder", "vamp"), ("--decoder", "gamp")]
    )
    assert usual["section_errors"] == vamp["section_errors"] < gamp["section_errors"]
    assert (usual["rate"], usual["ber"]) == (1, usual["bit_errors"] / (60 * 900))


@pytest.mark.parametrize("waveform", ["plain", "pilots", "ofdm"])
@pytest.mark.slow
def test_bytes_go_through_each_waveform(waveform, rng):
    data, options = rng.bytes(3000), ("--code", "r1", "--waveform", waveform)
    assert cli("decode", *options, input=cli("encode", *options, input=data).stdout).stdout == data


def test_signs_that_cannot_carry_the_rate_are_named_as_the_cause():
    options = "--code", "r1-short", "--channel", "bpsk"
    sent = cli("encode", *options, input=b"hello")
    for done in (sent, cli("decode", *options, input=sent.stdout, status=3)):
        assert "a sign carries less than one bit" in done.stderr


def test_theory_says_that_it_cannot_predict_and_draws_nothing(tmp_path):
    with pytest.raises(InputError, match="does not describe an outer code"):
        theory.predicted_ser(SHORT, Awgn(5))
    assert "does not describe" in cli("thresholds", "--code", "r1", "--channel", "awgn:6dB", status=2).stderr
    curve = sweep({snr: (SHORT, Awgn(snr)) for snr in (3, 4)}, frames=20, file=tmp_path / "s")
    assert [(point.trial.decoder, point.predicted_ser) for point in curve.points] == [("vamp", None)] * 2
    assert load_sweep(tmp_path / "s.json").rows() == curve.rows()
    row, _ = csv.DictReader((tmp_path / "s.csv").read_text().splitlines())
    assert (row["predicted_ser"], row["signed"], row["outer_checks"]) == ("", "True", str(SHORT.checks))
    axes = curve.plot(Figure().subplots())
    assert not [line for line in axes.get_lines() if "state evolution" in line.get_label()]
    assert "no prediction" in axes.containers[0].get_label()
