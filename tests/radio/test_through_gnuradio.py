"""Our waveforms through radios that real GNU Radio simulates."""

import subprocess

import numpy as np
import pytest
import zmq

from sparc_stream import SparcCode, blocks, load_code
from sparc_stream.formats.pdu import serialise_pdu
from sparc_stream.radio.waveforms.ofdm import Ofdm
from sparc_stream.simulation.frames import random_symbols
from tests.support.gnuradio import PYTHON, SCRIPTS
from tests.support.helpers import (
    chain,
    cli_json,
    eventually,
    figures,
    free_address,
    peer,
    running,
    started,
)
from tests.support.radios import transmit
from tests.support.small_link import AWGN, DATA
from tests.support.through_gnuradio import gnuradio, require_gnuradio, send_file

AIR = SCRIPTS / "air.py"
TUNING = SCRIPTS / "tuning.py"
LOSSY_AIR = [AIR, "ofdm", "--flat", "--snr", 5.92, "--offset", 0.01, "--ppm", 30]
SAMPLE_TYPES = {"ofdm": "cs8", "pilots": "complex64"}  # that air.py puts out


@pytest.fixture(autouse=True)
def _gnuradio(tmp_path, monkeypatch):
    require_gnuradio(tmp_path, monkeypatch)


def over_the_air(folder, data, waveform, settings, *both):
    """The data must arrive byte for byte. Returns what decode reported."""
    received = send_file(
        folder,
        data,
        [AIR, waveform, *settings.split()],
        both=["--waveform", waveform, *both],
        decoding=["--type", SAMPLE_TYPES[waveform]],
    )
    assert received.data == data
    return received.report


@pytest.mark.parametrize(
    ("waveform", "offset", "sign", "size"),
    [
        ("pilots", 0.005, 1, 30_000),
        pytest.param("pilots", 0.005, 1, 2**20, marks=pytest.mark.slow),
        pytest.param("pilots", 0.005, -1, 2**20, marks=pytest.mark.slow),
        pytest.param("ofdm", 0.02, 1, 30_000, marks=pytest.mark.slow),
        pytest.param("ofdm", 0.02, 1, 2**20, marks=pytest.mark.slow),
        pytest.param("ofdm", 0.02, -1, 2**20, marks=pytest.mark.slow),
    ],
)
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
    first, second = free_address(), free_address()
    kind = SAMPLE_TYPES[waveform]
    with (
        gnuradio(AIR, waveform, "--source", first, "--sink", second, "--offset", -0.005, "--ppm", 50),
        running("decode", "--waveform", waveform, "--type", kind, "--in", f"pull+{second}") as decode,
        running("encode", "--waveform", waveform, "--out", f"push+{first}", stdin=subprocess.PIPE) as encode,
    ):
        for line in ("one\n", "two\n", "three\n"):
            print(line, end="", file=encode.stdin, flush=True)
            assert decode.stdout.readline() == line


def test_bursts_of_one_frame_are_found_between_seconds_of_noise():
    code = SparcCode(512, 64, 0.5)
    packets, first, second = free_address(), free_address(), free_address()
    air = f"ofdm --offset -0.02 --ppm -50 --snr 10 --silence 2000000 --burst {Ofdm(code).length + 2048}"
    sink = blocks.ByteSink(code)
    ofdm = {"waveform": "ofdm"}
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
def test_r1_over_ofdm_delivers_99_percent_at_7_db_with_frequency_and_clock_offsets(tmp_path):
    first, second = free_address(), free_address()
    code = "--code", "r1", "--waveform", "ofdm", "--pattern", 1
    air = "ofdm", "--flat", "--snr", 7, "--offset", 0.02, "--ppm", 50, "--source", first, "--sink", second
    with (
        gnuradio(AIR, *air),
        running("encode", *code, "--frames", 400, "--out", f"push+{first}"),
    ):
        report = cli_json("decode", *code, "--type", "cs8", "--in", f"pull+{second}", "--idle-exit", 2)
    assert report["frames"] - report["frame_errors"] >= 396


@pytest.mark.slow
def test_two_megabytes_arrive_whole_though_a_tenth_of_the_frames_fail(tmp_path, rng):
    data = rng.bytes(2 * 2**20)
    encoding = ["--code", "r1", "--waveform", "ofdm", "--repair", "25%"]
    received, report = send_file(tmp_path, data, LOSSY_AIR, encoding=encoding, decoding=["--type", "cs8"])
    assert received == data
    assert 0.08 < report["crc_failures"] / report["frames"] < 0.16


@pytest.mark.slow
def test_two_receivers_that_join_a_broadcast_at_different_times_both_finish(tmp_path, rng):
    first, second = free_address(), free_address()
    data = rng.bytes(2 * 2**20)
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
    code = load_code("r1")
    signal_rate = 250e3
    sample_rate = signal_rate * up / down
    sent = random_symbols(code, 0, np.arange(8))
    narrow = transmit(code, sent, "ofdm")
    narrow.astype("c8").tofile(tmp_path / "narrow")
    settings = up, down, carrier / sample_rate
    subprocess.run([PYTHON, TUNING, tmp_path / "narrow", tmp_path / "wide", *map(str, settings)], check=True)
    wide = np.fromfile(tmp_path / "wide", "c8")
    tuner = blocks.Tuner(carrier, signal_rate, sample_rate=sample_rate)
    sink = blocks.ArraySink()
    graph = chain(blocks.ArraySource([wide]), tuner, blocks.Demodulator(), blocks.Decoder(), sink)
    graph.run()
    assert np.array_equal(sink.data, sent)
    assert figures(graph, "demodulator")["snr_db"] > 35
