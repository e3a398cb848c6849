"""Sockets that face other programs: opening them with clear errors, and watching their peers."""

import logging
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import zmq

from sparc_stream.errors import InputError
from sparc_stream.formats.endpoint import Address
from sparc_stream.runtime.keys import load_keys

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]
Options = Mapping[int, int | bytes]

MAX_MESSAGE_BYTES = 2**26

_log = logging.getLogger(__name__)


class OpenSocket:
    """A bound or connected socket in a context of its own, so that closing it concerns no other."""

    def __init__(self, address: Address, kind: int, options: Options, *, in_use_hint: str = "") -> None:
        self.context = zmq.Context()
        self.socket = self.context.socket(kind)
        self._doorkeeper: Any = None
        self._file: str | None = None
        self.socket.linger, self.socket.maxmsgsize, self.socket.ipv6 = (
            0,
            MAX_MESSAGE_BYTES,
            "[" in address.url,
        )
        for option, value in options.items():
            self.socket.set(option, value)
        self.watch = PeerWatch(self.socket)
        try:
            if address.keys:
                self._doorkeeper = load_keys(address.keys).secure(self.socket, server=address.bind)
            elif address.bind and not address.is_local:
                _log.warning(
                    "%s is open to other hosts, with no keys: anyone who can reach it can use it.", address
                )
            self.url = self._attach(address, in_use_hint)
        except BaseException:
            self.close()
            raise

    def _attach(self, address: Address, in_use_hint: str) -> str:
        try:
            (self.socket.bind if address.bind else self.socket.connect)(address.url)
        except zmq.ZMQError as error:
            in_use = error.errno == zmq.EADDRINUSE
            cause = f"the address is in use{in_use_hint}" if in_use else zmq.strerror(error.errno or 0)
            raise InputError(
                f"cannot {'bind' if address.bind else 'connect to'} {address}: {cause}"
            ) from None
        self._file = address.url[6:] if address.bind and address.url.startswith("ipc://") else None
        return self.socket.getsockopt_string(zmq.LAST_ENDPOINT) if address.bind else address.url

    def close(self, linger_ms: int = 0) -> None:
        """Close, giving queued messages this long to leave; -1 is for as long as they take."""
        if self.socket.closed:
            return
        self.watch.close()
        if self._doorkeeper:
            self._doorkeeper.stop()
        self.socket.close(linger=linger_ms)
        self.context.term()
        if self._file and self._file[0] not in "@*":
            Path(self._file).unlink(missing_ok=True)


class PeerWatch:
    """Follows a socket's connections. Make it before the socket binds or connects."""

    def __init__(self, socket: Socket) -> None:
        self.connections = self.disconnections = 0
        self.connected = False
        self.abandoned = False  # ZeroMQ does not reconnect after an oversized or malformed message
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
        self._watched, self.events = socket, socket.get_monitor_socket(events)

    def update(self) -> bool:
        """Take in what has happened, and say whether a peer has newly connected."""
        before = self.connections
        while self.events.poll(0):
            event = int.from_bytes(self.events.recv_multipart()[0][:2], sys.byteorder)
            self.connections += event == zmq.EVENT_HANDSHAKE_SUCCEEDED
            self.disconnections += event == zmq.EVENT_DISCONNECTED
            self.connected = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
            self.abandoned = event == zmq.EVENT_DISCONNECTED
        return self.connections > before

    def close(self) -> None:
        self._watched.disable_monitor()
        self.events.close(linger=0)
