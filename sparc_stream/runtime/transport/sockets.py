"""Sockets that face other programs: opening them with clear errors, and watching their peers."""

import contextlib
import errno
import logging
import os
import socket as plain
import stat
import struct
from collections.abc import Mapping
from typing import Any

import zmq

from sparc_stream.base.hosts import require_posix
from sparc_stream.errors import InputError
from sparc_stream.formats.endpoint import Address
from sparc_stream.runtime.transport.keys import load_keys

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]
Options = Mapping[int, int | bytes]

MAX_MESSAGE_BYTES = 2**26

# The system probes a silent connection, and gives it up in 15 seconds if the other host has vanished.
_KEEPALIVE = {
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 5,
    zmq.TCP_KEEPALIVE_INTVL: 2,
    zmq.TCP_KEEPALIVE_CNT: 5,
}
_OPENED = zmq.EVENT_CONNECTED | zmq.EVENT_ACCEPTED

_log = logging.getLogger(__name__)


class OpenSocket:
    """A bound or connected socket in a context of its own, so that closing it concerns no other."""

    def __init__(self, address: Address, kind: int, options: Options, *, in_use_hint: str = "") -> None:
        self.context = zmq.Context()
        self.socket = self.context.socket(kind)
        self._authenticator: Any = None
        self._file: tuple[str, int] | None = None  # an ipc path that we have bound, and its inode
        usual = {zmq.LINGER: 0, zmq.MAXMSGSIZE: MAX_MESSAGE_BYTES, zmq.IPV6: "[" in address.url, **_KEEPALIVE}
        for option, value in [*usual.items(), *options.items()]:
            self.socket.set(option, value)
        self.watch = PeerWatch(self.socket)
        try:
            if address.keys:
                self._authenticator = load_keys(address.keys).secure(self.socket, server=address.bind)
            elif address.bind and not address.is_local:
                _log.warning(
                    "%s is open to other hosts, with no keys: anyone who can reach it can use it.", address
                )
            self.url = self._attach(address, in_use_hint)
        except BaseException:
            self.close()
            raise

    def _attach(self, address: Address, in_use_hint: str) -> str:
        if address.url.startswith("ipc://"):
            require_posix(f"the address {address}", "use tcp://127.0.0.1:PORT")
        path = address.url[6:] if address.bind and address.url.startswith("ipc://") else ""
        path = "" if path[:1] in ("@", "*") else path  # these two leave no file
        try:
            if path:
                _require_vacant(path)
            (self.socket.bind if address.bind else self.socket.connect)(address.url)
        except zmq.ZMQError as error:
            in_use = error.errno == zmq.EADDRINUSE
            cause = f"the address is in use{in_use_hint}" if in_use else zmq.strerror(error.errno or 0)
            raise InputError(
                f"cannot {'bind' if address.bind else 'connect to'} {address}: {cause}"
            ) from None
        self._file = (path, os.stat(path).st_ino) if path else None
        return self.socket.getsockopt_string(zmq.LAST_ENDPOINT) if address.bind else address.url

    def close(self, linger_ms: int = 0) -> None:
        """Close, giving queued messages this long to leave; -1 is for as long as they take."""
        if self.socket.closed:
            return
        self.watch.close()
        if self._authenticator:
            self._authenticator.stop()
        self.socket.close(linger=linger_ms)
        self.context.term()
        with contextlib.suppress(OSError):
            if self._file and os.stat(self._file[0]).st_ino == self._file[1]:
                os.unlink(self._file[0])


def _require_vacant(path: str) -> None:
    """ZeroMQ deletes whatever is at an ipc path. Only a socket that no one listens on may go."""
    if not os.path.lexists(path):
        return
    if not stat.S_ISSOCK(os.lstat(path).st_mode):
        raise InputError(f"cannot bind ipc://{path}: a file of that name exists, and would be deleted")
    # A connection of the wrong type is refused unseen by a live listener, and with an error of its own.
    with plain.socket(plain.AF_UNIX, plain.SOCK_DGRAM) as probe:
        if probe.connect_ex(path) != errno.ECONNREFUSED:
            raise zmq.ZMQError(errno.EADDRINUSE)


class PeerWatch:
    """Follows a socket's connections. Make it before the socket binds or connects."""

    def __init__(self, socket: Socket) -> None:
        self.connections = self.disconnections = 0
        self.descriptors: set[int] = set()  # of the peers that are connected now
        self._greeting: list[int] = []  # of those that have yet to shake hands
        self.abandoned = False  # ZeroMQ does not reconnect after an oversized or malformed message
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED | _OPENED
        self._watched, self.events = socket, socket.get_monitor_socket(events)

    @property
    def connected(self) -> bool:
        return bool(self.descriptors)

    @property
    def departures(self) -> int:
        """Of real peers: those that were refused do not count."""
        return self.connections - len(self.descriptors)

    def update(self) -> bool:
        """Take in what has happened, and say whether a peer has newly connected."""
        before = self.connections
        while self.events.poll(0):
            event, descriptor = struct.unpack("=HI", self.events.recv_multipart()[0])
            if event & _OPENED:
                self._greeting.append(descriptor)
            elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED and self._greeting:  # it names no descriptor
                self.connections += 1
                self.descriptors.add(self._greeting.pop())
            elif event == zmq.EVENT_DISCONNECTED:
                self.disconnections += 1
                self.descriptors.discard(descriptor)
                self._greeting = [other for other in self._greeting if other != descriptor]
            self.abandoned = event == zmq.EVENT_DISCONNECTED
        return self.connections > before

    def close(self) -> None:
        self._watched.disable_monitor()
        self.events.close(linger=0)
