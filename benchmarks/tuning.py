"""What the tuner costs, and what it costs to find the code and the waveform: in time, memory and frames."""

import logging
import subprocess
import tempfile
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np

from benchmarks.commands import R1_ON_OFDM, decode_timer, memory_growth_row
from benchmarks.measure import ROOT, Row, interleaved, needed_snr_db
from benchmarks.signals import complex_noise, count_good_frames, graph_of, r1_recording, transmitted
from benchmarks.thresholds import threshold_by_steps
from benchmarks.versions import GNURADIO_PYTHON, SECOND_RELEASE
from sparc_stream import Block, blocks, load_code
from sparc_stream.base.arrays import Array
from sparc_stream.cli.exits import INCOMPLETE
from sparc_stream.codes.file import preset_names
from sparc_stream.radio.waveforms.ofdm import Ofdm

# The speed and the memory of the tuner are measured on a narrow signal in a wide capture.
_SAMPLE_RATE_HZ = 2.4e6
_SIGNAL_RATE_HZ = 250e3
_CARRIER_HZ = 400e3
_TUNER_OPTIONS = (
    "--sample-rate",
    _SAMPLE_RATE_HZ,
    "--signal-rate",
    _SIGNAL_RATE_HZ,
    "--carrier",
    _CARRIER_HZ,
)
_CS16_BYTES = 4  # in a complex sample

_GNURADIO_MIXER = ROOT / "tests/support/gnuradio/tuning.py"
_AMPLITUDE = 0.2  # the rms of I and of Q that a Modulator sends by default


def finding_speed() -> Iterator[Row]:
    """Time `decode` on a file of `r1` on `ofdm`, with and without the code and the waveform named."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "air.cf32")
        r1_recording("ofdm", frames=8000).tofile(path)
        times = interleaved(decode_timer(path, *R1_ON_OFDM), decode_timer(path), rounds=5)
        yield Row("`decode` that is told nothing, against one that is told", times.ratio)


def idle_speed() -> Iterator[Row]:
    """Time `decode` on a file of noise, by turns with the release, which is told the code and the waveform.

    A receiver that is told no waveform must search for all three.
    """
    samples = 2**26
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "noise.cf32")
        complex_noise(samples, seed=0).tofile(path)
        release = decode_timer(path, *R1_ON_OFDM, commit=SECOND_RELEASE, status=INCOMPLETE)
        for told, options in [
            ("told both", R1_ON_OFDM),
            ("told the waveform", ("--waveform", "ofdm")),
            ("told neither", ()),
        ]:
            times = interleaved(release, decode_timer(path, *options, status=INCOMPLETE), rounds=3)
            release_speed = samples / times.first_seconds / 1e6
            our_speed = samples / times.second_seconds / 1e6
            yield Row(
                f"`decode` of noise, {told}, against the second release",
                times.ratio,
                detail=f"{our_speed:.1f} Msample/s against {release_speed:.1f}",
            )


def _write_captures(narrow: Path, wide: Path, frames: int) -> None:
    """Write the same frames twice: to `narrow` at the signal's own rate, and to `wide` on the carrier."""
    r1_recording("ofdm", frames).tofile(narrow)
    graph_of(
        blocks.IqSource(narrow),
        blocks.TransmitTuner(_CARRIER_HZ, _SIGNAL_RATE_HZ, sample_rate=_SAMPLE_RATE_HZ),
        blocks.IqSink(wide),
    ).run()


def tuner_memory() -> Iterator[Row]:
    """Watch the memory of `decode` while it tunes to a signal in 5 GB of a wide capture, from a pipe."""
    with tempfile.TemporaryDirectory() as folder:
        wide = Path(folder, "wide.cs16")
        _write_captures(Path(folder, "narrow.cf32"), wide, frames=100)
        yield memory_growth_row(wide.read_bytes(), "--type", "cs16", *_TUNER_OPTIONS, gigabytes=5)


def tuner_speed() -> Iterator[Row]:
    """Time `decode` on a wide capture, by turns with the same frames in a file that needs no tuner."""
    with tempfile.TemporaryDirectory() as folder:
        narrow = Path(folder, "narrow.cf32")
        wide = Path(folder, "wide.cs16")
        _write_captures(narrow, wide, frames=3000)
        samples = wide.stat().st_size / _CS16_BYTES
        times = interleaved(decode_timer(narrow), decode_timer(wide, *_TUNER_OPTIONS), rounds=5)
        slowdown = times.second_seconds / times.first_seconds
        yield Row(
            "`decode` of 250 ksample/s at +400 kHz in 2.4 Msample/s, in Msample/s",
            samples / times.second_seconds / 1e6,
            detail=f"{slowdown:.1f} times as long as the same frames take with no tuner",
        )


