"""One run of a flowgraph, from the launch of its stages to the end of the last one.

A stage runs one block. A run ends when every stage is done, or when it is abandoned: then the stages are
closed at once, and the frames under way are lost.
"""

import math
import threading
import time
from typing import Any

import zmq

from sparc_stream.errors import BlockError, SparcError, describe
from sparc_stream.runtime.block import Sink, Source
from sparc_stream.runtime.execution.assignment import Assignment, Targets
from sparc_stream.runtime.execution.deadlocks import Connection, DeadlockFinder, Wait
from sparc_stream.runtime.execution.process import StageProcess
from sparc_stream.runtime.execution.stage import Stage
from sparc_stream.runtime.roles import has_concluded
from sparc_stream.runtime.topology import Node, is_endless

_SIGNAL_CHECK_SECONDS = 0.25
_PATIENCE_SECONDS = 1.5  # with a block that is still computing after its graph was abandoned

# A block can be in only one running graph. These are the ids of the blocks that are in one.
_running_blocks: set[int] = set()
_running_blocks_lock = threading.Lock()


class Execution:
    """Starts the stages, is their `Listener`, and clears up after them. Call `launch`, then `connect`.

    Args:
        nodes: The checked graph, with each node after those that feed it.
        transport: "inproc", "ipc" or "tcp".
        batch: The most frames in a message.
    """

    def __init__(self, nodes: list[Node], transport: str, batch: int) -> None:
        self.stages: dict[str, Stage | StageProcess] = {}
        self.error: BlockError | None = None  # the first failure
        self._nodes = nodes
        self._transport = transport
        self._batch = batch
        self._news = threading.Condition()  # guards what the stages report
        self._addresses: dict[str, dict[str, str]] = {}  # by block and then by input
        self._done: set[str] = set()
        self._needing_no_more: set[str] = set()
        self._deadlocks = DeadlockFinder({})
        self._abandoned = False
        self._began: float | None = None
        self._ended: float | None = None
        self._cleaner = threading.Thread(target=self._clear_up_at_end, name="flowgraph", daemon=True)

    def launch(self) -> None:
        """Make every block's stage, which starts the block. From here on, the stages can be called."""
        self._claim_blocks()
        self._context = zmq.Context()
        try:
            for node in self._nodes:
                self.stages[node.name] = self._make_stage(node)
        finally:
            self._cleaner.start()
            if len(self.stages) < len(self._nodes):
                self.abandon_and_wait()

    def connect(self) -> None:
        """Wait until every block has bound its inputs, and connect the outputs. Returns early on failure."""
        with self._news:
            self._news.wait_for(lambda: self._abandoned or len(self._addresses) == len(self._nodes))
            if self._abandoned:
                return
        self._began = time.monotonic()
        connections: dict[str, Connection] = {}
        targets: dict[Node, Targets] = {node: {port: [] for port in node.outputs} for node in self._nodes}
        for node in self._nodes:
            for port, feed in node.feeds.items():
                address = self._addresses[node.name][port]
                connections[address] = Connection(feed.producer.name, node.name, port)
                targets[feed.producer][feed.output].append(address)
        self._deadlocks = DeadlockFinder(connections)
        for node in reversed(self._nodes):  # the sources start last
            self.stages[node.name].connect(targets[node])

    def abandon(self) -> None:
        with self._news:
            self._abandoned = True
            self._news.notify_all()

    def abandon_and_wait(self) -> None:
        self.abandon()
        self.wait(None)

    def wait(self, timeout: float | None) -> bool:
        """Wait for the run to end and be cleared up. Returns False if the time ran out first."""
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        with self._news:
            # Wait in slices: a signal that another thread takes, or that comes just before a wait, wakes no
            # one, and Ctrl-C would go unnoticed.
            while True:
                slice_seconds = min(deadline - time.monotonic(), _SIGNAL_CHECK_SECONDS)
                if self._news.wait_for(self._is_over, slice_seconds):
                    break
                if time.monotonic() >= deadline:
                    return False
        self._cleaner.join(_PATIENCE_SECONDS if self._abandoned else None)
        return True

    @property
    def state(self) -> str:
        if self.error:
            return "failed"
        return "running" if self._ended is None else "finished"

    def statistics(self) -> dict[str, Any]:
        reports: dict[str, dict[str, Any]] = {}
        for node in self._nodes:
            report = _blank_report() | self.stages[node.name].report()
            report["backlog"] = 0  # frames that were sent to the first input, and have not been read
            if node.feeds:
                producer, output = next(iter(node.feeds.values()))
                frames_sent = reports[producer.name]["frames_by_output"].get(output, 0)
                report["backlog"] = max(0, frames_sent - report["frames_in"])
            report["fed_by"] = [producer.name for producer in node.producers]
            reports[node.name] = report
        return {"state": self.state, "seconds": self._running_seconds(), "blocks": reports}

    # The methods of `Listener`

    def ready(self, name: str, addresses: dict[str, str]) -> None:
        with self._news:
            self._addresses[name] = addresses
            self._news.notify_all()

    def needs_no_more(self, name: str) -> None:
        """Stop each endless source whose frames no block needs now, and end the run if no sink needs any."""
        with self._news:
            self._needing_no_more.add(name)
            for node in reversed(self._nodes):  # so that the news travels all the way upstream
                consumers = [other.name for other in self._nodes if node in other.producers]
                if consumers and self._needing_no_more.issuperset(consumers):
                    self._needing_no_more.add(node.name)
                    if is_endless(node):
                        node.block.stopping.set()
            sinks = [node for node in self._nodes if not node.outputs]
            if all(sink.name in self._needing_no_more and has_concluded(sink.block) for sink in sinks):
                self.abandon()

    def waits(self, name: str, wait: Wait) -> None:
        with self._news:
            release = self._deadlocks.report(name, wait)
        if release:
            self.stages[release.block].release(release.port, release.number)

    def done(self, name: str) -> None:
        with self._news:
            self._done.add(name)
            self._news.notify_all()

    def failed(self, name: str, error: BaseException) -> None:
        with self._news:
            if self.error is None:
                self.error = BlockError(name, describe(error))
                self.error.__cause__ = error
            self.abandon()

    def _claim_blocks(self) -> None:
        with _running_blocks_lock:
            for node in self._nodes:
                if id(node.block) in _running_blocks:
                    raise SparcError(
                        f"{node.name} is still running in another flowgraph; "
                        "stop that one, or make a new block"
                    )
            _running_blocks.update(id(node.block) for node in self._nodes)

    def _make_stage(self, node: Node) -> Stage | StageProcess:
        assignment = Assignment(
            node.block,
            node.name,
            inputs=list(node.feeds),
            inputs_sharing_a_source=node.inputs_sharing_a_source(),
            endless_inputs=node.endless_inputs(),
            outputs=node.outputs,
            transport=self._transport,
            batch=self._batch,
            can_deadlock=any(len(each.feeds) > 1 for each in self._nodes),
        )
        node.block.stopping.clear()
        if self._transport == "inproc" or isinstance(node.block, Source | Sink):
            return Stage(assignment, self._context, self)
        return StageProcess(assignment, self)

    def _is_over(self) -> bool:
        return self._abandoned or len(self._done) == len(self._nodes)

    def _clear_up_at_end(self) -> None:
        with self._news:
            self._news.wait_for(self._is_over)
        self._ended = time.monotonic()
        for stage in self.stages.values():
            stage.close()
        # Processes go first: they can be killed, while a thread can only be waited for.
        processes = [stage for stage in self.stages.values() if isinstance(stage, StageProcess)]
        threads = [stage for stage in self.stages.values() if isinstance(stage, Stage)]
        for process in processes:
            process.join()
        for thread in threads:
            thread.join()
        self._context.term()
        _running_blocks.difference_update(id(node.block) for node in self._nodes)

    def _running_seconds(self) -> float:
        if self._began is None:
            return 0.0
        until = time.monotonic() if self._ended is None else self._ended
        return max(until - self._began, 0.0)


def _blank_report() -> dict[str, Any]:
    """What stands for the report of a stage whose block has not started."""
    return {
        "frames_in": 0,
        "frames_done": 0,
        "frames_out": 0,
        "workers": 1,
        "busy_seconds": 0.0,
        "age_seconds": 0.0,
        "frames_by_output": {},
        "statistics": {},
        "kinds": {},
    }
