"""The connections between the blocks of a graph.

Each input of a block binds a PULL socket, and the output that feeds it connects a PUSH socket. A block's
*stage*, which runs the block, has one `Inlet` for all of the inputs, and an `Outlet` for each output. The
sockets' queues are short, so a slow block stalls the blocks upstream of it.

A *port* here is an input's name, and not a TCP port. An input is *held back* if it is left unread because it
is far ahead of another input in sequence numbers. A `Pacer` (pacing.py) decides that.
"""

import secrets
import sys
import threading
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import zmq

from sparc_stream.runtime.frames import Frames, join, joinable
from sparc_stream.runtime.transport.frame_messages import FrameMessage, pack, serialise_frames, unpack
from sparc_stream.runtime.transport.pacing import Pacer
from sparc_stream.runtime.transport.sockets import Context, Socket

TRANSPORTS = ("inproc", "ipc", "tcp")
POLL_MS = 50  # how soon a waiting block notices that the graph has been stopped

_QUEUED_MESSAGES = 2  # ZeroMQ's high-water mark at each end of a connection
_SYSTEM_BUFFER_BYTES = 2**18  # the operating system's buffer at each end of a TCP connection
# Larger batches are not joined: the copying saves no time, and the allocator keeps their memory.
_LARGEST_JOINED_BYTES = 2**19
_END_OF_STREAM = serialise_frames(FrameMessage(None, None))

# Plain numbers are quicker than pyzmq's enumerations. A PULL socket's EVENTS is nonzero if a message waits.
_EVENTS = int(zmq.EVENTS)
_MORE_PARTS = int(zmq.SNDMORE)


class Aborted(Exception):
    """Unwinds a block's thread when its flowgraph is abandoned."""


class Arrival(NamedTuple):
    port: str
    frames: Frames


class Inlet:
    """A block's inputs, each bound to a fresh address. An input that is far ahead of another is not read.

    Args:
        context: The ZeroMQ context of this process's stages.
        transport: "inproc", "ipc" or "tcp".
        ports: The names of the inputs.
        sharing_a_source: The inputs that have a source in common with another input. See `Pacer`.
        aborted: Once this event is set, `receive` raises `Aborted`.
    """

    def __init__(
        self,
        context: Context,
        transport: str,
        ports: list[str],
        sharing_a_source: Collection[str],
        aborted: threading.Event,
    ) -> None:
        self.open_ports = list(ports)  # the inputs whose streams have not ended
        self.addresses: dict[str, str] = {}
        self.pacer = Pacer(ports, sharing_a_source)
        self._aborted = aborted
        self._sockets = {port: _open(context, zmq.PULL) for port in ports}
        self._messages_received = dict.fromkeys(ports, 0)
        # By input, a batch that was read but could not be joined to the one before. None is a stream's end.
        self._read_ahead: dict[str, Frames | None] = {}
        for port, socket in self._sockets.items():
            socket.bind(_fresh_address(transport))
            self.addresses[port] = socket.getsockopt_string(zmq.LAST_ENDPOINT)

    @property
    def sockets(self) -> list[Socket]:
        """The open inputs' sockets, for a caller that polls them together with sockets of its own.

        The caller must try `receive` first, since a batch that has been read ahead is in no socket.
        """
        return [self._sockets[port] for port in self.open_ports]

    @property
    def has_more(self) -> bool:
        return bool(self._read_ahead) or any(socket.get(_EVENTS) for socket in self.sockets)

    def check_aborted(self) -> None:
        if self._aborted.is_set():
            raise Aborted

    def receive(self, most: int, wait: bool) -> Arrival | None:
        """Return the batches that wait on one input, joined into one of up to `most` frames if they fit.

        Returns None if no frames came, or if an input ended. With `wait`, it waits for POLL_MS at most.
        """
        self.check_aborted()
        try:
            if self._read_ahead:
                port, first = self._read_ahead.popitem()
            else:
                port = self._choose_port(wait)
                first = self._read(port)
        except zmq.Again:
            return None
        if first is None:
            self.open_ports.remove(port)
            return None
        frames = self._join_waiting(port, first, most)
        if len(self._sockets) > 1:
            self.pacer.add(port, frames)
        return Arrival(port, frames)

    def awaited_and_held(self) -> tuple[dict[str, int], dict[str, int]]:
        """Describe the open inputs, so that execution/deadlocks.py can look for a deadlock.

        Returns:
            Two dicts by the input's address. `awaited` has the inputs that are being read, each with its
            count of messages so far. `held` has those that are held back, each with the sequence number that
            it has reached.
        """
        awaited: dict[str, int] = {}
        held: dict[str, int] = {}
        held_back = self.pacer.held_back(self.open_ports)
        for port in self.open_ports:
            if port in held_back:
                held[self.addresses[port]] = held_back[port]
            else:
                awaited[self.addresses[port]] = self._messages_received[port]
        return awaited, held

    def close(self) -> None:
        for socket in self._sockets.values():
            socket.close()

    def _choose_port(self, wait: bool) -> str:
        """The input to read next. Raises `zmq.Again` if none has a message."""
        if len(self._sockets) == 1 and wait:
            return self.open_ports[0]  # the socket's own timeout does the waiting, with fewer system calls
        held = self.pacer.held_back(self.open_ports)
        ports: dict[Any, str] = {self._sockets[port]: port for port in self.open_ports if port not in held}
        ready = zmq.zmq_poll([(socket, zmq.POLLIN) for socket in ports], POLL_MS if wait else 0)
        if not ready:
            raise zmq.Again
        # Prefer the last input, which is a sink's `reference` if it has one. That input brings the
        # original frames, which the sink should have in hand before it gets the decoded ones to compare.
        last_socket, _ = ready[-1]
        return ports[last_socket]

    def _join_waiting(self, port: str, first: Frames, most: int) -> Frames:
        """Extend a batch with those that are already queued behind it."""
        batches = [first]
        count = len(first)
        while count < most and first.data.nbytes < _LARGEST_JOINED_BYTES and self._sockets[port].get(_EVENTS):
            more = self._read(port)
            if more is None or count + len(more) > most or not joinable(first, more):
                self._read_ahead[port] = more
                break
            batches.append(more)
            count += len(more)
        return join(batches)

    def _read(self, port: str) -> Frames | None:
        """The next batch, or None at the end of the stream."""
        socket = self._sockets[port]
        header = socket.recv()
        self._messages_received[port] += 1
        if header == _END_OF_STREAM[0]:
            return None
        # Sending made a copy for this input alone, so its block may write to ZeroMQ's own buffers.
        buffers = [socket.recv(copy=False)]
        while buffers[-1].more:
            buffers.append(socket.recv(copy=False))
        return unpack(header, buffers)


