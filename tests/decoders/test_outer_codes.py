"""Decoding signed sections and outer codes, and whether the results are honest about their errors."""

import numpy as np
import pytest
from scipy.special import expit

from sparc_stream import (
    Awgn,
    GampDecoder,
    OuterPart,
    SparcCode,
    VampDecoder,
    load_code,
    parse_channel,
)
from sparc_stream.decoders.amp import suited_decoder
from sparc_stream.decoders.soft_bits import bits_of
from tests.support.coding import send_and_decode
from tests.support.own_channels import PlainAwgn

SHORT = load_code("r1-short")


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
    sent, result = send_and_decode(SparcCode(256, 16, 0.4, **options), text, 10, decoder)
    assert np.array_equal(result.symbols, sent)
    assert result.converged.all()


def test_a_gaussian_matrix_and_a_users_own_channel():
    code = SparcCode(100, 8, 0.8, operator="gaussian", signed=True, outer=32)
    for channel in (Awgn(10), PlainAwgn()):
        sent, result = send_and_decode(code, channel, 4, GampDecoder)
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
    sent, result = send_and_decode(code, text, 200, VampDecoder)
    assert np.mean(code.encode(sent) ** 2) == pytest.approx(1, abs=0.005)
    assert np.count_nonzero((result.symbols != sent).any(axis=1)) <= 2
    assert result.posteriors.shape == (200, code.sections, code.alphabet)


def test_the_checksum_catches_the_wrong_codewords_of_a_weak_code():
    code = SparcCode(300, 4, 0.7, signed=True, outer=OuterPart(32, {1: 1, 2: 1}))
    sent, result = send_and_decode(code, "awgn:6dB", 1000, VampDecoder)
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
    sent, result = send_and_decode(code, text, 400, decoder)
    wrong = result.symbols != sent
    failed = wrong.any(axis=1)
    assert failed.sum() > 40
    assert np.count_nonzero(result.converged == failed) <= 1
    assert not result.converged[failed].any()
    assert result.estimated_ser.mean() == pytest.approx(wrong.mean(), rel=0.2)
    llrs = result.llrs[failed]
    flipped = (llrs > 0) != bits_of(sent[failed], code.symbol_bits).reshape(llrs.shape)
    doubt = expit(-np.abs(llrs))  # the probability of a flip that each LLR claims
    assert flipped[doubt <= 0.005].mean() < 3 * doubt[doubt <= 0.005].mean()
    for low, high in [(0.005, 0.05), (0.05, 0.2), (0.2, 0.5)]:
        these = (low < doubt) & (doubt <= high)
        assert flipped[these].mean() == pytest.approx(doubt[these].mean(), rel=0.35)


@pytest.mark.parametrize("decoder", [GampDecoder, VampDecoder])
@pytest.mark.parametrize("text", ["awgn", "awgn:90dB", "bpsk"])
def test_junk_never_converges(text, decoder, rng):
    noise = rng.standard_normal((8, SHORT.length))
    junk = np.vstack([noise, 1e9 * noise, np.zeros(SHORT.length), np.ones(SHORT.length)])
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


def test_vamp_is_the_default_only_for_hadamard_codes_that_are_signed_or_have_an_outer_code():
    assert suited_decoder(SparcCode(300, 4, 1, signed=True)) == "vamp"
    assert suited_decoder(SparcCode(300, 4, 1, outer=160)) == "vamp"
    assert suited_decoder(SparcCode(300, 4, 1, outer=160), "gamp") == "gamp"
    assert suited_decoder(SparcCode(300, 4, 1)) == "gamp"
    assert suited_decoder(SparcCode(300, 4, 1, signed=True, operator="gaussian")) == "gamp"
