"""One block at work: its thread, its sockets and its counters."""

import logging
import math
import queue
import threading
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sparc_stream.errors import InputError, describe
from sparc_stream.runtime.block import Batch, Block, Output, Port, Source, routed
from sparc_stream.runtime.execution.deadlocks import Wait
from sparc_stream.runtime.execution.intake import Intake, Job
from sparc_stream.runtime.execution.settings import Tuning
from sparc_stream.runtime.execution.threads import WorkerThreads
from sparc_stream.runtime.frames import Frames, join
from sparc_stream.runtime.released import overridden_hook
from sparc_stream.runtime.remote.dispatcher import Dispatcher, Shareable, listens
from sparc_stream.runtime.roles import PauseAware, Queueing, Searching, Waiting, has_concluded
from sparc_stream.runtime.statistics import unwrapped
from sparc_stream.runtime.transport.connections import Aborted, Inlet, Outlet
from sparc_stream.runtime.transport.sockets import Context

_log = logging.getLogger(__name__)

_PAUSE_POLLS = 4  # in a row that bring nothing, after which an input has paused

Targets = dict[str, list[str]]  # for each output, the addresses of the inputs that it feeds


@dataclass(frozen=True)
class Assignment:
    """All that a block needs to know about its graph."""

    block: Block
    name: str
    inputs: list[str]
    sharing_a_source: list[str]  # those that have one in common with another
    endless: list[str]  # those that can outrun the others for ever
    outputs: dict[str, Port]
    transport: str
    batch: int
    can_deadlock: bool  # whether any block of the graph has several inputs


class Listener(Protocol):
    """Hears how a stage is doing, from any thread."""

    def ready(self, name: str, addresses: dict[str, str]) -> None: ...
    def needs_no_more(self, name: str) -> None: ...
    def waits(self, name: str, wait: Wait) -> None: ...
    def done(self, name: str) -> None: ...
    def failed(self, name: str, error: BaseException) -> None: ...


