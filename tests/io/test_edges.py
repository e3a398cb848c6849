"""Edge blocks, against real sockets and files."""

import contextlib
import json
import select
import socket
import struct
import threading

import numpy as np
import psutil
import pytest
import sigmf
import zmq

from sparc_stream import BlockError, Frames, SparcCode, blocks
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.formats.endpoint import parse_endpoint
from sparc_stream.formats.pdu import parse_pdu, serialise_pdu
from sparc_stream.formats.samples import SAMPLE_TYPES
from sparc_stream.formats.tags import serialise_header
from sparc_stream.io.sockets.reader import SocketReader
from sparc_stream.io.sockets.writer import SocketWriter
from sparc_stream.runtime.backlog import Backlog
from sparc_stream.runtime.transport.keys import write_keys
from tests.support.helpers import (
    PATIENCE,
    SMALL,
    Gate,
    chain,
    eventually,
    figures,
    free_address,
    peer,
    started,
)
from tests.support.small_link import AWGN, DATA, receiver, sender
from tests.support.wire_vectors import VECTORS

ONES = np.ones(2, "f4").tobytes()


@contextlib.contextmanager
def reading(text, kind="float32"):
    faults = FaultLog()
    with contextlib.closing(
        SocketReader(parse_endpoint(text, output=False), SAMPLE_TYPES[kind], faults)
    ) as reader:
        reader.faults = faults
        yield reader


@pytest.mark.parametrize(("ours", "theirs"), [("", ""), ("connect", "bind")])
@pytest.mark.parametrize(
    ("out", "into", "options", "settings"),
    [
        ("push", "pull", "", {}),
        ("push", "pull", "tags", {"framing": "tag", "sample_type": "int16"}),
        ("push", "pull", "pdu", {"framing": "pdu"}),
        ("pub", "sub", "", {"sample_type": "int8"}),
        ("pub", "sub", "key=iq,tags", {"framing": "aligned"}),
        ("pub", "sub", "pdu,swap_iq", {"sample_type": "complex64"}),
        ("rep", "req", "", {"sample_type": "complex64"}),
        ("rep", "req", "tags", {"sample_type": "sc16"}),
        ("rep", "req", "pdu", {"sample_type": "sc16"}),
    ],
)
def test_every_pattern_both_ways_round(out, into, options, settings, ours, theirs):
    address, sink = free_address(), blocks.ByteSink(SMALL)
    with started(receiver(f"{into}+{address}?{options},{theirs}", sink, **settings)):
        sender(f"{out}+{address}?{options},{ours}", **settings).run()
        eventually(lambda: sink.shortfall is None)
    assert sink.data == DATA


@pytest.mark.parametrize(("out", "into"), [("push", "pull"), ("pub", "sub"), ("rep", "req")])
def test_the_sender_may_restart(out, into):
    address, sink = free_address(), blocks.ByteSink(SMALL)
    with started(receiver(f"{into}+{address}?tags", sink)) as graph:
        for count in (1, 2, 3):
            sender(f"{out}+{address}?tags").run()
            eventually(lambda count=count: sink.data == count * DATA)
    assert figures(graph, "sample_source")["gaps"] == 2


@pytest.mark.parametrize(("out", "into"), [("push", "pull"), ("pub", "sub"), ("rep", "req")])
def test_the_receiver_may_restart(out, into):
    address = free_address()
    with started(
        chain(
            blocks.PatternSource(SMALL), blocks.Encoder(SMALL), blocks.SampleSink(SMALL, f"{out}+{address}")
        )
    ):
        for _ in range(2):
            sink = blocks.PatternSink(SMALL)
            with started(receiver(f"{into}+{address}", sink)):
                eventually(lambda sink=sink: sink.score.frames > 50)
            assert sink.score.frame_errors == 0


@pytest.mark.parametrize(
    ("options", "bad", "good", "message"),
    [
        ("", serialise_header(0, []) + ONES, ONES, "add ?tags here"),
        ("?tags", ONES, serialise_header(0, []) + ONES, "turn Pass Tags on"),
        ("?tags", b"", serialise_header(0, []) + ONES, "no tag header"),
        ("?tags", serialise_header(0, [])[:-1] + b"\xff", serialise_header(0, []) + ONES, "cut short"),
        ("", b"123456", ONES, "check the sample type"),
        ("", serialise_pdu({}, np.ones(2, "f4")), ONES, "add ?pdu here"),
        ("?pdu", b"hello", serialise_pdu({}, np.ones(2, "f4")), "the message is text"),
        ("?pdu", serialise_pdu({}, np.ones(2, "i2")), serialise_pdu({}, np.ones(2, "f4")), "holds int16"),
    ],
    ids=range(8),
)
def test_a_bad_message_is_named_counted_and_skipped(options, bad, good, message):
    address = free_address()
    with peer(zmq.PUSH, address) as push, reading(f"pull+{address}{options}") as reader:
        push.send(bad)
        push.send(good)
        assert eventually(reader.read).items.tolist() == [1, 1]
    assert reader.faults.counts["bad_messages"] == 1
    assert message in reader.faults.latest


