"""One block at work: its thread, its sockets and its counters."""

import math
import queue
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sparc_stream.errors import InputError
from sparc_stream.runtime.block import Block, Output, Port, Sink, Source, batches
from sparc_stream.runtime.dispatcher import Dispatcher
from sparc_stream.runtime.frames import Frames, join
from sparc_stream.runtime.links import POLL_MS, Aborted, Inlet, Outlet
from sparc_stream.runtime.sockets import Context
from sparc_stream.runtime.topology import MAIN, REFERENCE
from sparc_stream.runtime.workers import work_in_threads


@dataclass(frozen=True)
class Assignment:
    """All that a block needs to know about its graph."""

    block: Block
    name: str
    input_ports: list[str]
    output: Port
    transport: str
    batch: int


class Listener(Protocol):
    """Hears how a stage is doing, from any thread."""

    def ready(self, name: str, addresses: dict[str, str]) -> None: ...
    def done(self, name: str) -> None: ...
    def failed(self, name: str, error: BaseException) -> None: ...


class Stage:
    """Starts a block and binds its inputs at once, runs it on `connect`, and keeps its sockets until `close`.

    Sockets outlive the block's own work because ZeroMQ may discard what a closed one has not delivered.
    """

    def __init__(self, assignment: Assignment, context: Context, listener: Listener) -> None:
        self._assignment, self._context, self._listener = assignment, context, listener
        self._block = assignment.block
        self._closing = threading.Event()
        self._targets: queue.SimpleQueue[list[str] | None] = queue.SimpleQueue()
        self._frames_in = self._frames_out = 0
        self._age_seconds = 0.0  # of the frames that a sink has taken in, in total
        self._dispatcher: Dispatcher | None = None
        self._busy: dict[int, float] = {}  # by thread, so that no lock is needed
        self._thread = threading.Thread(target=self._run, name=assignment.name, daemon=True)
        self._thread.start()

    def connect(self, addresses: list[str]) -> None:
        self._targets.put(addresses)

    def stop(self) -> None:
        self._block.stopping.set()

    def tune(self, settings: dict[str, Any]) -> None:
        for name, value in settings.items():
            setattr(self._block, name, value)

    def report(self) -> dict[str, Any]:
        statistics = dict(self._block.statistics())
        return {
            "frames_in": self._frames_in,
            "frames_out": self._frames_out,
            "busy_seconds": sum(list(self._busy.values())) + statistics.pop("busy_seconds", 0.0),
            "age_seconds": self._age_seconds,
            "workers": self._block.workers,
            "statistics": statistics | (self._dispatcher.statistics() if self._dispatcher else {}),
        }

    def close(self) -> None:
        self._closing.set()
        self.stop()
        self._targets.put(None)

    def join(self, timeout: float | None = None) -> None:
        self._thread.join(timeout)

    def _run(self) -> None:
        assignment = self._assignment
        inlet, outlet = None, Outlet(self._context, self._closing)
        try:
            try:
                self._block.start()
                if self._block.listen:
                    self._dispatcher = Dispatcher(self._block, self._block.listen, self._local_work)
                inlet = Inlet(self._context, assignment.transport, assignment.input_ports, self._closing)
                self._listener.ready(assignment.name, inlet.addresses)
                if (addresses := self._targets.get()) is None:
                    return
                for address in addresses:
                    outlet.connect(address)
                self._pump(inlet, outlet)
            finally:
                if self._dispatcher:
                    self._dispatcher.close()
                self._block.close()
            self._listener.done(assignment.name)
        except Aborted:
            pass
        except BaseException as error:
            self._fail(error)
        finally:
            self._closing.wait()
            outlet.close()
            if inlet:
                inlet.close()

    def _fail(self, error: BaseException) -> None:
        self._listener.failed(self._assignment.name, error)
        self._closing.set()

    def _pump(self, inlet: Inlet, outlet: Outlet) -> None:
        block, is_sink = self._block, isinstance(self._block, Sink)

        def receive(wait_ms: int) -> tuple[str, Frames] | None:
            job = inlet.receive(self._assignment.batch, wait_ms)
            if job and job[0] == MAIN:
                self._frames_in += len(job[1])
                if is_sink and "born" in job[1].meta:
                    self._age_seconds += len(job[1]) * time.monotonic() - sum(job[1].meta["born"].tolist())
            return job

        def take() -> tuple[str, Frames] | None:
            while not inlet.ended:
                if job := receive(POLL_MS):
                    return job
            return None

        def emit(output: Output) -> None:
            for frames in batches(output):
                self._check(frames)
                self._frames_out += len(frames)
                outlet.send(frames)
                block.record(frames.meta)

        if isinstance(block, Source):
            for frames in self._timed(block.generate(self._assignment.batch)):
                emit(frames.with_data(frames.data, **_birth(frames)))
                if block.stopping.is_set() and not block.ends_itself:
                    break
        elif self._dispatcher:
            self._dispatcher.run(inlet, receive, emit)
        elif block.workers == 1:
            while job := take():
                emit(self._work(job))
        else:
            work_in_threads(
                block.workers, take, lambda job: list(self._work(job)), emit, self._fail, self._closing
            )
        emit(block.finish())
        outlet.end()

    def _work(self, job: tuple[str, Frames]) -> Iterator[Frames]:
        def output() -> Iterator[Frames]:
            port, frames = job
            if port == REFERENCE and isinstance(self._block, Sink):
                self._block.take_reference(frames)
            else:
                yield from batches(self._block.work(frames))

        return self._timed(output())

    def _local_work(self, frames: Frames) -> Frames:
        return join(list(self._work((MAIN, frames))))

    def _timed(self, output: Output) -> Iterator[Frames]:
        """Count the processor time that it takes to make each batch, but not to deliver it."""
        thread, remaining = threading.get_ident(), batches(output)
        while True:
            began = time.thread_time()
            frames = next(remaining, None)
            self._busy[thread] = self._busy.get(thread, 0.0) + time.thread_time() - began
            if frames is None:
                return
            yield frames

    def _check(self, frames: Frames) -> None:
        promised, length = self._assignment.output.length, math.prod(frames.data.shape[1:])
        if promised is not None and length != promised and not isinstance(self._block, Sink):
            raise InputError(
                f"it put out frames of {length} values where {promised} were due; "
                "a block that changes the length says so with output = Port(kind, length)"
            )


def _birth(frames: Frames) -> dict[str, Any]:
    """When frames entered the graph, by a clock that all of a machine's processes share."""
    return {} if "born" in frames.meta else {"born": np.full(len(frames), time.monotonic())}
