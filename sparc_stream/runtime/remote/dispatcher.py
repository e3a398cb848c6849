"""One stream shared among workers that may come and go. Each frame comes out once, and in order."""

import contextlib
import json
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import zmq

from sparc_stream.errors import InputError, SparcError
from sparc_stream.formats.endpoint import Address
from sparc_stream.runtime.block import Block
from sparc_stream.runtime.execution.intake import Intake
from sparc_stream.runtime.execution.threads import InOrder
from sparc_stream.runtime.frames import Frames
from sparc_stream.runtime.remote import jobs
from sparc_stream.runtime.remote.worker import answer
from sparc_stream.runtime.transport import wire
from sparc_stream.runtime.transport.connections import POLL_MS
from sparc_stream.runtime.transport.sockets import OpenSocket

_log = logging.getLogger(__name__)

_JOBS_EACH = 2  # so that a worker never waits for its next
_PING_SECONDS = 0.25
_LEAST_PATIENCE = 5.0  # seconds that a worker may hold a job; more, once a job has been seen to take long
_LOCAL, _OURS = "inproc://workers", b"local "


class Shareable(Block):
    """A block of one input and one output, whose work programs elsewhere can take on."""

    def pass_on(self, frames: Frames) -> Iterable[Frames]:
        """What is to leave for each batch of results. They come in order, wherever they were worked on."""
        return [frames]

    def pass_on_rest(self) -> Iterable[Frames]:
        """What `pass_on` has kept back, at the end of the stream."""
        return []


def listens(block: Block) -> bool:
    """Whether workers may join the block's threads, at its `listen`, and build it from its `recipe`."""
    return isinstance(block.listen, Address)


class Dispatcher:
    """Keeps each job until its result is in, and gives a lost worker's jobs to the others."""

    def __init__(self, block: Block, work: Callable[[Frames], Frames]) -> None:
        assert block.listen
        self._block, self._work = block, work
        self._link = OpenSocket(block.listen, zmq.ROUTER, {**jobs.OPTIONS, zmq.ROUTER_MANDATORY: 1})
        self._link.socket.bind(_LOCAL)
        self._jobs: dict[int, Frames] = {}  # by ticket, until their results are in
        self._waiting: deque[int] = deque()
        self._workers: dict[bytes, dict[int, float]] = {}  # the tickets that each one holds, and since when
        self._silent: dict[bytes, float] = {}  # workers that were given up, and since when they held a job
        self._patience, self._threads = _LEAST_PATIENCE, 0
        self._counts = {"lost_workers": 0, "redone_frames": 0, "bad_worker_messages": 0}
        self._closing = threading.Event()
        for _ in range(block.workers):
            self._add_thread()
        if not block.workers:
            _log.warning("Waiting for `sparc-stream worker %s` to join.", self._link.url)

    def _add_thread(self) -> None:
        self._threads += 1
        threading.Thread(target=self._work_locally, args=(self._threads,), name="worker", daemon=True).start()

    def _work_locally(self, number: int) -> None:
        with contextlib.suppress(zmq.ZMQError), self._link.context.socket(zmq.DEALER) as socket:
            socket.linger, socket.routing_id = 0, _OURS + b"%d" % number
            socket.connect(_LOCAL)
            socket.send(jobs.READY)
            while answer(socket, lambda _recipe, frames: self._work(frames)):
                pass

    def run(self, intake: Intake, emit: Callable[[Frames], None]) -> None:
        """Pump the whole stream through the workers."""
        order, socket, pinged = InOrder(emit), self._link.socket, time.monotonic()
        while not intake.ended or order.outstanding:
            intake.inlet.check_aborted()
            hungry = not intake.ended and order.outstanding < 2 * _JOBS_EACH * len(self._workers) + 1
            if hungry and (job := intake.poll(wait=False)):
                self._waiting.append(ticket := order.ticket())
                [self._jobs[ticket]] = job.values()
            else:
                zmq.select([socket, *intake.inlet.sockets * hungry], [], [], POLL_MS / 1000)
            while socket.poll(0):
                self._hear(order, *socket.recv_multipart())
            if time.monotonic() - pinged > _PING_SECONDS:
                pinged = time.monotonic()
                self._check_workers()
            self._hand_out()

    def _check_workers(self) -> None:
        self._link.watch.update()
        self._tell_all(jobs.PING)  # fails for those that have gone
        for worker, held in list(self._workers.items()):
            since = min(held.values(), default=math.inf)
            if time.monotonic() - since > self._patience and not worker.startswith(_OURS):
                self._silent[worker] = since
                self._lose(worker)
        if self._block.stopping.is_set() and not self._workers and not self._threads:
            self._add_thread()  # a stop waits for no one to join, and loses nothing

    def _hear(self, order: InOrder[Frames], worker: bytes, *message: bytes) -> None:
        match message:
            case [jobs.READY]:
                self._workers.setdefault(worker, {})
            case [jobs.FAILED, reason]:
                raise SparcError(f"a worker reports: {reason[:500].decode(errors='replace')}")
            case [jobs.DONE, label, *parts] if worker in self._workers or worker in self._silent:
                self._take_result(order, worker, int.from_bytes(label[:8], "little"), parts)
            case _:
                self._counts["bad_worker_messages"] += 1

    def _take_result(self, order: InOrder[Frames], worker: bytes, ticket: int, parts: list[bytes]) -> None:
        """A worker that was only slow is taken back, and its result counts if it is the first."""
        now, held = time.monotonic(), self._workers.setdefault(worker, {})
        self._patience = max(self._patience, 4 * (now - held.pop(ticket, self._silent.pop(worker, now))))
        if ticket not in self._jobs:
            return
        with contextlib.suppress(InputError):
            if np.array_equal((result := wire.unpack(parts)).sequence, self._jobs[ticket].sequence):
                del self._jobs[ticket]
        if ticket not in self._jobs:
            order.put(ticket, result)
        else:
            held[ticket] = now
            self._counts["bad_worker_messages"] += 1
            self._lose(worker)

    def _hand_out(self) -> None:
        while self._waiting and self._workers:
            worker, held = min(self._workers.items(), key=lambda item: len(item[1]))
            if len(held) >= _JOBS_EACH:
                return
            if (ticket := self._waiting.popleft()) in self._jobs:
                held[ticket] = time.monotonic()
                recipe = json.dumps(self._block.recipe(), default=lambda number: number.item()).encode()
                self._tell(
                    worker, jobs.JOB, ticket.to_bytes(8, "little"), recipe, *wire.pack(self._jobs[ticket])
                )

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
        held = sorted(ticket for ticket in self._workers.pop(worker) if ticket in self._jobs)
        self._waiting.extendleft(reversed(held))
        self._counts["lost_workers"] += 1
        self._counts["redone_frames"] += sum(len(self._jobs[ticket]) for ticket in held)
        if not self._workers and not self._closing.is_set():
            _log.warning("The last worker has left; waiting for another at %s.", self._link.url)

    def statistics(self) -> dict[str, Any]:
        return {"listening": self._link.url, "joined_workers": len(self._workers), **self._counts}

    def close(self) -> None:
        self._closing.set()
        self._workers |= {worker: {} for worker in self._silent}
        self._tell_all(jobs.BYE)
        self._link.close(linger_ms=500)
