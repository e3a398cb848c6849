"""A long run with a fading channel, a consumer that stalls, and viewers that come and go."""

import contextlib
import statistics
import time
import urllib.request
from collections.abc import Iterator
from itertools import count

import numpy as np
import psutil

from benchmarks.measure import Row
from sparc_stream import Flowgraph, Frames, Sink, SparcCode, blocks, parse_channel
from sparc_stream.flowgraphs.fading import channel_at
from sparc_stream.monitoring import Monitor
from sparc_stream.monitoring.board import Board
from sparc_stream.monitoring.subscriber import Subscriber

MINUTES, WARM_UP_MINUTES = 20, 5  # the dashboard's history takes five minutes to fill


class _Moody(Sink):
    """Checks that each frame is the next, and stalls for 5 seconds in every 45."""

    def __init__(self) -> None:
        self.frames = self.out_of_place = 0
        self._next_stall = time.monotonic() + 45

    def work(self, frames: Frames) -> None:
        self.out_of_place += int(np.sum(frames.sequence != self.frames + np.arange(len(frames))))
        self.frames += len(frames)
        if time.monotonic() > self._next_stall:
            self._next_stall += 45
            self.stopping.wait(5)


def _visit(monitor: Monitor, attentive: bool) -> None:
    """A viewer that stays for two seconds, and may never read a thing."""
    with contextlib.closing(Subscriber([str(monitor.address)], Board())) as subscriber:
        for path in ("", "plotly.min.js", "links.json", "metrics"):
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                f"{monitor.url}{path}"
            ) as reply:
                if attentive:
                    subscriber.poll(0)
                    while reply.read(2**16):
                        pass
                time.sleep(0.5)


def soak() -> Iterator[Row]:
    code = SparcCode(512, 64, 1.4)
    source, noise, slicer = (
        blocks.RandomSource(code),
        blocks.ChannelSimulator(channel_at(0)),
        blocks.HardDecision(),
    )
    errors, moody, graph = blocks.SerSink(code), _Moody(), Flowgraph()
    decoder = blocks.GampDecoder(code, parse_channel("awgn"), workers=2)
    graph.connect(source, blocks.Encoder(code), noise, decoder, slicer, errors)
    graph.connect(slicer, moody)

    memory: list[list[int]] = [[] for _ in range(MINUTES)]
    with Monitor(graph, publish="tcp://127.0.0.1:*", dashboard="127.0.0.1:0") as monitor:
        graph.start()
        began = time.monotonic()
        for visit in count():
            if (minutes := (time.monotonic() - began) / 60) >= MINUTES:
                break
            memory[int(minutes)].append(psutil.Process().memory_info().rss)
            graph.tune(noise, channel=channel_at(minutes))
            _visit(monitor, attentive=visit % 2 == 0)
        graph.stop()
        graph.wait()

    sent = graph.statistics()["blocks"]["random_source"]["frames_out"]
    lost = max(sent - errors.score.frames, sent - moody.frames, moody.out_of_place)
    yield Row(
        f"Frames lost or out of order in {MINUTES} minutes",
        lost,
        0,
        detail=f"of {sent:,}; FER {errors.score.fer:.2f}",
    )
    levels = [statistics.median(samples) / 2**20 for samples in memory[WARM_UP_MINUTES:]]
    detail = f"each minute's median is from {min(levels):.0f} to {max(levels):.0f} MiB"
    yield Row(
        "Spread of resident memory after warm-up, %", 100 * (max(levels) / min(levels) - 1), 5, detail=detail
    )