def test_an_oversized_message_is_counted_and_the_stream_goes_on():
    address = free_address()
    with peer(zmq.PUSH, address) as push, reading(f"pull+{address}") as reader:
        push.send(bytes(2**26 + 4))
        eventually(lambda: reader.read() or reader.faults.counts["bad_messages"])
        assert "more than 67,108,864 bytes" in reader.faults.latest
        push.send(ONES)
        assert eventually(reader.read).items.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("options", "good", "message"),
    [("?key=iq", [b"iq", ONES[:4], ONES[4:]], "not 'iq'"), ("", [ONES], "add ?key=")],
)
def test_a_key_must_match_exactly(options, good, message):
    address = free_address()
    with peer(zmq.XPUB, address) as pub, reading(f"sub+{address}{options}") as reader:
        pub.recv()
        pub.send_multipart([b"iq2", bytes(8)])
        pub.send_multipart(good)
        assert eventually(reader.read).items.tolist() == [1, 1]
    assert message in reader.faults.latest


@pytest.mark.parametrize(
    ("options", "count", "reply"), [("", 65536, ONES), ("?pdu", 1, serialise_pdu({}, np.ones(2, "f4")))]
)
def test_requests_are_those_that_gnu_radio_and_srsran_take(options, count, reply):
    address = free_address()
    with peer(zmq.REP, address) as rep, reading(f"req+{address}{options}") as reader:
        eventually(lambda: reader.read() or rep.poll(0))
        assert rep.recv() == struct.pack("<I", count)
        rep.send(reply)
        assert eventually(reader.read).items.tolist() == [1, 1]


def test_replies_are_byte_for_byte_those_of_gnu_radio():
    address, [exchanges] = (
        free_address(),
        [c["exchanges"] for c in VECTORS["req_rep"] if c["name"] == "rep_sink_tagged"],
    )
    writer = SocketWriter(parse_endpoint(f"rep+{address}?tags", output=True), FaultLog(), threading.Event())

    def write():
        for values, tags in [([1, 2], {}), ([3], {}), ([4, 5], {"mark": 9}), ([6, 7, 8], {})]:
            writer.write(np.array(values, "f4"), tags)

    thread = threading.Thread(target=write)
    thread.start()
    replies = []
    with peer(zmq.REQ, address, bind=False) as req:
        for request in ["02000000", "01000000", "00000000", "01000000", "01000000", "00000000", "ff"]:
            req.send(bytes.fromhex(request))
            replies.append(req.recv().hex())
    thread.join()
    writer.close()
    assert [replies[k] for k in (0, 5, 6)] == [exchanges[k]["reply"]["frames_hex"][0] for k in (0, 2, 3)]
    assert [b"mark".hex() in reply for reply in replies[2:5]] == [False, True, False]


def test_both_ends_connecting_and_a_port_in_use_are_named():
    address = free_address()
    with reading(f"pull+{address}") as reader:
        eventually(lambda: reader.read() or reader.faults.latest)
    assert "if the peer connects too, add ?bind" in reader.faults.latest
    with (
        peer(zmq.PUSH, address),
        pytest.raises(BlockError, match=r"in use; if the peer binds it, add \?connect"),
    ):
        sender(f"push+{address}").run()


@pytest.mark.parametrize("overflow", ["block", "drop"])
def test_a_full_queue_pushes_back_or_drops_whole_frames(overflow):
    address, gate = free_address(), Gate()
    source = blocks.SampleSource(SMALL, AWGN, f"pull+{address}", queue_bytes=50_000, overflow=overflow)
    feed = chain(
        blocks.RandomSource(SMALL, 400), blocks.Encoder(SMALL), blocks.SampleSink(SMALL, f"push+{address}")
    )
    with started(chain(source, gate, batch=1)) as graph, started(feed):
        if overflow == "drop":
            eventually(lambda: source.statistics()["dropped_frames"] > 300)
        eventually(lambda: source.statistics()["queue_bytes"] > 45_000)
        assert not graph.wait(0.2)
        assert source.statistics()["queue_bytes"] <= 50_000
        gate.opened.set()
        eventually(lambda: gate.numbers[-1:] == [399])
    shown = source.statistics()
    assert len(gate.numbers) + shown["dropped_frames"] == 400
    assert (shown["overflow"], shown["pushed_back_seconds"] > 0) == (overflow, overflow == "block")
    assert (shown["dropped_frames"] > 0) == (overflow == "drop")