def _with_noise(samples: Array, snr_db: float, occupancy: float) -> Array:
    """Add white noise. The SNR counts the noise in the signal's band, which is `occupancy` of the whole."""
    deviation = _AMPLITUDE * 10 ** (-snr_db / 20) / occupancy**0.5
    return samples + np.float32(deviation) * complex_noise(len(samples), seed=1)


def finding_losses() -> Iterator[Row]:
    """Count the frames lost by finding the code and the waveform, for each `r` preset at the SNR it needs.

    The same samples are received with both named and with neither. Bursts are two frames long, so half of
    the frames begin a burst, and must be identified with no help from a frame just before them.
    """
    logging.disable()
    frames = 2000
    for name in preset_names():
        if not name.startswith("r"):
            continue
        code = load_code(name)
        snr_db = needed_snr_db(name)
        for waveform, occupancy in [("ofdm", Ofdm.occupancy), ("pilots", 1)]:
            heard = _with_noise(transmitted(code, waveform, frames, frames_per_burst=2), snr_db, occupancy)
            good_when_told = count_good_frames(heard, code=code, waveform=waveform)
            good_when_finding = count_good_frames(heard)
            yield Row(
                f"`{name}` on `{waveform}`: further frames lost when told nothing, in %",
                100 * (good_when_told - good_when_finding) / frames,
                at_most=0.5,
                detail=f"{good_when_finding} good against {good_when_told} of {frames}",
            )


def _r1_threshold_db(samples: Array, occupancy: float, frames: int, *front_end: Block) -> float:
    """The SNR for an FER of 0.1, given noiseless samples that hold `frames` frames of `r1` on `ofdm`."""

    def fer_at(snr_db: float) -> float:
        heard = _with_noise(samples, snr_db, occupancy)
        return 1 - count_good_frames(heard, *front_end, code=load_code("r1"), waveform="ofdm") / frames

    return threshold_by_steps(fer_at, lowest_db=5.5)


def _mixed_by_gnuradio(samples: Array, resampling: Fraction, cycles_per_sample: float) -> Array:
    """Resample the signal and put it on a carrier, with GNU Radio's blocks. Its power stays the same."""
    with tempfile.TemporaryDirectory() as folder:
        narrow = Path(folder, "narrow")
        wide = Path(folder, "wide")
        samples.tofile(narrow)
        arguments = (narrow, wide, resampling.numerator, resampling.denominator, cycles_per_sample)
        subprocess.run([GNURADIO_PYTHON, _GNURADIO_MIXER, *map(str, arguments)], check=True)
        capture = np.fromfile(wide, np.complex64)
    correction = np.std(samples) / np.std(capture)  # for the resampler's own gain
    return correction * capture


def tuner_losses() -> Iterator[Row]:
    """Measure how much more SNR an FER of 0.1 takes through the tuner than with no tuner.

    GNU Radio resamples and mixes the signal. The noise is added afterwards, over the capture's whole band.
    """
    logging.disable()
    frames = 1500
    sent = transmitted(load_code("r1"), "ofdm", frames, frames_per_burst=frames)
    untuned_db = _r1_threshold_db(sent, Ofdm.occupancy, frames)
    for signal_rate, sample_rate, carrier in [(250_000, 2_400_000, 400e3), (2_000_000, 2_048_000, 0)]:
        resampling = Fraction(sample_rate, signal_rate)
        capture = _mixed_by_gnuradio(sent, resampling, carrier / sample_rate)
        tuner = blocks.Tuner(carrier, signal_rate, sample_rate=sample_rate)
        tuned_db = _r1_threshold_db(capture, Ofdm.occupancy / float(resampling), frames, tuner)
        yield Row(
            f"Loss of {signal_rate:,} Hz at {carrier:+,.0f} Hz in {sample_rate:,} Hz, in dB",
            tuned_db - untuned_db,
            at_most=0.1,
            detail=f"{tuned_db:.2f} dB against {untuned_db:.2f}",
        )
