"""Sockets that face other programs: opening them with clear errors, and watching their peers.

A *peer* is the other program's socket. `OpenSocket` serves io/sockets, the remote workers and the monitors.
ZeroMQ hides connections from its users, so a `PeerWatch` follows them through the socket's monitor events.
"""

import contextlib
import errno
import logging
import os
import socket as system_socket
import stat
import struct
from collections.abc import Mapping
from typing import Any, NamedTuple

import zmq

from sparc_stream.base.hosts import require_posix
from sparc_stream.errors import InputError
from sparc_stream.formats.endpoint import Address
from sparc_stream.runtime.transport.keys import load_keys

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]
Options = Mapping[int, int | bytes]

MAX_MESSAGE_BYTES = 2**26  # by default, ZeroMQ disconnects a peer that sends a larger part of a message

# The operating system probes a connection after 5 s of silence, and then 5 times in all, 2 s apart. So it
# drops the connection 15 s after the other host has vanished.
_KEEPALIVE = {
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 5,
    zmq.TCP_KEEPALIVE_INTVL: 2,
    zmq.TCP_KEEPALIVE_CNT: 5,
}
_OPENED = zmq.EVENT_CONNECTED | zmq.EVENT_ACCEPTED
_WATCHED = _OPENED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
_EVENT = struct.Struct("=HI")  # an event's kind, and the connection's file descriptor

_log = logging.getLogger(__name__)


class _SocketFile(NamedTuple):
    """The file that binding an ipc address has made."""

    path: str
    inode: int


class OpenSocket:
    """A bound or connected socket. It has a context of its own, so closing it affects no other socket.

    Args:
        address: Where to bind or connect, and with which keys.
        kind: The socket's type, such as `zmq.PULL`.
        options: Socket options, which override our defaults.
        in_use_hint: Text to append to the error if the address is in use.
    """

    def __init__(self, address: Address, kind: int, options: Options, *, in_use_hint: str = "") -> None:
        self.context = zmq.Context()
        self.socket = self.context.socket(kind)
        self._authenticator: Any = None
        self._file: _SocketFile | None = None
        is_ipv6 = "[" in address.url
        defaults = {zmq.LINGER: 0, zmq.MAXMSGSIZE: MAX_MESSAGE_BYTES, zmq.IPV6: is_ipv6, **_KEEPALIVE}
        for option, value in [*defaults.items(), *options.items()]:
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
        """Bind or connect. Returns the URL, with any wildcard in it resolved."""
        if address.url.startswith("ipc://"):
            require_posix(f"the address {address}", "use tcp://127.0.0.1:PORT")
        path = _file_made_by(address)
        try:
            if path:
                _require_vacant(path)
            if address.bind:
                self.socket.bind(address.url)
            else:
                self.socket.connect(address.url)
        except zmq.ZMQError as error:
            action = "bind" if address.bind else "connect to"
            in_use = error.errno == zmq.EADDRINUSE
            cause = f"the address is in use{in_use_hint}" if in_use else zmq.strerror(error.errno or 0)
            raise InputError(f"cannot {action} {address}: {cause}") from None
        if path:
            self._file = _SocketFile(path, os.stat(path).st_ino)
        return self.socket.getsockopt_string(zmq.LAST_ENDPOINT) if address.bind else address.url

    def close(self, linger_ms: int = 0) -> None:
        """Close the socket, giving queued messages `linger_ms` to leave. With -1 there is no limit."""
        if self.socket.closed:
            return
        self.watch.close()
        if self._authenticator:
            self._authenticator.stop()
        self.socket.close(linger=linger_ms)
        self.context.term()
        with contextlib.suppress(OSError):
            # Another program may have bound the same path since, and its file must stay.
            if self._file and os.stat(self._file.path).st_ino == self._file.inode:
                os.unlink(self._file.path)


def _file_made_by(address: Address) -> str | None:
    """The path of the file that opening this address makes, if it makes one."""
    if not (address.bind and address.url.startswith("ipc://")):
        return None
    path = address.url.removeprefix("ipc://")
    if path.startswith(("@", "*")):  # an abstract socket, or a name that ZeroMQ chooses and removes
        return None
    return path


def _require_vacant(path: str) -> None:
    """Refuse an ipc path that holds anything but a socket on which no program listens.

    When ZeroMQ binds a path, it deletes whatever is there.
    """
    if not os.path.lexists(path):
        return
    if not stat.S_ISSOCK(os.lstat(path).st_mode):
        raise InputError(f"cannot bind ipc://{path}: a file of that name exists, and would be deleted")
    # The probe is a datagram socket on purpose: it cannot connect to ZeroMQ's stream socket, so a live
    # listener never sees it. The error is ECONNREFUSED if nothing listens, and a different one otherwise.
    with system_socket.socket(system_socket.AF_UNIX, system_socket.SOCK_DGRAM) as probe:
        if probe.connect_ex(path) != errno.ECONNREFUSED:
            raise zmq.ZMQError(errno.EADDRINUSE)


class PeerWatch:
    """Follows a socket's connections. Make the watch before the socket binds or connects.

    The attributes change only in `update`. To wait for a change, poll the socket `events`.
    """

    def __init__(self, socket: Socket) -> None:
        self.connections = 0  # handshakes that have succeeded
        self.disconnections = 0  # this includes the peers that were refused in the handshake
        self.descriptors: set[int] = set()  # the file descriptors of the peers that are connected now
        # Whether ZeroMQ has given the connection up, which shows as a disconnection with no later event.
        # Normally ZeroMQ at once reports a retry. After an oversized or malformed message it never retries.
        self.abandoned = False
        self.events = socket.get_monitor_socket(_WATCHED)
        self._socket = socket
        self._in_handshake: list[int] = []  # the file descriptors of connections still in their handshake

    @property
    def connected(self) -> bool:
        return bool(self.descriptors)

    @property
    def departures(self) -> int:
        """How many peers have connected and then left. Peers that were refused do not count."""
        return self.connections - len(self.descriptors)

    def update(self) -> bool:
        """Read the pending events, and return whether a peer has newly connected."""
        before = self.connections
        while self.events.poll(0):
            event, descriptor = _EVENT.unpack(self.events.recv_multipart()[0])
            if event & _OPENED:
                self._in_handshake.append(descriptor)
            elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED and self._in_handshake:
                # This event names no descriptor, so take the connection that opened last.
                self.connections += 1
                self.descriptors.add(self._in_handshake.pop())
            elif event == zmq.EVENT_DISCONNECTED:
                self.disconnections += 1
                self.descriptors.discard(descriptor)
                self._in_handshake = [other for other in self._in_handshake if other != descriptor]
            self.abandoned = event == zmq.EVENT_DISCONNECTED
        return self.connections > before

    def close(self) -> None:
        self._socket.disable_monitor()
        self.events.close(linger=0)
