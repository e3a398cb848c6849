"""What it costs to tune, and to find the code: in speed, and in frames."""

import functools
import logging
import math
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np

from benchmarks.measure import Row, interleaved, timed
from benchmarks.receivers import air, memory_over, run
from benchmarks.versions import SECOND_RELEASE, python
from sparc_stream import Block, Frames, SparcCode, blocks, load_code, parse_channel
from sparc_stream.base.arrays import Array
from sparc_stream.cli.exits import INCOMPLETE
from sparc_stream.codes.file import preset_measurement, preset_names
from sparc_stream.radio.waveforms.ofdm import Ofdm

_TOLD = "--code", "r1", "--waveform", "ofdm"
_NARROW = "--sample-rate", 2.4e6, "--signal-rate", 250e3, "--carrier", 400e3
_GNU_RADIO = "/usr/bin/python3", Path(__file__).resolve().parent.parent / "tests/support/gnuradio/tuning.py"
_AMPLITUDE = 0.2
_ROW = 2**18


def run_decode(path: Path, *options: object, commit: str | None = None, status: int = 0) -> None:
    """The whole command, with its start."""
    ends = "--in", path, "--out", path.with_suffix(".out")
    with python("-m", "sparc_stream.cli", "decode", *ends, *options, commit=commit, quiet=True) as command:
        if command.wait() != status:
            raise RuntimeError(f"decode {options} exited with {command.returncode}")


def finding_speed() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "air.cf32")
        air("ofdm", 8000).tofile(path)
        told, untold = (timed(functools.partial(run_decode, path, *options)) for options in (_TOLD, ()))
        yield Row("`decode` that is told nothing, against one that is told", interleaved(told, untold, 5)[2])


def idle_speed() -> Iterator[Row]:
    """An empty band, in which a receiver that is told no waveform must search for all three."""
    samples = 2**26
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "noise.cf32")
        np.random.default_rng(0).standard_normal(2 * samples, np.float32).tofile(path)
        search = functools.partial(run_decode, path, status=INCOMPLETE)
        release = timed(functools.partial(search, *_TOLD, commit=SECOND_RELEASE))
        for name, options in [("told both", _TOLD), ("told the waveform", _TOLD[2:]), ("told neither", ())]:
            old, new, ratio = interleaved(release, timed(functools.partial(search, *options)), 3)
            detail = f"{samples / new / 1e6:.1f} Msample/s against {samples / old / 1e6:.1f}"
            yield Row(f"`decode` of noise, {name}, against the second release", ratio, detail=detail)


def _captures(folder: str, frames: int) -> tuple[Path, Path]:
    """The same frames at their own rate, and in a wide band."""
    narrow, wide = Path(folder, "narrow.cf32"), Path(folder, "wide.cs16")
    air("ofdm", frames).tofile(narrow)
    run(blocks.IqSource(narrow), blocks.TransmitTuner(400e3, 250e3, sample_rate=2.4e6), blocks.IqSink(wide))
    return narrow, wide


def tuner_memory() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        _, wide = _captures(folder, 100)
        yield memory_over(5, wide.read_bytes(), "--type", "cs16", *_NARROW)


def tuner_speed() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        narrow, wide = _captures(folder, 3000)
        samples = wide.stat().st_size / 4
        untuned, tuned, _ = interleaved(
            timed(lambda: run_decode(narrow)), timed(lambda: run_decode(wide, *_NARROW)), 5
        )
        detail = f"{tuned / untuned:.1f} times as long as the same frames take with no tuner"
        name = "`decode` of 250 ksample/s at +400 kHz in 2.4 Msample/s, in Msample/s"
        yield Row(name, samples / tuned / 1e6, detail=detail)


def _sent(code: SparcCode, waveform: str, frames: int, per_burst: int) -> Array:
    """Random bytes, in bursts of so many frames."""
    capacity = code.message_bits // 8 - 12
    sink = blocks.ArraySink()
    data = np.random.default_rng(0).bytes(frames * capacity)
    modulator = blocks.Modulator(code, waveform)
    run(blocks.ByteSource(code, data), blocks.Encoder(code), _Bursts(per_burst), modulator, sink)
    return sink.data.ravel()


