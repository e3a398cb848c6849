"""Receiving the statistics messages that running links publish over ZeroMQ.

`sparc-stream monitor` polls a `Subscriber` in its main loop.

ZeroMQ reconnects a socket by itself, except after a message that is oversized or malformed. Such a socket is
*abandoned*. Each socket has a `watch`, which follows ZeroMQ's connection events and so detects that state.
The subscriber then replaces the socket.
"""

import contextlib
from collections.abc import Sequence

import zmq

from sparc_stream.formats.endpoint import parse_address
from sparc_stream.monitoring.board import Board
from sparc_stream.monitoring.message import MAX_BYTES, Message
from sparc_stream.runtime.transport.sockets import OpenSocket, Options

_OPTIONS: Options = {
    zmq.SUBSCRIBE: b"",
    zmq.RCVHWM: 8,  # each message has the totals so far, so dropping a message loses no counts
    zmq.MAXMSGSIZE: MAX_BYTES,
    # With heartbeats, ZeroMQ notices that a host has vanished, and connects again. These are milliseconds.
    zmq.HEARTBEAT_IVL: 2000,
    zmq.HEARTBEAT_TIMEOUT: 10_000,
}


class Subscriber:
    """Passes messages to one `Board`, which keeps each link's state for viewers.

    It has a SUB socket for each address. The links may start, stop and start again.
    """

    def __init__(self, addresses: Sequence[str], board: Board) -> None:
        self._board = board
        self._subscriptions: dict[str, OpenSocket] = {}  # by address
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(self.close)
            for address in addresses:
                if address not in self._subscriptions:
                    self._subscribe(address)
            on_failure.pop_all()

    def _subscribe(self, address: str) -> None:
        self._subscriptions[address] = OpenSocket(parse_address(address, bind=False), zmq.SUB, _OPTIONS)

    def poll(self, seconds: float) -> list[Message]:
        """Wait up to `seconds` for a message, and read one from each socket that has any.

        Returns the messages that the board has accepted as valid. Abandoned sockets are also replaced here.
        """
        sockets = [subscription.socket for subscription in self._subscriptions.values()]
        readable, _, _ = zmq.select(sockets, [], [], seconds)
        messages = []
        for address, subscription in self._subscriptions.items():
            was_abandoned = subscription.watch.abandoned
            subscription.watch.update()
            if subscription.socket in readable:
                raw = b"".join(subscription.socket.recv_multipart())
                if message := self._board.accept(subscription.url, raw):
                    messages.append(message)
            elif was_abandoned and subscription.watch.abandoned:
                # After an ordinary disconnection a socket seems abandoned too, but only until ZeroMQ retries.
                # So a socket is replaced only if it seems abandoned in two polls in a row.
                self._resubscribe(address)
        return messages

    def _resubscribe(self, address: str) -> None:
        abandoned = self._subscriptions[address]
        if abandoned.watch.connections:  # the socket once had a publisher, so a bad message was the cause
            self._board.malformed += 1
        abandoned.close()
        self._subscribe(address)

    def close(self) -> None:
        for subscription in self._subscriptions.values():
            subscription.close()
