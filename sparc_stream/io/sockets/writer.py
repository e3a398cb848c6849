"""Writing items to GNU Radio's ZeroMQ sources, or to srsRAN's receiver.

Each `write` becomes one PDU if the endpoint has the option `pdu`. Otherwise the items are sent as a stream,
in messages that have a tag header if the endpoint has the option `tags`.

An *item* is a byte or a sample. A *tag* is GNU Radio's key and value at one position in the stream, and a
*PDU* is its packet of items with metadata.
"""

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

_MOST_ITEMS = 2**16  # the most items in one message of a stream; well within what srsRAN accepts


class SocketWriter(Writer):
    """Writes to a socket, and waits if the program at the other end is absent or slow.

    Once `stopping` is set, the writer soon gives up waiting, and counts the frames that it drops.

    GNU Radio's stream blocks take only whole vectors of `vlen` items, so a remainder is held back until the
    next write or `flush`.
    """

    def __init__(self, endpoint: SocketEndpoint, faults: FaultLog, stopping: threading.Event) -> None:
        self._endpoint = endpoint
        self._sender = TrackedSender(endpoint, faults, stopping)
        self._vlen = endpoint.vlen or 1
        self._offset = 0  # the number of vectors sent so far
        self._held: Array | None = None  # items that do not fill a vector yet
        self._held_tags: list[Tag] = []  # tags that are to be sent with the next vector

    def write(self, items: Array, metadata: Mapping[str, Any]) -> None:
        self._sender.carry(frames=1, send=lambda: self._write(items, metadata))

    def write_padding(self, items: Array, metadata: Mapping[str, Any]) -> None:
        self._sender.carry(frames=0, send=lambda: self._write(items, metadata))

    def flush(self) -> None:
        if self._held is not None:
            self.write(np.zeros(self._vlen - len(self._held), self._held.dtype), {})

    def settle(self) -> None:
        self._sender.settle()

    def finish(self) -> None:
        self.flush()
        if self._endpoint.end:  # an empty message marks the end of the stream
            self._sender.carry(frames=0, send=lambda: self._sender.offer(b""))
        self._sender.finish()

    def _write(self, items: Array, metadata: Mapping[str, Any]) -> None:
        if self._endpoint.pdu:
            self._write_pdu(items, metadata)
        else:
            self._write_stream(items, metadata)

    def _write_pdu(self, items: Array, metadata: Mapping[str, Any]) -> None:
        if self._endpoint.swap_iq:
            items = swap_iq(items)
        self._sender.offer(serialise_pdu(metadata, items))

    def _write_stream(self, items: Array, metadata: Mapping[str, Any]) -> None:
        self._held_tags += [Tag(self._offset, key, value) for key, value in metadata.items()]
        if self._held is not None:
            items = np.concatenate([self._held, items])
        sendable = len(items) // self._vlen * self._vlen
        self._held = items[sendable:] if sendable < len(items) else None
        if sendable:
            tags = self._held_tags
            self._held_tags = []
            self._write_vectors(items[:sendable].reshape(-1, self._vlen), tags)

    def _write_vectors(self, vectors: Array, tags: list[Tag]) -> None:
        """Send an array of shape (vectors, vlen), in messages of the sizes that the peer takes.

        The tags go with the first message that holds any vectors.
        """
        most_vectors = max(_MOST_ITEMS // self._vlen, 1)
        while len(vectors):
            count = min(self._sender.await_demand(), most_vectors)
            if count == 0:  # even a request for nothing must be answered
                self._send_message(vectors[:0], tags=[])
                continue
            self._send_message(vectors[:count], tags)
            vectors = vectors[count:]
            tags = []

    def _send_message(self, vectors: Array, tags: list[Tag]) -> None:
        # The header and the items are one part of the message. If they are two, GNU Radio loses the tags.
        header = serialise_header(self._offset, tags) if self._endpoint.tags else b""
        self._sender.send(header + vectors.tobytes())
        self._offset += len(vectors)

    def close(self) -> None:
        self._sender.close()
