"""Shifting, filtering and resampling, at both ends."""

import shutil
import subprocess

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

from sparc_stream import Block, BlockError, Frames, InputError, Port, blocks, load_code
from sparc_stream.flowgraphs import decode, encode
from sparc_stream.io.base import Chunk
from sparc_stream.simulation.frames import random_symbols
from tests.support.helpers import chain, cli, cli_json, figures, needs
from tests.support.radios import air, hear, through, transmit

CODE = load_code("r1-short")
SENT = random_symbols(CODE, 0, np.arange(6))
ALL = list(range(6))
DATA = np.random.default_rng(0).bytes(1000)


def tone(frequency, rate, count):
    return np.exp(2j * np.pi * frequency / rate * np.arange(count))


def run(block, samples, cuts=()):
    """The block's whole output, when the samples come in rows that are cut at these places."""
    rows = [Frames([part], sequence=[0]) for part in np.split(samples, cuts) if len(part)]
    return np.concatenate([row.data[0] for row in through([block], rows, then="finish")])


RATES = [
    (2.4e6, 250e3, 400e3),
    (2.048e6, 2e6, 0),
    (44_100, 1000 * np.pi, -9000),
    (1.92e6, 2e6, 0),
    (1e6, 1e6, 5e4),
]


@pytest.mark.parametrize(("sample_rate", "signal_rate", "carrier"), RATES)
@pytest.mark.parametrize("share", [-0.408, 0.1, 0.408])
def test_a_tone_keeps_its_level_and_its_time_both_ways(sample_rate, signal_rate, carrier, share):
    narrow = 0.5 * tone(share * signal_rate, signal_rate, 2000)
    wide = 0.5 * tone(carrier + share * signal_rate, sample_rate, round(2000 * sample_rate / signal_rate))
    down = run(blocks.Tuner(carrier, signal_rate, sample_rate=sample_rate), wide)
    up = run(blocks.TransmitTuner(carrier, signal_rate, sample_rate=sample_rate), narrow)
    for got, expected in [(down, narrow), (up, wide)]:
        assert len(expected) <= len(got) <= len(expected) * 1.002
        inside = slice(len(expected) // 20, -len(expected) // 20)
        assert np.abs(got[: len(expected)][inside] - expected[inside]).max() < 1e-3


@pytest.mark.parametrize("share", [0.55, -0.6, 1.0, 3.3, -5.9])
def test_all_that_would_alias_into_the_band_is_70_db_down(share):
    heard = run(blocks.Tuner(400e3, 250e3, sample_rate=2.4e6), tone(400e3 + share * 250e3, 2.4e6, 20_000))
    assert 10 * np.log10(np.mean(np.abs(heard[100:-100]) ** 2)) < -69


@pytest.mark.parametrize("make", [blocks.Tuner, blocks.TransmitTuner])
@pytest.mark.parametrize(("sample_rate", "signal_rate", "carrier"), RATES)
def test_the_output_does_not_depend_on_how_the_stream_is_cut(make, sample_rate, signal_rate, carrier, rng):
    samples = 0.1 * rng.standard_normal(6000).view(complex)
    whole = run(make(carrier, signal_rate, sample_rate=sample_rate), samples)
    cut = run(make(carrier, signal_rate, sample_rate=sample_rate), samples, [1, 2, 9, *range(10, 3000, 137)])
    assert np.allclose(cut, whole, atol=1e-3)


@pytest.mark.parametrize(
    ("settings", "numbers"),
    [
        (
            {"carrier": 1.15e6, "signal_rate": 250e3, "sample_rate": 2.4e6},
            "1,047,949 to 1,252,051 Hz.*1,097,949 Hz",
        ),
        ({"signal_rate": 2e6, "sample_rate": 1e6}, "-816,406 to 816,406 Hz.*-500,000 to 500,000 Hz"),
        (
            {"carrier": 1000, "signal_rate": 2700, "sample_rate": 8000, "real": True},
            "-102 to 2,102 Hz.*0 to 4,000",
        ),
    ],
)
def test_a_band_that_does_not_fit_is_refused_with_the_numbers(settings, numbers):
    with pytest.raises(InputError, match=f"the band does not fit.*{numbers}"):
        blocks.TransmitTuner(**settings)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("encode --carrier 1e3 --signal-rate 1e3", "give --sample-rate"),
        ("encode --waveform pilots --sample-rate 2e6 --signal-rate 1e6", "use the waveform ofdm"),
        ("decode --waveform plain --sample-rate 2e6 --signal-rate 1e6", "use the waveform ofdm"),
        ("decode --signal-rate 1e6", "tuning needs the sample rate"),
        ("decode --type int16 --sample-rate 8000 --signal-rate 2700", "real samples at 8,000 Hz hold 0 to"),
    ],
)
@pytest.mark.slow
def test_the_commands_refuse_what_cannot_be_tuned(words, message):
    assert message in cli(*words.split(), input=bytes(8000), status=2).stderr


class Halve(Block):
    """A user's decimator, which declares its rate and keeps no meta."""

    def output_for(self, incoming):
        return Port("iq", sample_rate=incoming.sample_rate / 2)

    def work(self, frames):
        return Frames(frames.data[:, ::2], frames.sequence)


class Strip(Block):
    output = Port("iq")

    def work(self, frames):
        return Frames(frames.data, frames.sequence)


