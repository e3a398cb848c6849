"""Items to GNU Radio's ZeroMQ sources, or to srsRAN's receiver."""

import contextlib
import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
import zmq

from sparc_stream.arrays import Array
from sparc_stream.edges.base import WAIT_SECONDS, Writer
from sparc_stream.edges.messages import swap_iq
from sparc_stream.edges.peer import Peer
from sparc_stream.faults import Faults
from sparc_stream.formats.endpoint import SocketEndpoint
from sparc_stream.formats.pdu import serialise_pdu
from sparc_stream.formats.tags import Tag, serialise_header

_MOST_ITEMS = 2**16  # in a stream message; well within what srsRAN accepts
_WAIT_MS = int(WAIT_SECONDS * 1000)

# An XPUB is a PUB that can tell whether anyone listens, and can wait instead of dropping.
_KINDS = {"push": zmq.PUSH, "pub": zmq.XPUB, "rep": zmq.REP}


class SocketWriter(Writer):
    """Waits for an absent or slow peer. Once `stopping` is set it gives up, and counts what it drops."""

    def __init__(self, endpoint: SocketEndpoint, faults: Faults, stopping: threading.Event) -> None:
        self._endpoint, self._faults, self._stopping = endpoint, faults, stopping
        options: dict[int, int | bytes] = {zmq.SNDTIMEO: _WAIT_MS, zmq.IMMEDIATE: 1}
        if endpoint.pattern == "pub":
            options = {zmq.SNDTIMEO: _WAIT_MS, zmq.XPUB_NODROP: 1}
        self._peer = Peer(endpoint, _KINDS[endpoint.pattern], faults, options)
        self._subscriptions: set[bytes] = set()
        self._vlen = endpoint.vlen or 1
        self._offset = 0  # in vectors
        self._held: Array | None = None  # items that do not fill a vector yet
        self._tags: list[Tag] = []  # of those
        self._waits_left = 20  # after the stop, in all

    def write(self, items: Array, metadata: Mapping[str, Any]) -> None:
        try:
            self._write(items, metadata)
        except TimeoutError:
            self._faults.count("undelivered_frames", f"stopped while {self._endpoint} was not taking data")

    def write_padding(self, items: Array, metadata: Mapping[str, Any]) -> None:
        with contextlib.suppress(TimeoutError):
            self._write(items, metadata)

    def flush(self) -> None:
        if self._held is not None:
            self.write(np.zeros(self._vlen - len(self._held), self._held.dtype), {})

    def _write(self, items: Array, metadata: Mapping[str, Any]) -> None:
        if self._endpoint.pdu:
            self._await_demand()
            self._send(serialise_pdu(metadata, swap_iq(items) if self._endpoint.swap_iq else items))
            return
        self._tags += [Tag(self._offset, key, value) for key, value in metadata.items()]
        items = items if self._held is None else np.concatenate([self._held, items])
        whole = len(items) // self._vlen * self._vlen
        self._held = items[whole:] if whole < len(items) else None
        if whole:
            tags, self._tags = self._tags, []
            self._write_vectors(items[:whole].reshape(-1, self._vlen), tags)

    def _write_vectors(self, items: Array, tags: list[Tag]) -> None:
        while len(items):
            part = items[: min(self._await_demand(), max(_MOST_ITEMS // self._vlen, 1))]
            # The header shares a part with the items: in a part of its own, GNU Radio loses the tags.
            header = serialise_header(self._offset, tags if len(part) else []) if self._endpoint.tags else b""
            self._send(header + part.tobytes())
            self._offset += len(part)
            items, tags = items[len(part) :], [] if len(part) else tags

    def _await_demand(self) -> int:
        """Wait until someone wants data, and return how many vectors at most."""
        socket = self._peer.socket
        if self._endpoint.pattern == "rep":
            while not socket.poll(_WAIT_MS):
                self._keep_waiting()
            request = socket.recv_multipart()[0]
            if len(request) >= 4:  # GNU Radio says how many; srsRAN's single byte means any number
                return min(int.from_bytes(request[:4], "little"), _MOST_ITEMS)
        elif self._endpoint.pattern == "pub":
            while socket.poll(0 if self._subscribed() else _WAIT_MS) or not self._subscribed():
                if socket.poll(0):
                    news = socket.recv()
                    (self._subscriptions.add if news[:1] == b"\x01" else self._subscriptions.discard)(
                        news[1:]
                    )
                else:
                    self._keep_waiting()
        return _MOST_ITEMS

    def _subscribed(self) -> bool:
        return any(self._endpoint.key.startswith(prefix) for prefix in self._subscriptions)

    def _send(self, message: bytes) -> None:
        self._peer.watch.update()
        while True:
            try:
                self._peer.socket.send_multipart(
                    [self._endpoint.key, message] if self._endpoint.key else [message]
                )
                return
            except zmq.Again:
                self._keep_waiting()

    def _keep_waiting(self) -> None:
        self._waits_left -= self._stopping.is_set()
        if self._waits_left < 0:
            raise TimeoutError
        self._peer.watch.update()
        self._peer.explain_silence()
        if self._subscriptions and not self._subscribed():
            self._faults.warn(f"the subscribers of {self._endpoint} want another key")

    def finish(self) -> None:
        self.flush()
        self._peer.close(linger_ms=-1)

    def close(self) -> None:
        self._peer.close()
