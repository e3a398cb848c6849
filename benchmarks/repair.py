"""What repair frames cost in time and memory, on a large file that loses a tenth of its frames."""

import filecmp
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from benchmarks.commands import CLI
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
_REPAIR_PERCENT = 25
_LOSS_PROBABILITY = 0.1  # for each frame
_FRAME_BYTES = Plain(_CODE, width=1).length  # as real samples of int8
_FRAMES_PER_READ = 100
_SMALL_RUNS = 3  # before the large file, and again after it


@dataclass(frozen=True)
class _CommandCost:
    processor_seconds: float
    peak_megabytes: float


def _write_random_file(path: Path, megabytes: int) -> None:
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        for _ in range(megabytes):
            file.write(rng.bytes(10**6))


def _check_and_delete_copy(original: Path, copy: Path) -> None:
    if not filecmp.cmp(original, copy, shallow=False):
        raise RuntimeError("the copy differs")
    copy.unlink()


def _wait_for_cost(command: subprocess.Popen[bytes]) -> _CommandCost:
    _, status, usage = os.wait4(command.pid, 0)
    if status != 0:
        raise RuntimeError(f"{command.args!r} failed")
    return _CommandCost(
        processor_seconds=usage.ru_utime + usage.ru_stime,
        peak_megabytes=usage.ru_maxrss / 1000,  # Linux reports kilobytes
    )


def _cost_of_commands(original: Path, copy: Path) -> dict[str, _CommandCost]:
    """Run "encode" and "decode", through a pipe that loses frames and adds no noise. Costs are by name."""
    rng = np.random.default_rng(1)
    shared_options = ["--code", "r1", "--waveform", "plain", "--type", "int8"]
    encode_arguments = ["encode", *shared_options, "--repair", f"{_REPAIR_PERCENT}%", "--in", str(original)]
    decode_arguments = ["decode", *shared_options, "--out", str(copy)]
    encode = subprocess.Popen(
        [sys.executable, *CLI, *encode_arguments], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    )
    decode = subprocess.Popen(
        [sys.executable, *CLI, *decode_arguments], stdin=subprocess.PIPE, stderr=subprocess.DEVNULL
    )
    assert encode.stdout is not None
    assert decode.stdin is not None
    with encode.stdout, decode.stdin:
        while samples := encode.stdout.read(_FRAMES_PER_READ * _FRAME_BYTES):
            frames = np.frombuffer(samples, np.int8).reshape(-1, _FRAME_BYTES)
            arrives = rng.random(len(frames)) > _LOSS_PROBABILITY
            decode.stdin.write(frames[arrives].tobytes())
    costs = {"encode": _wait_for_cost(encode), "decode": _wait_for_cost(decode)}
    _check_and_delete_copy(original, copy)
    return costs


def _seconds_of_repair_alone(original: Path, copy: Path) -> dict[str, float]:
    """Hand a file's payloads from sender to receiver in this process, with no channel code between them.

    Returns the processor time of each side, under "encode" and "decode". It includes the hashes, the
    temporary files and writing the output.
    """
    rng = np.random.default_rng(1)
    capacity = PayloadFormat(_CODE.sections, _CODE.symbol_bits).repair_capacity()
    file = WholeFile(str(original))
    writer = FileWriter(str(copy), whole=False)
    delivery = Delivery(writer, FaultLog(), scratch_folder=str(copy.parent))

    receiving_seconds = 0.0
    began = time.process_time()
    for frames in FileSender(file, capacity, Fraction(_REPAIR_PERCENT, 100)).groups():
        receiving_began = time.process_time()
        arrives = rng.random(len(frames)) > _LOSS_PROBABILITY
        for index in np.flatnonzero(arrives):
            delivery.add(frames[index], Quality())
        receiving_seconds += time.process_time() - receiving_began
    sending_seconds = time.process_time() - began - receiving_seconds

    delivery.close()
    writer.close()
    file.close()
    _check_and_delete_copy(original, copy)
    return {"encode": sending_seconds, "decode": receiving_seconds}


def repair() -> Iterator[Row]:
    """Measure the commands' peak memory for 1 GB, repair's share of their time, and how that time scales."""
    load_kernels()
    with tempfile.TemporaryDirectory() as folder:
        small_file = Path(folder, "small")
        large_file = Path(folder, "large")
        copy = Path(folder, "copy")
        _write_random_file(small_file, megabytes=100)
        _write_random_file(large_file, megabytes=1000)
        # The small file is repaired before and after the large one, since the host's speed drifts.
        small_runs = [_seconds_of_repair_alone(small_file, copy) for _ in range(_SMALL_RUNS)]
        large_run = _seconds_of_repair_alone(large_file, copy)
        small_runs += [_seconds_of_repair_alone(small_file, copy) for _ in range(_SMALL_RUNS)]
        # Linux counts a parent's peak memory as its child's too, so the commands need a new, small parent.
        with multiprocessing.get_context("spawn").Pool(1) as new_process:
            costs = new_process.apply(_cost_of_commands, (large_file, copy))

    for command, cost in costs.items():
        small_seconds = statistics.mean(run[command] for run in small_runs)
        large_seconds = large_run[command]
        yield Row(
            f"`{command}` of 1 GB with a tenth of the frames lost: peak memory, in MB",
            cost.peak_megabytes,
            at_most=500,
        )
        yield Row(
            f"Repair's share of the processor time of `{command}`",
            large_seconds / cost.processor_seconds,
            at_most=0.25,
            detail=f"{large_seconds:.1f} s of {cost.processor_seconds:.0f} s",
        )
        yield Row(
            f"Repair's time in `{command}` for 1 GB, over that for 100 MB",
            large_seconds / small_seconds,
            at_most=20,
        )
