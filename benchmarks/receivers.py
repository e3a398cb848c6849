"""`decode` as a whole: on a signal, on noise, and on a stream that does not end."""

import functools
import math
import subprocess
import sys
import tempfile
from collections.abc import Iterator

import numpy as np
import psutil

from benchmarks.measure import Row, interleaved
from benchmarks.versions import SECOND_RELEASE, asked, python
from sparc_stream import Block, Flowgraph, blocks, load_code
from sparc_stream.base.arrays import Array

_CODE = load_code("r1")
_FRAME_BYTES = 1012
_NOISE_SAMPLES = 2**25
_LEAK = 1.25  # a queue that fills at times adds a tenth

_SEARCH = """
import logging, sys, time
from sparc_stream import Flowgraph, SparcCode, blocks, parse_channel
logging.disable()
path, *waveform = sys.argv[1:]
code, channel, options = SparcCode(512, 64, 1.4), parse_channel("awgn"), dict(zip(["waveform"], waveform))
for _ in sys.stdin:
    graph, source = Flowgraph(), blocks.SampleSource(code, channel, path, sample_type="complex64", **options)
    graph.connect(source, blocks.GampDecoder(code, channel), blocks.HardDecision(), blocks.ByteSink(code))
    began = time.perf_counter()
    graph.run()
    print(time.perf_counter() - began, flush=True)
"""


def run(*parts: Block) -> None:
    graph = Flowgraph()
    graph.connect(*parts)
    graph.run()


def air(waveform: str, frames: int) -> Array:
    """Random bytes at 7 dB, with the offsets in frequency and clock that the waveform can take."""
    data, sink = np.random.default_rng(0).bytes(frames * _FRAME_BYTES), blocks.ArraySink()
    impairments = {
        "plain": {},
        "pilots": {"frequency_offset": 0.01},
        "ofdm": {"frequency_offset": 0.01, "clock_ppm": 20},
    }
    rows: list[Array] = []
    sink.work = lambda frames: rows.extend(frames.data)  # they differ in length
    modulator, radio = blocks.Modulator(_CODE, waveform), blocks.RadioSimulator(7, **impairments[waveform])
    run(blocks.ByteSource(_CODE, data), blocks.Encoder(_CODE), modulator, radio, sink)
    return np.concatenate(rows).astype(np.complex64)


def searching() -> Iterator[Row]:
    with tempfile.NamedTemporaryFile() as noise:
        np.random.default_rng(0).standard_normal(2 * _NOISE_SAMPLES, np.float32).tofile(noise.name)
        for waveform in ("plain", "pilots", "ofdm"):
            task = "-c", _SEARCH, noise.name, waveform
            with python(*task, commit=SECOND_RELEASE) as release, python(*task) as ours:
                _, seconds, ratio = interleaved(lambda: asked(release), functools.partial(asked, ours), 5)
            detail = f"{ratio:.2f} times the second release's speed"
            name = f"Searching complex noise for `{waveform}`, in Msample/s"
            yield Row(name, _NOISE_SAMPLES / seconds / 1e6, detail=detail)


def memory() -> Iterator[Row]:
    """The command reads 10 GB from a pipe: bursts of `ofdm`, with as much noise between them."""
    burst = air("ofdm", 1000)
    noise = np.random.default_rng(1).standard_normal(2 * len(burst), np.float32) * np.float32(0.1)
    yield memory_over(10, burst.tobytes() + noise.tobytes())


def memory_over(gigabytes: int, block: bytes, *options: object) -> Row:
    """`decode` reads the block again and again."""
    sizes = []
    command = sys.executable, "-m", "sparc_stream.cli", "decode", *map(str, options)
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    ) as decode:
        for _ in range(math.ceil(gigabytes * 1e9 / len(block))):
            decode.stdin.write(block)
            sizes.append(psutil.Process(decode.pid).memory_info().rss / 1e6)
        report = decode.communicate()[1].decode()
    if decode.returncode:
        raise RuntimeError(report)
    early, late = max(sizes[: len(sizes) // 10]), max(sizes)
    name = f"Peak memory of `decode` over {gigabytes} GB, against that over the first tenth"
    return Row(name, late / early, _LEAK, detail=f"{late:.0f} MB")
