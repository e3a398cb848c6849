"""Against real GNU Radio, which runs in another process under the system's Python."""

import contextlib
import json
import re
import subprocess

import numpy as np
import pytest
import zmq

from sparc_stream import SparcCode, blocks, load_code
from sparc_stream.formats.pdu import parse_pdu, serialise_pdu
from sparc_stream.radio.waveforms.ofdm import Ofdm
from sparc_stream.simulation.frames import random_symbols
from tests.support.gnuradio import SCRIPTS
from tests.support.gnuradio.__init__ import EXAMPLES, PYTHON, installed
from tests.support.helpers import (
    PATIENCE,
    SMALL,
    chain,
    cli,
    cli_json,
    eventually,
    figures,
    free_address,
    needs,
    peer,
    running,
    started,
)
from tests.support.manual import examples, run_example
from tests.support.paths import ROOT
from tests.support.radios import transmit
from tests.support.small_link import AWGN, DATA, receiver, sender

AIR = SCRIPTS / "air.py"
RELAY = SCRIPTS / "relay.py"
TUNING = SCRIPTS / "tuning.py"


@pytest.fixture(autouse=True)
def _gnuradio(tmp_path, monkeypatch):
    needs(installed(), f"GNU Radio for {PYTHON}: apt install gnuradio, or set GNURADIO_PYTHON")
    monkeypatch.setenv("HOME", str(tmp_path))  # where it keeps its settings


def gnuradio(*arguments):
    return running(*arguments, command=[PYTHON], stdout=None, stderr=None)


def send_file(folder, data, flowgraph, channel, options="", both=(), decoding=(), encoding=()):
    first, second = free_address(), free_address()
    (folder / "in").write_bytes(data)
    code = "--channel", channel, *both
    with (
        gnuradio(*flowgraph, "--source", first, "--sink", second),
        running(
            "encode", *code, *encoding, "--in", folder / "in", "--out", f"push+{first}{options}"
        ) as encode,
    ):
        ends = "--in", f"pull+{second}{options}", "--out", folder / "out", "--idle-exit", 2
        (folder / "report").write_bytes(cli("decode", *code, *decoding, *ends, "--json").stdout)
        assert encode.wait() == 0
    return (folder / "out").read_bytes()


@pytest.mark.parametrize("tags", [False, True])
@pytest.mark.parametrize(("channel", "noise"), [("awgn", 0.1), ("bpsk", 0.17)])
@pytest.mark.slow
def test_a_megabyte_arrives_byte_for_byte(channel, noise, tags, tmp_path, rng):
    data, flowgraph = (
        rng.bytes(2**20),
        [EXAMPLES / "gnuradio_channel.py", "--noise", noise, *["--tags"] * tags],
    )
    assert send_file(tmp_path, data, flowgraph, channel, "?tags" * tags) == data


@pytest.mark.slow
def test_the_companion_file_compiles_and_runs(tmp_path):
    subprocess.run(["grcc", "-o", tmp_path, EXAMPLES / "gnuradio_channel.grc"], check=True)
    assert send_file(tmp_path, 20 * DATA, [tmp_path / "sparc_channel.py"], "awgn") == 20 * DATA


@pytest.mark.parametrize(("mode", "framing"), [("raw", "preamble"), ("tags", "tag"), ("samples", "pdu")])
@pytest.mark.parametrize(("ours", "theirs"), [("push", "pull"), ("pub", "sub"), ("rep", "req")])
def test_gnu_radio_accepts_what_we_write_and_we_what_it_writes(ours, theirs, mode, framing):
    first, second, sink = free_address(), free_address(), blocks.PatternSink(SMALL)
    options = {"raw": "", "tags": "tags", "samples": "pdu"}[mode] + ",key=iq" * (
        ours == "pub" and mode != "samples"
    )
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


def over_the_air(folder, data, waveform, settings, *both):
    """The data must arrive byte for byte. Returns what decode reported."""
    flowgraph, kind = [AIR, waveform, *settings.split()], "cs8" if waveform == "ofdm" else "complex64"
    assert (
        send_file(folder, data, flowgraph, "awgn", "", ["--waveform", waveform, *both], ["--type", kind])
        == data
    )
    return json.loads((folder / "report").read_bytes())


@pytest.mark.parametrize(
    ("sign", "size"), [(1, 30_000), *(pytest.param(sign, 2**20, marks=pytest.mark.slow) for sign in (1, -1))]
)
@pytest.mark.parametrize(("waveform", "offset"), [("ofdm", 0.02), ("pilots", 0.005)])
def test_a_file_crosses_a_radio_with_every_impairment_at_once(waveform, offset, sign, size, tmp_path, rng):
    report = over_the_air(
        tmp_path, rng.bytes(size), waveform, f"--snr 12 --offset {sign * offset} --ppm {sign * 50}"
    )
    assert report["frequency_offset"] == pytest.approx(sign * offset, abs=2e-5)
    assert report["snr_db"] == pytest.approx(12, abs=1)
    assert report["clock_error_ppm"] == (pytest.approx(sign * 50, abs=3) if waveform == "ofdm" else None)


