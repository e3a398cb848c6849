"""Sharing one block's stream among workers that may come and go. Each frame comes out once, and in order.

A `Pump` uses a `Dispatcher` for a block that has a `listen` address. The dispatcher binds a ROUTER socket
there, and gives each job to the worker that holds the fewest. The block's own threads are workers too, and
reach the same socket in-process. jobs.py has the messages, and defines a job, its ticket and its recipe.

A worker is *lost* if it disconnects, returns a bad result, or takes too long, and its jobs then go to other
workers. A worker that took too long is said to be *given up*. It is taken back if it answers after all.
"""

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
from sparc_stream.runtime.transport.connections import POLL_MS
from sparc_stream.runtime.transport.frame_messages import pack
from sparc_stream.runtime.transport.sockets import OpenSocket

_log = logging.getLogger(__name__)

_JOBS_PER_WORKER = 2  # so that a worker's next job is already there when it finishes one
_PING_SECONDS = 0.25
# A remote worker is given up once it has held a job for longer than the dispatcher's patience. That is
# _LEAST_PATIENCE seconds, or _PATIENCE_FACTOR times the longest that any job has taken, whichever is more.
_LEAST_PATIENCE = 5.0
_PATIENCE_FACTOR = 4
_LONGEST_REASON = 500  # the most bytes of a worker's error message that are shown
_FAREWELL_MS = 500  # the time that the last messages get to leave
_THREADS_ADDRESS = "inproc://workers"
_THREAD_ID_PREFIX = b"local "

WorkerId = bytes  # ZeroMQ's routing identity


class Shareable(Block):
    """A block with one input and one output, whose work other programs can take on.

    Its `work` may run anywhere, so whatever needs to see the whole stream belongs in `pass_on`.
    """

    def pass_on(self, frames: Frames) -> Iterable[Frames]:
        """Turn a result of `work` into the batches to send on. Results come here in the stream's order."""
        return [frames]

    def pass_on_rest(self) -> Iterable[Frames]:
        """At the end of the stream, return the batches that `pass_on` has kept back."""
        return []


def listens(block: Block) -> bool:
    """Whether workers may join at the block's `listen` address. They build the block from its `recipe`."""
    return isinstance(block.listen, Address)


