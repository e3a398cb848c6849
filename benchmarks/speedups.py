"""Speed against the second release.

Each version runs a job of timed_jobs.py in a child process of its own, and the two children take turns.
A speed-up is the release's time over this checkout's.
"""

import resource
import tempfile
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from benchmarks.commands import CLI, R1_ON_OFDM
from benchmarks.measure import Comparison, Row, interleaved
from benchmarks.signals import r1_recording
from benchmarks.versions import SECOND_RELEASE, child_timer, start_python
from sparc_stream import SparcCode, load_code, save_code

_JOBS = Path(__file__).with_name("timed_jobs.py")
_AVX2_VARIABLES = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}
_NO_SLOWER = 0.8  # the target for what was not meant to get faster: 1, less the noise of a shared host
_PLAIN_CODE = SparcCode(512, 64, 1.3)  # it has no outer code
_PLAIN_CODE_NAME = "L=512, B=64, R=1.3"


@dataclass(frozen=True)
class _PresetCase:
    preset: str
    channel_text: str
    least_speed_up: float


_PRESET_CASES = [
    _PresetCase("r1", "awgn:6.3dB", least_speed_up=1.3),
    _PresetCase("r1", "awgn:7dB", least_speed_up=1.55),
    _PresetCase("r1", "awgn:9dB", least_speed_up=1.7),
    _PresetCase("r0.5", "awgn:1.75dB", least_speed_up=1.4),
    _PresetCase("r2", "awgn:14.25dB", least_speed_up=1.4),
]


def _against_release(*job: object, rounds: int, variables: Mapping[str, str] | None = None) -> Comparison:
    """Time a job with the release first and this checkout second, so that the ratio is the speed-up."""
    with (
        start_python(_JOBS, *job, commit=SECOND_RELEASE, quiet=True, variables=variables) as release,
        start_python(_JOBS, *job, quiet=True, variables=variables) as ours,
    ):
        return interleaved(child_timer(release), child_timer(ours), rounds=rounds)


def _decoder_row(
    name: str,
    code: SparcCode,
    channel_text: str,
    *,
    at_least: float,
    frames_per_batch: int = 16,
    rounds: int = 96,
    variables: Mapping[str, str] | None = None,
) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/code.toml"
        save_code(code, path)
        job = ("decoder", path, channel_text, frames_per_batch)
        times = _against_release(*job, rounds=rounds, variables=variables)
    release_speed = code.message_bits / times.first_seconds / 1e6
    our_speed = code.message_bits / times.second_seconds / 1e6
    return Row(
        f"Speed-up of {name} on `{channel_text}`",
        times.ratio,
        at_least=at_least,
        detail=f"{our_speed:.3g} Mbit/s against {release_speed:.3g}",
    )


def decoder_speed() -> Iterator[Row]:
    """Time the decoder's `decode` method on one core, for some presets and a plain code."""
    for case in _PRESET_CASES:
        code = load_code(case.preset)
        yield _decoder_row(f"`{case.preset}`", code, case.channel_text, at_least=case.least_speed_up)
    yield _decoder_row(_PLAIN_CODE_NAME, _PLAIN_CODE, "awgn:snr=15", at_least=_NO_SLOWER)
    long_code = load_code("awgn-20dB-long")
    yield _decoder_row(
        "`awgn-20dB-long`", long_code, "awgn:20dB", at_least=_NO_SLOWER, frames_per_batch=1, rounds=8
    )


def avx2_speed() -> Iterator[Row]:
    """Repeat the `r` presets' rows of `decoder_speed`, with both versions compiled for AVX2."""
    for case in _PRESET_CASES:
        name = f"the AVX2 build of `{case.preset}`"
        code = load_code(case.preset)
        yield _decoder_row(name, code, case.channel_text, at_least=1.3, variables=_AVX2_VARIABLES)


