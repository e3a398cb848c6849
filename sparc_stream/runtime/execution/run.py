"""One run of a flowgraph, from the launch of its stages to the end of the last stage.

`Flowgraph.start` makes an `Execution`, which gives each block a *stage* to run it (stage.py). A run ends when
every stage is done, or when the run is *abandoned*: then the stages are closed at once, and the frames under
way are lost. Either way, a thread of the execution's own closes the stages and their sockets.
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

_SIGNAL_CHECK_SECONDS = 0.25  # the longest that a Ctrl-C can go unnoticed in `wait`
_PATIENCE_SECONDS = 1.5  # how long `wait` waits for a block that is still computing in an abandoned run

# A block can be in only one running graph. This set has the `id` of every block that is running.
_running_blocks: set[int] = set()
_running_blocks_lock = threading.Lock()


class Execution:
    """Starts the stages, receives their news as their `Listener`, and cleans up after them.

    Call `launch`, and then `connect`.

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
        self._done: set[str] = set()  # the names of the blocks that have ended
        self._needing_no_more: set[str] = set()  # the names of the blocks that have no use for more frames
        self._deadlocks = DeadlockFinder({})  # `connect` replaces it, once the addresses are known
        self._abandoned = False
        self._began: float | None = None
        self._ended: float | None = None
        self._cleaner = threading.Thread(target=self._clear_up_at_end, name="flowgraph", daemon=True)

    def launch(self) -> None:
        """Make a stage for every block, which starts that block. Afterwards `stages` may be used."""
        self._claim_blocks()
        self._context = zmq.Context()
        try:
            for node in self._nodes:
                self.stages[node.name] = self._make_stage(node)
        finally:
            self._cleaner.start()
            if len(self.stages) < len(self._nodes):  # making a stage has raised an error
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
        """Wait up to `timeout` seconds for the run to end and be cleaned up. Returns False if it has not."""
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        with self._news:
            # Wait in short slices, or Ctrl-C could go unnoticed. A signal does not wake this thread if the
            # system gives it to another thread, or if it comes just before the wait.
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
        """The result of `Flowgraph.statistics`. Each block has its `Stage.report`, `backlog` and `fed_by`."""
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
        """Note that a block has no use for more frames, and stop whatever was running only for its sake.

        A block needs no more frames if none of the blocks that it feeds does, and an endless source is then
        stopped. The whole run ends once every sink has concluded (`Concluding`, in roles.py).
        """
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
        """Mark the blocks as running, or raise an error if another graph is running any of them."""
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
    """The values that stand in for a stage's report until its block has started."""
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
