"""One stream shared among workers that may come and go. Each frame comes out once, and in order."""

import contextlib
import json
import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import zmq

from sparc_stream.errors import InputError, SparcError
from sparc_stream.formats.endpoint import Address
from sparc_stream.runtime import jobs, wire
from sparc_stream.runtime.block import Block
from sparc_stream.runtime.frames import Frames
from sparc_stream.runtime.links import POLL_MS, Inlet
from sparc_stream.runtime.remote_worker import answer
from sparc_stream.runtime.sockets import OpenSocket
from sparc_stream.runtime.workers import InOrder

_log = logging.getLogger(__name__)

_JOBS_EACH = 2  # so that a worker never waits for its next
_PING_SECONDS = 0.25
_LOCAL = "inproc://workers"


class Dispatcher:
    """Keeps each job until its result is in, and gives a lost worker's jobs to the others."""

    def __init__(self, block: Block, address: Address, work: Callable[[Frames], Frames]) -> None:
        self._block = block
        self._link = OpenSocket(address, zmq.ROUTER, {**jobs.OPTIONS, zmq.ROUTER_MANDATORY: 1})
        self._link.socket.bind(_LOCAL)
        self._workers: dict[bytes, dict[int, Frames]] = {}  # the jobs that each one holds, by ticket
        self._waiting: deque[tuple[int, Frames]] = deque()
        self._counts = {"lost_workers": 0, "redone_frames": 0, "bad_worker_messages": 0}
        self._closing = threading.Event()
        for _ in range(block.workers):
            threading.Thread(target=self._work_locally, args=(work,), name="worker", daemon=True).start()
        if not block.workers:
            _log.warning("Waiting for `sparc-stream worker %s` to join.", self._link.url)

    def _work_locally(self, work: Callable[[Frames], Frames]) -> None:
        with contextlib.suppress(zmq.ZMQError), self._link.context.socket(zmq.DEALER) as socket:
            socket.linger = 0
            socket.connect(_LOCAL)
            socket.send(jobs.READY)
            while answer(socket, lambda _recipe, frames: work(frames)):
                pass

    def run(
        self,
        inlet: Inlet,
        receive: Callable[[int], tuple[str, Frames] | None],
        emit: Callable[[Frames], None],
    ) -> None:
        """Pump the whole stream through the workers."""
        order, socket, pinged = InOrder(emit), self._link.socket, time.monotonic()
        while not inlet.ended or order.outstanding:
            inlet.check_aborted()
            hungry = not inlet.ended and order.outstanding < 2 * _JOBS_EACH * len(self._workers) + 1
            if hungry and (job := receive(0)):
                self._waiting.append((order.ticket(), job[1]))
            else:
                zmq.select([socket, *inlet.sockets * hungry], [], [], POLL_MS / 1000)
            while socket.poll(0):
                self._hear(order, *socket.recv_multipart())
            if time.monotonic() - pinged > _PING_SECONDS:
                pinged = time.monotonic()
                self._link.watch.update()
                self._tell_all(jobs.PING)  # fails for those that have gone
            self._hand_out()

    def _hear(self, order: InOrder[Frames], worker: bytes, *message: bytes) -> None:
        held = self._workers.get(worker, {})
        match message:
            case [jobs.READY]:
                self._workers.setdefault(worker, {})
            case [jobs.FAILED, reason]:
                raise SparcError(f"a worker reports: {reason[:500].decode(errors='replace')}")
            case [jobs.DONE, label, *parts] if (ticket := int.from_bytes(label[:8], "little")) in held:
                try:
                    result = wire.unpack(parts)
                except InputError:
                    result = None
                if result is not None and np.array_equal(result.sequence, held[ticket].sequence):
                    del held[ticket]
                    order.put(ticket, result)
                else:
                    self._counts["bad_worker_messages"] += 1
                    self._lose(worker)
            case _:
                self._counts["bad_worker_messages"] += 1

    def _hand_out(self) -> None:
        while self._waiting and self._workers:
            worker, held = min(self._workers.items(), key=lambda item: len(item[1]))
            if len(held) >= _JOBS_EACH:
                return
            ticket, frames = self._waiting.popleft()
            held[ticket] = frames
            recipe = json.dumps(self._block.recipe(), default=lambda number: number.item()).encode()
            self._tell(worker, jobs.JOB, ticket.to_bytes(8, "little"), recipe, *wire.pack(frames))

    def _tell(self, worker: bytes, *parts: Any) -> None:
        try:
            self._link.socket.send_multipart([worker, *parts], zmq.NOBLOCK)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EHOSTUNREACH, zmq.EAGAIN):
                raise
            if error.errno == zmq.EHOSTUNREACH or parts[0] == jobs.JOB:  # a busy worker may skip pings
                self._lose(worker)

    def _tell_all(self, word: bytes) -> None:
        for worker in list(self._workers):
            self._tell(worker, word)

    def _lose(self, worker: bytes) -> None:
        held = self._workers.pop(worker)
        self._waiting.extendleft(sorted(held.items(), key=lambda item: -item[0]))
        self._counts["lost_workers"] += 1
        self._counts["redone_frames"] += sum(map(len, held.values()))
        if not self._workers and not self._closing.is_set():
            _log.warning("The last worker has left; waiting for another at %s.", self._link.url)

    def statistics(self) -> dict[str, Any]:
        return {"listening": self._link.url, "joined_workers": len(self._workers), **self._counts}

    def close(self) -> None:
        self._closing.set()
        self._tell_all(jobs.BYE)
        self._link.close(linger_ms=500)
