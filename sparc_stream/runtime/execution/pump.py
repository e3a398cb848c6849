"""Putting a stream through one block: calling its methods, timing them, and sending on what they return.

Each stage has one `Pump`, which runs on the stage's thread. `Pump.run` chooses among five loops: for a
source, for a block with remote workers, for a queue, for a block with one thread, and for one with several.
A *job* is the arguments of one call of `work` (intake.py), and an *outlet* is the sockets of one output.
A *stage* (stage.py) runs one block. roles.py defines `Queueing`, `Searching`, and a sink that has concluded.
"""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from sparc_stream.errors import InputError
from sparc_stream.released import overridden_hook
from sparc_stream.runtime.block import OUT, Batch, Output, Port, Source, batches_by_port
from sparc_stream.runtime.execution.assignment import Assignment
from sparc_stream.runtime.execution.intake import Intake, Job
from sparc_stream.runtime.execution.settings import Tuning
from sparc_stream.runtime.execution.threads import WorkerThreads
from sparc_stream.runtime.frames import BORN, Frames, join
from sparc_stream.runtime.remote.dispatcher import Dispatcher, Shareable, listens
from sparc_stream.runtime.roles import PauseAware, Queueing, Searching, Waiting, has_concluded
from sparc_stream.runtime.transport.connections import Aborted, Outlet

_log = logging.getLogger(__name__)

_PAUSE_POLLS = 4  # an input has paused once this many polls in a row, of POLL_MS each, have brought nothing

Outgoing = tuple[str, Frames]  # the name of an output, and a batch for it


