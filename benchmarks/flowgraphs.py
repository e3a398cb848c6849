"""Whole flowgraphs: their throughput, start-up and latency, and the cost of monitoring them."""

import queue
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import psutil

from benchmarks.commands import CLI
from benchmarks.measure import Row, interleaved, simulated_frames, timed
from benchmarks.signals import graph_of
from sparc_stream import (
    Channel,
    Frames,
    GampDecoder,
    Sink,
    Source,
    SparcCode,
    blocks,
    load_code,
    parse_channel,
)
from sparc_stream.blocks.decoder import decoder_block
from sparc_stream.decoders.amp import suited_decoder
from sparc_stream.flowgraphs.link import link
from sparc_stream.monitoring import Monitor

_CODE = SparcCode(512, 64, 0.6)
_CHANNEL_TEXT = "bec:0.1"


def _link_seconds_per_frame(code: SparcCode, channel: Channel, *, workers: int, frames: int) -> float:
    """Time one run of the flowgraph of the `link` command. Building the graph is not timed."""
    decoder_class = decoder_block(suited_decoder(code))
    graph, _ = link(code, channel, decoder_class(code, channel, workers, output="symbols"), frames)
    timer = timed(graph.run, per=frames)
    return timer()


def r1_link() -> Iterator[Row]:
    """Measure the bit rate of the flowgraph of `link` for `r1`, as the median of seven runs."""
    code = load_code("r1")
    seconds = statistics.median(
        _link_seconds_per_frame(code, parse_channel("awgn:7dB"), workers=1, frames=3000) for _ in range(7)
    )
    yield Row("`link --code r1` at 7 dB with one worker, in Mbit/s", code.message_bits / seconds / 1e6)


def throughput() -> Iterator[Row]:
    """Time the decoder alone by turns with the whole flowgraph of `link`. Each decodes on two threads."""
    frames_per_batch = 64
    batches = 120
    batch = simulated_frames(_CODE, _CHANNEL_TEXT, frames_per_batch)
    decoder = GampDecoder(_CODE, batch.channel)
    with ThreadPoolExecutor(2) as pool:

        def decode_batches() -> object:
            return list(pool.map(lambda _: decoder.decode(batch.received).symbols, range(batches)))

        bare_decoder = timed(decode_batches, per=batches * frames_per_batch)
        whole_link = partial(_link_seconds_per_frame, _CODE, batch.channel, workers=2, frames=16_000)
        times = interleaved(bare_decoder, whole_link, rounds=9)
    yield Row(
        f"`link` on `{_CHANNEL_TEXT}` against the bare decoder, both on two threads",
        times.ratio,
        detail=f"{1 / times.second_seconds:,.0f} frames/s against {1 / times.first_seconds:,.0f}",
    )


def _run_python(*arguments: str) -> None:
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)


def start_up() -> Iterator[Row]:
    """Time a `link` command of one frame, by turns with a Python that only imports the main dependencies."""
    one_frame = timed(lambda: _run_python(*CLI, "link", "--frames", "1"))
    imports_alone = timed(lambda: _run_python("-c", "import numba, scipy.special, zmq"))
    times = interleaved(one_frame, imports_alone, rounds=11)
    yield Row(
        "`link --frames 1` against `import numba, scipy.special, zmq`",
        times.ratio,
        at_most=2,
        detail=f"{times.first_seconds:.2f} s against {times.second_seconds:.2f}",
    )


class _QueueSource(Source):
    """Sends whatever is put on its queue, `frames`. None ends the stream."""

    def __init__(self) -> None:
        self.frames: queue.SimpleQueue[Frames | None] = queue.SimpleQueue()

    def generate(self, batch: int) -> Iterator[Frames]:
        return iter(self.frames.get, None)


class _ArrivalSink(Sink):
    """Puts the time at which each batch arrives on its queue, `times`."""

    def __init__(self) -> None:
        self.times: queue.SimpleQueue[float] = queue.SimpleQueue()

    def work(self, frames: Frames) -> None:
        self.times.put(time.perf_counter())


def latency() -> Iterator[Row]:
    """Time a lone frame from source to sink in a running flowgraph, by turns with decoding it directly."""
    frame = simulated_frames(_CODE, _CHANNEL_TEXT, 1)
    decoder = GampDecoder(_CODE, frame.channel)
    source = _QueueSource()
    sink = _ArrivalSink()
    graph = graph_of(
        source,
        blocks.Encoder(_CODE),
        blocks.SignMapper(),
        blocks.ChannelSimulator(frame.channel),
        blocks.GampDecoder(_CODE, frame.channel, workers=2, output="symbols"),
        sink,
    )
    graph.start()

    def seconds_through_graph(pause_seconds: float) -> float:
        time.sleep(pause_seconds)
        began = time.perf_counter()
        source.frames.put(Frames(frame.sent, np.arange(1)))
        return sink.times.get() - began

    decoding_alone = timed(lambda: decoder.decode(frame.received))
    for pause_seconds, name in [(0.0, "one frame at a time"), (0.01, "each after 10 ms asleep")]:
        times = interleaved(partial(seconds_through_graph, pause_seconds), decoding_alone, rounds=301)
        yield Row(
            f"Latency through an idle flowgraph, ms: {name}",
            times.first_seconds * 1e3,
            detail=f"decoding that frame takes {times.second_seconds * 1e3:.2f} ms",
        )
    source.frames.put(None)
    graph.wait()


def _processor_seconds_by_thread() -> dict[int, float]:
    return {thread.id: thread.user_time + thread.system_time for thread in psutil.Process().threads()}


def _monitoring_percent(before: dict[int, float], after: dict[int, float], link_threads: set[int]) -> float:
    """The processor time of all other threads between two readings, as a percentage of the link's."""
    link_seconds = 0.0
    monitoring_seconds = 0.0
    for thread, seconds in after.items():
        spent = seconds - before.get(thread, 0)
        if thread in link_threads:
            link_seconds += spent
        else:
            monitoring_seconds += spent
    return 100 * monitoring_seconds / link_seconds


def monitoring() -> Iterator[Row]:
    """Measure the processor time that a monitor adds to a link, while Chromium shows its dashboard.

    Every thread that starts after the link's own counts as the monitor's. Counting by thread is steadier
    than the difference between a run with a monitor and a run without.
    """
    from playwright.sync_api import sync_playwright

    channel = simulated_frames(_CODE, _CHANNEL_TEXT, 1).channel
    graph, _ = link(_CODE, channel, blocks.GampDecoder(_CODE, channel), frames=None)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        graph.start()
        time.sleep(1)  # for all of the link's threads to start
        link_threads = set(_processor_seconds_by_thread())
        with Monitor(graph, publish="tcp://127.0.0.1:*", dashboard="127.0.0.1:0") as monitor:
            page.goto(str(monitor.url))
            page.wait_for_selector(".tile")
            percents = []
            for _ in range(5):
                before = _processor_seconds_by_thread()
                page.wait_for_timeout(4000)  # milliseconds
                percents.append(_monitoring_percent(before, _processor_seconds_by_thread(), link_threads))
        graph.stop(drain=False)
        graph.wait()
    measure = "Monitoring with a browser attached, % of the link's processor time"
    yield Row(measure, statistics.mean(percents), at_most=3)