def direct_speed() -> Iterator[Row]:
    """Compare the bit rate of a direct code's decoder with that of `r1`, in the release and in this checkout.

    `r1` is the reference because the release has no direct codes.
    """
    r1_bits = load_code("r1").message_bits
    direct_bits = load_code("bpsk-r0.5").message_bits
    for commit, whose, target in [(SECOND_RELEASE, "the release's", 1), (None, "today's", None)]:
        with (
            start_python(_JOBS, "decoder", "r1", "awgn:7dB", 16, commit=commit) as r1,
            start_python(_JOBS, "decoder", "bpsk-r0.5", "bpsk:2dB", 32) as direct,
        ):
            times = interleaved(child_timer(r1), child_timer(direct), rounds=96)
        yield Row(
            f"Bits a second of `bpsk-r0.5` at 2 dB, over those of {whose} `r1` at 7 dB",
            times.ratio * direct_bits / r1_bits,
            at_least=target,
            detail=f"{direct_bits / times.second_seconds / 1e6:.3g} Mbit/s",
        )


def own_channel_speed() -> Iterator[Row]:
    """Time the decoder, one frame to a call, on the two user-written forms of AWGN in timed_jobs.py."""
    for name, code, linear_snr in [("`r1`", load_code("r1"), 5), (_PLAIN_CODE_NAME, _PLAIN_CODE, 15)]:
        for kind in ("law", "subclass"):
            yield _decoder_row(name, code, f"{kind}:{linear_snr}", at_least=10, frames_per_batch=1, rounds=24)


def receiver_speed() -> Iterator[Row]:
    """Time the `decode` command, without Python's start, on a file of `r1` at 7 dB in each waveform.

    Both versions are told the code and the waveform, since the release cannot find them.
    """
    for waveform, target in [("ofdm", 1.25), ("pilots", 3), ("plain", _NO_SLOWER)]:
        with tempfile.TemporaryDirectory() as folder:
            path = f"{folder}/air.cf32"
            samples = r1_recording(waveform, frames=4000)
            samples.tofile(path)
            options = ("--code", "r1", "--waveform", waveform, "--in", path, "--out", f"{folder}/copy")
            times = _against_release("decode", *options, rounds=5)
        release_speed = len(samples) / times.first_seconds / 1e6
        our_speed = len(samples) / times.second_seconds / 1e6
        yield Row(
            f"Speed-up of `decode` of `{waveform}`",
            times.ratio,
            at_least=target,
            detail=f"{our_speed:.3g} Msample/s against {release_speed:.3g}",
        )


def first_run() -> Iterator[Row]:
    """Time an `encode` and a `decode` that start with an empty cache, and so must compile their kernels.

    The release runs before and after this checkout's two runs, so that a drift in the host's load cancels.
    """
    release_before = _first_run_seconds(SECOND_RELEASE)
    ours_first = _first_run_seconds(None)
    ours_second = _first_run_seconds(None)
    release_after = _first_run_seconds(SECOND_RELEASE)
    for clock, target in [("processor", 0.5), ("elapsed", None)]:
        ours = (ours_first[clock] + ours_second[clock]) / 2
        release = (release_before[clock] + release_after[clock]) / 2
        yield Row(
            f"A first `encode` and `decode` of `ofdm`: {clock} time against the release's",
            ours / release,
            at_most=target,
            detail=f"{ours:.0f} s against {release:.0f}",
        )


def _first_run_seconds(commit: str | None) -> dict[str, float]:
    """The "processor" time and the "elapsed" time of the two commands together."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "data").write_bytes(bytes(5000))
        empty_cache = {"NUMBA_CACHE_DIR": f"{folder}/cache"}
        processor_before = _processor_seconds_of_children()
        began = time.perf_counter()
        for command, source, destination in [("encode", "data", "air.cf32"), ("decode", "air.cf32", "copy")]:
            files = ("--in", Path(folder, source), "--out", Path(folder, destination))
            arguments = (*CLI, command, *R1_ON_OFDM, *files)
            with start_python(*arguments, commit=commit, quiet=True, variables=empty_cache) as child:
                if child.wait() != 0:
                    raise RuntimeError(f"{command} failed, with status {child.returncode}")
        return {
            "processor": _processor_seconds_of_children() - processor_before,
            "elapsed": time.perf_counter() - began,
        }


def _processor_seconds_of_children() -> float:
    """The total for the children that have ended, with the processes that those children waited for."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
