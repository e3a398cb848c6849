"""Receiving statistics over ZeroMQ."""

import contextlib

import zmq

from sparc_stream.monitoring.board import Board
from sparc_stream.monitoring.subscriber import Subscriber
from tests.support.helpers import eventually, free_address, peer
from tests.support.monitoring import encoded


def test_malformed_messages_are_counted_and_skipped(message):
    changes = [
        {"version": 2},
        {"frames": "9"},
        {"frames": float("nan")},
        {"errors": {"blind": {}}},
        {"blocks": [1]},
    ]
    bad = [b"", b"\xff", b"[]", b"[" * 10**5, *(encoded(message | change) for change in changes)]
    address = free_address()
    board = Board()
    with peer(zmq.XPUB, address) as pub, contextlib.closing(Subscriber([address], board)) as subscriber:
        pub.recv()  # the subscription
        for raw in [*bad, encoded(message | {"from_the_future": 1})]:
            pub.send(raw)
        assert eventually(lambda: subscriber.poll(0.1))[0]["frames"] == 20
        assert board.malformed == len(bad)

        def has_counted_one_more():
            assert subscriber.poll(0.1) == []
            return board.malformed > len(bad)

        def is_heard_again():
            pub.send(encoded(message))
            return subscriber.poll(0.1)

        pub.send(bytes(2**20 + 1))  # ZeroMQ drops the connection over a message that is too long
        eventually(has_counted_one_more)
        eventually(is_heard_again)
