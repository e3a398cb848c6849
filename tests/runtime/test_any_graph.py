"""Any acyclic graph of sources, filters, splits and joins ends with exact counts, and ends when stopped.

The limits on memory are made tiny, so that a few hundred frames run into all of them.
"""

import threading
from dataclasses import dataclass

import numpy as np
import pytest

from sparc_stream import Block, Flowgraph, Frames, Port, Sink, Source, blocks
from sparc_stream.runtime.execution import matching
from sparc_stream.runtime.transport import connections, pacing
from tests.support.helpers import PATIENCE, SMALL, chain, figures

FRAME_BYTES = 256 + 16  # with a number for its data, and the time of its birth


@pytest.fixture
def tight(monkeypatch):
    """Tiny limits on memory, and short polls so that a deadlock is soon found."""
    monkeypatch.setattr(connections, "POLL_MS", 4)
    monkeypatch.setattr(pacing, "LEAD_BYTES", 10 * FRAME_BYTES)
    monkeypatch.setattr(pacing, "SHARED_LEAD_BYTES", 30 * FRAME_BYTES)
    monkeypatch.setattr(matching, "_MOST_BYTES", 40 * FRAME_BYTES)


class Numbers(Source):
    """Frames that are filled with their own numbers. A `count` of None makes it endless."""

    def __init__(self, count, width=1):
        self.count = count
        self.width = width
        self.endless = count is None
        self.sent = 0

    def generate(self, batch):
        while self.sent != self.count:
            stop = self.sent + batch if self.endless else min(self.sent + batch, self.count)
            numbers = np.arange(self.sent, stop)
            self.sent = stop
            yield Frames(np.repeat(numbers[:, None], self.width, axis=1), numbers)


@dataclass(frozen=True)
class Rule:
    """Keeps the first `kept` numbers of each `period`."""

    period: int
    kept: int

    def keeps(self, numbers):
        return numbers % self.period < self.kept

    def of(self, numbers):
        return {number for number in numbers if self.keeps(number)}


class Filter(Block):
    def __init__(self, rule, workers=1, seconds=0):
        self.rule = rule
        self.workers = workers
        self.seconds = seconds

    def work(self, frames):
        self.stopping.wait(self.seconds)  # a long computation
        return frames[self.rule.keeps(frames.sequence)]


class Split(Block):
    output = {"kept": Port(), "all": Port()}  # noqa: RUF012

    def __init__(self, rule):
        self.rule = rule

    def work(self, frames):
        return {"kept": frames[self.rule.keeps(frames.sequence)], "all": frames}


class Join(Block):
    def __init__(self, inputs, workers=1):
        self.input = {f"in{k}": Port() for k in range(inputs)}
        self.workers = workers

    def work(self, first, *others):
        assert all(np.array_equal(first.data, other.data) for other in others)
        return first


class Collect(Sink):
    def __init__(self, after=1):
        self.numbers = []
        self.after = after
        self.reached = threading.Event()

    def work(self, frames):
        self.numbers += frames.sequence.tolist()
        if len(self.numbers) >= self.after:
            self.reached.set()


