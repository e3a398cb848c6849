"""Files that users of version 0.1 may have stored. Add fixtures here; never regenerate one."""

import json
import shutil

import numpy as np
import pytest

from sparc_stream import SparcCode, blocks, load_code, parse_channel
from sparc_stream.monitoring.schema import parse_message
from tests.support.helpers import chain, cli, cli_json
from tests.support.paths import FIXTURES

TEXT = b"Stored by the first release, and to be read by every later one. " * 2


def test_the_code_file():
    assert load_code(FIXTURES / "code-v1.toml") == SparcCode(
        96, 16, 0.7, 11, coupling="3,1,1,0.4,1.1", power=[1.25, 1]
    )


@pytest.mark.parametrize("version", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_the_recordings_decode(version):
    recording = FIXTURES / f"recording-v{version}.f32"
    assert cli("decode", "--code", FIXTURES / "code-v1.toml", "--in", recording).stdout == TEXT


def test_the_latest_recording_would_be_written_the_same():
    code = "--code", FIXTURES / "code-v1.toml"
    assert cli("encode", *code, input=TEXT).stdout == (FIXTURES / "recording-v2.f32").read_bytes()


@pytest.mark.parametrize(("name", "frames"), [("file", 8), ("live", 9)])
def test_a_recording_with_repair_frames_decodes_without_its_first_three(name, frames):
    samples = np.fromfile(FIXTURES / f"{name}-v3.f32", "f4").reshape(frames, -1)
    assert cli("decode", "--code", FIXTURES / "code-v1.toml", input=samples[3:].tobytes()).stdout == TEXT


def test_a_file_would_get_the_same_repair_frames_again(tmp_path):
    (tmp_path / "text").write_bytes(TEXT)
    again = cli("encode", "--code", FIXTURES / "code-v1.toml", "--repair", "50%", "--in", tmp_path / "text")
    assert again.stdout == (FIXTURES / "file-v3.f32").read_bytes()


def test_the_first_recordings_messages_still_give_its_very_samples(tmp_path):
    code = load_code(FIXTURES / "code-v1.toml")
    channel = parse_channel("awgn")
    sink = blocks.ArraySink()
    source = blocks.SampleSource(code, channel, FIXTURES / "recording-v1.f32")
    chain(source, blocks.GampDecoder(code, channel), blocks.HardDecision(), sink).run()
    chain(
        blocks.ArraySource(sink.data), blocks.Encoder(code), blocks.SampleSink(code, tmp_path / "again")
    ).run()
    assert (tmp_path / "again").read_bytes() == (FIXTURES / "recording-v1.f32").read_bytes()


@pytest.mark.parametrize("waveform", ["pilots", "ofdm"])
def test_a_recording_of_each_waveform_decodes(waveform):
    options = "--code", FIXTURES / "code-v1.toml", "--in", FIXTURES / f"{waveform}-v1.cs16"
    assert cli("decode", *options, "--waveform", waveform).stdout == TEXT


@pytest.mark.parametrize("waveform", ["pilots", "ofdm"])
@pytest.mark.slow
def test_a_recordings_waveform_and_code_are_found(waveform):
    options = "--code", FIXTURES / "code-v1.toml", "--in", FIXTURES / f"{waveform}-v1.cs16"
    found = cli("decode", *options, "--code", "r1")
    assert found.stdout == TEXT
    assert f"code code-v1.toml on {waveform}" in found.stderr


def test_the_sweep_opens_whole_and_carries_on(tmp_path):
    shutil.copy(FIXTURES / "sweep-v1.json", tmp_path / "sweep.json")
    stored = json.loads((FIXTURES / "sweep-v1.json").read_text())
    kept = "value", "code", "channel", "seed", "decoder", "counts", "seconds", "failed_frames", "stopped_on"
    for old, new in zip(stored["points"], cli_json("sweep", cwd=tmp_path)["points"], strict=True):
        assert {key: new[key] for key in kept} == {key: old[key] for key in kept}
    assert cli_json("sweep", "--frames", 60, cwd=tmp_path)["points"][0]["frames"] == 60


def test_the_statistics_message():
    message = parse_message((FIXTURES / "statistics-v1.json").read_bytes())
    assert message["errors"]["reference"]["total"]["frames"] == 20


def test_a_code_file_with_an_outer_code_and_its_recording():
    options = "--code", FIXTURES / "code-v2.toml", "--waveform", "ofdm"
    assert load_code(FIXTURES / "code-v2.toml") == load_code("r1-short")
    assert cli("decode", *options, "--in", FIXTURES / "outer-v2.cs16").stdout == TEXT
