"""Getting messages to a peer that may be absent, slow or gone, and counting the frames that do not leave."""

import contextlib
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import zmq

from sparc_stream.base.fault_log import FaultLog
from sparc_stream.formats.endpoint import SocketEndpoint
from sparc_stream.io.base import WAIT_SECONDS
from sparc_stream.io.sockets.peer import LONELY_SECONDS, QUEUED_MESSAGES, Peer
from sparc_stream.runtime.transport.sockets import Options

_WAIT_MS = int(WAIT_SECONDS * 1000)
_GRACE_SECONDS = 1.0  # that a peer is given in all, once the graph has been told to stop

# An XPUB is a PUB that can tell whether anyone listens, and can wait instead of dropping.
_KINDS = {"push": zmq.PUSH, "pub": zmq.XPUB, "rep": zmq.REP}


@dataclass
class _Batch:
    frames: int
    messages: list[zmq.MessageTracker] = field(default_factory=list)

    @property
    def gone(self) -> bool:
        return all(message.done for message in self.messages)


class TrackedSender:
    """Follows each message until ZeroMQ lets go of it.

    ZeroMQ also lets go of what was queued for a peer that has left, but only when its socket is next used.
    So a departure is looked for before each use, and whatever is held then has been lost.
    """

    def __init__(self, endpoint: SocketEndpoint, faults: FaultLog, stopping: threading.Event) -> None:
        self._endpoint, self._faults, self._stopping = endpoint, faults, stopping
        options: Options = {zmq.SNDTIMEO: _WAIT_MS, zmq.IMMEDIATE: 1, zmq.SNDHWM: 4 * QUEUED_MESSAGES}
        if endpoint.pattern == "pub":
            options = {**options, zmq.XPUB_NODROP: 1}
        self._peer = Peer(endpoint, _KINDS[endpoint.pattern], faults, options)
        self._subscriptions: set[bytes] = set()
        self._queued: deque[_Batch] = deque()
        self._current = _Batch(0)
        self._departures, self._grace, self._unasked = 0, _GRACE_SECONDS, endpoint.pattern == "rep"

    @property
    def peers(self) -> int:
        return len(self._peer.watch.descriptors)

    def carry(self, frames: int, send: Callable[[], None]) -> None:
        """Call `send`, whose messages hold so many frames."""
        self._current = _Batch(frames)
        try:
            self._wait_until(lambda: self._leaving(QUEUED_MESSAGES))
            self._queued.append(self._current)
            send()
        except TimeoutError:
            self._give_up()

    def await_demand(self) -> int:
        """Wait until someone wants data, and return how many items at most."""
        socket = self._peer.socket
        if self._endpoint.pattern == "rep":
            self._wait_until(lambda: bool(socket.poll(_WAIT_MS)))
            request, self._unasked = socket.recv_multipart()[0], False
            if len(request) >= 4:  # GNU Radio says how many; srsRAN's single byte means any number
                return int.from_bytes(request[:4], "little")
        elif self._endpoint.pattern == "pub":
            self._wait_until(self._heard_from_subscriber)
        return sys.maxsize

    def send(self, *parts: bytes) -> None:
        """Send one message, after any key."""
        frame = zmq.Frame(parts[-1], copy=False, track=True)

        def accepted() -> bool:
            with contextlib.suppress(zmq.Again):
                self._peer.socket.send_multipart(
                    [*filter(None, [self._endpoint.key]), *parts[:-1], frame], copy=False
                )
                return True
            return False

        self._wait_until(accepted)
        self._current.messages.append(frame.tracker)

    def offer(self, *parts: bytes) -> None:
        """Send a message that cannot be cut to the size asked for, once someone wants data."""
        self.await_demand()
        self.send(*parts)

    def settle(self) -> None:
        """Wait until all has left, so that a peer that goes during a pause is not taken for a loss."""
        self.carry(0, lambda: self._wait_until(lambda: self._leaving(0)))

    def finish(self) -> None:
        """Also wait for the system to pass it on: a slow ipc reader loses what is unread at a close."""

        def taken() -> bool:
            time.sleep(WAIT_SECONDS / 10)  # ZeroMQ may have a last few kilobytes in hand
            return not self._peer.unsent_bytes()

        self.settle()
        with contextlib.suppress(TimeoutError):
            self._wait_until(lambda: taken() and taken())
        if self._peer.unsent_bytes():
            self._lose(1, f"stopped before {self._endpoint} had read the last of the data")
        self._peer.close(linger_ms=_WAIT_MS)

    def close(self) -> None:
        self._peer.close()

    def _leaving(self, most: int) -> bool:
        """Whether no more than so many batches are still queued. If not, waits a moment."""
        while self._queued and self._queued[0].gone:
            self._queued.popleft()
        if len(self._queued) <= most:
            return True
        with contextlib.suppress(zmq.NotDone):
            zmq.MessageTracker(*self._queued[0].messages).wait(WAIT_SECONDS)
        return False

    def _heard_from_subscriber(self) -> bool:
        while self._peer.socket.poll(0 if self._subscribed else _WAIT_MS):
            news = self._peer.socket.recv()
            (self._subscriptions.add if news[:1] == b"\x01" else self._subscriptions.discard)(news[1:])
        return self._subscribed

    @property
    def _subscribed(self) -> bool:
        # A subscription outlives its subscriber for a moment, in which ZeroMQ would drop messages unseen.
        return self._peer.watch.connected and self._wanted

    @property
    def _wanted(self) -> bool:
        return any(map(self._endpoint.key.startswith, self._subscriptions))

    def _wait_until(self, ready: Callable[[], bool]) -> None:
        """`ready` may wait a moment itself. Raises TimeoutError once a stop has used up the grace."""
        began = time.monotonic()
        while self._grace > 0:
            asked = time.monotonic()
            self._look_for_departures()
            if ready():
                return
            self._grace -= self._stopping.is_set() * (time.monotonic() - asked)
            self._explain(time.monotonic() - began)
        raise TimeoutError

    def _look_for_departures(self) -> None:
        watch = self._peer.watch
        watch.update()
        if watch.departures == self._departures:
            return
        self._faults.counts["disconnections"] += watch.departures - self._departures
        self._departures = watch.departures
        if self._endpoint.pattern == "pub" and watch.connected:
            return  # the other subscribers have it all
        time.sleep(WAIT_SECONDS * 4)  # the news of what it took may trail that of its leaving
        lost = [batch for batch in self._queued if not batch.gone]
        self._lose(
            sum(batch.frames for batch in lost), f"the peer of {self._endpoint} left with frames queued"
        )
        for batch in lost:
            batch.frames = 0
        self._queued = deque(batch for batch in self._queued if batch is self._current)

    def _explain(self, waited: float) -> None:
        self._peer.explain_silence()
        if self._departures and not self._peer.watch.connected:
            self._faults.warn(f"the peer of {self._endpoint} has left; waiting for another")
        elif self._subscriptions and not self._wanted:
            self._faults.warn(f"the subscribers of {self._endpoint} want another key")
        elif self._unasked and self._peer.watch.connected and waited > LONELY_SECONDS:
            self._faults.warn(f"the peer of {self._endpoint} asks for nothing; restart it if it has stalled")

    def _give_up(self) -> None:
        lost = [batch for batch in self._queued if not batch.gone and batch is not self._current]
        self._queued.clear()
        frames = sum(batch.frames for batch in [*lost, self._current])
        self._lose(frames, f"stopped while {self._endpoint} was not taking data")

    def _lose(self, frames: int, cause: str) -> None:
        self._faults.count("undelivered_frames", cause, frames)


def undelivered(faults: FaultLog) -> str | None:
    """What a sender with this log has lost, in words."""
    lost = faults.counts["undelivered_frames"]
    return f"{lost} of the frames were not delivered" if lost else None
