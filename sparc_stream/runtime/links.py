"""The PUSH/PULL sockets between blocks. Queues are short, so a slow block holds back those before it."""

import math
import secrets
import sys
import threading
from typing import Any

import zmq

from sparc_stream.runtime import wire
from sparc_stream.runtime.frames import Frames, join, layout
from sparc_stream.runtime.sockets import Context, Socket

TRANSPORTS = ("inproc", "ipc", "tcp")
POLL_MS = 50  # how soon a waiting block notices that the graph has been stopped

_QUEUED_MESSAGES = 2  # at each end of a link
_KERNEL_BUFFER = 2**18
_LEAD_BYTES = 2**24  # by which one source's frames may run ahead of another's at a block that both feed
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
    """A block's inputs, bound to fresh addresses.

    Inputs that share a source are a family. They are always read: holding one back would stop that source,
    and with it the others. A slow branch holds them all back in any case. But a family that has run ahead
    of another waits for it, and so holds its own sources back.
    """

    def __init__(
        self,
        context: Context,
        transport: str,
        ports: list[str],
        families: list[list[str]],
        aborted: threading.Event,
    ) -> None:
        self._aborted, self._families = aborted, families
        self._sockets = {port: _open(context, zmq.PULL) for port in ports}
        self._held: dict[str, Frames | None] = {}  # read ahead but not joined; None is the end
        self._latest = dict.fromkeys(ports, -math.inf)  # sequence numbers
        self._lead = dict.fromkeys(ports, 0)  # the frames that it may be ahead by
        self.open_ports = list(ports)
        self.addresses: dict[str, str] = {}
        for port, socket in self._sockets.items():
            socket.bind(_fresh_address(transport))
            self.addresses[port] = socket.getsockopt_string(zmq.LAST_ENDPOINT)

    @property
    def sockets(self) -> list[Socket]:
        """For a caller that waits on these and other sockets at once. It must call `receive` first."""
        return [self._sockets[port] for port in self.open_ports]

    def check_aborted(self) -> None:
        if self._aborted.is_set():
            raise Aborted

    def receive(self, most: int, wait: bool) -> tuple[str, Frames] | None:
        """A port and what waits there, joined up to `most` frames; None if no frames came."""
        self.check_aborted()
        try:
            socket = self._sockets[port := next(iter(self._held), None) or self._readable(wait)]
            first = self._held.pop(port) if port in self._held else self._read(socket)
        except zmq.Again:
            return None
        if first is None:
            self.open_ports.remove(port)
            return None
        waiting, count = [first], len(first)
        while count < most and socket.get(_EVENTS):
            more = self._read(socket)
            if more is None or count + len(more) > most or layout(more) != layout(first):
                self._held[port] = more
                break
            waiting.append(more)
            count += len(more)
        if len(self._families) > 1:
            self._lead[port] = _LEAD_BYTES // first._frame_bytes
            self._latest[port] = int(waiting[-1].sequence[-1])
        return port, join(waiting)

    def _readable(self, wait: bool) -> str:
        if len(self._sockets) == 1 and wait:
            return self.open_ports[0]  # its own timeout does the waiting, with fewer system calls
        wanted: dict[Any, str] = {self._sockets[port]: port for port in self._wanted()}
        if ready := zmq.zmq_poll([(socket, zmq.POLLIN) for socket in wanted], POLL_MS * wait):
            return wanted[ready[-1][0]]  # a reference goes first, to be there when its frames arrive
        raise zmq.Again

    def _wanted(self) -> list[str]:
        live = [[port for port in family if port in self.open_ports] for family in self._families]
        places = [(ports, max(self._latest[port] for port in ports)) for ports in live if ports]
        last = min((place for _, place in places), default=0)
        # A family that has sent nothing yet is taken to start at 0.
        behind = [
            ports
            for ports, place in places
            if place - max(last, 0) <= min(self._lead[port] for port in ports)
        ]
        return [port for port in self.open_ports if any(port in ports for ports in behind)]

    @staticmethod
    def _read(socket: Socket) -> Frames | None:
        header, data = socket.recv(), socket.recv(copy=False)
        return wire.unpack([header, data.buffer]) if header else None

    def close(self) -> None:
        for socket in self._sockets.values():
            socket.close()


class Outlet:
    """A block's output. Every input that it is connected to gets every frame."""

    def __init__(self, context: Context, aborted: threading.Event) -> None:
        self.frames = 0
        self._context, self._aborted = context, aborted
        self._sockets: list[Socket] = []

    def connect(self, addresses: list[str]) -> None:
        for address in addresses:
            self._sockets.append(_open(self._context, zmq.PUSH))
            self._sockets[-1].connect(address)

    def send(self, frames: Frames) -> None:
        self.frames += len(frames)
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
