"""The part that socket readers and writers share: a socket, and what is known about its other end."""

import contextlib
import os
import socket
import time

import zmq

from sparc_stream.base.fault_log import FaultLog
from sparc_stream.base.hosts import POSIX, unsent_bytes
from sparc_stream.formats.endpoint import SocketEndpoint
from sparc_stream.runtime.transport.sockets import OpenSocket, Options

QUEUED_MESSAGES = 64
LONELY_SECONDS = 3.0

_PARTNERS = {"pull": "PUSH", "sub": "PUB", "req": "REP", "push": "PULL", "pub": "SUB", "rep": "REQ"}
_PING = b"\x04\x07\x04PING\0\0"  # a ZMTP command, which the peer's ZeroMQ answers by itself


class Peer(OpenSocket):
    def __init__(self, endpoint: SocketEndpoint, kind: int, faults: FaultLog, options: Options) -> None:
        hint = "; if the peer binds it, add ?connect"
        super().__init__(endpoint.address, kind, {zmq.RCVHWM: QUEUED_MESSAGES, **options}, in_use_hint=hint)
        self._endpoint, self._faults = endpoint, faults
        self._opened = time.monotonic()

    def explain_silence(self) -> None:
        """Name the likely mistake, once no peer has appeared for a while."""
        if self.watch.connections or time.monotonic() - self._opened < LONELY_SECONDS:
            return
        address, partner = self._endpoint.address, _PARTNERS[self._endpoint.pattern]
        if self.watch.disconnections:
            self._faults.warn(
                f"the other end of {self._endpoint} is not a {partner} socket, or its keys differ"
            )
        elif address.bind:
            self._faults.warn(f"waiting for a {partner} socket to connect to {address}")
        else:
            self._faults.warn(f"nothing listens at {address}; if the peer connects too, add ?bind")

    def unsent_bytes(self) -> int:
        """What ZeroMQ has given to the system, and the peer has not taken from it."""
        total = 0
        for descriptor in self.watch.descriptors:
            with contextlib.suppress(OSError):
                total += unsent_bytes(descriptor)
        return total

    def ping(self) -> None:
        """Speak on a silent connection that we have dialled, so that it fails if it is dead.

        ZeroMQ's own heartbeats go out while data waits too. A sender that has finished answers one with
        a reset, which throws the rest of its data away.
        """
        address = self._endpoint.address
        if address.bind or address.keys or not address.url.startswith("tcp") or not POSIX:
            return
        for descriptor in self.watch.descriptors:
            with contextlib.suppress(OSError), contextlib.ExitStack() as opened:
                opened.callback(os.close, copy := os.dup(descriptor))
                opened.callback((connection := socket.socket(fileno=copy)).detach)
                if connection.getpeername()[1] == int(address.url.rpartition(":")[2]):  # and not reused
                    connection.send(_PING, socket.MSG_DONTWAIT)
