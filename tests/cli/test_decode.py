"""`sparc-stream decode`, on what `encode` sends."""

import signal

import numpy as np
import pytest

from sparc_stream import SparcCode, save_code
from tests.support.helpers import SMALL_OPTIONS, cli, cli_json, free_address, running


@pytest.mark.parametrize("size", [0, 20_000])
@pytest.mark.slow
def test_with_default_options_decode_reads_what_encode_writes(size, rng):
    data = rng.bytes(size)
    assert cli("decode", input=cli("encode", input=data).stdout).stdout == data


@pytest.mark.slow
def test_both_ends_load_a_code_file_and_a_damaged_recording_is_reported(tmp_path, rng):
    data = rng.bytes(2000)
    code = ["--code", tmp_path / "code.toml", "--channel", "bpsk"]
    save_code(SparcCode(128, 16, 0.4, seed=9, coupling="2,1,1,0.5,1"), tmp_path / "code.toml")
    (tmp_path / "in").write_bytes(data)
    cli("encode", *code, "--in", "in", "--out", "air", cwd=tmp_path)
    samples = np.fromfile(tmp_path / "air", "f4")
    assert set(samples) == {-1, 1}

    (tmp_path / "out").write_bytes(b"precious")
    wrong = cli("decode", "--in", "air", "--out", "out", status=3, cwd=tmp_path)
    assert "different code" in wrong.stderr
    assert (tmp_path / "out").read_bytes() == b"precious"

    preamble, codeword, bytes_per_frame = 128, 1280, 52
    frames = samples.reshape(-1, preamble + codeword)
    frames[2, preamble:] = rng.standard_normal(codeword)
    samples.tofile(tmp_path / "air")
    report = cli_json("decode", *code, "--in", "air", "--out", "out", status=3, cwd=tmp_path)
    assert (report["crc_failures"], report["missing_frames"], report["complete"]) == (1, 1, False)
    assert (tmp_path / "out").read_bytes() == data[: 2 * bytes_per_frame] + data[3 * bytes_per_frame :]


@pytest.mark.slow
def test_a_receiver_measures_its_ser_against_the_pattern_with_no_back_channel(rng):
    options = *SMALL_OPTIONS, "-R", 1.5, "--pattern", 7
    samples = np.frombuffer(cli("encode", *options, "--frames", 300).stdout, "f4")
    received = (samples + 0.33 * rng.standard_normal(len(samples))).astype("f4")[5000:]
    report = cli_json("decode", *options, input=received.tobytes())
    assert report["frames"] == 289
    assert 0.05 < report["ser"] < 0.5
    assert report["noise_variance"] == pytest.approx(0.33**2, rel=0.2)


def test_ctrl_c_ends_a_live_decode_with_what_has_come():
    address = free_address()
    with running("decode", *SMALL_OPTIONS, "--in", f"pull+{address}") as decode:
        cli("encode", *SMALL_OPTIONS, "--out", f"push+{address}", input=b"hello\n")
        assert decode.stdout.readline() == "hello\n"
        decode.send_signal(signal.SIGINT)
        assert "Decoded 1 frame." in decode.communicate()[1]
    assert decode.returncode == 130


@pytest.mark.slow
def test_a_decode_that_gets_nothing_says_that_the_old_output_remains(tmp_path):
    (tmp_path / "out").write_bytes(b"old")
    (tmp_path / "air").write_bytes(bytes(4000))
    arguments = "decode", *SMALL_OPTIONS, "--in", "air", "--out", "out"
    assert "out still holds what it held before" in cli(*arguments, status=3, cwd=tmp_path).stderr
    cli("encode", *SMALL_OPTIONS, "--out", "air", input=b"new", cwd=tmp_path)
    assert "still holds" not in cli(*arguments, cwd=tmp_path).stderr
    assert (tmp_path / "out").read_bytes() == b"new"


@pytest.mark.slow
def test_the_summary_does_not_list_a_wav_headers_rate_among_its_counts(tmp_path):
    cli("encode", "--waveform", "ofdm", "--out", "air.wav", input=b"hello", cwd=tmp_path)
    summary = cli("decode", "--in", "air.wav", cwd=tmp_path).stderr
    assert "Decoded 1 frame. Good frames 1, data bytes 5," in summary
