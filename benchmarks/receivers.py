"""`decode` as a whole: on a signal, on noise, and on a stream that does not end."""

import functools
import math
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil

from benchmarks.measure import Row, interleaved, timed
from benchmarks.versions import RELEASE, asked, python
from sparc_stream import Block, Flowgraph, VampDecoder, blocks, load_code, parse_channel
from sparc_stream.base.arrays import Array
from sparc_stream.blocks.front_end import front_end

_CODE, _AWGN = load_code("r1"), parse_channel("awgn")
_FRAMES, _FRAME_BYTES = 4000, 1012
_NOISE_SAMPLES = 2**25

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


def _decode_file(path: Path, waveform: str) -> None:
    """The graph that the command runs."""
    sink = blocks.ByteSink(_CODE, path.with_suffix(".out"), whole=True)
    decoder = blocks.VampDecoder(_CODE, _AWGN, workers=2, output="symbols")
    run(*filter(None, front_end(_CODE, _AWGN, path, waveform=waveform)), decoder, sink)
    if sink.statistics()["good_frames"] < 0.99 * _FRAMES:
        raise RuntimeError(f"too few frames were decoded to time them: {sink.shortfall}")


def sample_rates() -> Iterator[Row]:
    """Against two threads of the decoder alone, on frames that the same receiver has put out."""
    decoder = VampDecoder(_CODE, _AWGN)
    for waveform in ("ofdm", "pilots", "plain"):
        with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
            path, samples, found = Path(folder, "air.cf32"), air(waveform, _FRAMES), blocks.ArraySink()
            air(waveform, 64).tofile(path)
            run(blocks.SampleSource(_CODE, _AWGN, path, waveform=waveform), found)
            samples.tofile(path)
            variances = found.frames.meta.get("noise_variance")
            bare = functools.partial(decoder.decode, noise_variance=variances, posteriors=False)
            batches = [found.data] * (_FRAMES // len(found.data) // 2 * 2)
            both = timed(
                lambda p=pool, d=bare, b=batches: list(p.map(d, b)), per=len(batches) * len(found.data)
            )
            whole = timed(functools.partial(_decode_file, path, waveform), per=_FRAMES)
            _, cost, ratio = interleaved(both, whole, 9 if waveform == "ofdm" else 3)
        sample_rate, bit_rate = len(samples) / _FRAMES / cost, _CODE.message_bits / cost
        detail = f"{sample_rate / 1e6:.1f} Msample/s, {bit_rate / 1e6:.0f} Mbit/s"
        name = f"`decode --waveform {waveform} --code r1` against the bare decoder, both on two cores"
        yield Row(name, ratio, at_least=0.5 if waveform == "ofdm" else None, detail=detail)


def searching() -> Iterator[Row]:
    """The release has only `plain`, so that is what every waveform is compared with."""
    with tempfile.NamedTemporaryFile() as noise:
        np.random.default_rng(0).standard_normal(2 * _NOISE_SAMPLES, np.float32).tofile(noise.name)
        with python("-c", _SEARCH, noise.name, commit=RELEASE) as release:
            for waveform in ("plain", "pilots", "ofdm"):
                with python("-c", _SEARCH, noise.name, waveform) as ours:
                    old, new, ratio = interleaved(lambda: asked(release), functools.partial(asked, ours), 9)
                detail = (
                    f"{_NOISE_SAMPLES / new / 1e6:.0f} Msample/s against {_NOISE_SAMPLES / old / 1e6:.1f}"
                )
                yield Row(
                    f"Searching complex noise for `{waveform}`, against the release",
                    ratio,
                    at_least=5,
                    detail=detail,
                )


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
    return Row(name, late / early, 1.05, detail=f"{late:.0f} MB")
