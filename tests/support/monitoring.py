"""What the tests of monitoring share: small links, and ways to read their statistics as a viewer would."""

import json
import urllib.error
import urllib.request

from prometheus_client.parser import text_string_to_metric_families

from sparc_stream import Block, blocks, parse_channel
from sparc_stream.flowgraphs.link import link
from sparc_stream.monitoring.board import Board
from sparc_stream.monitoring.metrics import exposition
from sparc_stream.monitoring.reporter import Reporter
from tests.support.helpers import SMALL, chain

NOISY = parse_channel("bec:0.27")
# A name that HTML, rich and Prometheus could each misread.
MARKUP = '<img src=x onerror="window.broken=1">[bold]"\\'


def fetch(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=60) as reply:
        return reply.read().decode()


def small_link(frames, **options):
    decoder = blocks.GampDecoder(SMALL, NOISY)
    decoder.name = MARKUP
    return link(SMALL, NOISY, decoder, frames, **options)


def radio_link(*after, transport="inproc", frames=3):
    """A link through a simulated radio at 20 dB, with the blocks `after` behind its demodulator."""
    sender = blocks.RandomSource(SMALL, frames), blocks.Encoder(SMALL), blocks.Modulator(SMALL, "pilots")
    air = blocks.RadioSimulator(20), blocks.Demodulator(SMALL, parse_channel("awgn"), "pilots")
    return chain(*sender, *air, *after, transport=transport)


class Reporting(Block):
    """Passes frames on, and reports the statistics that it was made with."""

    def __init__(self, **statistics):
        self.given = statistics

    def work(self, frames):
        return frames

    def statistics(self):
        return self.given


def encoded(message):
    return json.dumps(message).encode()


def report_to(board, reporter):
    """Put a reporter's next messages on a board, which must accept them all."""
    for message in reporter.messages():
        assert board.accept("", json.dumps(message, allow_nan=False).encode())


def board_of(graph, name="link"):
    """A board with one report on a graph."""
    board = Board()
    report_to(board, Reporter(graph, name, window=2))
    return board


def next_view(reporter):
    """The view of the next message from a reporter whose graph has one branch."""
    board = Board()
    report_to(board, reporter)
    [view] = board.links()
    return view


def metrics_of(board):
    """The value of each metric, by its name and its `figure` label, which is None for most."""
    families = text_string_to_metric_families(exposition(board).decode())
    samples = [sample for family in families for sample in family.samples]
    return {(sample.name, sample.labels.get("figure")): sample.value for sample in samples}
