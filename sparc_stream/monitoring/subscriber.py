"""Listening to links that publish statistics."""

import contextlib
from collections.abc import Sequence

import zmq

from sparc_stream.formats.endpoint import parse_address
from sparc_stream.monitoring.board import Board
from sparc_stream.monitoring.message import MAX_BYTES, Message
from sparc_stream.runtime.transport.sockets import OpenSocket, Options

_OPTIONS: Options = {
    zmq.SUBSCRIBE: b"",
    zmq.RCVHWM: 8,
    zmq.MAXMSGSIZE: MAX_BYTES,
    zmq.HEARTBEAT_IVL: 2000,  # so that a host that vanished is dialled again
    zmq.HEARTBEAT_TIMEOUT: 10_000,
}


class Subscriber:
    """Feeds a board from links that may start, stop and start again."""

    def __init__(self, addresses: Sequence[str], board: Board) -> None:
        self._board = board
        self._links: dict[str, OpenSocket] = {}
        with contextlib.ExitStack() as undo:
            undo.callback(self.close)
            for address in dict.fromkeys(addresses):
                self._open(address)
            undo.pop_all()

    def _open(self, address: str) -> None:
        self._links[address] = OpenSocket(parse_address(address, bind=False), zmq.SUB, _OPTIONS)

    def poll(self, seconds: float) -> list[Message]:
        """The messages that come within this time, at most one from each link."""
        ready, _, _ = zmq.select([link.socket for link in self._links.values()], [], [], seconds)
        messages = []
        for address, link in list(self._links.items()):
            was_abandoned = link.watch.abandoned
            link.watch.update()
            if link.socket in ready:
                messages.append(self._board.accept(link.url, b"".join(link.socket.recv_multipart())))
            elif was_abandoned and link.watch.abandoned:  # by ZeroMQ, over a message that it would not take
                self._board.malformed += bool(link.watch.connections)
                link.close()
                self._open(address)
        return [message for message in messages if message]

    def close(self) -> None:
        for link in self._links.values():
            link.close()
