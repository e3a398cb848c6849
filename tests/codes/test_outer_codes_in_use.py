"""Outer codes in the blocks, the theory and the commands."""

import csv
import json

import numpy as np
import pytest
from matplotlib.figure import Figure

from sparc_stream import (
    Awgn,
    InputError,
    blocks,
    load_code,
    load_sweep,
    sweep,
    theory,
)
from sparc_stream.blocks.any_decoder import from_recipe
from tests.support.helpers import cli, cli_json, through

SHORT = load_code("r1-short")
TOO_FAST_FOR_SIGNS = "--code", "r1-short", "--channel", "bpsk"
TOO_FAST_WARNING = "a sign carries less than one bit"


def test_the_blocks_and_a_remote_workers_recipe_carry_information_only(rng):
    sent = rng.integers(SHORT.alphabet, size=(5, SHORT.sections))
    decoder = blocks.VampDecoder(SHORT, Awgn(100))
    remote = from_recipe(json.loads(json.dumps(decoder.recipe())))
    assert np.array_equal(through(sent, blocks.Encoder(SHORT), remote, blocks.HardDecision()).data, sent)


@pytest.mark.slow
def test_link_counts_information_and_takes_the_decoder_that_suits():
    code = "-L", 300, "-B", 4, "-R", 1, "--signed", "--outer", 160
    link = "link", *code, "--channel", "awgn:5.8dB", "--frames", 60
    usual = cli_json(*link)
    vamp = cli_json(*link, "--decoder", "vamp")
    gamp = cli_json(*link, "--decoder", "gamp")
    assert usual["section_errors"] == vamp["section_errors"] < gamp["section_errors"]
    assert (usual["rate"], usual["ber"]) == (1, usual["bit_errors"] / (60 * 900))


@pytest.mark.parametrize("waveform", ["plain", "pilots", "ofdm"])
@pytest.mark.slow
def test_bytes_go_through_each_waveform(waveform, rng):
    data = rng.bytes(3000)
    options = "--code", "r1", "--waveform", waveform
    air = cli("encode", *options, input=data).stdout
    assert cli("decode", *options, input=air).stdout == data


def test_encode_warns_of_signs_that_cannot_carry_the_rate():
    assert TOO_FAST_WARNING in cli("encode", *TOO_FAST_FOR_SIGNS, input=b"hello").stderr


@pytest.mark.slow
def test_decode_names_signs_that_cannot_carry_the_rate_as_the_cause():
    air = cli("encode", *TOO_FAST_FOR_SIGNS, input=b"hello").stdout
    assert TOO_FAST_WARNING in cli("decode", *TOO_FAST_FOR_SIGNS, input=air, status=3).stderr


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
