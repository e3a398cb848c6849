"""Turning the batches that arrive on a block's inputs into calls of its `work`.

Each stage has one `Intake`, from which its `Pump` takes jobs. If the block has several named inputs, a
`Matcher` makes sure that the batches of a job have the same sequence numbers.

Terms:
    stage: The object that runs one block (stage.py).
    job: The arguments of one call of `work`: a batch for each input, by the input's name.
    port: The name of an input.
    endless input: An input whose sources make frames for as long as they are read.
    surplus: The frames that an endless input still sends after another input has ended. They have no pair.
"""

import inspect
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from sparc_stream.base.fault_log import FaultLog
from sparc_stream.runtime.block import Output, Sink
from sparc_stream.runtime.execution.assignment import Assignment
from sparc_stream.runtime.execution.matching import Matcher
from sparc_stream.runtime.frames import BORN, Frames
from sparc_stream.runtime.transport.connections import Arrival, Inlet

Job = dict[str, Frames]


class Intake:
    """Makes jobs for one block, and counts the frames on its first input.

    Args:
        assignment: The block, and what is known of its graph.
        inlet: The block's inputs.
        on_needing_no_more: Called once, when an input has ended and the others have reached its last frame.
        on_idle: Called whenever a poll brings nothing while no job is under way.
    """

    def __init__(
        self,
        assignment: Assignment,
        inlet: Inlet,
        on_needing_no_more: Callable[[], None],
        on_idle: Callable[[], None],
    ) -> None:
        self.inlet = inlet
        self.frames_in = 0
        self.age_seconds = 0.0  # for a sink: the time from source to sink, summed over `frames_in`
        self._block = assignment.block
        self._ports = assignment.inputs
        self._endless_ports = assignment.endless_inputs
        self._batch = assignment.batch
        self._on_needing_no_more = on_needing_no_more
        self._on_idle = on_idle
        self._ready: deque[Job] = deque()
        self._jobs_taken = 0
        self._jobs_delivered = 0
        self._frames_at_work = 0  # the frames of the present call of `work`
        self._needs_more = True
        self._only_surplus_left = False
        self._faults = FaultLog()
        self._matcher: Matcher | None = None
        self._call_by_name = False
        if isinstance(self._block.input, Mapping) and len(self._ports) > 1:
            self._matcher = Matcher(self._ports, self._endless_ports)
            parameters = inspect.signature(self._block.work).parameters
            self._call_by_name = all(port in parameters for port in self._ports)
            self._block.unmatched = 0

    @property
    def ended(self) -> bool:
        """Whether there will be no more jobs."""
        return not self._ready and (self._only_surplus_left or not self.inlet.open_ports)

    @property
    def has_more(self) -> bool:
        """Whether a job, a message or the end of the stream is waiting to be taken."""
        return bool(self._ready) or self.ended or self.inlet.has_more

    @property
    def frames_done(self) -> int:
        """The frames that have come on the first input, less those in a call of `work` that has not ended."""
        return self.frames_in - self._frames_at_work

    def poll(self, wait: bool) -> Job | None:
        """Return the next job, or None if there is none yet. With `wait`, wait briefly for a message."""
        if not self._ready:
            self._make_jobs(wait)
        if self._matcher:
            self._notice_ended_inputs(self._matcher)
            self._report_unmatched(self._matcher)
        if not self._ready:
            return None
        self._jobs_taken += 1
        return self._ready.popleft()

    def take(self) -> Job | None:
        """Wait for the next job. Returns None at the end of the stream."""
        while not self.ended:
            if job := self.poll(wait=True):
                return job
        return None

    def work(self, job: Job) -> Output:
        """Call the block with a job."""
        self._frames_at_work = len(job.get(self._ports[0], ()))
        output = self._call_block(job)
        self._frames_at_work = 0
        return output

    def job_delivered(self) -> None:
        """Note that all of one job's output has been sent. The caller must call this once for each job."""
        self._jobs_delivered += 1

    def discard_surplus(self) -> None:
        """Read every input to its end, so as not to stall a source that other blocks still need."""
        while self.inlet.open_ports:
            self._receive(wait=True)

    def statistics(self) -> dict[str, Any]:
        statistics: dict[str, Any] = {}
        if self._matcher:
            statistics["unmatched_frames"] = self._matcher.unmatched
        if self._faults.latest:
            statistics["warning"] = self._faults.latest
        return statistics

    def _make_jobs(self, wait: bool) -> None:
        arrival = self._receive(wait)
        if arrival is None:
            return
        if self._matcher:
            self._ready.extend(self._matcher.add(arrival.port, arrival.frames))
        else:
            self._ready.append({arrival.port: arrival.frames})

    def _receive(self, wait: bool) -> Arrival | None:
        arrival = self.inlet.receive(self._batch, wait)
        if arrival is None:
            if self._jobs_delivered == self._jobs_taken:
                self._on_idle()
            return None
        if arrival.port == self._ports[0]:
            frames = arrival.frames
            self.frames_in += len(frames)
            if isinstance(self._block, Sink) and BORN in frames.meta:
                self.age_seconds += len(frames) * time.monotonic() - sum(frames.meta[BORN].tolist())
        return arrival

    def _notice_ended_inputs(self, matcher: Matcher) -> None:
        """Once an input has ended, work out whether the others are still worth reading.

        1. The block needs no more frames once the other inputs have reached an ended input's last frame.
        2. Only surplus is left if, besides, every open input is endless, and no frame of some ended input
           can still be paired.
        3. The frames that wait for a pair are given up when only surplus is left, or all inputs have ended.
        """
        open_ports = self.inlet.open_ports
        ended_ports = [port for port in self._ports if port not in open_ports]
        if open_ports and any(not matcher.is_ahead(port) for port in ended_ports):
            if self._needs_more:
                self._needs_more = False
                self._on_needing_no_more()
            # A finite input is still read to its end, so that its frames are counted as unmatched.
            only_endless_open = all(port in self._endless_ports for port in open_ports)
            if only_endless_open and any(matcher.is_exhausted(port) for port in ended_ports):
                self._only_surplus_left = True
        if self._only_surplus_left or not open_ports:
            matcher.give_up()

    def _report_unmatched(self, matcher: Matcher) -> None:
        self._block.unmatched = matcher.unmatched
        if matcher.late and not self._faults.latest:
            name = self._block.name or type(self._block).__name__
            self._faults.warn(f"frames reached {name} too late to be paired; a branch holds too many back")

    def _call_block(self, job: Job) -> Output:
        if self._call_by_name:
            return self._block.work(**job)
        if self._ports[0] not in job and isinstance(self._block, Sink):  # it came on `Sink.reference`
            self._block.take_reference(*job.values())
            return None
        return self._block.work(*job.values())