@pytest.mark.slow
@pytest.mark.parametrize("waveform", ["ofdm", "pilots"])
def test_the_long_preset_decodes_at_21_db_with_a_frequency_offset(waveform, tmp_path, rng):
    settings = "--snr 21 --offset 1e-3 --ppm 20 --flat"
    over_the_air(tmp_path, rng.bytes(400_000), waveform, settings, "--code", "awgn-20dB-long")


@pytest.mark.parametrize("waveform", ["ofdm", "pilots"])
@pytest.mark.slow
def test_a_typed_line_arrives_without_waiting_for_the_next(waveform):
    first, second, kind = free_address(), free_address(), "cs8" if waveform == "ofdm" else "complex64"
    with (
        gnuradio(AIR, waveform, "--source", first, "--sink", second, "--offset", -0.005, "--ppm", 50),
        running("decode", "--waveform", waveform, "--type", kind, "--in", f"pull+{second}") as decode,
        running("encode", "--waveform", waveform, "--out", f"push+{first}", stdin=subprocess.PIPE) as encode,
    ):
        for line in ("one\n", "two\n", "three\n"):
            print(line, end="", file=encode.stdin, flush=True)
            assert decode.stdout.readline() == line


def test_bursts_of_one_frame_are_found_between_seconds_of_noise():
    code, (packets, first, second) = SparcCode(512, 64, 0.5), (free_address() for _ in range(3))
    air = f"ofdm --offset -0.02 --ppm -50 --snr 10 --silence 2000000 --burst {Ofdm(code).length + 2048}"
    sink, ofdm = blocks.ByteSink(code), {"waveform": "ofdm"}
    sending = blocks.ByteSource(code, f"pull+{packets}?pdu"), blocks.Encoder(code)
    source = blocks.SampleSource(code, AWGN, f"pull+{second}", sample_type="cs8", **ofdm)
    with (
        gnuradio(AIR, *air.split(), "--source", first, "--sink", second),
        peer(zmq.PUSH, packets) as push,
        started(chain(*sending, blocks.SampleSink(code, f"push+{first}", **ofdm))),
        started(chain(source, blocks.GampDecoder(code, AWGN), blocks.HardDecision(), sink)),
    ):
        for _ in range(4):
            push.send(serialise_pdu({}, np.frombuffer(DATA[:300], np.uint8)))
        eventually(lambda: sink.data == 4 * DATA[:300])
    assert (sink.statistics()["crc_failures"], source.statistics()["lock_losses"]) == (0, 0)


@pytest.mark.slow
def test_the_radio_example_runs_and_compiles_for_each_end_of_a_real_link(tmp_path):
    subprocess.run(["grcc", "-o", tmp_path, EXAMPLES / "gnuradio_radio.grc"], check=True)
    both = "--waveform", "ofdm"
    assert send_file(tmp_path, 20 * DATA, [tmp_path / "sparc_radio.py"], "awgn", both=both) == 20 * DATA
    for kept, driver in [(("from_encode", "transmitter"), "hackrf"), (("receiver", "to_decode"), "rtlsdr")]:
        head, *parts = (EXAMPLES / "gnuradio_radio.grc").read_text().split("- name: ")
        on = ("source", "sink", "samp_rate", "frequency", *kept)
        parts = [re.sub("state: .*", f"state: {'en' if p.startswith(on) else 'dis'}abled", p) for p in parts]
        (tmp_path / "end.grc").write_text("- name: ".join([head, *parts]))
        subprocess.run(["grcc", "-o", tmp_path, tmp_path / "end.grc"], check=True)
        assert f"driver={driver}" in (tmp_path / "sparc_radio.py").read_text()


@pytest.mark.parametrize(("framing", "told"), [("preamble", ""), ("aligned", ""), ("tag", ",vlen=100")])
@pytest.mark.parametrize(("ours", "theirs"), [("push", "pull"), ("rep", "req")])
def test_tagged_streams_of_vectors(ours, theirs, framing, told):
    first, second, sink = free_address(), free_address(), blocks.ByteSink(SMALL)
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
        graph = receiver(tmp_path / name, sink := blocks.ByteSink(SMALL), waveform="ofdm")
        graph.run()
        assert (sink.data, sink.shortfall) == (DATA, None)
        assert figures(graph, "sample_source")["frequency_offset_hz"] == pytest.approx(0, abs=1)


