"""The PUSH/PULL sockets between blocks. Queues are short, so a slow block holds back those before it."""

import secrets
import sys
import threading
from collections.abc import Iterable
from typing import Any

import zmq

from sparc_stream.runtime import wire
from sparc_stream.runtime.frames import Frames, join, layout
from sparc_stream.runtime.sockets import Context, Socket

TRANSPORTS = ("inproc", "ipc", "tcp")
POLL_MS = 50  # how soon a waiting block notices that the graph has been stopped

_QUEUED_MESSAGES = 2  # at each end of a link
_KERNEL_BUFFER = 2**18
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
    """A block's inputs, bound to fresh addresses."""

    def __init__(
        self, context: Context, transport: str, ports: Iterable[str], aborted: threading.Event
    ) -> None:
        self._aborted = aborted
        self._poller = zmq.Poller()
        self._ports = {_open(context, zmq.PULL): port for port in ports}
        self._held: dict[Socket, Frames | None] = {}  # read ahead but not joined; None is the end
        self.addresses: dict[str, str] = {}
        for socket, port in self._ports.items():
            socket.bind(_fresh_address(transport))
            self.addresses[port] = socket.getsockopt_string(zmq.LAST_ENDPOINT)
            self._poller.register(socket, zmq.POLLIN)

    @property
    def ended(self) -> bool:
        return not self._poller.sockets

    @property
    def sockets(self) -> list[Socket]:
        """For a caller that waits on these and other sockets at once. It must call `receive` first."""
        return [socket for socket, _ in self._poller.sockets]

    def check_aborted(self) -> None:
        if self._aborted.is_set():
            raise Aborted

    def receive(self, most: int, wait_ms: int) -> tuple[str, Frames] | None:
        """A port and what waits there, joined up to `most` frames; None if no frames came in time."""
        self.check_aborted()
        try:
            socket = next(iter(self._held), None) or self._readable(wait_ms)
            first = self._held.pop(socket) if socket in self._held else self._read(socket)
        except zmq.Again:
            return None
        if first is None:
            self._poller.unregister(socket)
            return None
        waiting, count = [first], len(first)
        while count < most and socket.get(_EVENTS):
            more = self._read(socket)
            if more is None or count + len(more) > most or layout(more) != layout(first):
                self._held[socket] = more
                break
            waiting.append(more)
            count += len(more)
        return self._ports[socket], join(waiting)

    def _readable(self, wait_ms: int) -> Socket:
        if len(self._ports) == 1 and wait_ms == POLL_MS:
            return next(iter(self._ports))  # its own timeout does the waiting, with fewer system calls
        if ready := self._poller.poll(wait_ms):
            return ready[-1][0]  # a reference goes first, to be there when its frames arrive
        raise zmq.Again

    @staticmethod
    def _read(socket: Socket) -> Frames | None:
        header, data = socket.recv(), socket.recv(copy=False)
        return wire.unpack([header, data.buffer]) if header else None

    def close(self) -> None:
        for socket in self._ports:
            socket.close()


class Outlet:
    """A block's output. Every input that it is connected to gets every frame."""

    def __init__(self, context: Context, aborted: threading.Event) -> None:
        self._context, self._aborted = context, aborted
        self._sockets: list[Socket] = []

    def connect(self, address: str) -> None:
        socket = _open(self._context, zmq.PUSH)
        self._sockets.append(socket)
        socket.connect(address)

    def send(self, frames: Frames) -> None:
        self._send(wire.pack(frames))

    def end(self) -> None:
        self._send(_END)

    def _send(self, parts: list[Any]) -> None:
        for socket in self._sockets:
            while True:
                if self._aborted.is_set():
                    raise Aborted
                try:
                    socket.send(parts[0], _MORE)
                    break
                except zmq.Again:
                    continue
            socket.send(parts[1])  # once a first part is accepted, so is the rest

    def close(self) -> None:
        for socket in self._sockets:
            socket.close()
