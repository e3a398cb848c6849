"""Our sockets, files and soft bits, written for and read from real GNU Radio."""

import contextlib
import json
import subprocess

import numpy as np
import pytest
import zmq

from sparc_stream import blocks
from sparc_stream.formats.pdu import parse_pdu
from tests.support.gnuradio import PYTHON, SCRIPTS
from tests.support.helpers import (
    SMALL,
    chain,
    cli,
    eventually,
    figures,
    free_address,
    peer,
    started,
)
from tests.support.small_link import DATA, receiver, sender
from tests.support.through_gnuradio import gnuradio, require_gnuradio

RELAY = SCRIPTS / "relay.py"


@pytest.fixture(autouse=True)
def _gnuradio(tmp_path, monkeypatch):
    require_gnuradio(tmp_path, monkeypatch)


@pytest.mark.parametrize(("mode", "framing"), [("raw", "preamble"), ("tags", "tag"), ("samples", "pdu")])
@pytest.mark.parametrize(("ours", "theirs"), [("push", "pull"), ("pub", "sub"), ("rep", "req")])
def test_gnu_radio_accepts_what_we_write_and_we_what_it_writes(ours, theirs, mode, framing):
    first, second = free_address(), free_address()
    sink = blocks.PatternSink(SMALL)
    options = {"raw": "", "tags": "tags", "samples": "pdu"}[mode]
    if ours == "pub" and mode != "samples":
        options += ",key=iq"
    settings = {"sample_type": "complex64", "framing": framing}
    out = blocks.SampleSink(SMALL, f"{ours}+{first}?{options}", **settings)
    with (
        gnuradio(RELAY, f"{theirs}/{ours}", mode, first, second),
        started(receiver(f"{theirs}+{second}?{options}", sink, **settings)) as graph,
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


@pytest.mark.parametrize(("framing", "told"), [("preamble", ""), ("aligned", ""), ("tag", ",vlen=100")])
@pytest.mark.parametrize(("ours", "theirs"), [("push", "pull"), ("rep", "req")])
def test_tagged_streams_of_vectors(ours, theirs, framing, told):
    first, second = free_address(), free_address()
    sink = blocks.ByteSink(SMALL)
    settings = {"sample_type": "complex64", "framing": framing}
    with (
        gnuradio(RELAY, f"{theirs}/{ours}", "tags", first, second, 100),
        started(receiver(f"{theirs}+{second}?tags{told}", sink, **settings)) as graph,
    ):
        sender(f"{ours}+{first}?tags,vlen=100", 5 * DATA, **settings).run()
        eventually(lambda: sink.shortfall is None)
    assert sink.data == 5 * DATA
    assert figures(graph, "sample_source")["gaps"] == 0


def test_the_files_that_gnu_radio_writes(tmp_path):
    sender(tmp_path / "air", waveform="ofdm").run()
    script = """
import pmt
from gnuradio import blocks, gr
graph, source, split = gr.top_block(), blocks.file_source(8, "air"), blocks.complex_to_float()
extra = pmt.dict_add(pmt.make_dict(), pmt.intern("note"), pmt.intern("more header"))
metas = [
    blocks.file_meta_sink(8, name, 1e6, 1, blocks.GR_FILE_FLOAT, True, 5000, extra, name == "detached")
    for name in ("inline", "detached")
]
wav = blocks.wavfile_sink("pcm24.wav", 2, 1000000, blocks.FORMAT_WAV, blocks.FORMAT_PCM_24, False)
for sink in (*metas, split):
    graph.connect(source, sink)
for port in (0, 1):
    graph.connect((split, port), (wav, port))
graph.run()
for sink in (*metas, wav):
    sink.close()
"""
    subprocess.run([PYTHON, "-c", script], cwd=tmp_path, check=True)
    for name in ("inline", "detached", "detached.hdr", "pcm24.wav"):
        sink = blocks.ByteSink(SMALL)
        graph = receiver(tmp_path / name, sink, waveform="ofdm")
        graph.run()
        assert (sink.data, sink.shortfall) == (DATA, None)
        assert figures(graph, "sample_source")["frequency_offset_hz"] == pytest.approx(0, abs=1)


@pytest.mark.slow
def test_gnu_radios_fec_mends_failed_frames_from_our_soft_output(tmp_path, rng):
    plain, coded, llrs, mended = (tmp_path / name for name in ("plain", "coded", "llrs", "mended"))
    data = rng.bytes(2000)
    plain.write_bytes(data)
    fec = [PYTHON, SCRIPTS / "fec.py"]
    code = ("-L", 1024, "-B", 2, "-R", 0.5)
    subprocess.run([*fec, "encode", plain, coded], check=True)
    samples = np.frombuffer(cli("encode", *code, "--in", coded).stdout, "f4")
    noisy = (samples + rng.normal(0, 0.52, len(samples))).astype("f4").tobytes()
    report = cli("decode", *code, "--soft", "--out", llrs, "--json", input=noisy, status=3)
    assert json.loads(report.stdout)["crc_failures"] > 20
    subprocess.run([*fec, "decode", llrs, mended], check=True)
    assert len(mended.read_bytes()) >= 1950  # it keeps its last block back
    assert data.startswith(mended.read_bytes())
