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

_MINUTES = 20
_WARM_UP_MINUTES = 5  # the dashboard's history takes this long to fill
_STALL_SECONDS = 5
_STALL_PERIOD_SECONDS = 45


class _StallingSink(Sink):
    """Counts the frames, and those that are out of order. Now and then it stalls."""

    def __init__(self) -> None:
        self.frames = 0
        self.out_of_order = 0
        self._next_stall = time.monotonic() + _STALL_PERIOD_SECONDS

    def work(self, frames: Frames) -> None:
        expected_numbers = self.frames + np.arange(len(frames))
        self.out_of_order += int(np.count_nonzero(frames.sequence != expected_numbers))
        self.frames += len(frames)
        if time.monotonic() > self._next_stall:
            self._next_stall += _STALL_PERIOD_SECONDS
            self.stopping.wait(_STALL_SECONDS)


def _visit(monitor: Monitor, attentive: bool) -> None:
    """Act as a viewer for two seconds. One that is not `attentive` connects, but reads nothing."""
    with contextlib.closing(Subscriber([str(monitor.address)], Board())) as subscriber:
        for path in ("", "plotly.min.js", "links.json", "metrics"):
            without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with without_proxy.open(f"{monitor.url}{path}") as reply:
                if attentive:
                    subscriber.poll(0)
                    while reply.read(2**16):
                        pass
                time.sleep(0.5)


def _run_with_viewers(graph: Flowgraph, noise: blocks.ChannelSimulator) -> list[list[int]]:
    """Run the graph, with one fade a minute. Returns each minute's readings of resident memory, in bytes."""
    readings_by_minute: list[list[int]] = [[] for _ in range(_MINUTES)]
    with Monitor(graph, publish="tcp://127.0.0.1:*", dashboard="127.0.0.1:0") as monitor:
        graph.start()
        began = time.monotonic()
        for visit in count():
            minutes = (time.monotonic() - began) / 60
            if minutes >= _MINUTES:
                break
            readings_by_minute[int(minutes)].append(psutil.Process().memory_info().rss)
            graph.tune(noise, channel=channel_at(minutes))
            _visit(monitor, attentive=visit % 2 == 0)
        graph.stop()
        graph.wait()
    return readings_by_minute


def soak() -> Iterator[Row]:
    """Check that a long run loses and reorders no frames, and that its memory levels off."""
    code = SparcCode(512, 64, 1.4)
    source = blocks.RandomSource(code)
    noise = blocks.ChannelSimulator(channel_at(0))
    decoder = blocks.GampDecoder(code, parse_channel("awgn"), workers=2)
    decisions = blocks.HardDecision()
    error_counter = blocks.SerSink(code)
    staller = _StallingSink()
    graph = Flowgraph()
    graph.connect(source, blocks.Encoder(code), noise, decoder, decisions, error_counter)
    graph.connect(decisions, staller)

    readings_by_minute = _run_with_viewers(graph, noise)

    sent = graph.statistics()["blocks"]["random_source"]["frames_out"]
    yield Row(
        f"Frames lost or out of order in {_MINUTES} minutes",
        max(sent - error_counter.score.frames, sent - staller.frames, staller.out_of_order),
        at_most=0,
        detail=f"of {sent:,}; FER {error_counter.score.fer:.2f}",
    )
    mebibytes = [statistics.median(readings) / 2**20 for readings in readings_by_minute[_WARM_UP_MINUTES:]]
    yield Row(
        "Spread of resident memory after warm-up, %",
        100 * (max(mebibytes) / min(mebibytes) - 1),
        at_most=5,
        detail=f"each minute's median is from {min(mebibytes):.0f} to {max(mebibytes):.0f} MiB",
    )
