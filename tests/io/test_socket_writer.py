"""What a socket writer sends, how long it waits for its peer, and the losses that it counts."""

import threading

import numpy as np
import psutil
import pytest
import zmq

from sparc_stream import BlockError, blocks
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.formats.endpoint import parse_endpoint
from sparc_stream.io.sockets.writer import SocketWriter
from tests.support.helpers import PATIENCE, SMALL, chain, eventually, figures, free_address, peer, started
from tests.support.small_link import DATA, sender
from tests.support.wire_vectors import VECTORS


def test_replies_are_byte_for_byte_those_of_gnu_radio():
    address = free_address()
    [exchanges] = [case["exchanges"] for case in VECTORS["req_rep"] if case["name"] == "rep_sink_tagged"]
    writer = SocketWriter(parse_endpoint(f"rep+{address}?tags", output=True), FaultLog(), threading.Event())

    def write():
        for values, tags in [([1, 2], {}), ([3], {}), ([4, 5], {"mark": 9}), ([6, 7, 8], {})]:
            writer.write(np.array(values, "f4"), tags)

    thread = threading.Thread(target=write)
    thread.start()
    replies = []
    with peer(zmq.REQ, address, bind=False) as req:
        # GNU Radio's requests are counts of items. The last request is srsRAN's, for any number.
        for request in ["02000000", "01000000", "00000000", "01000000", "01000000", "00000000", "ff"]:
            req.send(bytes.fromhex(request))
            replies.append(req.recv().hex())
    thread.join()
    writer.close()
    assert [replies[k] for k in (0, 5, 6)] == [exchanges[k]["reply"]["frames_hex"][0] for k in (0, 2, 3)]
    # A tag waits for its item, and does not go out in the empty reply before it.
    assert [b"mark".hex() in reply for reply in replies[2:5]] == [False, True, False]


def test_a_port_in_use_is_named():
    address = free_address()
    message = r"in use; if the peer binds it, add \?connect"
    with peer(zmq.PUSH, address), pytest.raises(BlockError, match=message):
        sender(f"push+{address}").run()


def test_a_stop_is_not_held_up_by_an_absent_peer_and_the_loss_is_counted():
    graph = sender(f"push+{free_address()}")
    graph.start()
    eventually(lambda: figures(graph, "sample_sink")["frames_in"])
    graph.stop()
    assert graph.wait(PATIENCE)
    assert figures(graph, "sample_sink")["undelivered_frames"] == 20


@pytest.mark.parametrize("transport", ["ipc", "tcp"])
def test_a_sender_does_not_end_before_a_slow_reader_has_everything(transport, tmp_path):
    sender(tmp_path / "expected").run()
    address = f"ipc://{tmp_path}/s" if transport == "ipc" else free_address()
    with zmq.Context() as context, context.socket(zmq.PULL) as pull:
        pull.rcvhwm = 1
        pull.rcvbuf = 4096  # TCP's usual buffer would take the whole stream, leaving nothing to wait for
        pull.rcvtimeo = PATIENCE * 1000
        pull.connect(address)
        with started(sender(f"push+{address}")) as graph:
            assert pull.poll(PATIENCE * 1000)
            assert not graph.wait(0.5)
            received = b""
            for _ in range(20):
                graph.wait(0.02)  # stay slow to the end: ipc loses whatever is unread when the sender closes
                received += pull.recv()
            assert graph.wait(PATIENCE)
    assert received == (tmp_path / "expected").read_bytes()
    assert figures(graph, "sample_sink")["undelivered_frames"] == 0


@pytest.mark.parametrize(("pattern", "kind"), [("push", zmq.PULL), ("pub", zmq.SUB)])
def test_when_the_peer_leaves_the_sender_says_so_and_counts_what_it_could_not_send(pattern, kind):
    address, feed = free_address(), free_address()
    with (
        peer(zmq.PUSH, feed) as push,
        started(sender(f"{pattern}+{address}?connect", f"pull+{feed}")) as graph,
    ):
        with peer(kind, address) as taker:
            if kind == zmq.SUB:
                taker.subscribe(b"")
            push.send(b"first")
            taker.recv()
        port = int(address.rpartition(":")[2])
        eventually(lambda: all(each.raddr[1:] != (port,) for each in psutil.Process().net_connections()))
        push.send(DATA)
        eventually(lambda: "has left" in figures(graph, "sample_sink")["warning"])
        graph.stop()
        assert graph.wait(PATIENCE)
    shown = figures(graph, "sample_sink")
    assert shown["undelivered_frames"] == shown["frames_in"] - 1 == 20


def is_held_up(graph, name):
    """Whether a block stays inside one call. One that merely has nothing to do has finished its last."""
    before = figures(graph, name)
    graph.wait(0.3)
    after = figures(graph, name)
    return before["frames_in"] > before["frames_done"] and after["frames_done"] == before["frames_done"]


def test_frames_that_were_queued_for_a_peer_that_left_are_counted():
    address = free_address()
    sink = blocks.SampleSink(SMALL, f"push+{address}")
    with started(chain(blocks.RandomSource(SMALL), blocks.Encoder(SMALL), sink)) as graph:
        with zmq.Context() as context, context.socket(zmq.PULL) as pull:
            pull.rcvhwm = 1
            pull.linger = 0
            pull.connect(address)
            assert pull.poll(PATIENCE * 1000)
            eventually(lambda: is_held_up(graph, "sample_sink"))
        assert "were not delivered" in eventually(lambda: sink.shortfall)