@pytest.mark.slow
def test_gnu_radios_fec_mends_failed_frames_from_our_soft_output(tmp_path, rng):
    plain, coded, llrs, mended = (tmp_path / name for name in ("plain", "coded", "llrs", "mended"))
    plain.write_bytes(data := rng.bytes(2000))
    fec, code = [PYTHON, SCRIPTS / "fec.py"], ("-L", 1024, "-B", 2, "-R", 0.5)
    subprocess.run([*fec, "encode", plain, coded], check=True)
    samples = np.frombuffer(cli("encode", *code, "--in", coded).stdout, "f4")
    noisy = (samples + rng.normal(0, 0.52, len(samples))).astype("f4").tobytes()
    report = cli("decode", *code, "--soft", "--out", llrs, "--json", input=noisy, status=3)
    assert json.loads(report.stdout)["crc_failures"] > 20
    subprocess.run([*fec, "decode", llrs, mended], check=True)
    assert len(mended.read_bytes()) >= 1950  # it keeps its last block back
    assert data.startswith(mended.read_bytes())


@pytest.mark.slow
def test_r1_over_ofdm_delivers_99_percent_at_7_db_with_frequency_and_clock_offsets(tmp_path):
    first, second, code = (
        free_address(),
        free_address(),
        ("--code", "r1", "--waveform", "ofdm", "--pattern", 1),
    )
    air = "ofdm", "--flat", "--snr", 7, "--offset", 0.02, "--ppm", 50, "--source", first, "--sink", second
    with (
        gnuradio(AIR, *air),
        running("encode", *code, "--frames", 400, "--out", f"push+{first}"),
    ):
        report = cli_json("decode", *code, "--type", "cs8", "--in", f"pull+{second}", "--idle-exit", 2)
    assert report["frames"] - report["frame_errors"] >= 396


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


LOSSY_AIR = [AIR, "ofdm", "--flat", "--snr", 5.92, "--offset", 0.01, "--ppm", 30]


@pytest.mark.slow
def test_two_megabytes_arrive_whole_though_a_tenth_of_the_frames_fail(tmp_path, rng):
    data, encoding = rng.bytes(2 * 2**20), ["--code", "r1", "--waveform", "ofdm", "--repair", "25%"]
    assert send_file(tmp_path, data, LOSSY_AIR, "awgn", decoding=["--type", "cs8"], encoding=encoding) == data
    report = json.loads((tmp_path / "report").read_bytes())
    assert 0.08 < report["crc_failures"] / report["frames"] < 0.16


@pytest.mark.slow
def test_two_receivers_that_join_a_broadcast_at_different_times_both_finish(tmp_path, rng):
    first, second, data = free_address(), free_address(), rng.bytes(2 * 2**20)
    (tmp_path / "in").write_bytes(data)
    sending = "--code", "r1", "--waveform", "ofdm", "--loop", "--in", tmp_path / "in"
    with (
        gnuradio(*LOSSY_AIR, "--source", first, "--sink", second),
        running("encode", *sending, "--out", f"push+{first}"),
    ):
        reports = [
            cli_json("decode", "--in", f"pull+{second}", "--type", "cs8", "--until-whole", "--out", path)
            for path in (tmp_path / "early", tmp_path / "late")
        ]
    assert (tmp_path / "early").read_bytes() == (tmp_path / "late").read_bytes() == data
    early, late = (report["repaired_frames"] for report in reports)
    assert early < 400
    assert late == 2093  # it has heard none of the data frames


@pytest.mark.parametrize(("up", "down", "carrier"), [(48, 5, 400e3), (128, 125, 0)])
def test_a_signal_that_gnu_radio_has_resampled_and_mixed_comes_back_undistorted(up, down, carrier, tmp_path):
    code, signal_rate = load_code("r1"), 250e3
    sample_rate = signal_rate * up / down
    sent = random_symbols(code, 0, np.arange(8))
    narrow = transmit(code, sent, "ofdm")
    narrow.astype("c8").tofile(tmp_path / "narrow")
    settings = up, down, carrier / sample_rate
    subprocess.run([PYTHON, TUNING, tmp_path / "narrow", tmp_path / "wide", *map(str, settings)], check=True)
    wide = np.fromfile(tmp_path / "wide", "c8")
    tuner = blocks.Tuner(carrier, signal_rate, sample_rate=sample_rate)
    graph = chain(
        blocks.ArraySource([wide]), tuner, blocks.Demodulator(), blocks.Decoder(), sink := blocks.ArraySink()
    )
    graph.run()
    assert np.array_equal(sink.data, sent)
    assert figures(graph, "demodulator")["snr_db"] > 35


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
        bits.linger, llrs.rcvtimeo = 0, PATIENCE * 1000
        bits.bind(first)
        llrs.connect(second)
        bits.send(rng.integers(2, size=200_000, dtype=np.uint8).tobytes())
        heard = b""
        while len(heard) < 4 * 150_000:
            heard += llrs.recv()
    settled = np.frombuffer(heard, np.float32)[50_000:].astype(float)
    power = np.mean(settled**2)
    mean = ((3 * power**2 - np.mean(settled**4)) / 2) ** 0.25
    variance = power - mean**2
    assert 10 * np.log10(mean**2 / variance) == pytest.approx(snr_db, abs=0.6)
    assert variance / mean == pytest.approx(2, rel=0.15)
