"""Several threads on one stream, with the results in order."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

from sparc_stream.runtime.links import POLL_MS, Aborted

Job = TypeVar("Job")
Result = TypeVar("Result")


class InOrder(Generic[Result]):
    """Hands out tickets, and passes results to `emit` in the order of their tickets."""

    def __init__(self, emit: Callable[[Result], None]) -> None:
        self._emit = emit
        self._issued = self._emitted = 0
        self._early: dict[int, Result] = {}

    @property
    def outstanding(self) -> int:
        return self._issued - self._emitted

    def ticket(self) -> int:
        self._issued += 1
        return self._issued - 1

    def put(self, ticket: int, result: Result) -> None:
        self._early[ticket] = result
        while self._emitted in self._early:
            self._emit(self._early.pop(self._emitted))
            self._emitted += 1


def work_in_threads(
    workers: int,
    take: Callable[[], Job | None],
    work: Callable[[Job], Result],
    emit: Callable[[Result], None],
    fail: Callable[[BaseException], None],
    aborted: threading.Event,
) -> None:
    """Run emit(work(take())) until take gives None. Only `work` runs on several threads at once."""
    order = InOrder(emit)
    taking, emitting = threading.Lock(), threading.Lock()
    progress = threading.Event()

    def serve() -> None:
        try:
            while True:
                with taking:
                    while order.outstanding >= 3 * workers:  # one slow job must not let results pile up
                        if aborted.is_set():
                            return
                        progress.wait(POLL_MS / 1000)
                        progress.clear()
                    job = take()
                    if job is None:
                        return
                    ticket = order.ticket()
                result = work(job)
                with emitting:
                    order.put(ticket, result)
                progress.set()
        except Aborted:
            pass
        except BaseException as error:
            fail(error)

    threads = [threading.Thread(target=serve, name="worker", daemon=True) for _ in range(workers)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    if aborted.is_set():
        raise Aborted
