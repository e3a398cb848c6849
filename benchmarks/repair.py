"""What repair frames cost in time and memory, on a large file that loses a tenth of its frames."""

import filecmp
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.measure import Row
from sparc_stream import load_code
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.delivery.receiving.delivery import Delivery
from sparc_stream.delivery.repair.base import Quality
from sparc_stream.delivery.repair.erasure_code import load_kernels
from sparc_stream.delivery.sending.file_sender import FileSender
from sparc_stream.formats.payload import PayloadFormat
from sparc_stream.io.files.raw import FileWriter
from sparc_stream.io.files.whole import WholeFile
from sparc_stream.radio.waveforms.plain import Plain

_CODE = load_code("r1")
_COMMAND = sys.executable, "-m", "sparc_stream.cli"
_LOSS = 0.1
_FRAME_BYTES = Plain(_CODE, 1).length  # as int8
_READ_FRAMES = 100
_SMALL_RUNS = 3


class _Cost(NamedTuple):
    """That of one end of the link."""

    seconds: float  # of the processor
    megabytes: float = 0.0


def _random_file(path: Path, megabytes: int) -> None:
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        for _ in range(megabytes):
            file.write(rng.bytes(10**6))


def _cost_of(command: subprocess.Popen[bytes]) -> _Cost:
    _, status, usage = os.wait4(command.pid, 0)
    if status:
        raise RuntimeError(f"{command.args} failed")
    return _Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000)


def _commands(original: Path, copy: Path) -> tuple[_Cost, _Cost]:
    """`encode` and `decode`, with a pipe between them that loses frames and adds no noise."""
    rng = np.random.default_rng(1)
    both = "--code", "r1", "--waveform", "plain", "--type", "int8"
    sending = "encode", *both, "--repair", "25%", "--in", str(original)
    encode = subprocess.Popen([*_COMMAND, *sending], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    receiving = "decode", *both, "--out", str(copy)
    decode = subprocess.Popen([*_COMMAND, *receiving], stdin=subprocess.PIPE, stderr=subprocess.DEVNULL)
    with encode.stdout, decode.stdin:
        while samples := encode.stdout.read(_READ_FRAMES * _FRAME_BYTES):
            frames = np.frombuffer(samples, np.int8).reshape(-1, _FRAME_BYTES)
            decode.stdin.write(frames[rng.random(len(frames)) > _LOSS].tobytes())
    costs = _cost_of(encode), _cost_of(decode)
    _require_same(original, copy)
    return costs


def _repair_alone(original: Path, copy: Path) -> tuple[float, float]:
    """The processor's seconds at each end, with the hashes, the temporary files and the output."""
    rng, faults = np.random.default_rng(1), FaultLog()
    capacity = PayloadFormat(_CODE.sections, _CODE.symbol_bits).repair_capacity()
    file, writer = WholeFile(str(original)), FileWriter(str(copy), whole=False)
    delivery = Delivery(writer, faults, scratch_folder=str(copy.parent))
    receiving = 0.0
    began = time.process_time()
    for frames in FileSender(file, capacity, Fraction(1, 4)).groups():
        arrived = time.process_time()
        for index in np.flatnonzero(rng.random(len(frames)) > _LOSS):
            delivery.add(frames[index], Quality())
        receiving += time.process_time() - arrived
    sending = time.process_time() - began - receiving
    for part in (delivery, writer, file):
        part.close()
    _require_same(original, copy)
    return sending, receiving


def _require_same(original: Path, copy: Path) -> None:
    if not filecmp.cmp(original, copy, shallow=False):
        raise RuntimeError("the copy differs")
    copy.unlink()


def repair() -> Iterator[Row]:
    load_kernels()
    with tempfile.TemporaryDirectory() as folder:
        small_file, large_file, copy = (Path(folder, name) for name in ("small", "large", "copy"))
        _random_file(small_file, 100)
        _random_file(large_file, 1000)
        # The small file is repaired before and after the large one, since the host's speed drifts.
        before = [_repair_alone(small_file, copy) for _ in range(_SMALL_RUNS)]
        large_seconds = _repair_alone(large_file, copy)
        after = [_repair_alone(small_file, copy) for _ in range(_SMALL_RUNS)]
        costs = _commands(large_file, copy)
    small_seconds = np.mean(before + after, axis=0)

    for name, cost, small, large in zip(
        ("encode", "decode"), costs, small_seconds, large_seconds, strict=True
    ):
        yield Row(
            f"`{name}` of 1 GB with a tenth of the frames lost: peak memory, in MB", cost.megabytes, 500
        )
        detail = f"{large:.1f} s of {cost.seconds:.0f} s"
        yield Row(
            f"Repair's share of the processor time of `{name}`", large / cost.seconds, 0.25, detail=detail
        )
        yield Row(f"Repair's time in `{name}` for 1 GB, over that for 100 MB", large / small, 20)
