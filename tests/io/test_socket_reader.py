"""What a socket reader makes of a peer's messages, mistakes and silences."""

import select
import socket
import struct

import numpy as np
import pytest
import zmq

from sparc_stream.formats.pdu import serialise_pdu
from sparc_stream.formats.tags import serialise_header
from tests.support.helpers import eventually, free_address, peer
from tests.support.socket_readers import ONES, reading


@pytest.fixture
def short_silence(monkeypatch):
    """Warnings and pings come after a fraction of the usual three seconds."""
    monkeypatch.setattr("sparc_stream.io.sockets.peer.SILENCE_SECONDS", 0.3)
    monkeypatch.setattr("sparc_stream.io.sockets.inbox.SILENCE_SECONDS", 0.3)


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


@pytest.mark.usefixtures("short_silence")
def test_a_reader_with_nothing_to_connect_to_suggests_binding():
    with reading(f"pull+{free_address()}") as reader:
        eventually(lambda: reader.read() or reader.faults.latest)
    assert "if the peer connects too, add ?bind" in reader.faults.latest


def test_a_wrong_vector_length_is_named():
    address = free_address()
    with peer(zmq.PUSH, address) as push, reading(f"pull+{address}?tags,vlen=4") as reader:
        for index in range(3):
            push.send(serialise_header(index, []) + 4 * ONES)
        warnings = []
        reader.faults.warn = warnings.append
        eventually(lambda: reader.read() and any("give ?vlen=8" in text for text in warnings))


@pytest.mark.usefixtures("short_silence")
def test_a_header_in_a_part_of_its_own_and_a_key_that_no_one_sends_are_named():
    address = free_address()
    with peer(zmq.XPUB, address) as pub, reading(f"sub+{address}?key=iq") as reader:
        pub.recv()
        eventually(lambda: reader.read() or "nothing with the key 'iq'" in reader.faults.latest)
        pub.send_multipart([b"iq", bytes(4), 100 * ONES])
        eventually(reader.read)
    assert "the first of 4 bytes" in reader.faults.latest


@pytest.mark.usefixtures("short_silence")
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
