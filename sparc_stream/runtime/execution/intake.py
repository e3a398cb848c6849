"""From what arrives on a block's inputs to calls of its `work`."""

import inspect
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from sparc_stream.base.fault_log import FaultLog
from sparc_stream.runtime.block import Block, Output, Sink
from sparc_stream.runtime.execution.matching import Matcher
from sparc_stream.runtime.frames import Frames
from sparc_stream.runtime.transport.connections import Inlet

Job = dict[str, Frames]


class Intake:
    """Pairs up the batches of named inputs, and counts them.

    It calls `needs_no_more` once none can pair, and `on_idle` now and then while the block has nothing to do.
    """

    def __init__(
        self,
        block: Block,
        inlet: Inlet,
        batch: int,
        endless: list[str],
        needs_no_more: Callable[[], None],
        on_idle: Callable[[], None],
    ) -> None:
        self.inlet = inlet
        self.frames = 0  # on the first input
        self.age_seconds = 0.0  # of those, in total, if the block is a sink
        self.jobs_delivered = 0  # for the caller to count, once a job's output has left
        self._block = block
        self._batch = batch
        self._endless = endless
        self._needs_no_more = needs_no_more
        self._on_idle = on_idle
        self._jobs_taken = 0
        self._working = 0
        self._only_surplus_left = False
        self._ports = list(inlet.addresses)
        named = isinstance(block.input, Mapping) and len(self._ports) > 1
        self._matcher = Matcher(self._ports, endless) if named else None
        self._faults = FaultLog()
        self._by_name = named and set(self._ports) <= set(inspect.signature(block.work).parameters)
        self._ready: deque[Job] = deque()
        if named:
            block.unmatched = 0

    @property
    def ended(self) -> bool:
        return not self._ready and (self._only_surplus_left or not self.inlet.open_ports)

    @property
    def has_more(self) -> bool:
        """Whether anything waits to be taken, if only the end of the stream."""
        return bool(self._ready) or self.ended or self.inlet.has_more

    def poll(self, wait: bool) -> Job | None:
        """The next job, if there is one now or, with `wait`, in a moment."""
        if not self._ready and (arrival := self._receive(wait)):
            port, frames = arrival
            self._ready += self._matcher.add(port, frames) if self._matcher else [{port: frames}]
        if self._matcher:
            self._review(self._matcher)
        if not self._ready:
            return None
        self._jobs_taken += 1
        return self._ready.popleft()

    def take(self) -> Job | None:
        """The next job, or None at the end."""
        while not self.ended:
            if job := self.poll(wait=True):
                return job
        return None

    def discard_surplus(self) -> None:
        """Read what endless inputs still send: their sources may be running on for another block's sake."""
        while self.inlet.open_ports:
            self._receive(wait=True)

    def _receive(self, wait: bool) -> tuple[str, Frames] | None:
        arrival = self.inlet.receive(self._batch, wait)
        if arrival is None:
            if self.jobs_delivered == self._jobs_taken:
                self._on_idle()
            return None
        port, frames = arrival
        if port == self._ports[0]:
            self.frames += len(frames)
            if isinstance(self._block, Sink) and "born" in frames.meta:
                self.age_seconds += len(frames) * time.monotonic() - sum(frames.meta["born"].tolist())
        return arrival

    def _review(self, matcher: Matcher) -> None:
        live = self.inlet.open_ports
        closed = [port for port in self._ports if port not in live]
        if live and any(not matcher.awaits(port) for port in closed):
            self._needs_no_more()
            self._needs_no_more = lambda: None
            only_endless = all(port in self._endless for port in live)
            self._only_surplus_left |= only_endless and any(map(matcher.spent, closed))
        if self._only_surplus_left or not live:
            matcher.give_up()
        self._block.unmatched = matcher.unmatched
        if matcher.late and not self._faults.latest:
            name = self._block.name or type(self._block).__name__
            self._faults.warn(f"frames reached {name} too late to be paired; a branch holds too many back")

    @property
    def worked(self) -> int:
        """The frames that have come, less those that the block is busy with, or stuck on."""
        return self.frames - self._working

    def work(self, job: Job) -> Output:
        self._working = len(job.get(self._ports[0], ()))
        output = self._call(job)
        self._working = 0
        return output

    def _call(self, job: Job) -> Output:
        if self._by_name:
            return self._block.work(**job)
        if self._ports[0] not in job and isinstance(self._block, Sink):
            self._block.take_reference(*job.values())
            return None
        return self._block.work(*job.values())

    def statistics(self) -> dict[str, Any]:
        warning = {"warning": self._faults.latest} if self._faults.latest else {}
        return {"unmatched_frames": self._matcher.unmatched, **warning} if self._matcher else {}
