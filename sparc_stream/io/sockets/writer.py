"""Items to GNU Radio's ZeroMQ sources, or to srsRAN's receiver."""

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.formats.endpoint import SocketEndpoint
from sparc_stream.formats.pdu import serialise_pdu
from sparc_stream.formats.tags import Tag, serialise_header
from sparc_stream.io.base import Writer
from sparc_stream.io.sockets.messages import swap_iq
from sparc_stream.io.sockets.sender import TrackedSender

_MOST_ITEMS = 2**16  # in a stream message; well within what srsRAN accepts


class SocketWriter(Writer):
    """Waits for an absent or slow peer. Once `stopping` is set it gives up, and counts what it drops."""

    def __init__(self, endpoint: SocketEndpoint, faults: FaultLog, stopping: threading.Event) -> None:
        self._endpoint, self._sender = endpoint, TrackedSender(endpoint, faults, stopping)
        self._vlen = endpoint.vlen or 1
        self._offset = 0  # in vectors
        self._held: Array | None = None  # items that do not fill a vector yet
        self._tags: list[Tag] = []  # of those

    def write(self, items: Array, metadata: Mapping[str, Any]) -> None:
        self._sender.carry(1, lambda: self._write(items, metadata))

    def write_padding(self, items: Array, metadata: Mapping[str, Any]) -> None:
        self._sender.carry(0, lambda: self._write(items, metadata))

    def flush(self) -> None:
        if self._held is not None:
            self.write(np.zeros(self._vlen - len(self._held), self._held.dtype), {})

    def settle(self) -> None:
        self._sender.settle()

    def finish(self) -> None:
        self.flush()
        if self._endpoint.end:
            self._sender.carry(0, lambda: self._sender.offer(b""))
        self._sender.finish()

    def _write(self, items: Array, metadata: Mapping[str, Any]) -> None:
        if self._endpoint.pdu:
            self._sender.offer(serialise_pdu(metadata, swap_iq(items) if self._endpoint.swap_iq else items))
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
            part = items[: min(self._sender.await_demand(), max(_MOST_ITEMS // self._vlen, 1))]
            # The header shares a part with the items: in a part of its own, GNU Radio loses the tags.
            header = serialise_header(self._offset, tags if len(part) else []) if self._endpoint.tags else b""
            self._sender.send(header + part.tobytes())
            self._offset += len(part)
            items, tags = items[len(part) :], [] if len(part) else tags

    def close(self) -> None:
        self._sender.close()