class _Bursts(Block):
    def __init__(self, frames: int) -> None:
        self._frames = frames

    def work(self, frames: Frames) -> Frames:
        return frames.with_data(frames.data, ends_burst=(frames.sequence + 1) % self._frames == 0)


def good_frames(
    samples: Array, *front: Block, code: SparcCode | None = None, waveform: str | None = None
) -> int:
    rows = np.pad(samples, (0, -len(samples) % _ROW)).reshape(-1, _ROW)
    sink = blocks.ByteSink(code)
    receiver = blocks.Demodulator(code, waveform=waveform), blocks.Decoder(code, workers=2)
    run(blocks.ArraySource(rows), *front, *receiver, sink)
    return sink.statistics()["good_frames"]


def _with_noise(samples: Array, snr_db: float, occupancy: float) -> Array:
    deviation = _AMPLITUDE * 10 ** (-snr_db / 20) / occupancy**0.5
    noise = np.random.default_rng(1).standard_normal(2 * len(samples), np.float32).view(np.complex64)
    return samples + np.float32(deviation) * noise


def finding_losses() -> Iterator[Row]:
    """The same samples both ways. In bursts of two frames, half of them have to be told from the start."""
    logging.disable()
    frames = 2000
    for name in (name for name in preset_names() if name.startswith("r")):
        code = load_code(name)
        snr_db = parse_channel(preset_measurement(name).channel).snr_db
        for waveform, occupancy in [("ofdm", Ofdm.occupancy), ("pilots", 1)]:
            heard = _with_noise(_sent(code, waveform, frames, per_burst=2), snr_db, occupancy)
            told = good_frames(heard, code=code, waveform=waveform)
            found = good_frames(heard)
            measure = f"`{name}` on `{waveform}`: further frames lost when told nothing, in %"
            yield Row(
                measure, 100 * (told - found) / frames, 0.5, detail=f"{found} good against {told} of {frames}"
            )


def snr_for_a_tenth(fer_at: Callable[[float], float], lowest: float) -> float:
    """Where the FER falls through 0.1, between two steps of 0.1 dB from `lowest` on."""
    previous = None
    for snr_db in np.arange(lowest, lowest + 3, 0.1):
        fer = max(fer_at(snr_db), 1e-3)
        if fer <= 0.1:
            if previous is None:
                raise RuntimeError(f"the FER is already {fer:.3g} at {lowest} dB; start lower")
            return snr_db - 0.1 * math.log(0.1 / fer) / math.log(previous / fer)
        previous = fer
    return math.inf


def _snr_for_r1(samples: Array, occupancy: float, frames: int, *front: Block) -> float:
    def fer_at(snr_db: float) -> float:
        heard = _with_noise(samples, snr_db, occupancy)
        return 1 - good_frames(heard, *front, code=load_code("r1"), waveform="ofdm") / frames

    return snr_for_a_tenth(fer_at, 5.5)


def tuner_losses() -> Iterator[Row]:
    """GNU Radio resamples and mixes. The noise is added afterwards, over the whole band of the capture."""
    logging.disable()
    frames = 1500
    sent = _sent(load_code("r1"), "ofdm", frames, per_burst=frames)
    untuned = _snr_for_r1(sent, Ofdm.occupancy, frames)
    for signal_rate, sample_rate, carrier in [(250_000, 2_400_000, 400e3), (2_000_000, 2_048_000, 0)]:
        ratio = Fraction(sample_rate, signal_rate)
        with tempfile.TemporaryDirectory() as folder:
            narrow, wide = Path(folder, "narrow"), Path(folder, "wide")
            sent.tofile(narrow)
            settings = ratio.numerator, ratio.denominator, carrier / sample_rate
            subprocess.run([*_GNU_RADIO, narrow, wide, *map(str, settings)], check=True)
            capture = np.fromfile(wide, np.complex64)
        gain = np.std(sent) / np.std(capture)  # the resampler's own
        tuner = blocks.Tuner(carrier, signal_rate, sample_rate=sample_rate)
        tuned = _snr_for_r1(gain * capture, Ofdm.occupancy / float(ratio), frames, tuner)
        measure = f"Loss of {signal_rate:,} Hz at {carrier:+,.0f} Hz in {sample_rate:,} Hz, in dB"
        yield Row(measure, tuned - untuned, 0.1, detail=f"{tuned:.2f} dB against {untuned:.2f}")