class Stage:
    """Starts a block and binds its inputs at once, runs it on `connect`, and keeps its sockets until `close`.

    Sockets outlive the block's own work because ZeroMQ may discard what a closed one has not delivered.
    """

    def __init__(self, assignment: Assignment, context: Context, listener: Listener) -> None:
        self._assignment, self._context, self._listener = assignment, context, listener
        self._block, self._name = assignment.block, assignment.name
        self._closing = threading.Event()
        self._targets: queue.SimpleQueue[Targets | None] = queue.SimpleQueue()
        self._outlets = {port: Outlet(context, self._closing, self._on_full) for port in assignment.outputs}
        self._intake: Intake | None = None
        self._dispatcher: Dispatcher | None = None
        self._record = overridden_hook(self._block, "record")
        self._tuning = Tuning(self._block)
        self._busy: dict[int, float] = {}  # by thread, so that no lock is needed
        self._thread = threading.Thread(target=self._run, name=self._name, daemon=True)
        self._thread.start()

    def connect(self, targets: Targets) -> None:
        self._targets.put(targets)

    def stop(self) -> None:
        self._block.stopping.set()

    def tune(self, settings: dict[str, Any]) -> None:
        self._tuning.tune(settings)

    def release(self, port: str, number: int) -> None:
        assert self._intake
        self._intake.inlet.pacer.release(port, number)

    def report(self) -> dict[str, Any]:
        if not (intake := self._intake):
            return {}  # the block may not have started
        statistics, kinds = unwrapped(self._block.statistics())
        statistics |= intake.statistics()
        busy_seconds = sum(list(self._busy.values()))
        if "busy_seconds" not in kinds:  # a bare one is the time of threads that the block runs itself
            busy_seconds += statistics.pop("busy_seconds", 0.0)
        sent = {port: outlet.frames for port, outlet in self._outlets.items()}
        return {
            "frames_in": intake.frames,
            "frames_done": intake.worked,
            "frames_out": sum(sent.values()),
            "frames_by_output": sent,
            "busy_seconds": busy_seconds,
            "age_seconds": intake.age_seconds,
            "workers": self._block.workers,
            "statistics": statistics | (self._dispatcher.statistics() if self._dispatcher else {}),
            "kinds": kinds,
        }

    def close(self) -> None:
        self._closing.set()
        self.stop()
        self._targets.put(None)

    def join(self, timeout: float | None = None) -> None:
        self._thread.join(timeout)

    def _run(self) -> None:
        try:
            self._live()
            self._listener.done(self._name)
        except Aborted:
            pass
        except BaseException as error:
            self._fail(error)
        finally:
            self._closing.wait()
            for outlet in self._outlets.values():
                outlet.close()
            if self._intake:
                self._intake.inlet.close()

    def _live(self) -> None:
        try:
            self._block.start()
            self._pump(self._connected())
        except BaseException as error:
            try:
                self._close_block()
            except Exception as second:  # it must not hide the first, which it most likely comes from
                error.add_note(f"Then close failed too: {describe(second)}")
            raise
        self._close_block()

    def _close_block(self) -> None:
        if self._dispatcher:
            self._dispatcher.close()
        self._block.close()

    def _connected(self) -> Intake:
        block, task = self._block, self._assignment
        if listens(block):
            self._dispatcher = Dispatcher(block, self._local_work)
        inlet = Inlet(self._context, task.transport, task.inputs, task.sharing_a_source, self._closing)
        self._intake = Intake(block, inlet, task.batch, task.endless, self._on_needing_no_more, self._on_idle)
        self._listener.ready(self._name, inlet.addresses)
        if (targets := self._targets.get()) is None:
            raise Aborted
        for port, addresses in targets.items():
            self._outlets[port].connect(addresses)
        return self._intake

    def _on_needing_no_more(self) -> None:
        self._listener.needs_no_more(self._name)

    def _on_idle(self) -> None:
        if isinstance(self._block, Queueing) and self._block.holds_frames:
            return
        if self._assignment.can_deadlock and self._intake:
            awaited, held = self._intake.inlet.awaited_and_held()
            self._listener.waits(self._name, Wait(self._messages_sent(), awaited=awaited, held=held))

    def _on_full(self, address: str) -> None:
        if self._assignment.can_deadlock:
            self._listener.waits(self._name, Wait(self._messages_sent(), full=address))

    def _messages_sent(self) -> dict[str, int]:
        outlets = self._outlets.values()
        return {address: count for outlet in outlets for address, count in outlet.messages.items()}

    def _fail(self, error: BaseException) -> None:
        self._listener.failed(self._name, error)
        self._closing.set()

    def _pump(self, intake: Intake) -> None:
        block = self._block
        if isinstance(block, Source):
            self._emit((port, _born(frames)) for port, frames in self._timed(self._generated(block)))
        elif self._dispatcher:
            self._dispatcher.run(intake, lambda frames: self._deliver(self._timed(frames)))
        elif isinstance(block, Queueing):
            self._work_ahead(block, intake)
        elif block.workers == 1:
            self._work_alone(intake)
        else:
            WorkerThreads(block.workers, intake, self._whole_output, self._deliver, self._fail).run()
        if isinstance(block, Shareable):
            self._emit(self._timed(list(block.pass_on_rest())))
        with self._tuning.batch():
            self._emit(self._timed(block.finish()))
        for outlet in self._outlets.values():
            outlet.end()
        if has_concluded(block):
            self._on_needing_no_more()
        intake.discard_surplus()
        silent = self._outlets and not any(outlet.frames for outlet in self._outlets.values())
        if intake.frames and silent and not isinstance(block, Searching):
            _log.warning(
                "%s was given frames and put out none; does its work method return them?", self._name
            )

    def _work_alone(self, intake: Intake) -> None:
        quiet_polls = 0
        while not (intake.ended or has_concluded(self._block)):
            if job := intake.poll(wait=True):
                quiet_polls = 0
                self._deliver(self._work(job))
                continue
            quiet_polls += 1
            if quiet_polls == _PAUSE_POLLS and isinstance(self._block, PauseAware):
                self._emit(self._timed(self._block.input_paused()))
            if isinstance(self._block, Waiting):
                self._block.input_idle()

    def _work_ahead(self, block: Queueing, intake: Intake) -> None:
        def send() -> None:
            try:
                self._emit(self._timed(block.release(self._assignment.batch)))
            except Aborted:
                pass
            except BaseException as error:
                self._fail(error)
            finally:
                block.close()  # or `work` could wait for room for ever

        sender = threading.Thread(target=send, name=f"{self._name} output", daemon=True)
        sender.start()
        try:
            self._work_alone(intake)
        finally:
            block.close()
            sender.join()

    def _generated(self, source: Source) -> Iterator[Batch]:
        for batch in source.generate(self._assignment.batch):
            yield batch
            if source.stopping.is_set() and not source.ends_itself:
                return

    def _work(self, job: Job) -> Iterator[tuple[str, Frames]]:
        assert self._intake
        with self._tuning.batch():
            began = time.thread_time()
            output = self._intake.work(job)
            self._charge(began)
            if isinstance(output, Iterator):  # the call lasts until its last batch
                yield from self._timed(output)
                return
        yield from self._timed(output)

    def _whole_output(self, job: Job) -> list[tuple[str, Frames]]:
        return list(self._work(job))

    def _local_work(self, frames: Frames) -> Frames:
        return join([batch for _, batch in self._work({self._assignment.inputs[0]: frames})])

    def _timed(self, output: Output) -> Iterator[tuple[str, Frames]]:
        """Count the processor time that it takes to make each batch, but not to deliver it."""
        remaining = routed(output, list(self._outlets) or ["out"])
        while True:
            began = time.thread_time()
            batch = next(remaining, None)
            self._charge(began)
            if batch is None:
                return
            yield batch

    def _charge(self, began: float) -> None:
        thread = threading.get_ident()
        self._busy[thread] = self._busy.get(thread, 0.0) + time.thread_time() - began

    def _deliver(self, batches: Iterable[tuple[str, Frames]]) -> None:
        """Send on all that came of one job."""
        assert self._intake
        block = self._block
        if isinstance(block, Shareable):
            batches = ((port, each) for port, frames in batches for each in block.pass_on(frames))
        self._emit(batches)
        self._intake.jobs_delivered += 1

    def _emit(self, batches: Iterable[tuple[str, Frames]]) -> None:
        for port, frames in batches:
            if self._outlets:  # what a sink returns goes nowhere
                _check_length(self._assignment.outputs[port], frames)
                self._outlets[port].send(frames)
            if self._record:
                self._record(frames.meta)


def _check_length(promised: Port, frames: Frames) -> None:
    if promised.length not in (None, length := math.prod(frames.data.shape[1:])):
        raise InputError(
            f"it put out frames of {length} values where {promised.length} were due; "
            "a block that changes the length says so with output = Port(kind, length)"
        )


def _born(frames: Frames) -> Frames:
    """Note when frames entered the graph, by a clock that all of a machine's processes share."""
    return (
        frames
        if "born" in frames.meta
        else frames.with_data(frames.data, born=np.full(len(frames), time.monotonic()))
    )