def test_a_stop_is_not_held_up_by_an_absent_peer_and_the_loss_is_counted():
    graph = sender(f"push+{free_address()}")
    graph.start()
    eventually(lambda: figures(graph, "sample_sink")["frames_in"])
    graph.stop()
    assert graph.wait(PATIENCE)
    assert figures(graph, "sample_sink")["undelivered_frames"] == 20


def test_pdus_keep_their_bounds_and_carry_the_decoders_verdict():
    class Spoil(blocks.HardDecision):
        def work(self, frames):
            decided = super().work(frames)
            decided.data[decided.sequence == 5, 0] ^= 1
            return decided

    into, out = free_address(), free_address()
    ends = blocks.ByteSource(SMALL, f"pull+{into}?pdu"), blocks.ByteSink(SMALL, f"push+{out}?pdu")
    graph = chain(ends[0], blocks.Encoder(SMALL), blocks.GampDecoder(SMALL, AWGN), Spoil(), ends[1])
    with peer(zmq.PUSH, into) as push, peer(zmq.PULL, out, bind=False) as pull, started(graph):
        for packet in [DATA[:130], b"", DATA[:130], b"last"]:
            push.send(serialise_pdu({}, np.frombuffer(packet, np.uint8)))
        pdus = [parse_pdu(pull.recv()) for _ in range(4)]
    assert [(meta["crc_ok"], meta.get("seq"), data.tobytes()) for meta, data in pdus] == [
        (True, 0, DATA[:130]),
        (True, 3, b""),
        (False, None, b""),
        (True, 7, b"last"),
    ]
    assert all(meta["iterations"] >= 1 and meta["estimated_ser"] < 1e-4 for meta, _ in pdus)
    assert ends[1].statistics()["dropped_pieces"] == 2


def test_bytes_from_a_quiet_socket_are_not_held_back():
    address, sink = free_address(), blocks.ByteSink(SMALL)
    with peer(zmq.PUSH, address) as push, started(chain(blocks.ByteSource(SMALL, f"pull+{address}"), sink)):
        push.send(b"ping")
        eventually(lambda: sink.data == b"ping")


@pytest.mark.parametrize("kind", ["float32", "complex64", "int16", "int8", "sc16"])
def test_sigmf_recordings_state_their_own_type(kind, tmp_path):
    sender(tmp_path / "take.sigmf-data", sample_type=kind, framing="aligned").run()
    recording = sigmf.fromfile(tmp_path / "take.sigmf-meta")
    recording.validate()
    recording.tofile(tmp_path / "packed.sigmf", toarchive=True)
    for name in ("take.sigmf-meta", "packed.sigmf"):
        sink = blocks.ByteSink(SMALL)
        receiver(tmp_path / name, sink, framing="aligned").run()
        assert sink.data == DATA


def test_a_recording_from_an_8_bit_receiver(tmp_path):
    sender(tmp_path / "raw", sample_type="int8").run()
    (np.fromfile(tmp_path / "raw", "i1").astype(int) + 128).astype("u1").tofile(tmp_path / "rtl.sigmf-data")
    fields = {"global": {"core:datatype": "cu8", "core:version": "1.0.0"}, "captures": [], "annotations": []}
    (tmp_path / "rtl.sigmf-meta").write_text(json.dumps(fields))
    sink = blocks.ByteSink(SMALL)
    receiver(tmp_path / "rtl.sigmf-data", sink).run()
    assert sink.data == DATA
    (tmp_path / "rtl.sigmf-meta").write_text("{}")
    with pytest.raises(BlockError, match="cannot read the SigMF recording"):
        receiver(tmp_path / "rtl.sigmf-data", sink).run()


def test_with_keys_only_their_holder_gets_data_out(tmp_path):
    address, sink = free_address(), blocks.ByteSink(SMALL)
    write_keys(tmp_path / "ours")
    write_keys(tmp_path / "theirs")
    with started(sender(f"push+{address}?keys={tmp_path / 'ours'}")):
        for options in ("", f"?keys={tmp_path / 'theirs'}"):
            with reading(f"pull+{address}{options}") as reader:
                assert eventually(lambda: reader.read() or reader.faults.counts["disconnections"]) == 1
        with started(receiver(f"pull+{address}?keys={tmp_path / 'ours'}", sink)):
            eventually(lambda: sink.data == DATA)


def test_a_wrong_vector_length_is_named():
    address = free_address()
    with peer(zmq.PUSH, address) as push, reading(f"pull+{address}?tags,vlen=4") as reader:
        for index in range(3):
            push.send(serialise_header(index, []) + 4 * ONES)
        warnings = []
        reader.faults.warn = warnings.append
        eventually(lambda: reader.read() and any("give ?vlen=8" in text for text in warnings))


