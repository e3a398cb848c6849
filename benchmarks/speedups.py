"""Speed against the second release, which is installed beside this checkout and runs by turns with it."""

import functools
import resource
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.measure import Row, interleaved
from benchmarks.receivers import air
from benchmarks.versions import SECOND_RELEASE, asked, python
from sparc_stream import SparcCode, load_code, save_code

_JOBS = Path(__file__).with_name("timed_jobs.py")
_AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}
_NO_SLOWER = 0.8  # for what was not meant to gain: 1, less the noise of a shared host
_PLAIN = SparcCode(512, 64, 1.3)
_FRAMES_IN_A_FILE = 4000


class _Comparison(NamedTuple):
    seconds: float
    release_seconds: float
    speed_up: float


def _by_turns(*job: object, rounds: int, **settings: str) -> _Comparison:
    with (
        python(_JOBS, *job, commit=SECOND_RELEASE, quiet=True, **settings) as release,
        python(_JOBS, *job, quiet=True, **settings) as ours,
    ):
        theirs, seconds, ratio = interleaved(lambda: asked(release), functools.partial(asked, ours), rounds)
    return _Comparison(seconds, theirs, ratio)


def _decoder_row(
    name: str,
    code: SparcCode,
    channel: str,
    target: float,
    frames: int = 16,
    rounds: int = 96,
    **settings: str,
) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        save_code(code, path := f"{folder}/code.toml")
        found = _by_turns("decoder", path, channel, frames, rounds=rounds, **settings)
    ours, theirs = (code.message_bits / seconds / 1e6 for seconds in (found.seconds, found.release_seconds))
    detail = f"{ours:.3g} Mbit/s against {theirs:.3g}"
    return Row(f"Speed-up of {name} on `{channel}`", found.speed_up, at_least=target, detail=detail)


_PRESETS = [
    ("r1", "awgn:6.3dB", 1.3),
    ("r1", "awgn:7dB", 1.55),
    ("r1", "awgn:9dB", 1.7),
    ("r0.5", "awgn:1.75dB", 1.4),
    ("r2", "awgn:14.25dB", 1.4),
]


def decoder_speed() -> Iterator[Row]:
    for name, channel, target in _PRESETS:
        yield _decoder_row(f"`{name}`", load_code(name), channel, target)
    yield _decoder_row("L=512, B=64, R=1.3", _PLAIN, "awgn:snr=15", _NO_SLOWER)
    long = load_code("awgn-20dB-long")
    yield _decoder_row("`awgn-20dB-long`", long, "awgn:20dB", _NO_SLOWER, frames=1, rounds=8)


def avx2_speed() -> Iterator[Row]:
    for name, channel, _ in _PRESETS:
        yield _decoder_row(f"the AVX2 build of `{name}`", load_code(name), channel, 1.3, **_AVX2)


def direct_speed() -> Iterator[Row]:
    """The release has no direct codes, so its `r1` stands against them."""
    r1, direct = load_code("r1"), load_code("bpsk-r0.5")
    job = _JOBS, "decoder", "r1", "awgn:7dB", 16
    for commit, whose, target in [(SECOND_RELEASE, "the release's", 1), (None, "today's", None)]:
        with (
            python(*job, commit=commit) as theirs,
            python(_JOBS, "decoder", "bpsk-r0.5", "bpsk:2dB", 32) as ours,
        ):
            _, seconds, ratio = interleaved(
                functools.partial(asked, theirs), functools.partial(asked, ours), 96
            )
        measure = f"Bits a second of `bpsk-r0.5` at 2 dB, over those of {whose} `r1` at 7 dB"
        detail = f"{direct.message_bits / seconds / 1e6:.3g} Mbit/s"
        yield Row(measure, ratio * direct.message_bits / r1.message_bits, at_least=target, detail=detail)


def own_channel_speed() -> Iterator[Row]:
    """timed_jobs.py has the channels."""
    for name, code, snr in [("`r1`", load_code("r1"), 5), ("L=512, B=64, R=1.3", _PLAIN, 15)]:
        for kind in ("law", "subclass"):
            yield _decoder_row(name, code, f"{kind}:{snr}", 10, frames=1, rounds=24)


def receiver_speed() -> Iterator[Row]:
    """The command, without Python's start, on a file of `r1` at 7 dB. The release must be told what it is."""
    told = "--code", "r1", "--waveform"
    for waveform, target in [("ofdm", 1.25), ("pilots", 3), ("plain", _NO_SLOWER)]:
        with tempfile.TemporaryDirectory() as folder:
            samples = air(waveform, _FRAMES_IN_A_FILE)
            samples.tofile(path := f"{folder}/air.cf32")
            found = _by_turns("decode", *told, waveform, "--in", path, "--out", f"{folder}/copy", rounds=5)
        ours, theirs = (len(samples) / seconds / 1e6 for seconds in (found.seconds, found.release_seconds))
        detail = f"{ours:.3g} Msample/s against {theirs:.3g}"
        yield Row(f"Speed-up of `decode` of `{waveform}`", found.speed_up, at_least=target, detail=detail)


def first_run() -> Iterator[Row]:
    """The order is theirs, ours, ours, theirs, so that a drift in the host's load cancels."""
    runs = [_first_run(commit) for commit in (SECOND_RELEASE, None, None, SECOND_RELEASE)]
    for name, target in [("processor", 0.5), ("elapsed", None)]:
        first, second, third, fourth = (run[name] for run in runs)
        ours, theirs = (second + third) / 2, (first + fourth) / 2
        measure = f"A first `encode` and `decode` of `ofdm`: {name} time against the release's"
        yield Row(measure, ours / theirs, at_most=target, detail=f"{ours:.0f} s against {theirs:.0f}")


def _first_run(commit: str | None) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "data").write_bytes(bytes(5000))
        used, began = _used_by_children(), time.perf_counter()
        for command, source, sink in [("encode", "data", "air.cf32"), ("decode", "air.cf32", "copy")]:
            words = (
                command,
                "--code",
                "r1",
                "--waveform",
                "ofdm",
                "--in",
                folder / source,
                "--out",
                folder / sink,
            )
            with python(
                "-m", "sparc_stream.cli", *words, commit=commit, quiet=True, NUMBA_CACHE_DIR=f"{folder}/cache"
            ) as run:
                if run.wait():
                    raise RuntimeError(f"{command} failed, with status {run.returncode}")
        return {"processor": _used_by_children() - used, "elapsed": time.perf_counter() - began}


def _used_by_children() -> float:
    """That includes the processes which they have waited for."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