def send(path, signal_rate, carrier, sample_rate):
    tuner = blocks.TransmitTuner(carrier, sample_rate=sample_rate)
    modulator = blocks.Modulator(CODE, "ofdm", signal_rate=signal_rate)
    sender = blocks.ByteSource(CODE, DATA), blocks.Encoder(CODE), modulator
    chain(*sender, tuner, blocks.IqSink(path)).run()


@pytest.mark.parametrize("name", ["air.wav", "air.sigmf-data"])
@pytest.mark.parametrize("transport", ["inproc", pytest.param("tcp", marks=pytest.mark.slow)])
def test_the_rate_travels_down_both_graphs_through_a_users_blocks(name, transport, tmp_path):
    send(tmp_path / name, signal_rate=10e3, carrier=-11e3, sample_rate=96e3)
    front = blocks.IqSource(tmp_path / name), Strip(), Halve(), blocks.Tuner(-11.1e3, 10e3), Strip()
    sink = blocks.ByteSink()
    graph = chain(
        *front, blocks.Demodulator(), blocks.FrameQueue(), blocks.Decoder(), sink, transport=transport
    )
    graph.run()
    assert (sink.data, sink.shortfall) == (DATA, None)
    assert figures(graph, "demodulator")["frequency_offset_hz"] == pytest.approx(100, abs=0.1)


def test_a_tuner_that_is_never_told_the_rate_says_so():
    with pytest.raises(BlockError, match="tuning needs the sample rate"):
        chain(blocks.ArraySource(np.ones((1, 9), "c8")), blocks.Tuner(1e3), blocks.ArraySink()).run()


@pytest.mark.parametrize("piped", [pytest.param(False, marks=pytest.mark.slow), True])
def test_a_headers_rate_is_used_and_a_contradiction_is_named(piped, tmp_path):
    send(tmp_path / "air.wav", signal_rate=48e3, carrier=0, sample_rate=44.1e3)
    source = {"input": (tmp_path / "air.wav").read_bytes()} if piped else {}
    words = "decode", "--in", "-" if piped else tmp_path / "air.wav", "--sample-rate", 48e3
    done = cli(*words, "--signal-rate", 48e3, **source)
    assert done.stdout == DATA
    assert "a sample rate of 44,100 Hz, which is used in place of 48,000 Hz" in done.stderr


def test_files_end_to_end_may_have_different_rates(tmp_path):
    rates = 48e3, 44.1e3, 10e3, 48e3
    for k, rate in enumerate(rates):
        send(tmp_path / f"{k}.wav", signal_rate=10e3, carrier=0, sample_rate=rate)
    (tmp_path / "all.wav").write_bytes(b"".join((tmp_path / f"{k}.wav").read_bytes() for k in range(4)))
    front = blocks.IqSource(tmp_path / "all.wav"), blocks.Tuner(signal_rate=10e3), blocks.Demodulator()
    chain(*front, blocks.Decoder(), sink := blocks.ByteSink()).run()
    assert (sink.data, sink.shortfall) == (4 * DATA, None)


def test_a_short_gap_in_a_wide_capture_keeps_the_carriers_phase():
    wide = resample_poly(transmit(CODE, SENT, "ofdm"), 4, 1)
    wide = air(wide * tone(0.23, 1, len(wide)), 15).astype("c8")
    chunks = [Chunk(wide[:9000], 0), Chunk(wide[9013:], 9013, after_gap=True)]
    heard = hear(CODE, SENT, chunks, "ofdm", sample_rate=4, signal_rate=1, carrier=0.92, decoder="vamp")
    assert heard.good == ALL


def test_a_tone_crosses_as_real_audio():
    sent = 0.5 * tone(500, 2700, 2700)
    audio = run(blocks.TransmitTuner(1500, 2700, sample_rate=48_000, real=True), sent)
    heard = run(blocks.Tuner(1500, 2700, sample_rate=48_000), audio)
    assert not np.iscomplexobj(audio)
    np.testing.assert_allclose(heard[100:2600], sent[100:2600], atol=2e-3)


@pytest.mark.slow
def test_a_file_crosses_a_voice_channel_from_48_khz_to_44_1(tmp_path):
    needs(shutil.which("sox"), "sox")
    voice = "--carrier", 1500, "--signal-rate", 2700
    sent, heard = tmp_path / "sent.wav", tmp_path / "heard.wav"
    encoded = cli_json("encode", "--code", "r2", "--type", "int16", *voice, "--out", sent, input=5 * DATA)
    info = soundfile.info(sent)
    assert (info.channels, info.samplerate, encoded["frames"]) == (1, 48_000, 5)
    subprocess.run(
        ["sox", "-R", sent, heard, "sinc", "-t", "100", "300-2700", "pad", "0.3", "rate", "44100"], check=True
    )
    assert cli("decode", *voice, input=heard.read_bytes()).stdout == 5 * DATA


def test_the_examples_make_a_link(tmp_path):
    (tmp_path / "in").write_bytes(DATA)
    encode.main(str(tmp_path / "in"), str(tmp_path / "air.cs16"))
    assert decode.main(str(tmp_path / "air.cs16"), str(tmp_path / "out")) is None
    assert (tmp_path / "out").read_bytes() == DATA
