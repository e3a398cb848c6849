"""The example flowgraphs for GNU Radio, and the tutorial's use of them, run by real GNU Radio."""

import re
import subprocess

import numpy as np
import pytest
import zmq

from tests.support.gnuradio import EXAMPLES
from tests.support.helpers import (
    PATIENCE,
    cli,
    free_address,
    running,
)
from tests.support.manual import examples, run_example
from tests.support.paths import ROOT
from tests.support.small_link import DATA
from tests.support.through_gnuradio import gnuradio, require_gnuradio, send_file


@pytest.fixture(autouse=True)
def _gnuradio(tmp_path, monkeypatch):
    require_gnuradio(tmp_path, monkeypatch)


@pytest.mark.parametrize("tags", [False, True])
@pytest.mark.parametrize(("channel", "noise"), [("awgn", 0.1), ("bpsk", 0.17)])
@pytest.mark.slow
def test_a_megabyte_arrives_byte_for_byte(channel, noise, tags, tmp_path, rng):
    data = rng.bytes(2**20)
    flowgraph = [EXAMPLES / "gnuradio_channel.py", "--noise", noise]
    socket_options = ""
    if tags:
        flowgraph.append("--tags")
        socket_options = "?tags"
    received = send_file(
        tmp_path, data, flowgraph, socket_options=socket_options, both=["--channel", channel]
    )
    assert received.data == data


@pytest.mark.slow
def test_the_companion_file_compiles_and_runs(tmp_path):
    subprocess.run(["grcc", "-o", tmp_path, EXAMPLES / "gnuradio_channel.grc"], check=True)
    assert send_file(tmp_path, 20 * DATA, [tmp_path / "sparc_channel.py"]).data == 20 * DATA


def with_only(grc_file, enabled):
    """The text of a Companion file, with only those blocks enabled whose names begin with one of these."""
    head, *entries = grc_file.read_text().split("- name: ")
    text = head
    for entry in entries:
        state = "enabled" if entry.startswith(enabled) else "disabled"
        text += "- name: " + re.sub("state: .*", f"state: {state}", entry)
    return text


@pytest.mark.slow
def test_the_radio_example_runs_and_compiles_for_each_end_of_a_real_link(tmp_path):
    subprocess.run(["grcc", "-o", tmp_path, EXAMPLES / "gnuradio_radio.grc"], check=True)
    both = "--waveform", "ofdm"
    assert send_file(tmp_path, 20 * DATA, [tmp_path / "sparc_radio.py"], both=both).data == 20 * DATA
    for kept, driver in [(("from_encode", "transmitter"), "hackrf"), (("receiver", "to_decode"), "rtlsdr")]:
        enabled = ("source", "sink", "samp_rate", "frequency", *kept)
        (tmp_path / "end.grc").write_text(with_only(EXAMPLES / "gnuradio_radio.grc", enabled))
        subprocess.run(["grcc", "-o", tmp_path, tmp_path / "end.grc"], check=True)
        assert f"driver={driver}" in (tmp_path / "sparc_radio.py").read_text()


@pytest.mark.slow
def test_the_tutorial_sends_a_file_through_gnu_radio(tmp_path):
    """Its `bash` block, on ports that are free."""
    [script] = examples(ROOT / "docs/tutorial.md", "bash")
    flowgraph = (EXAMPLES / "gnuradio_radio.grc").read_text()
    for port in ("5555", "5556"):
        free = free_address().rpartition(":")[2]
        script, flowgraph = (text.replace(f":{port}", f":{free}") for text in (script, flowgraph))
    for folder in ("flowgraphs", "tutorial"):
        (tmp_path / folder).mkdir()
    (tmp_path / "flowgraphs/gnuradio_radio.grc").write_text(flowgraph)
    message = "".join(f"{line}\n" for line in range(1, 50_001))
    (tmp_path / "tutorial/message.txt").write_text(message)
    run_example(
        ["bash", "-euc", f"trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n{script}"], tmp_path / "tutorial"
    )
    assert (tmp_path / "tutorial/heard.txt").read_text() == message


@pytest.mark.slow
def test_a_stock_qpsk_modem_carries_a_file_through_a_frequency_offset(tmp_path, rng):
    data = rng.bytes(100_000)
    encoding = "--code", "bpsk-r0.5", "--type", "bits", "--lead-in", 20_000, "--tail", 20_000
    first, second = free_address(), free_address()
    (tmp_path / "in").write_bytes(data)
    with (
        gnuradio(EXAMPLES / "gnuradio_qpsk.py", "--source", first, "--sink", second, "--offset", 0.0002),
        running("encode", *encoding, "--in", tmp_path / "in", "--out", f"push+{first}"),
    ):
        done = cli(
            "decode", "--channel", "llr", "--type", "complex64", "--in", f"pull+{second}", "--idle-exit", 2
        )
    assert done.stdout == data


@pytest.mark.parametrize("snr_db", [3, 7])
@pytest.mark.slow
def test_the_stock_qpsk_modem_has_its_stated_snr_and_gives_true_llrs(snr_db, rng):
    first, second = free_address(), free_address()
    with (
        zmq.Context() as context,
        context.socket(zmq.PUSH) as bits,
        context.socket(zmq.PULL) as llrs,
        gnuradio(EXAMPLES / "gnuradio_qpsk.py", "--source", first, "--sink", second, "--snr", snr_db),
    ):
        bits.linger = 0
        llrs.rcvtimeo = PATIENCE * 1000
        bits.bind(first)
        llrs.connect(second)
        bits.send(rng.integers(2, size=200_000, dtype=np.uint8).tobytes())
        heard = b""
        while len(heard) < 4 * 150_000:
            heard += llrs.recv()
    settled = np.frombuffer(heard, np.float32)[50_000:].astype(float)
    # The LLRs are ±mean plus Gaussian noise. Their second and fourth moments give both parts.
    power = np.mean(settled**2)
    mean = ((3 * power**2 - np.mean(settled**4)) / 2) ** 0.25
    variance = power - mean**2
    assert 10 * np.log10(mean**2 / variance) == pytest.approx(snr_db, abs=0.6)
    assert variance / mean == pytest.approx(2, rel=0.15)  # as for any true LLR of a Gaussian channel
