"""Receiving ZeroMQ messages from a peer that may be absent, misconfigured, restarted or gone.

The *peer* is the other program's socket. `SocketReader` and the `ZmqSource` block each use an `Inbox`, and
give it their own parser. Our socket is of the endpoint's pattern: pull; sub, whose messages may start with a
*key* (ZeroMQ's topic); or req, which must ask for each message. A key has nothing to do with the *keys* that
encrypt a connection.
"""

import contextlib
import struct
import time
from collections.abc import Callable
from typing import TypeVar

import zmq

from sparc_stream.base.fault_log import FaultLog
from sparc_stream.errors import InputError
from sparc_stream.formats.endpoint import SocketEndpoint
from sparc_stream.io.base import WAIT_SECONDS
from sparc_stream.io.sockets.peer import SILENCE_SECONDS, PeerSocket
from sparc_stream.runtime.transport.sockets import MAX_MESSAGE_BYTES

Parsed = TypeVar("Parsed")

_ITEMS_WANTED = 2**16  # the number of items for which a req socket asks in each request
_UNANSWERED_MS = 15_000  # TCP drops a connection when our data goes unacknowledged for this long

# A DEALER speaks REQ's protocol, but can ask again before it has a reply, as it must if the peer restarts.
_SOCKET_TYPES = {"pull": zmq.PULL, "sub": zmq.SUB, "req": zmq.DEALER}


class Inbox:
    """Receives one endpoint's messages. A bad message is counted and skipped.

    On a sub socket, the first of several parts is normally the publisher's key. A caller that expects
    messages of several parts passes their first bytes as `opening`. A part with that start is not a key.
    """

    def __init__(self, endpoint: SocketEndpoint, faults: FaultLog, opening: bytes | None = None) -> None:
        self._endpoint = endpoint
        self._faults = faults
        self._opening = opening
        self._request_due = False  # a req socket must ask each new peer, and again after each reply
        self._ever_received = False
        self._open()

    def _open(self) -> None:
        endpoint = self._endpoint
        options: dict[int, int | bytes] = {zmq.TCP_MAXRT: _UNANSWERED_MS}
        if endpoint.pattern == "sub":
            options[zmq.SUBSCRIBE] = endpoint.key
        self._peer = PeerSocket(endpoint, _SOCKET_TYPES[endpoint.pattern], self._faults, options)
        self._silent_since = time.monotonic()
        self._poller = zmq.Poller()
        self._poller.register(self._peer.socket, zmq.POLLIN)
        self._poller.register(self._peer.watch.events, zmq.POLLIN)

    def receive(self, parse: Callable[[list[bytes]], Parsed]) -> Parsed | None:
        """Return `parse(parts)` for the next message, or None if no good one came within `WAIT_SECONDS`.

        `parse` marks a message as bad by raising InputError.
        """
        ready = dict(self._poller.poll(int(WAIT_SECONDS * 1000)))
        if self._peer.watch.events in ready:
            self._note_connection_events()
        parts = None
        if self._peer.socket in ready:
            parts = self._peer.socket.recv_multipart()
            self._ever_received = True
            self._request_due = True
        if self._endpoint.pattern == "req" and self._request_due:
            self._request()
        if not ready:
            self._handle_silence()
            return None

        self._silent_since = time.monotonic()
        if parts is None:
            return None
        try:
            return parse(self._without_envelope(parts))
        except InputError as error:
            self._faults.count("bad_messages", f"skipped: {error}")
            return None

    def _note_connection_events(self) -> None:
        watch = self._peer.watch
        disconnections_before = watch.disconnections
        has_new_peer = watch.update()
        if has_new_peer:
            self._request_due = True
        self._faults.counts["disconnections"] += watch.disconnections - disconnections_before

    def _without_envelope(self, parts: list[bytes]) -> list[bytes]:
        if self._endpoint.pattern == "req":
            return parts[1:]  # a reply starts with an empty part
        if self._endpoint.pattern == "sub":
            return self._without_key(parts)
        return parts

    def _without_key(self, parts: list[bytes]) -> list[bytes]:
        """Remove the publisher's key, or raise InputError if it is not the endpoint's key."""
        wanted = self._endpoint.key
        if not wanted and not self._has_key(parts):
            return parts
        found = parts[0][:40].decode(errors="replace")
        if not wanted:
            raise InputError(f"a message has the key {found!r}; add ?key=... here")
        if parts[0] != wanted or len(parts) == 1:  # ZeroMQ passes any key that starts with ours
            raise InputError(f"a message has the key {found!r}, not {wanted.decode()!r}")
        return parts[1:]

    def _has_key(self, parts: list[bytes]) -> bool:
        if self._opening and parts[0].startswith(self._opening):
            return False
        return len(parts) > 1

    def _request(self) -> None:
        """Ask for more data. If the request cannot be sent now, it stays due."""
        # GNU Radio's message sink, which sends PDUs, aborts its whole process on any count but 1.
        count = 1 if self._endpoint.pdu else _ITEMS_WANTED
        with contextlib.suppress(zmq.Again):
            self._peer.socket.send_multipart([b"", struct.pack("<I", count)], zmq.NOBLOCK)
            self._request_due = False

    def _handle_silence(self) -> None:
        """After a poll that brought nothing, warn of a likely mistake, and reopen or test the connection."""
        self._peer.explain_silence()
        if self._peer.watch.abandoned and not self._endpoint.address.bind:
            self._reopen()
        elif time.monotonic() - self._silent_since > SILENCE_SECONDS:
            self._silent_since = time.monotonic()
            self._peer.ping()
            self._warn_of_unused_key()

    def _warn_of_unused_key(self) -> None:
        if self._endpoint.key and self._peer.watch.connected and not self._ever_received:
            key = self._endpoint.key.decode()
            self._faults.warn(f"the publisher has sent nothing with the key {key!r}; is that its key?")

    def _reopen(self) -> None:
        """Open a new socket: ZeroMQ does not reconnect after a failed handshake or an oversized message."""
        if self._peer.watch.connections:
            cause = f"skipped: {self._endpoint} sent more than {MAX_MESSAGE_BYTES:,} bytes at once"
        else:
            cause = f"{self._endpoint} is the wrong kind of socket, or has other keys"
        self._faults.count("bad_messages", cause)
        self._peer.close()
        self._open()

    def close(self) -> None:
        self._peer.close()
