"""`ZmqSink` and `ZmqSource`, which split a graph between programs."""

import contextlib
import itertools
import json
import sys

import numpy as np
import pytest
import zmq

from sparc_stream import Block, Frames, InputError, blocks, parse_channel
from sparc_stream.runtime.transport.frame_messages import (
    FrameMessage,
    serialise_frames,
)
from sparc_stream.runtime.transport.keys import write_keys
from tests.support.helpers import (
    PATIENCE,
    SMALL,
    chain,
    figures,
    free_address,
    line_with,
    peer,
    running,
    started,
)
from tests.support.manual import examples
from tests.support.paths import ROOT

COMMON = """
import json, sys
from sparc_stream import Flowgraph, SparcCode, blocks, parse_channel
code, channel, graph = SparcCode(128, 16, 0.5), parse_channel("bec:0.27"), Flowgraph()
air, sent, decided = sys.argv[1:]
sink = None
"""
PROGRAMS = {
    "sender": """
source = blocks.RandomSource(code, 200)
graph.connect(source, blocks.Encoder(code), blocks.SignMapper(), blocks.ZmqSink(f"push+{air}"))
graph.connect(source, blocks.ZmqSink(f"push+{sent}"))""",
    "decoder": """
middle = blocks.ChannelSimulator(channel), blocks.GampDecoder(code, channel)
graph.connect(blocks.ZmqSource(f"pull+{air}"), *middle, blocks.ZmqSink(f"push+{decided}"))""",
    "scorer": """
sink = blocks.SerSink(code)
graph.connect(blocks.ZmqSource(f"pull+{decided}"), blocks.HardDecision(), sink)
graph.connect(blocks.ZmqSource(f"pull+{sent}"), (sink, "reference"))""",
}
ENDING = """
graph.start()
print("started", flush=True)
graph.wait()
if sink:
    print(json.dumps(vars(sink.score)))
"""
ROWS = np.arange(60, dtype=np.complex64).reshape(10, 2, 3)


@pytest.mark.parametrize("order", list(itertools.permutations(PROGRAMS)), ids=" ".join)
@pytest.mark.slow
def test_seven_blocks_in_three_programs_count_as_one_graph_does(order):
    channel, sink = parse_channel("bec:0.27"), blocks.SerSink(SMALL)
    sending = blocks.RandomSource(SMALL, 200), blocks.Encoder(SMALL), blocks.SignMapper()
    receiving = blocks.GampDecoder(SMALL, channel), blocks.HardDecision()
    chain(*sending, blocks.ChannelSimulator(channel), *receiving, sink).run()
    assert 0 < sink.score.frame_errors < sink.score.frames == 200

    addresses, programs = [free_address() for _ in range(3)], {}
    with contextlib.ExitStack() as stack:
        for name in order:
            script = COMMON + PROGRAMS[name] + ENDING
            programs[name] = stack.enter_context(running("-c", script, *addresses, command=[sys.executable]))
            line_with(programs[name].stdout, "started")
        assert [program.wait(PATIENCE) for program in programs.values()] == [0, 0, 0]
        assert json.loads(programs["scorer"].stdout.read()) == vars(sink.score)


class Annotate(Block):
    def work(self, frames):
        return frames.with_data(frames.data, odd=frames.sequence % 2 == 1, corner=frames.data[:, 0])


@pytest.mark.parametrize(
    ("out", "into"),
    [
        ("push+{}", "pull+{}"),
        ("push+{}?connect", "pull+{}?bind"),
        ("pub+{}", "sub+{}"),
        ("pub+{}?key=iq", "sub+{}?key=iq"),
        ("push+{}?keys={keys}", "pull+{}?keys={keys}"),
    ],
)
def test_frames_keep_their_type_numbers_and_meta_and_the_blocks_start_afresh(out, into, tmp_path):
    keys = tmp_path / "keys.toml"
    write_keys(keys)
    address, sink = free_address(), blocks.ArraySink()
    ends = blocks.ZmqSink(out.format(address, keys=keys)), blocks.ZmqSource(into.format(address, keys=keys))
    for _ in range(2):
        with started(chain(blocks.ArraySource(ROWS), Annotate(), ends[0], batch=3)) as sending:
            chain(ends[1], sink).run()
            assert sending.wait(PATIENCE)
        assert sink.data.dtype == ROWS.dtype
        assert np.array_equal(sink.data, ROWS)
        assert sink.frames.sequence.tolist() == list(range(10))
        assert sink.frames.meta["odd"].tolist() == [False, True] * 5
        assert np.array_equal(sink.frames.meta["corner"], ROWS[:, 0])
        assert [(end.shortfall, end.statistics()["warning"]) for end in ends] == [(None, "")] * 2


def test_bad_and_missing_messages_are_counted():
    address, sink = free_address(), blocks.ArraySink()
    source, frames = blocks.ZmqSource(f"pull+{address}"), Frames(ROWS[:2], [0, 1])
    with peer(zmq.PUSH, address) as push, started(chain(source, sink)) as graph:
        push.send(b"hello")
        for message in (FrameMessage(frames, 0), FrameMessage(frames, 5), FrameMessage(None, 8)):
            push.send_multipart(serialise_frames(message))
        assert graph.wait(PATIENCE)
    assert len(sink.frames) == 4
    assert figures(graph, "zmq_source")["missing_frames"] == 4
    assert source.shortfall == "4 of the sender's frames did not come; 1 of its messages could not be read"


def test_two_senders_give_no_false_count():
    address = free_address()
    source = blocks.ZmqSource(f"pull+{address}")
    with peer(zmq.PUSH, address) as push, started(chain(source, blocks.ArraySink())) as graph:
        for place in (0, 2, 4, 0, 6, 2, 8):
            push.send_multipart(serialise_frames(FrameMessage(Frames(ROWS[:2], [0, 1]), place)))
        push.send_json({"version": 1, "end": True})
        assert graph.wait(PATIENCE)
    assert source.shortfall == "the sender started again midway, or there are several"


def test_a_sink_that_is_stopped_with_no_peer_says_what_it_lost():
    sink = blocks.ZmqSink(f"push+{free_address()}")
    graph = chain(blocks.ArraySource(ROWS), sink)
    graph.start()
    assert not graph.wait(0.3)
    graph.stop()
    graph.wait()
    assert sink.shortfall == "10 of the frames were not delivered"


def test_frames_from_another_program_are_never_their_own_reference():
    with pytest.raises(InputError, match="reference"):
        chain(blocks.ZmqSource(f"pull+{free_address()}"), blocks.SerSink(SMALL)).start()


def test_the_manuals_ten_lines_of_pyzmq_feed_the_decoder():
    first, second = free_address(), free_address()

    def example_with(words):
        page = ROOT / "docs/how-to/use-several-hosts.md"
        text = next(text for text in examples(page, "py") if words in text)
        return text.replace("tcp://127.0.0.1:6000", first).replace("tcp://127.0.0.1:6001", second)

    decoder = example_with("GampDecoder")
    client = example_with("import json")
    assert "sparc_stream" not in client
    assert len([line for line in client.splitlines() if line.strip()]) <= 10
    sent = np.random.default_rng(0).integers(16, size=(5, 128))
    with running("-c", decoder, command=[sys.executable]) as program:
        names = {"samples": SMALL.encode(sent)}
        exec(client, names)
        names["push"].close()
        names["pull"].close()
        assert program.wait(PATIENCE) == 0
    assert np.array_equal(names["symbols"], sent)
