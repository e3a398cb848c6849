"""The receiver as a whole: its speed on noise, and its memory on a long stream."""

import tempfile
from collections.abc import Iterator

import numpy as np

from benchmarks.commands import memory_growth_row
from benchmarks.measure import Row, interleaved
from benchmarks.signals import complex_noise, r1_recording
from benchmarks.versions import SECOND_RELEASE, child_timer, start_python

_NOISE_SAMPLES = 2**25

# For each line that it reads, this script receives a file and prints the seconds taken. The second release
# runs it too.
_SEARCH_SCRIPT = """
import logging, sys, time
from sparc_stream import Flowgraph, SparcCode, blocks, parse_channel

logging.disable()
path, waveform = sys.argv[1:]
code = SparcCode(512, 64, 1.4)
channel = parse_channel("awgn")
for _ in sys.stdin:
    graph = Flowgraph()
    source = blocks.SampleSource(code, channel, path, sample_type="complex64", waveform=waveform)
    graph.connect(source, blocks.GampDecoder(code, channel), blocks.HardDecision(), blocks.ByteSink(code))
    began = time.perf_counter()
    graph.run()
    print(time.perf_counter() - began, flush=True)
"""


def searching() -> Iterator[Row]:
    """Time a flowgraph that searches a file of noise for each waveform, by turns with the release's."""
    with tempfile.NamedTemporaryFile() as noise:
        complex_noise(_NOISE_SAMPLES, seed=0).tofile(noise.name)
        for waveform in ("plain", "pilots", "ofdm"):
            job = ("-c", _SEARCH_SCRIPT, noise.name, waveform)
            with start_python(*job, commit=SECOND_RELEASE) as release, start_python(*job) as ours:
                times = interleaved(child_timer(release), child_timer(ours), rounds=5)
            yield Row(
                f"Searching complex noise for `{waveform}`, in Msample/s",
                _NOISE_SAMPLES / times.second_seconds / 1e6,
                detail=f"{times.ratio:.2f} times the second release's speed",
            )


def memory() -> Iterator[Row]:
    """Watch the memory of `decode` while it reads 10 GB from a pipe: bursts of `ofdm`, and as much noise."""
    burst = r1_recording("ofdm", frames=1000)
    noise = complex_noise(len(burst), seed=1) * np.float32(0.1)
    yield memory_growth_row(burst.tobytes() + noise.tobytes(), gigabytes=10)