class Dispatcher:
    """Keeps each job until its result is in, and gives a lost worker's jobs to the others.

    Args:
        block: A block that `listens`.
        work: The function with which the block's own threads do a job.
    """

    def __init__(self, block: Block, work: Callable[[Frames], Frames]) -> None:
        assert block.listen
        self._block = block
        self._work = work
        # ROUTER_MANDATORY makes sending to a worker that has gone an error, and not a silent drop.
        self._router = OpenSocket(block.listen, zmq.ROUTER, {**jobs.OPTIONS, zmq.ROUTER_MANDATORY: 1})
        self._router.socket.bind(_THREADS_ADDRESS)
        self._unfinished: dict[int, Frames] = {}  # the jobs whose results are not in, by ticket
        self._unassigned: deque[int] = deque()  # tickets that no worker holds
        # For each worker, the tickets that it holds, each with the time at which it was handed out.
        self._workers: dict[WorkerId, dict[int, float]] = {}
        self._given_up: dict[WorkerId, float] = {}  # workers that took too long, and when they got the job
        self._patience = _LEAST_PATIENCE  # in seconds
        self._threads = 0  # the number of local workers
        self._counts = {"lost_workers": 0, "redone_frames": 0, "bad_worker_messages": 0}
        self._closing = False
        for _ in range(block.workers):
            self._add_thread()
        if not block.workers:
            _log.warning("Waiting for `sparc-stream worker %s` to join.", self._router.url)

    def run(self, intake: Intake, emit: Callable[[Frames], None]) -> None:
        """Put the whole stream through the workers, and call `emit` with each result in turn."""
        results = InOrder(emit)
        socket = self._router.socket
        last_check = time.monotonic()
        while not intake.ended or results.outstanding:
            intake.inlet.check_aborted()
            self._take_job_or_wait(intake, results)
            while socket.poll(0):
                worker, *message = socket.recv_multipart()
                self._handle_message(worker, message, results)
            if time.monotonic() - last_check > _PING_SECONDS:
                last_check = time.monotonic()
                self._check_workers()
            self._hand_out_jobs()

    def statistics(self) -> dict[str, Any]:
        return {"listening": self._router.url, "joined_workers": len(self._workers), **self._counts}

    def close(self) -> None:
        self._closing = True
        for worker in self._given_up:  # such a worker may only be slow, and must hear of the end too
            self._workers[worker] = {}
        self._send_to_all(jobs.BYE)
        self._router.close(linger_ms=_FAREWELL_MS)

    def _add_thread(self) -> None:
        self._threads += 1
        threading.Thread(target=self._work_locally, args=(self._threads,), name="worker", daemon=True).start()

    def _work_locally(self, number: int) -> None:
        """Be a worker on this thread, until the dispatcher says goodbye or closes its socket."""
        with contextlib.suppress(zmq.ZMQError), self._router.context.socket(zmq.DEALER) as socket:
            socket.linger = 0
            socket.routing_id = _THREAD_ID_PREFIX + b"%d" % number
            socket.connect(_THREADS_ADDRESS)
            socket.send_multipart([jobs.READY, jobs.PROTOCOL])
            while answer(socket, lambda _recipe, frames: self._work(frames)):
                pass

    def _take_job_or_wait(self, intake: Intake, results: InOrder[Frames]) -> None:
        """Take a job from the input if there is room for one. Failing that, wait briefly for any message."""
        sockets = [self._router.socket]
        # The factor of 2 allows for the jobs that the workers hold, and as many results behind a slow job.
        has_room = results.outstanding <= 2 * _JOBS_PER_WORKER * len(self._workers)
        if has_room and not intake.ended:
            if job := intake.poll(wait=False):
                [frames] = job.values()
                ticket = results.ticket()
                self._unfinished[ticket] = frames
                self._unassigned.append(ticket)
                return
            sockets += intake.inlet.sockets
        zmq.select(sockets, [], [], POLL_MS / 1000)

    def _check_workers(self) -> None:
        """Drop the workers that have gone or are too slow, and make sure that a stopping graph can drain."""
        self._router.watch.update()
        self._send_to_all(jobs.PING)  # the send fails for a worker that has gone, which is then dropped
        for worker, held in list(self._workers.items()):
            since = min(held.values(), default=math.inf)
            if time.monotonic() - since > self._patience and not worker.startswith(_THREAD_ID_PREFIX):
                self._given_up[worker] = since
                self._lose(worker)
        if self._block.stopping.is_set() and not self._workers and not self._threads:
            self._add_thread()  # a stop must neither wait for a worker to join nor lose frames

    def _handle_message(self, worker: WorkerId, message: list[bytes], results: InOrder[Frames]) -> None:
        known = worker in self._workers or worker in self._given_up
        match message:
            case [jobs.READY, jobs.PROTOCOL]:
                self._workers.setdefault(worker, {})
            case [jobs.READY, *_]:
                if not known:  # a worker that has joined goes on to send `released.OLD_READY`
                    self._turn_away(worker)
            case [jobs.FAILED, reason]:
                raise SparcError(f"a worker reports: {reason[:_LONGEST_REASON].decode(errors='replace')}")
            case [jobs.DONE, ticket, *parts] if known:
                number = int.from_bytes(ticket[: jobs.TICKET_BYTES], "little")
                self._take_result(worker, number, parts, results)
            case _:
                self._counts["bad_worker_messages"] += 1

    def _turn_away(self, worker: WorkerId) -> None:
        """Refuse a worker that speaks another version of the protocol."""
        self._counts["bad_worker_messages"] += 1
        _log.warning(
            "A worker of another release of sparc-stream was turned away from %s; "
            "install the same release at both ends.",
            self._router.url,
        )
        with contextlib.suppress(zmq.ZMQError):  # the worker may have gone already
            self._router.socket.send_multipart([worker, jobs.REFUSED], zmq.NOBLOCK)
            # The workers of the oldest releases do not know REFUSED, and leave only on BYE.
            self._router.socket.send_multipart([worker, jobs.BYE], zmq.NOBLOCK)

    def _take_result(
        self, worker: WorkerId, ticket: int, parts: list[bytes], results: InOrder[Frames]
    ) -> None:
        """Accept a job's result, unless the job is finished already. A bad result loses the worker.

        A worker that had been given up has now proved to be only slow, and is taken back.
        """
        now = time.monotonic()
        held = self._workers.setdefault(worker, {})
        handed_out = self._given_up.pop(worker, now)
        if ticket in held:
            handed_out = held.pop(ticket)
        self._patience = max(self._patience, _PATIENCE_FACTOR * (now - handed_out))
        if ticket not in self._unfinished:
            return
        result = _parse_result(parts, self._unfinished[ticket])
        if result is None:
            self._counts["bad_worker_messages"] += 1
            held[ticket] = now  # so that `_lose` queues this job again, with the worker's other jobs
            self._lose(worker)
        else:
            del self._unfinished[ticket]
            results.put(ticket, result)

    def _hand_out_jobs(self) -> None:
        while self._unassigned and self._workers:
            least_busy = min(self._workers, key=lambda worker: len(self._workers[worker]))
            if len(self._workers[least_busy]) >= _JOBS_PER_WORKER:
                return
            ticket = self._unassigned.popleft()
            if ticket in self._unfinished:  # a worker that was given up may have finished it after all
                self._send_job(least_busy, ticket)

    def _send_job(self, worker: WorkerId, ticket: int) -> None:
        self._workers[worker][ticket] = time.monotonic()
        recipe = json.dumps(self._block.recipe(), default=lambda numpy_scalar: numpy_scalar.item())
        ticket_bytes = ticket.to_bytes(jobs.TICKET_BYTES, "little")
        self._send(worker, jobs.JOB, ticket_bytes, recipe.encode(), *pack(self._unfinished[ticket]))

    def _send(self, worker: WorkerId, word: bytes, *parts: Any) -> None:
        try:
            self._router.socket.send_multipart([worker, word, *parts], zmq.NOBLOCK)
        except zmq.ZMQError as error:
            gone = error.errno == zmq.EHOSTUNREACH
            queue_full = error.errno == zmq.EAGAIN
            if not (gone or queue_full):
                raise
            if gone or word == jobs.JOB:  # a busy worker may miss pings, but not a job
                self._lose(worker)

    def _send_to_all(self, word: bytes) -> None:
        for worker in list(self._workers):
            self._send(worker, word)

    def _lose(self, worker: WorkerId) -> None:
        """Forget a worker, and put its unfinished jobs at the head of the queue."""
        held = self._workers.pop(worker)
        tickets = sorted(ticket for ticket in held if ticket in self._unfinished)
        self._unassigned.extendleft(reversed(tickets))
        self._counts["lost_workers"] += 1
        self._counts["redone_frames"] += sum(len(self._unfinished[ticket]) for ticket in tickets)
        if not self._workers and not self._closing:
            _log.warning("The last worker has left; waiting for another at %s.", self._router.url)


def _parse_result(parts: list[bytes], job: Frames) -> Frames | None:
    """A worker's result, or None if it cannot be read or its sequence numbers are not the job's."""
    try:
        result = jobs.parse_batch(parts)
    except InputError:
        return None
    return result if np.array_equal(result.sequence, job.sequence) else None
