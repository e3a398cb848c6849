"""Sending messages to a peer that may be absent, slow or gone, and counting the frames that do not leave.

`SocketWriter` and the `ZmqSink` and `BurstSink` blocks send through a `TrackedSender`. ZeroMQ does not say
whether a message has arrived. But it *releases* a message's memory when it has finished with the message, and
the sender watches for that.

Terms:
    peer: The other program's socket.
    batch: The messages that one call of `carry` sends, which together hold a stated number of frames.
    frame: One of the link's frames or packets, the unit in which losses are counted. It is not a `zmq.Frame`.
    departure: The disconnection of a peer.
    key: The topic of a pub socket, which is sent as the first part of each message.
"""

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
from sparc_stream.io.sockets.peer import QUEUED_MESSAGES, SILENCE_SECONDS, PeerSocket

_WAIT_MS = int(WAIT_SECONDS * 1000)
_GRACE_SECONDS = 1.0  # the total time that we still wait for a peer, once the graph has been told to stop
_HANDOVER_SECONDS = WAIT_SECONDS / 10  # the time for ZeroMQ to pass its last bytes to the operating system
# ZeroMQ may report a departure before it releases the messages that it did send. This is the time it gets.
_LATE_NEWS_SECONDS = WAIT_SECONDS * 4
_REQUEST_BYTES = 4  # GNU Radio's request is a little-endian count of items
_SUBSCRIBE = b"\x01"  # the first byte of a subscription, as an XPUB receives it; the key follows

# An XPUB is a PUB that can tell whether it has subscribers, and can wait instead of dropping messages.
_SOCKET_TYPES = {"push": zmq.PUSH, "pub": zmq.XPUB, "rep": zmq.REP}


@dataclass
class _Batch:
    """The messages of one call of `carry`, and how many frames they hold."""

    frames: int
    messages: list[zmq.MessageTracker] = field(default_factory=list)

    @property
    def is_released(self) -> bool:
        return all(message.done for message in self.messages)


