"""Against real GNU Radio, which runs in another process under the system's Python."""

import contextlib
import functools
import os
import subprocess
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
import zmq

from sparc_stream import blocks
from sparc_stream.formats.pdu import parse_pdu
from tests.helpers import SMALL, chain, cli, eventually, free_address, needs, running
from tests.test_edges import DATA, peer, receiver, sender, started

PYTHON = os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3")
EXAMPLES = files("sparc_stream.flowgraphs")
RELAY = Path(__file__).parent / "gnuradio_relay.py"


@functools.cache
def installed():
    return (
        Path(PYTHON).exists()
        and subprocess.run([PYTHON, "-c", "import gnuradio.zeromq"], capture_output=True).returncode == 0
    )


@pytest.fixture(autouse=True)
def _gnuradio(tmp_path, monkeypatch):
    needs(installed(), f"GNU Radio for {PYTHON}: apt install gnuradio, or set GNURADIO_PYTHON")
    monkeypatch.setenv("HOME", str(tmp_path))  # where it keeps its settings


def gnuradio(*arguments):
    return running(*arguments, command=[PYTHON], stdout=None, stderr=None)


def send_file(folder, data, flowgraph, channel, options=""):
    first, second = free_address(), free_address()
    (folder / "in").write_bytes(data)
    code = "--channel", channel
    with (
        gnuradio(*flowgraph, "--source", first, "--sink", second),
        running("encode", *code, "--in", folder / "in", "--out", f"push+{first}{options}") as encode,
    ):
        cli("decode", *code, "--in", f"pull+{second}{options}", "--out", folder / "out", "--idle-exit", 2)
        assert encode.wait() == 0
    return (folder / "out").read_bytes()


@pytest.mark.parametrize("tags", [False, True])
@pytest.mark.parametrize(("channel", "noise"), [("awgn", 0.1), ("bpsk", 0.17)])
def test_a_megabyte_arrives_byte_for_byte(channel, noise, tags, tmp_path, rng):
    data, flowgraph = (
        rng.bytes(2**20),
        [EXAMPLES / "gnuradio_channel.py", "--noise", noise, *["--tags"] * tags],
    )
    assert send_file(tmp_path, data, flowgraph, channel, "?tags" * tags) == data


def test_the_companion_file_compiles_and_runs(tmp_path):
    subprocess.run(["grcc", "-o", tmp_path, EXAMPLES / "gnuradio_channel.grc"], check=True)
    assert send_file(tmp_path, 20 * DATA, [tmp_path / "sparc_channel.py"], "awgn") == 20 * DATA


@pytest.mark.parametrize(("mode", "framing"), [("raw", "preamble"), ("tags", "tag"), ("samples", "pdu")])
@pytest.mark.parametrize(("giver", "taker"), [("push", "pull"), ("pub", "sub"), ("rep", "req")])
def test_gnu_radio_accepts_what_we_write_and_we_what_it_writes(giver, taker, mode, framing):
    first, second, sink = free_address(), free_address(), blocks.PatternSink(SMALL)
    options = {"raw": "", "tags": "tags", "samples": "pdu"}[mode] + ",key=iq" * (
        giver == "pub" and mode != "samples"
    )
    settings = {"sample_type": "complex64", "framing": framing}
    out = blocks.SampleSink(SMALL, f"{giver}+{first}?{options}", **settings)
    with (
        gnuradio(RELAY, f"{taker}/{giver}", mode, first, second),
        started(receiver(f"{taker}+{second}?{options}", sink, **settings)) as graph,
        started(chain(blocks.PatternSource(SMALL), blocks.Throttle(200), blocks.Encoder(SMALL), out)),
    ):
        eventually(lambda: sink.score.frames >= 30)
    assert sink.score.frame_errors == 0
    assert graph.statistics()["blocks"]["sample_source"]["statistics"]["bad_messages"] == 0


def test_gnu_radio_reads_the_metadata_of_decoded_pdus(tmp_path):
    first, second = free_address(), free_address()
    sender(tmp_path / "air", bytes(52) + b"hello").run()
    samples = np.fromfile(tmp_path / "air", "f4")
    samples[128:1000] = 0  # the empty PDU of a failed frame must not upset it
    samples.tofile(tmp_path / "air")
    with contextlib.ExitStack() as stack:
        stack.enter_context(gnuradio(RELAY, "pull/push", "bytes", first, second))
        pull = stack.enter_context(peer(zmq.PULL, second, bind=False))
        receiver(tmp_path / "air", blocks.ByteSink(SMALL, f"push+{first}?pdu")).run()
        metadata, vector = parse_pdu(pull.recv())
    assert vector.tobytes() == b"hello"
    assert (metadata["crc_ok"], metadata["seq"], metadata["estimated_ser"]) == (True, 1, 0.0)
    assert metadata["iterations"] >= 1