def test_a_header_in_a_part_of_its_own_and_a_key_that_no_one_sends_are_named():
    address = free_address()
    with peer(zmq.XPUB, address) as pub, reading(f"sub+{address}?key=iq") as reader:
        pub.recv()
        eventually(lambda: reader.read() or "nothing with the key 'iq'" in reader.faults.latest)
        pub.send_multipart([b"iq", bytes(4), 100 * ONES])
        eventually(reader.read)
    assert "the first of 4 bytes" in reader.faults.latest


@pytest.mark.parametrize("transport", ["ipc", "tcp"])
def test_a_sender_does_not_end_before_a_slow_reader_has_everything(transport, tmp_path):
    address = f"ipc://{tmp_path}/s" if transport == "ipc" else free_address()
    with zmq.Context() as context, context.socket(zmq.PULL) as pull:
        pull.rcvhwm, pull.rcvtimeo = 1, 5000
        pull.connect(address)
        with started(sender(f"push+{address}")) as graph:
            assert pull.poll(PATIENCE * 1000)
            assert not graph.wait(0.5) or transport == "tcp"  # which keeps what is unread after a close
            assert len([pull.recv() for _ in range(20)]) == 20
            assert graph.wait(PATIENCE)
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
    return before["frames_in"] > before["frames_done"] == figures(graph, name)["frames_done"]


def test_frames_that_were_queued_for_a_peer_that_left_are_counted():
    address = free_address()
    sink = blocks.SampleSink(SMALL, f"push+{address}")
    with started(chain(blocks.RandomSource(SMALL), blocks.Encoder(SMALL), sink)) as graph:
        with zmq.Context() as context, context.socket(zmq.PULL) as pull:
            pull.rcvhwm, pull.linger = 1, 0
            pull.connect(address)
            assert pull.poll(PATIENCE * 1000)
            eventually(lambda: is_held_up(graph, "sample_sink"))
        assert "were not delivered" in eventually(lambda: sink.shortfall)


def test_binding_an_ipc_address_spares_a_file_and_a_live_socket_but_not_a_dead_one(tmp_path):
    (tmp_path / "file").write_text("precious")
    with pytest.raises(BlockError, match="would be deleted"):
        sender(f"push+ipc://{tmp_path}/file").run()
    assert (tmp_path / "file").read_text() == "precious"

    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(str(tmp_path / "s"))
    address, sink = f"ipc://{tmp_path}/s", blocks.ByteSink(SMALL)
    with started(sender(f"push+{address}")):
        with pytest.raises(BlockError, match="in use"):
            sender(f"push+{address}", b"other").run()
        with started(receiver(f"pull+{address}", sink)):
            eventually(lambda: sink.data == DATA)


def test_a_reader_dials_again_when_its_connection_has_died_unseen():
    """The far end goes mute after the handshake, and answers the next bytes as a rebooted host would."""
    address = free_address()
    greeting = b"\xff" + bytes(8) + b"\x7f\x03\x01" + b"NULL".ljust(52, b"\0")
    ready = b"\x04\x1a\x05READY\x0bSocket-Type\0\0\0\x04PUSH"
    with (
        socket.create_server(("127.0.0.1", int(address.rpartition(":")[2]))) as door,
        reading(f"pull+{address}") as reader,
    ):
        with door.accept()[0] as mute:
            mute.sendall(greeting)
            assert len(mute.recv(len(greeting + ready), socket.MSG_WAITALL)) == len(greeting + ready)
            mute.sendall(ready)
            eventually(lambda: reader.read() or select.select([mute], [], [], 0)[0])
            assert b"PING" in mute.recv(99)
        door.close()
        with peer(zmq.PUSH, address) as push:
            push.send(ONES)
            assert eventually(reader.read).items.tolist() == [1, 1]


def test_a_steady_trickle_is_not_held_until_its_frame_fills():
    code, address = SparcCode(8192, 256, 1), free_address()
    sink = blocks.ByteSink(code)
    with peer(zmq.PUSH, address) as push, started(chain(blocks.ByteSource(code, f"pull+{address}"), sink)):
        eventually(lambda: push.send(b"x") or sink.data)
    assert len(sink.data) < 1000  # of the 8180 that a frame holds


def test_frames_that_come_in_one_read_are_not_dropped_for_each_other():
    backlog, frames = Backlog(most_bytes=1, drop=True), Frames(np.zeros((5, 8)), range(5))
    assert [backlog.put(frames[:3]), backlog.put(frames[3:])] == [0, 3]
    assert backlog.take(10).sequence.tolist() == [3, 4]
