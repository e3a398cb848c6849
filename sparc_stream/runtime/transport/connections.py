"""The PUSH/PULL sockets between blocks. Queues are short, so a slow block holds back those before it."""

import secrets
import sys
import threading
from collections.abc import Callable, Collection
from typing import Any

import zmq

from sparc_stream.runtime.frames import Frames, join, joinable
from sparc_stream.runtime.transport import wire
from sparc_stream.runtime.transport.pacing import Pacer
from sparc_stream.runtime.transport.sockets import Context, Socket

TRANSPORTS = ("inproc", "ipc", "tcp")
POLL_MS = 50  # how soon a waiting block notices that the graph has been stopped

_QUEUED_MESSAGES = 2  # at each end of a link
_KERNEL_BUFFER = 2**18
_WORTH_JOINING = 2**19  # bytes. Copying larger batches saves no time, and the allocator keeps their memory
_END = [b"", b""]
_EVENTS, _MORE = int(zmq.EVENTS), int(zmq.SNDMORE)  # plain numbers are quicker than enumerations


class Aborted(Exception):
    """Unwinds a block's thread when its flowgraph is abandoned."""


def _open(context: Context, kind: int) -> Socket:
    socket = context.socket(kind)
    socket.linger, socket.hwm = 0, _QUEUED_MESSAGES
    socket.sndtimeo = socket.rcvtimeo = POLL_MS
    socket.sndbuf = socket.rcvbuf = _KERNEL_BUFFER
    return socket


def _fresh_address(transport: str) -> str:
    if transport == "tcp":
        return "tcp://127.0.0.1:*"
    name = f"sparc-stream-{secrets.token_hex(12)}"
    if transport == "inproc":
        return f"inproc://{name}"
    return f"ipc://@{name}" if sys.platform == "linux" else "ipc://*"  # an abstract socket leaves no file


class Inlet:
    """A block's inputs, bound to fresh addresses. One that has run far ahead of another is not read."""

    def __init__(
        self,
        context: Context,
        transport: str,
        ports: list[str],
        sharing_a_source: Collection[str],
        aborted: threading.Event,
    ) -> None:
        self.open_ports = list(ports)
        self.addresses: dict[str, str] = {}
        self.pacer = Pacer(ports, sharing_a_source)
        self._aborted = aborted
        self._sockets = {port: _open(context, zmq.PULL) for port in ports}
        self._messages = dict.fromkeys(ports, 0)
        self._read_ahead: dict[str, Frames | None] = {}  # and not joined to a batch; None is the end
        for port, socket in self._sockets.items():
            socket.bind(_fresh_address(transport))
            self.addresses[port] = socket.getsockopt_string(zmq.LAST_ENDPOINT)

    @property
    def sockets(self) -> list[Socket]:
        """For a caller that waits on these and other sockets at once. It must call `receive` first."""
        return [self._sockets[port] for port in self.open_ports]

    @property
    def has_more(self) -> bool:
        return bool(self._read_ahead) or any(socket.get(_EVENTS) for socket in self.sockets)

    def check_aborted(self) -> None:
        if self._aborted.is_set():
            raise Aborted

    def receive(self, most: int, wait: bool) -> tuple[str, Frames] | None:
        """A port and what waits there, joined up to `most` frames; None if no frames came."""
        self.check_aborted()
        try:
            if self._read_ahead:
                port, first = self._read_ahead.popitem()
            else:
                port = self._readable(wait)
                first = self._read(port)
        except zmq.Again:
            return None
        if first is None:
            self.open_ports.remove(port)
            return None
        frames = self._joined(port, first, most)
        if len(self._sockets) > 1:
            self.pacer.add(port, frames)
        return port, frames

    def awaited_and_held(self) -> tuple[dict[str, int], dict[str, int]]:
        """The inputs that are read and those that are held back, as a `Wait` lists them."""
        held = self.pacer.held_back(self.open_ports)
        awaited = {self.addresses[port]: self._messages[port] for port in self.open_ports if port not in held}
        return awaited, {self.addresses[port]: number for port, number in held.items()}

    def _joined(self, port: str, first: Frames, most: int) -> Frames:
        batches = [first]
        count = len(first)
        while count < most and first.data.nbytes < _WORTH_JOINING and self._sockets[port].get(_EVENTS):
            more = self._read(port)
            if more is None or count + len(more) > most or not joinable(first, more):
                self._read_ahead[port] = more
                break
            batches.append(more)
            count += len(more)
        return join(batches)

    def _readable(self, wait: bool) -> str:
        if len(self._sockets) == 1 and wait:
            return self.open_ports[0]  # its own timeout does the waiting, with fewer system calls
        held = self.pacer.held_back(self.open_ports)
        wanted: dict[Any, str] = {self._sockets[port]: port for port in self.open_ports if port not in held}
        if ready := zmq.zmq_poll([(socket, zmq.POLLIN) for socket in wanted], POLL_MS if wait else 0):
            last_socket, _ = ready[-1]  # a reference goes first, to be there when its frames arrive
            return wanted[last_socket]
        raise zmq.Again

    def _read(self, port: str) -> Frames | None:
        header = self._sockets[port].recv(copy=False).buffer
        data = self._sockets[port].recv(copy=False).buffer
        self._messages[port] += 1
        return wire.unpack([header, data]) if header else None

    def close(self) -> None:
        for socket in self._sockets.values():
            socket.close()


class Outlet:
    """A block's output. Every input that it is connected to gets every frame.

    While one of them takes nothing, `on_full` is called with its address now and then.
    """

    def __init__(self, context: Context, aborted: threading.Event, on_full: Callable[[str], None]) -> None:
        self.frames = 0
        self.messages: dict[str, int] = {}  # sent to each address
        self._context = context
        self._aborted = aborted
        self._on_full = on_full
        self._sockets: dict[str, Socket] = {}

    def connect(self, addresses: list[str]) -> None:
        for address in addresses:
            self.messages[address] = 0
            self._sockets[address] = _open(self._context, zmq.PUSH)
            self._sockets[address].connect(address)

    def send(self, frames: Frames) -> None:
        self.frames += len(frames)
        self._send(*wire.pack(frames))

    def end(self) -> None:
        self._send(*_END)

    def _send(self, header: bytes, data: Any) -> None:
        for address, socket in self._sockets.items():
            while not self._accepts(socket, header):
                self._on_full(address)
            socket.send(data)  # once a first part is accepted, so is the rest
            self.messages[address] += 1

    def _accepts(self, socket: Socket, header: bytes) -> bool:
        if self._aborted.is_set():
            raise Aborted
        try:
            socket.send(header, _MORE)
        except zmq.Again:
            return False
        return True

    def close(self) -> None:
        for socket in self._sockets.values():
            socket.close()
