"""Recordings with different sample rates that have been joined end to end."""

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

from sparc_stream import blocks, load_code
from tests.support.helpers import chain

CODE = load_code("r1-short")


def joined_wav_files(path, *rates):
    """The same message at a signal rate of 8 kHz, resampled to each rate."""
    sink = blocks.ArraySink()
    chain(
        blocks.ByteSource(CODE, b"message"), blocks.Encoder(CODE), blocks.Modulator(CODE, "ofdm"), sink
    ).run()
    parts = []
    for rate in rates:
        signal = resample_poly(sink.data.ravel(), rate, 8000)
        soundfile.write(path, np.column_stack([signal.real, signal.imag]), rate, "PCM_16")
        parts.append(path.read_bytes())
    path.write_bytes(b"".join(parts))
    return path


@pytest.mark.parametrize("rates", [(8000, 9600), (9600, 8000), (8000, 9600, 8000)])
def test_a_joined_file_that_gives_no_frame_at_its_own_rate_is_missed_aloud(rates, tmp_path, caplog):
    demodulator, sink = blocks.Demodulator(), blocks.ByteSink()
    source = blocks.IqSource(joined_wav_files(tmp_path / "joined.wav", *rates))
    chain(source, blocks.InterferenceFilter(), demodulator, blocks.Decoder(), sink).run()
    assert sink.data == b"message" * rates.count(8000)
    assert "another sample rate gave no frame" in demodulator.shortfall
    assert "at 9,600 Hz gave no frame" in caplog.text


def test_a_joined_file_whose_rate_is_too_low_does_not_take_the_others_with_it(tmp_path):
    tuner, sink = blocks.Tuner(0, 8000), blocks.ByteSink()
    source = blocks.IqSource(joined_wav_files(tmp_path / "joined.wav", 9600, 4000, 12_000))
    chain(source, tuner, blocks.Demodulator(), blocks.Decoder(), sink).run()
    assert sink.data == b"message" * 2
    assert "too low a sample rate" in tuner.shortfall


def test_a_change_of_rate_that_a_header_or_a_stated_rate_cannot_follow_is_named(tmp_path, caplog):
    path, sink = joined_wav_files(tmp_path / "joined.wav", 9600, 12_000), blocks.IqSink(tmp_path / "copy.wav")
    chain(blocks.IqSource(path), sink).run()
    assert "the sample rate changed" in sink.shortfall
    chain(blocks.IqSource(path), blocks.Tuner(0, 8000, sample_rate=9600), blocks.ArraySink()).run()
    assert "its input says 12,000 Hz" in caplog.text
