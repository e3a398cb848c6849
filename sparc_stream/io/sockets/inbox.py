"""Messages from a peer that may be absent, misconfigured, restarted or gone."""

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
from sparc_stream.io.sockets.peer import LONELY_SECONDS, Peer
from sparc_stream.runtime.transport.sockets import MAX_MESSAGE_BYTES

Parsed = TypeVar("Parsed")

_ITEMS_WANTED = 2**16
_UNANSWERED_MS = 15_000  # after which a connection is given up if what we sent is not acknowledged

# A DEALER speaks REQ's protocol but may ask again, which it must if the server restarts.
_KINDS = {"pull": zmq.PULL, "sub": zmq.SUB, "req": zmq.DEALER}


class Inbox:
    """A bad message is counted and skipped. If good ones have several parts, the first has this `opening`."""

    def __init__(self, endpoint: SocketEndpoint, faults: FaultLog, opening: bytes | None = None) -> None:
        self._endpoint, self._faults, self._opening = endpoint, faults, opening
        self._unasked = self._ever_heard = False
        self._open()

    def _open(self) -> None:
        endpoint = self._endpoint
        options: dict[int, int | bytes] = {zmq.SUBSCRIBE: endpoint.key} if endpoint.pattern == "sub" else {}
        self._peer = Peer(
            endpoint, _KINDS[endpoint.pattern], self._faults, {zmq.TCP_MAXRT: _UNANSWERED_MS, **options}
        )
        self._silent_since = time.monotonic()
        self._poller = zmq.Poller()
        self._poller.register(self._peer.socket, zmq.POLLIN)
        self._poller.register(self._peer.watch.events, zmq.POLLIN)

    def receive(self, parse: Callable[[list[bytes]], Parsed]) -> Parsed | None:
        """What `parse` makes of the next message, or None if no good one came in a short while."""
        socket, watch = self._peer.socket, self._peer.watch
        ready = dict(self._poller.poll(int(WAIT_SECONDS * 1000)))
        if watch.events in ready:
            before = watch.disconnections
            self._unasked |= watch.update()
            self._faults.counts["disconnections"] += watch.disconnections - before
        parts = socket.recv_multipart() if socket in ready else None
        if self._endpoint.pattern == "req" and (parts or self._unasked):
            self._request()
        if ready:
            self._silent_since = time.monotonic()
        if parts:
            self._ever_heard = True
            try:
                return parse(parts[1:] if self._endpoint.pattern == "req" else self._without_key(parts))
            except InputError as error:
                self._faults.count("bad_messages", f"skipped: {error}")
        elif not ready:
            self._peer.explain_silence()
            if watch.abandoned and not self._endpoint.address.bind:
                self._reopen()
            elif time.monotonic() - self._silent_since > LONELY_SECONDS:
                self._prod()
        return None

    def _without_key(self, parts: list[bytes]) -> list[bytes]:
        wanted = self._endpoint.key
        keyless = len(parts) == 1 or (self._opening and parts[0].startswith(self._opening))
        if self._endpoint.pattern != "sub" or (keyless and not wanted):
            return parts
        found = parts[0][:40].decode(errors="replace")
        if not wanted:
            raise InputError(f"a message has the key {found!r}; add ?key=... here")
        if parts[0] != wanted or len(parts) == 1:  # ZeroMQ itself matches any prefix
            raise InputError(f"a message has the key {found!r}, not {wanted.decode()!r}")
        return parts[1:]

    def _prod(self) -> None:
        self._silent_since = time.monotonic()
        self._peer.ping()
        if self._endpoint.key and self._peer.watch.connected and not self._ever_heard:
            key = self._endpoint.key.decode()
            self._faults.warn(f"the publisher has sent nothing with the key {key!r}; is that its key?")

    def _request(self) -> None:
        self._unasked = True
        with contextlib.suppress(zmq.Again):
            # A message sink aborts its whole process on any count but 1.
            count = struct.pack("<I", 1 if self._endpoint.pdu else _ITEMS_WANTED)
            self._peer.socket.send_multipart([b"", count], zmq.NOBLOCK)
            self._unasked = False

    def _reopen(self) -> None:
        cause = f"{self._endpoint} is the wrong kind of socket, or has other keys"
        if self._peer.watch.connections:
            cause = f"skipped: {self._endpoint} sent more than {MAX_MESSAGE_BYTES:,} bytes at once"
        self._faults.count("bad_messages", cause)
        self._peer.close()
        self._open()

    def close(self) -> None:
        self._peer.close()