class TrackedSender:
    """Sends messages, and tracks each until ZeroMQ releases it, which normally means that it was sent.

    ZeroMQ also releases what was queued for a peer that has left, but only when the socket is next used.
    So we look for a departure before each use, and count whatever ZeroMQ still holds then as lost.

    Sending waits for the peer without limit, until `stopping` is set. Lost frames are counted in `faults`.
    """

    def __init__(self, endpoint: SocketEndpoint, faults: FaultLog, stopping: threading.Event) -> None:
        self._endpoint = endpoint
        self._faults = faults
        self._stopping = stopping
        # With IMMEDIATE, ZeroMQ queues messages only for a peer that has connected.
        options: dict[int, int] = {zmq.SNDTIMEO: _WAIT_MS, zmq.IMMEDIATE: 1, zmq.SNDHWM: 4 * QUEUED_MESSAGES}
        if endpoint.pattern == "pub":
            options[zmq.XPUB_NODROP] = 1
        self._peer = PeerSocket(endpoint, _SOCKET_TYPES[endpoint.pattern], faults, options)
        self._subscriptions: set[bytes] = set()  # the prefixes of keys that subscribers have asked for
        self._queued: deque[_Batch] = deque()  # oldest first
        self._current = _Batch(frames=0)  # the batch of the latest call of `carry`
        self._departures_seen = 0
        self._grace_left = _GRACE_SECONDS
        self._awaits_first_request = endpoint.pattern == "rep"

    @property
    def peers(self) -> int:
        """The number of peers that were connected when the sender last looked."""
        return len(self._peer.watch.descriptors)

    def carry(self, frames: int, send: Callable[[], None]) -> None:
        """Call `send`, and count `frames` frames as undelivered if the messages that it sends do not leave.

        The function `send` uses this object's methods `await_demand`, `send` and `offer`. They must not be
        called outside `carry`, which catches the TimeoutError that they raise when a stop cuts them short.
        """
        self._current = _Batch(frames)
        try:
            self._wait_until(lambda: self._queue_is_down_to(QUEUED_MESSAGES))
            self._queued.append(self._current)
            send()
        except TimeoutError:
            self._give_up()

    def await_demand(self) -> int:
        """Wait until a peer wants data, and return the most items (or vectors) that it will take.

        Only a rep socket's peer states a number. It must then be sent exactly one message.
        """
        socket = self._peer.socket
        if self._endpoint.pattern == "rep":
            self._wait_until(lambda: bool(socket.poll(_WAIT_MS)))
            request = socket.recv_multipart()[0]
            self._awaits_first_request = False
            if len(request) >= _REQUEST_BYTES:  # srsRAN's request is a single byte, which means any number
                return int.from_bytes(request[:_REQUEST_BYTES], "little")
        elif self._endpoint.pattern == "pub":
            self._wait_until(self._poll_subscriptions)
        return sys.maxsize

    def send(self, *parts: bytes) -> None:
        """Send one message, with the endpoint's key as its first part if there is a key."""
        last_part = zmq.Frame(parts[-1], copy=False, track=True)
        message: list[bytes | zmq.Frame] = [*parts[:-1], last_part]
        if self._endpoint.key:
            message.insert(0, self._endpoint.key)

        def try_to_send() -> bool:
            try:
                self._peer.socket.send_multipart(message, copy=False)
            except zmq.Again:
                return False
            return True

        self._wait_until(try_to_send)
        self._current.messages.append(last_part.tracker)

    def offer(self, *parts: bytes) -> None:
        """Wait until a peer wants data, and send one message whole, whatever size was asked for."""
        self.await_demand()
        self.send(*parts)

    def settle(self) -> None:
        """Wait until the queue is empty. If the peer then leaves during a pause, no frame counts as lost."""
        self.carry(frames=0, send=lambda: self._wait_until(lambda: self._queue_is_down_to(0)))

    def finish(self) -> None:
        """Settle, wait until the operating system's buffer is empty too, and close.

        Otherwise a slow ipc reader would lose whatever it had not read when we closed.
        """
        self.settle()
        with contextlib.suppress(TimeoutError):
            self._wait_until(self._system_buffer_stays_empty)
        if self._peer.unsent_bytes():
            # The frames in those bytes are not known, so one is counted.
            self._lose(1, f"stopped before {self._endpoint} had read the last of the data")
        self._peer.close(linger_ms=_WAIT_MS)

    def close(self) -> None:
        self._peer.close()

    def _system_buffer_stays_empty(self) -> bool:
        """Whether the operating system's buffer is empty on two looks, since ZeroMQ may still refill it."""
        for _ in range(2):
            time.sleep(_HANDOVER_SECONDS)
            if self._peer.unsent_bytes():
                return False
        return True

    def _queue_is_down_to(self, most: int) -> bool:
        """Whether at most `most` batches are still queued. If not, wait a moment for the oldest."""
        while self._queued and self._queued[0].is_released:
            self._queued.popleft()
        if len(self._queued) <= most:
            return True
        with contextlib.suppress(zmq.NotDone):
            zmq.MessageTracker(*self._queued[0].messages).wait(WAIT_SECONDS)
        return False

    def _poll_subscriptions(self) -> bool:
        """Take in new and cancelled subscriptions, and return whether a subscriber now wants our messages."""
        while self._peer.socket.poll(0 if self._has_subscriber else _WAIT_MS):
            news = self._peer.socket.recv()
            key = news[1:]
            if news.startswith(_SUBSCRIBE):
                self._subscriptions.add(key)
            else:
                self._subscriptions.discard(key)
        return self._has_subscriber

    @property
    def _has_subscriber(self) -> bool:
        # A subscription outlives its subscriber for a moment, in which ZeroMQ would drop messages unseen.
        return self._peer.watch.connected and self._key_is_wanted

    @property
    def _key_is_wanted(self) -> bool:
        return any(self._endpoint.key.startswith(prefix) for prefix in self._subscriptions)

    def _wait_until(self, ready: Callable[[], bool]) -> None:
        """Call `ready` until it returns true. `ready` should wait a moment itself before it returns false.

        Once the graph is stopping, all waits share one grace period, and raise TimeoutError when it is over.
        """
        began = time.monotonic()
        while self._grace_left > 0:
            attempt_began = time.monotonic()
            self._look_for_departures()
            if ready():
                return
            if self._stopping.is_set():
                self._grace_left -= time.monotonic() - attempt_began
            self._explain_wait(time.monotonic() - began)
        raise TimeoutError

    def _look_for_departures(self) -> None:
        watch = self._peer.watch
        watch.update()
        if watch.departures == self._departures_seen:
            return
        self._faults.counts["disconnections"] += watch.departures - self._departures_seen
        self._departures_seen = watch.departures
        if self._endpoint.pattern == "pub" and watch.connected:
            return  # the remaining subscribers still get every message
        self._write_off_queue()

    def _write_off_queue(self) -> None:
        """Count as undelivered the frames that were queued for a peer that has left."""
        time.sleep(_LATE_NEWS_SECONDS)
        lost = [batch for batch in self._queued if not batch.is_released]
        lost_frames = sum(batch.frames for batch in lost)
        self._lose(lost_frames, f"the peer of {self._endpoint} left with frames queued")
        for batch in lost:
            batch.frames = 0  # the current batch stays queued, and must not be counted twice
        self._queued = deque(batch for batch in self._queued if batch is self._current)

    def _explain_wait(self, waited: float) -> None:
        """Warn of the likely reason why the peer has taken nothing for `waited` seconds."""
        self._peer.explain_silence()
        if self._departures_seen and not self._peer.watch.connected:
            self._faults.warn(f"the peer of {self._endpoint} has left; waiting for another")
        elif self._subscriptions and not self._key_is_wanted:
            self._faults.warn(f"the subscribers of {self._endpoint} want another key")
        elif self._awaits_first_request and self._peer.watch.connected and waited > SILENCE_SECONDS:
            self._faults.warn(f"the peer of {self._endpoint} asks for nothing; restart it if it has stalled")

    def _give_up(self) -> None:
        """Count all that is still queued, and the batch that was being sent, as undelivered."""
        lost = [batch for batch in self._queued if not batch.is_released and batch is not self._current]
        self._queued.clear()
        frames = sum(batch.frames for batch in [*lost, self._current])
        self._lose(frames, f"stopped while {self._endpoint} was not taking data")

    def _lose(self, frames: int, cause: str) -> None:
        self._faults.count("undelivered_frames", cause, frames)


def undelivered(faults: FaultLog) -> str | None:
    """A text that says how many frames a sender has counted in this log as lost, or None if none."""
    lost = faults.counts["undelivered_frames"]
    return f"{lost} of the frames were not delivered" if lost else None
