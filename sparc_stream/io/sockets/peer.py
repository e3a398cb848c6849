"""The socket on which both `Inbox` and `TrackedSender` stand. Its *peer* is the other program's socket."""

import contextlib
import os
import socket
import time
from collections.abc import Iterator

import zmq

from sparc_stream.base.fault_log import FaultLog
from sparc_stream.base.hosts import POSIX, unsent_bytes
from sparc_stream.formats.endpoint import SocketEndpoint
from sparc_stream.runtime.transport.sockets import OpenSocket, Options

QUEUED_MESSAGES = 64  # the length of the receive queue; sender.py sizes its queue by it too
SILENCE_SECONDS = 3.0  # after this long, we warn of an absent peer or ping a silent one

# For each of our patterns, the type of socket that the peer must have.
_PARTNERS = {"pull": "PUSH", "sub": "PUB", "req": "REP", "push": "PULL", "pub": "SUB", "rep": "REQ"}
_PING = b"\x04\x07\x04PING\0\0"  # a command of ZeroMQ's wire protocol, which the peer's library answers


class PeerSocket(OpenSocket):
    """Our socket for an endpoint, which can also tell what is wrong with its peer.

    `kind` is ZeroMQ's type of socket, such as `zmq.PULL`. Warnings go to `faults`.
    """

    def __init__(self, endpoint: SocketEndpoint, kind: int, faults: FaultLog, options: Options) -> None:
        hint = "; if the peer binds it, add ?connect"
        super().__init__(endpoint.address, kind, {zmq.RCVHWM: QUEUED_MESSAGES, **options}, in_use_hint=hint)
        self._endpoint = endpoint
        self._faults = faults
        self._opened_at = time.monotonic()

    def explain_silence(self) -> None:
        """Warn of the likely mistake, if no peer has connected in the first `SILENCE_SECONDS`."""
        if self.watch.connections or time.monotonic() - self._opened_at < SILENCE_SECONDS:
            return
        address = self._endpoint.address
        partner = _PARTNERS[self._endpoint.pattern]
        if self.watch.disconnections:
            self._faults.warn(
                f"the other end of {self._endpoint} is not a {partner} socket, or its keys differ"
            )
        elif address.bind:
            self._faults.warn(f"waiting for a {partner} socket to connect to {address}")
        else:
            self._faults.warn(f"nothing listens at {address}; if the peer connects too, add ?bind")

    def unsent_bytes(self) -> int:
        """The bytes that ZeroMQ has handed to the operating system, and that the peer has not yet taken."""
        total = 0
        for descriptor in self.watch.descriptors:
            with contextlib.suppress(OSError):
                total += unsent_bytes(descriptor)
        return total

    def ping(self) -> None:
        """Send a ping on a silent TCP connection, so that the connection fails if the peer has vanished.

        The ping goes straight to the file descriptor, and only on an unencrypted connection that we opened.
        ZeroMQ's own heartbeats will not do, since they also go out while data waits to be read. A sender that
        has finished answers a heartbeat with a TCP reset, which throws the rest of its data away.
        """
        address = self._endpoint.address
        if address.bind or address.keys or not address.url.startswith("tcp") or not POSIX:
            return
        port = int(address.url.rpartition(":")[2])
        for descriptor in self.watch.descriptors:
            with contextlib.suppress(OSError), _borrowed_socket(descriptor) as connection:
                peer_port = connection.getpeername()[1]
                if peer_port == port:  # otherwise the descriptor now belongs to another connection
                    connection.send(_PING, socket.MSG_DONTWAIT)


@contextlib.contextmanager
def _borrowed_socket(descriptor: int) -> Iterator[socket.socket]:
    """A Python socket on a duplicate of ZeroMQ's descriptor, which ZeroMQ may close at any time."""
    duplicate = os.dup(descriptor)
    try:
        connection = socket.socket(fileno=duplicate)
        try:
            yield connection
        finally:
            connection.detach()
    finally:
        os.close(duplicate)
