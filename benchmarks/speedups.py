"""What a newcomer waits for: compiling the kernels, against the second release."""

import resource
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Row
from benchmarks.versions import SECOND_RELEASE, python

_COMMAND = "-c", "from sparc_stream.cli import main; main()"
_OPTIONS = "--code", "r1", "--waveform", "ofdm"


def first_run() -> Iterator[Row]:
    """The order is theirs, ours, ours, theirs, so that a drift in the host's load cancels."""
    theirs = _processor_seconds(SECOND_RELEASE)
    ours = _processor_seconds(None) + _processor_seconds(None)
    theirs += _processor_seconds(SECOND_RELEASE)
    name = f"Processor time of a first `encode` and `decode` of `ofdm`, against {SECOND_RELEASE}"
    yield Row(name, ours / theirs, at_most=0.5, detail=f"{ours / 2:.0f} s against {theirs / 2:.0f}")


def _processor_seconds(commit: str | None) -> float:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "data").write_bytes(bytes(5000))
        before = _used_by_children()
        for command, source, sink in [("encode", "data", "air.cf32"), ("decode", "air.cf32", "copy")]:
            words = command, *_OPTIONS, "--in", folder / source, "--out", folder / sink
            with python(
                *_COMMAND, *words, commit=commit, quiet=True, NUMBA_CACHE_DIR=f"{folder}/cache"
            ) as run:
                if run.wait():
                    raise RuntimeError(f"{command} failed, with status {run.returncode}")
        return _used_by_children() - before


def _used_by_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
