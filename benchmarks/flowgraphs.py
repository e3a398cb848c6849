"""Whole flowgraphs: throughput, start-up, latency and the cost of being watched."""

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

from benchmarks.measure import Row, frames_of, interleaved, timed
from sparc_stream import (
    Channel,
    Flowgraph,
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

CODE, CHANNEL = SparcCode(512, 64, 0.6), "bec:0.1"


def _link_time(code: SparcCode, channel: Channel, workers: int, frames: int) -> float:
    """For each frame, in the graph that the command runs."""
    decoder = decoder_block(suited_decoder(code))(code, channel, workers, output="symbols")
    return timed(link(code, channel, decoder, frames)[0].run, per=frames)()


def r1_link() -> Iterator[Row]:
    code = load_code("r1")
    seconds = statistics.median(_link_time(code, parse_channel("awgn:7dB"), 1, 3000) for _ in range(7))
    yield Row("`link --code r1` at 7 dB with one worker, in Mbit/s", code.message_bits / seconds / 1e6)


def throughput() -> Iterator[Row]:
    channel, _, received = frames_of(CODE, CHANNEL, 64)
    decoder = GampDecoder(CODE, channel)
    with ThreadPoolExecutor(2) as pool:
        both = timed(
            lambda: list(pool.map(lambda _: decoder.decode(received).symbols, range(120))), per=120 * 64
        )
        bare, whole, ratio = interleaved(both, partial(_link_time, CODE, channel, 2, 16_000), 9)
    detail = f"{1 / whole:,.0f} frames/s against {1 / bare:,.0f}"
    yield Row(
        f"`link` on `{CHANNEL}` against the bare decoder, both on two threads",
        ratio,
        detail=detail,
    )


def start_up() -> Iterator[Row]:
    def python(*arguments: str) -> None:
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)

    first_frame = timed(lambda: python("-m", "sparc_stream.cli", "link", "--frames", "1"))
    ours, imports, ratio = interleaved(
        first_frame, timed(lambda: python("-c", "import numba, scipy.special, zmq")), 11
    )
    yield Row(
        "`link --frames 1` against `import numba, scipy.special, zmq`",
        ratio,
        2,
        detail=f"{ours:.2f} s against {imports:.2f}",
    )


class _Trigger(Source):
    def __init__(self) -> None:
        self.frames: queue.SimpleQueue[Frames | None] = queue.SimpleQueue()

    def generate(self, batch: int) -> Iterator[Frames]:
        return iter(self.frames.get, None)


class _Arrivals(Sink):
    def __init__(self) -> None:
        self.times: queue.SimpleQueue[float] = queue.SimpleQueue()

    def work(self, frames: Frames) -> None:
        self.times.put(time.perf_counter())


def latency() -> Iterator[Row]:
    channel, sent, received = frames_of(CODE, CHANNEL, 1)
    decoder, source, sink, graph = GampDecoder(CODE, channel), _Trigger(), _Arrivals(), Flowgraph()
    middle = blocks.Encoder(CODE), blocks.SignMapper(), blocks.ChannelSimulator(channel)
    graph.connect(source, *middle, blocks.GampDecoder(CODE, channel, workers=2, output="symbols"), sink)
    graph.start()

    def through(pause: float) -> float:
        time.sleep(pause)
        began = time.perf_counter()
        source.frames.put(Frames(sent, np.arange(1)))
        return sink.times.get() - began

    for pause, name in [(0.0, "one frame at a time"), (0.01, "each after 10 ms asleep")]:
        delay, decoding, _ = interleaved(
            partial(through, pause), timed(lambda: decoder.decode(received)), 301
        )
        detail = f"decoding that frame takes {decoding * 1e3:.2f} ms"
        yield Row(
            f"Latency through an idle flowgraph, ms: {name}",
            delay * 1e3,
            detail=detail,
        )
    source.frames.put(None)
    graph.wait()


def monitoring() -> Iterator[Row]:
    """The processor time of every thread but the link's own: steadier than a difference of two runs."""
    import psutil
    from playwright.sync_api import sync_playwright

    channel, _, _ = frames_of(CODE, CHANNEL, 1)
    process = psutil.Process()

    def seconds_by_thread() -> dict[int, float]:
        return {thread.id: thread.user_time + thread.system_time for thread in process.threads()}

    graph, _ = link(CODE, channel, blocks.GampDecoder(CODE, channel), None)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        graph.start()
        time.sleep(1)
        own = set(seconds_by_thread())
        with Monitor(graph, publish="tcp://127.0.0.1:*", dashboard="127.0.0.1:0") as monitor:
            page.goto(str(monitor.url))
            page.wait_for_selector(".tile")
            shares = []
            for _ in range(5):
                before = seconds_by_thread()
                page.wait_for_timeout(4000)
                spent = {
                    thread: seconds - before.get(thread, 0) for thread, seconds in seconds_by_thread().items()
                }
                watching = sum(seconds for thread, seconds in spent.items() if thread not in own)
                shares.append(100 * watching / (sum(spent.values()) - watching))
        graph.stop(drain=False)
        graph.wait()
    yield Row(
        "Monitoring with a browser attached, % of the link's processor time", statistics.mean(shares), 3
    )