class Outlet:
    """One output of a block. Every input that it is connected to gets every frame.

    While the queue to an input is full, `on_full` is called with that input's address every POLL_MS.
    """

    def __init__(self, context: Context, aborted: threading.Event, on_full: Callable[[str], None]) -> None:
        self.frames_sent = 0
        self.messages_sent: dict[str, int] = {}  # by address
        self._context = context
        self._aborted = aborted
        self._on_full = on_full
        self._sockets: dict[str, Socket] = {}

    def connect(self, addresses: list[str]) -> None:
        for address in addresses:
            self.messages_sent[address] = 0
            self._sockets[address] = _open(self._context, zmq.PUSH)
            self._sockets[address].connect(address)

    def send(self, frames: Frames) -> None:
        self.frames_sent += len(frames)
        self._send_to_all(pack(frames))

    def end(self) -> None:
        self._send_to_all(_END_OF_STREAM)

    def close(self) -> None:
        for socket in self._sockets.values():
            socket.close()

    def _send_to_all(self, parts: list[Any]) -> None:
        for address, socket in self._sockets.items():
            while not self._try_to_send(socket, parts):
                self._on_full(address)
            self.messages_sent[address] += 1

    def _try_to_send(self, socket: Socket, parts: list[Any]) -> bool:
        """Send a message, or return False if the queue stays full for POLL_MS.

        Only the first part can time out: once ZeroMQ has accepted that part, it accepts the rest.
        """
        if self._aborted.is_set():
            raise Aborted
        try:
            for part in parts[:-1]:  # `send_multipart` is several times slower
                socket.send(part, _MORE_PARTS)
            socket.send(parts[-1])
        except zmq.Again:
            return False
        return True


def _open(context: Context, kind: int) -> Socket:
    socket = context.socket(kind)
    socket.linger = 0
    socket.hwm = _QUEUED_MESSAGES
    socket.sndtimeo = POLL_MS
    socket.rcvtimeo = POLL_MS
    socket.sndbuf = _SYSTEM_BUFFER_BYTES
    socket.rcvbuf = _SYSTEM_BUFFER_BYTES
    return socket


def _fresh_address(transport: str) -> str:
    if transport == "tcp":
        return "tcp://127.0.0.1:*"
    name = f"sparc-stream-{secrets.token_hex(12)}"
    if transport == "inproc":
        return f"inproc://{name}"
    return f"ipc://@{name}" if sys.platform == "linux" else "ipc://*"  # an abstract socket leaves no file