def random_graph(rng, endless):
    """The graph, and its steps in order: each a block with the outputs that feed it."""
    graph = Flowgraph(batch=int(rng.choice([1, 2, 7, 25, 64, 500])))
    sources = [Numbers(None if endless else int(rng.integers(100, 300))) for _ in range(rng.integers(1, 4))]
    outputs = [(source, "out") for source in sources]
    steps = [(source, []) for source in sources]

    def add(block, feeds):
        for port, feed in enumerate(feeds):
            graph.connect(feed, (block, port))
        steps.append((block, feeds))

    for kind in rng.choice(["filter", "split", "join", "join"], rng.integers(3, 9)):
        period = int(rng.choice([2, 10, 90, 1000]))
        rule = Rule(period, kept=int(rng.choice([0, 1, period // 2, period])))
        workers = int(rng.choice([1, 1, 3]))
        inputs = int(rng.integers(2, 4)) if kind == "join" else 1
        block = {"filter": Filter(rule, workers), "split": Split(rule), "join": Join(inputs, workers)}[kind]
        add(block, [outputs[k] for k in rng.integers(len(outputs), size=inputs)])
        ports = ["kept", "all"] if kind == "split" else ["out"]
        outputs += [(block, port) for port in ports]
    for output in outputs:
        add(Collect(after=300), [output])
    return graph, steps


def check_counts(steps, joins_too):
    """Check what every block got against set arithmetic on the numbers that the sources have sent."""
    carried = {}
    for block, feeds in steps:
        given = [carried[feed] for feed in feeds]
        if isinstance(block, Numbers):
            carried[block, "out"] = set(range(block.sent))
        elif isinstance(block, Filter):
            carried[block, "out"] = block.rule.of(given[0])
        elif isinstance(block, Split):
            carried[block, "kept"] = block.rule.of(given[0])
            carried[block, "all"] = given[0]
        elif isinstance(block, Join):
            carried[block, "out"] = set.intersection(*given)
            if joins_too:
                assert block.unmatched == len(set.union(*given) - set.intersection(*given))
        else:
            assert block.numbers == sorted(given[0])


def ends(graph):
    try:
        return graph.wait(PATIENCE)
    finally:
        graph.stop(drain=False)


@pytest.mark.parametrize("seed", range(40))
def test_any_graph_ends_with_exact_counts(tight, seed):
    graph, steps = random_graph(np.random.default_rng(seed), endless=False)
    graph.start()
    assert ends(graph)
    check_counts(steps, joins_too=True)


@pytest.mark.parametrize("seed", range(100, 120))
def test_any_graph_keeps_going_and_ends_when_stopped(tight, seed):
    graph, steps = random_graph(np.random.default_rng(seed), endless=True)
    graph.start()
    first_source, _ = steps[0]
    [its_sink] = [
        block for block, feeds in steps if isinstance(block, Collect) and feeds == [(first_source, "out")]
    ]
    went_on = its_sink.reached.wait(PATIENCE)
    graph.stop()
    assert ends(graph)
    assert went_on
    check_counts(steps, joins_too=False)  # what an endless source makes beyond the others is no loss


@pytest.mark.parametrize("batch", [1, 100])
def test_a_slow_branch_is_waited_for_however_far_the_other_could_run_ahead(tight, batch):
    count = 20 * batch + 100
    source, join, sink = Numbers(count), Join(2), Collect()
    slow = Filter(Rule(1, 1), seconds=0.02)  # several times as long as a deadlock takes to be found
    graph = chain(source, Filter(Rule(60, 1)), slow, join, sink, batch=batch)
    graph.connect(source, (join, 1))
    graph.run()
    assert sink.numbers == list(range(0, count, 60))


@pytest.mark.parametrize("transport", ["inproc", pytest.param("tcp", marks=pytest.mark.slow)])
def test_two_sources_may_feed_two_joins_through_a_branch_that_drops_nearly_all(transport):
    count, width = 6000, 2000  # 16 KB a frame, so that the real limits are passed
    received, reference = Numbers(count, width), Numbers(count, width)
    every, some, all_seen, some_seen = Join(2), Join(2), Collect(), Collect()
    graph = chain(received, every, all_seen, transport=transport, batch=32)
    graph.connect(received, Filter(Rule(3000, 1)), some, some_seen)
    graph.connect(reference, (every, 1))
    graph.connect(reference, (some, 1))
    graph.start()
    assert ends(graph)
    assert (all_seen.numbers, some_seen.numbers) == (list(range(count)), [0, 3000])
    assert (every.unmatched, some.unmatched) == (0, count - 2)


def test_an_endless_source_that_feeds_two_joins_in_a_row_is_stopped(tight):
    endless, first, second, sink = Numbers(None), Join(2), Join(2), Collect()
    graph = chain(Numbers(400), Filter(Rule(150, 1)), first, second, sink, batch=5)
    graph.connect(endless, (first, 1))
    graph.connect(endless, (second, 1))
    graph.start()
    assert ends(graph)
    assert sink.numbers == [0, 150, 300]
    assert (first.unmatched, second.unmatched) == (298, 298)


def test_a_link_scores_every_frame_when_its_batches_outgrow_the_limit(tight):
    sink = blocks.SerSink(SMALL)
    graph = chain(blocks.RandomSource(SMALL, 3000), *[Filter(Rule(1, 1)) for _ in range(4)], sink, batch=200)
    graph.run()
    assert (sink.score.frames, figures(graph, "ser_sink")["unmatched_frames"]) == (3000, 0)
