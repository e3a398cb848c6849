"""Direct codes in the blocks, the theory and the commands."""

import pytest

from sparc_stream import (
    Awgn,
    InputError,
    blocks,
    parse_channel,
    theory,
)
from tests.support.coding import SMALL_DIRECT, direct_code
from tests.support.helpers import cli, cli_json, through

OPTIONS = "--operator", "direct", "--signed", "-L", 330, "-B", 4, "-R", 0.5, "--outer", 320


def test_a_graph_needs_no_sign_mapper_for_a_direct_code(rng):
    sent = rng.integers(8, size=(3, SMALL_DIRECT.sections))
    channel = parse_channel("bec:0.2")
    link = (
        blocks.Encoder(SMALL_DIRECT),
        blocks.ChannelSimulator(channel),
        blocks.GampDecoder(SMALL_DIRECT, channel, output="symbols"),
    )
    assert (through(sent, *link).data == sent).all()


def test_theory_says_that_it_does_not_apply():
    with pytest.raises(InputError, match="direct operator"):
        theory.predicted_ser(direct_code(50, 2, 0.5), Awgn(1))


@pytest.mark.slow
def test_the_commands_say_that_theory_does_not_apply(tmp_path):
    refused = cli("thresholds", "--channel", "bec:0.1", "--operator", "direct", status=2)
    assert "direct operator" in refused.stderr
    over = "--channel", "bec:0.1", "--over", "rate=0.3,0.4", "--frames", 20, "--out", tmp_path / "curve"
    assert "no prediction" in cli("sweep", "--operator", "direct", "-L", 50, "-B", 8, *over).stderr


def test_link_simulates_a_direct_code():
    report = cli_json("link", *OPTIONS, "--channel", "bsc:0.04", "--frames", 50)
    assert (report["frames"], report["frame_errors"]) == (50, 0)


@pytest.mark.parametrize(
    "options",
    [
        ["--type", "bits"],
        pytest.param(["--waveform", "ofdm"], marks=pytest.mark.slow),
        pytest.param(["--waveform", "pilots"], marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_decode_finds_a_direct_preset_with_no_channel_given(options, rng):
    data = rng.bytes(3000)
    air = cli("encode", "--code", "bpsk-r0.5", *options, input=data).stdout
    reading = ["--type", "bits", "--channel", "bsc:0.05"] if "bits" in options else []
    done = cli("decode", *reading, input=air)
    assert done.stdout == data
    assert "code bpsk-r0.5" in done.stderr
