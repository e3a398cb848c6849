"""Runs the `decode` command as a child process, for the benchmarks that time it or watch its memory."""

import functools
import math
import subprocess
import sys
from pathlib import Path

import psutil

from benchmarks.measure import Row, Timer, timed
from benchmarks.versions import start_python

CLI = ("-m", "sparc_stream.cli")  # the arguments with which Python runs `sparc-stream`
R1_ON_OFDM = ("--code", "r1", "--waveform", "ofdm")

_MOST_MEMORY_GROWTH = 1.25  # more counts as a leak; a queue that fills at times adds a tenth


def run_decode(recording: Path, *options: object, commit: str | None = None, status: int = 0) -> None:
    """Decode a file into one with the suffix .out, and require the exit status to be `status`."""
    files = ("--in", recording, "--out", recording.with_suffix(".out"))
    with start_python(*CLI, "decode", *files, *options, commit=commit, quiet=True) as command:
        if command.wait() != status:
            raise RuntimeError(f"decode {options} exited with {command.returncode}")


def decode_timer(recording: Path, *options: object, commit: str | None = None, status: int = 0) -> Timer:
    """Make a timer of `run_decode`. The time includes Python's start."""
    return timed(functools.partial(run_decode, recording, *options, commit=commit, status=status))


def memory_growth_row(samples: bytes, *options: object, gigabytes: int) -> Row:
    """Pipe the same samples to `decode` again and again, and read its resident memory after each pass."""
    resident_megabytes = []
    command = [sys.executable, *CLI, "decode", *map(str, options)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    ) as decode:
        assert decode.stdin is not None
        for _ in range(math.ceil(gigabytes * 1e9 / len(samples))):
            decode.stdin.write(samples)
            resident_megabytes.append(psutil.Process(decode.pid).memory_info().rss / 1e6)
        _, messages = decode.communicate()
    if decode.returncode:
        raise RuntimeError(messages.decode())
    early_peak = max(resident_megabytes[: len(resident_megabytes) // 10])
    peak = max(resident_megabytes)
    measure = f"Peak memory of `decode` over {gigabytes} GB, against that over the first tenth"
    return Row(measure, peak / early_peak, at_most=_MOST_MEMORY_GROWTH, detail=f"{peak:.0f} MB")
