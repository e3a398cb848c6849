"""Running a block's `work` on several threads, and sending the results on in the order of the input.

A `Pump` uses `WorkerThreads` for a block with several `workers`. Each thread takes a job from the intake,
with a *ticket*, which is the job's serial number. `InOrder` holds a result back until the results of all
earlier tickets have been sent. remote/dispatcher.py uses `InOrder` too.
"""

import math
import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from sparc_stream.base.hosts import processors
from sparc_stream.runtime.execution.intake import Intake, Job
from sparc_stream.runtime.transport.connections import Aborted

_RESULTS_PER_WORKER = 3  # the most jobs that are running or waiting to be sent, for each thread
_RECHECK_SECONDS = 0.01
# The most seconds for which a job waits for a free core. The running jobs may be asleep, and use no core.
_LONGEST_HOLD = 0.1

Result = TypeVar("Result")


class InOrder(Generic[Result]):
    """Hands out tickets, and passes results to `emit` in the order of their tickets."""

    def __init__(self, emit: Callable[[Result], None]) -> None:
        self._emit = emit
        self._issued = 0
        self._emitted = 0
        self._early: dict[int, Result] = {}  # by ticket, the results that wait for an earlier one

    @property
    def outstanding(self) -> int:
        """The number of tickets whose results have not been emitted."""
        return self._issued - self._emitted

    def ticket(self) -> int:
        self._issued += 1
        return self._issued - 1

    def put(self, ticket: int, result: Result) -> None:
        self._early[ticket] = result
        while self._emitted in self._early:
            self._emit(self._early.pop(self._emitted))
            self._emitted += 1


class WorkerThreads(Generic[Result]):
    """Runs `emit(work(job))` for each job of an intake, on `count` threads.

    Only `work` runs on several threads at once. An error on any of the threads is passed to `fail`.
    """

    def __init__(
        self,
        count: int,
        intake: Intake,
        work: Callable[[Job], Result],
        emit: Callable[[Result], None],
        fail: Callable[[BaseException], None],
    ) -> None:
        self._count = count
        self._intake = intake
        self._work = work
        self._fail = fail
        self._order = InOrder(emit)
        self._cores = processors()
        self._taking = threading.Lock()
        self._emitting = threading.Lock()
        self._job_done = threading.Event()

    def run(self) -> None:
        threads = [
            threading.Thread(target=self._serve, name="worker", daemon=True) for _ in range(self._count)
        ]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        self._intake.inlet.check_aborted()

    def _serve(self) -> None:
        try:
            while True:
                with self._taking:
                    self._wait_while(self._results_pile_up)
                    job = self._intake.take()
                    if job is None:
                        return
                    self._wait_while(self._should_spare_last_core, _LONGEST_HOLD)
                    ticket = self._order.ticket()
                result = self._work(job)
                with self._emitting:
                    self._order.put(ticket, result)
                self._job_done.set()
        except Aborted:
            pass
        except BaseException as error:
            self._fail(error)

    def _results_pile_up(self) -> bool:
        """Whether too many results wait behind a slow job, as they must if they are to leave in order."""
        return self._order.outstanding >= _RESULTS_PER_WORKER * self._count

    def _should_spare_last_core(self) -> bool:
        """Whether another job would take the machine's last core from the blocks upstream.

        Unless the input is backing up, those blocks are the bottleneck, and they need the core more.
        """
        other_cores = max(self._cores - 1, 1)
        return self._order.outstanding >= other_cores and not self._intake.has_more

    def _wait_while(self, condition: Callable[[], bool], seconds: float = math.inf) -> None:
        deadline = time.monotonic() + seconds
        while condition() and time.monotonic() < deadline:
            self._intake.inlet.check_aborted()
            self._job_done.wait(_RECHECK_SECONDS)
            self._job_done.clear()