class Pump:
    """Takes jobs from an intake, has the block work on them, and sends the results to the outlets.

    An error on the thread that calls `run` is raised. An error on any other thread is passed to `fail`.
    """

    def __init__(
        self,
        assignment: Assignment,
        intake: Intake,
        outlets: dict[str, Outlet],
        tuning: Tuning,
        fail: Callable[[BaseException], None],
    ) -> None:
        self.intake = intake
        self._assignment = assignment
        self._block = assignment.block
        self._outlets = outlets
        self._output_names = list(outlets) if outlets else [OUT]  # a sink may return frames too
        self._tuning = tuning
        self._fail = fail
        self._record = overridden_hook(self._block, "record")  # a hook of the first release, or None
        self._busy_seconds: dict[int, float] = {}  # by thread, so that no lock is needed
        self.dispatcher = Dispatcher(self._block, self._work_for_dispatcher) if listens(self._block) else None

    @property
    def busy_seconds(self) -> float:
        """The processor time that the block's methods have taken, on all threads."""
        return sum(self._busy_seconds.copy().values())

    def run(self) -> None:
        """Process the whole stream, and then mark its end on every output."""
        block = self._block
        if isinstance(block, Source):
            self._run_source(block)
        elif self.dispatcher:
            self.dispatcher.run(self.intake, lambda result: self._deliver(self._timed_batches(result)))
        elif isinstance(block, Queueing):
            self._run_queue(block)
        elif block.workers == 1:
            self._run_on_this_thread()
        else:
            self._run_on_worker_threads()

        if isinstance(block, Shareable):
            self._send_output(list(block.pass_on_rest()))
        with self._tuning.held_still():
            self._send_output(block.finish())
        for outlet in self._outlets.values():
            outlet.end()

    def warn_if_silent(self) -> None:
        """Point out a likely mistake in a user's block: a `work` that lacks its `return`."""
        should_have_output = (
            self._outlets and self.intake.frames_in and not isinstance(self._block, Searching)
        )
        if should_have_output and not any(outlet.frames_sent for outlet in self._outlets.values()):
            _log.warning(
                "%s was given frames and put out none; does its work method return them?",
                self._assignment.name,
            )

    def _run_source(self, source: Source) -> None:
        for port, frames in self._timed_batches(self._generate_until_stopped(source)):
            self._send(port, _with_birth_time(frames))

    def _generate_until_stopped(self, source: Source) -> Iterator[Batch]:
        """Yield the source's batches. A stop cuts the source off, unless it has promised to end by itself."""
        for batch in source.generate(self._assignment.batch):
            yield batch
            if source.stopping.is_set() and not source.ends_itself:
                return

    def _run_on_this_thread(self) -> None:
        """Do each job as it comes. While none comes, call the hooks of `PauseAware` and `Waiting`."""
        quiet_polls = 0
        while not (self.intake.ended or has_concluded(self._block)):
            if job := self.intake.poll(wait=True):
                quiet_polls = 0
                self._deliver(self._work(job))
                continue
            quiet_polls += 1
            if quiet_polls == _PAUSE_POLLS and isinstance(self._block, PauseAware):
                self._send_output(self._block.input_paused())
            if isinstance(self._block, Waiting):
                self._block.input_idle()

    def _run_on_worker_threads(self) -> None:
        def work(job: Job) -> list[Outgoing]:
            # `_work` is lazy. The list makes it run now, in parallel, and not when the result is sent.
            return list(self._work(job))

        WorkerThreads(self._block.workers, self.intake, work, self._deliver, self._fail).run()

    def _run_queue(self, block: Queueing) -> None:
        """Fill the block's queue on this thread, and empty it on a second thread."""

        def send_queued_frames() -> None:
            try:
                self._send_output(block.release(self._assignment.batch))
            except Aborted:
                pass
            except BaseException as error:
                self._fail(error)
            finally:
                block.close()  # otherwise `work` could wait for room for ever

        sender = threading.Thread(
            target=send_queued_frames, name=f"{self._assignment.name} output", daemon=True
        )
        sender.start()
        try:
            self._run_on_this_thread()
        finally:
            block.close()
            sender.join()

    def _work_for_dispatcher(self, frames: Frames) -> Frames:
        """Do one job as the dispatcher's local threads need it done: one batch in, and one batch out."""
        job = {self._assignment.inputs[0]: frames}
        return join([batch for _, batch in self._work(job)])

    def _work(self, job: Job) -> Iterator[Outgoing]:
        """Call the block's `work`, and yield its output. The block is not tuned until the call has ended."""
        with self._tuning.held_still():
            began = time.thread_time()
            output = self.intake.work(job)
            self._add_busy_time(began)
            if isinstance(output, Iterator):  # a generator's call lasts until its last batch
                yield from self._timed_batches(output)
                return
        yield from self._timed_batches(output)

    def _timed_batches(self, output: Output) -> Iterator[Outgoing]:
        """Yield a block's output. The time to make each batch counts as busy, but not the time to send it."""
        remaining = batches_by_port(output, self._output_names)
        while True:
            began = time.thread_time()
            batch = next(remaining, None)
            self._add_busy_time(began)
            if batch is None:
                return
            yield batch

    def _add_busy_time(self, began: float) -> None:
        thread = threading.get_ident()
        self._busy_seconds[thread] = self._busy_seconds.get(thread, 0.0) + time.thread_time() - began

    def _deliver(self, results: Iterable[Outgoing]) -> None:
        """Send on all the results of one job."""
        for port, frames in results:
            if isinstance(self._block, Shareable):
                for passed_on in self._block.pass_on(frames):
                    self._send(port, passed_on)
            else:
                self._send(port, frames)
        self.intake.job_delivered()

    def _send_output(self, output: Output) -> None:
        """Send on what one of the block's methods returned outside any job."""
        for port, frames in self._timed_batches(output):
            self._send(port, frames)

    def _send(self, port: str, frames: Frames) -> None:
        if self._outlets:  # what a sink returns goes nowhere
            _check_length(self._assignment.outputs[port], frames)
            self._outlets[port].send(frames)
        if self._record:
            self._record(frames.meta)


def _check_length(promised: Port, frames: Frames) -> None:
    length = math.prod(frames.data.shape[1:])
    if promised.length is not None and length != promised.length:
        raise InputError(
            f"it put out frames of {length} values where {promised.length} were due; "
            "a block that changes the length says so with output = Port(kind, length)"
        )


def _with_birth_time(frames: Frames) -> Frames:
    """Add to `meta` the time at which the frames entered the graph, unless their source has done so."""
    if BORN in frames.meta:
        return frames
    return frames.with_data(frames.data, **{BORN: np.full(len(frames), time.monotonic())})
