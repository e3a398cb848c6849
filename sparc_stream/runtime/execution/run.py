"""One run of a flowgraph: its stages, from their start to the last one's end."""

import math
import threading
import time
from typing import Any

import zmq

from sparc_stream.errors import BlockError, SparcError, describe
from sparc_stream.runtime.block import Sink, Source
from sparc_stream.runtime.execution.deadlocks import Deadlocks, Link, Wait
from sparc_stream.runtime.execution.process import StageProcess
from sparc_stream.runtime.execution.stage import Assignment, Stage, Targets
from sparc_stream.runtime.roles import has_concluded
from sparc_stream.runtime.topology import Node

_SIGNAL_SECONDS = 0.25
_PATIENCE_SECONDS = 1.5  # with a block that is still computing after its graph was abandoned

_running: set[int] = set()  # the identities of the blocks that are in a graph that has not ended
_claiming = threading.Lock()


class Execution:
    """Starts the stages, hears from them, and clears up after them."""

    def __init__(self, nodes: list[Node], transport: str, batch: int) -> None:
        self.stages: dict[str, Stage | StageProcess] = {}
        self.error: BlockError | None = None
        self._nodes, self._transport, self._batch = nodes, transport, batch
        self._news = threading.Condition()
        self._addresses: dict[str, dict[str, str]] = {}
        self._done: set[str] = set()
        self._needs_no_more: set[str] = set()
        self._deadlocks = Deadlocks({})
        self._abandoned = False
        self._began: float | None = None
        self._ended: float | None = None
        self._cleaner = threading.Thread(target=self._clear_up, name="flowgraph", daemon=True)

    def launch(self) -> None:
        """Have every block get ready. From here on, stages take orders."""
        with _claiming:
            if busy := [node.name for node in self._nodes if id(node.block) in _running]:
                raise SparcError(
                    f"{busy[0]} is still running in another flowgraph; stop that one, or make a new block"
                )
            _running.update(id(node.block) for node in self._nodes)
        self._context = zmq.Context()
        try:
            for node in self._nodes:
                self.stages[node.name] = self._launch(node)
        finally:
            self._cleaner.start()
            if len(self.stages) < len(self._nodes):
                self.abandon()
                self.wait(None)

    def connect(self) -> None:
        """Return once every block is ready and connected, or one has failed."""
        with self._news:
            self._news.wait_for(lambda: self._abandoned or len(self._addresses) == len(self._nodes))
            if self._abandoned:
                return
        self._began = time.monotonic()
        self._deadlocks = Deadlocks(self._links())
        for node in reversed(self._nodes):
            targets: Targets = {port: [] for port in node.outputs}
            for other, port, output in self._downstream(node):
                targets[output].append(self._addresses[other.name][port])
            self.stages[node.name].connect(targets)

    def _links(self) -> dict[str, Link]:
        return {
            self._addresses[node.name][port]: Link(producer.name, node.name, port)
            for node in self._nodes
            for port, (producer, _) in node.upstream.items()
        }

    def _downstream(self, node: Node) -> list[tuple[Node, str, str]]:
        """Each block that this one feeds, on which input, and from which output."""
        return [
            (other, port, output)
            for other in self._nodes
            for port, (producer, output) in other.upstream.items()
            if producer is node
        ]

    def _launch(self, node: Node) -> Stage | StageProcess:
        assignment = Assignment(
            node.block,
            node.name,
            inputs=list(node.upstream),
            sharing_a_source=node.inputs_sharing_a_source(),
            endless=node.endless_inputs(),
            outputs=node.outputs,
            transport=self._transport,
            batch=self._batch,
            can_deadlock=any(len(each.upstream) > 1 for each in self._nodes),
        )
        node.block.stopping.clear()
        if self._transport == "inproc" or isinstance(node.block, Source | Sink):
            return Stage(assignment, self._context, self)
        return StageProcess(assignment, self)

    def needs_no_more(self, name: str) -> None:
        """That block can use no more frames, so an endless source that feeds nothing else may stop."""
        with self._news:
            self._needs_no_more.add(name)
            for node in reversed(self._nodes):
                if node.outputs and all(
                    other.name in self._needs_no_more for other, _, _ in self._downstream(node)
                ):
                    self._needs_no_more.add(node.name)
                    if isinstance(node.block, Source) and node.block.endless:
                        node.block.stopping.set()
            sinks = [node for node in self._nodes if not node.outputs]
            if all(node.name in self._needs_no_more and has_concluded(node.block) for node in sinks):
                self.abandon()

    def waits(self, name: str, wait: Wait) -> None:
        with self._news:
            release = self._deadlocks.hear(name, wait)
        if release:
            self.stages[release.block].release(release.port, release.number)

    def ready(self, name: str, addresses: dict[str, str]) -> None:
        with self._news:
            self._addresses[name] = addresses
            self._news.notify_all()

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

    def abandon(self) -> None:
        with self._news:
            self._abandoned = True
            self._news.notify_all()

    def _over(self) -> bool:
        return self._abandoned or len(self._done) == len(self._nodes)

    def wait(self, timeout: float | None) -> bool:
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        with self._news:
            # In slices: a signal that another thread takes, or that comes just before a wait, wakes no one.
            while not self._news.wait_for(self._over, min(deadline - time.monotonic(), _SIGNAL_SECONDS)):
                if time.monotonic() >= deadline:
                    return False
        self._cleaner.join(_PATIENCE_SECONDS if self._abandoned else None)
        return True

    def _clear_up(self) -> None:
        with self._news:
            self._news.wait_for(self._over)
        self._ended = time.monotonic()
        for stage in self.stages.values():
            stage.close()
        # Processes first: they can be killed, while a thread can only be waited for.
        for stage in sorted(self.stages.values(), key=lambda stage: isinstance(stage, Stage)):
            stage.join()
        self._context.term()
        _running.difference_update(id(node.block) for node in self._nodes)

    @property
    def state(self) -> str:
        return "failed" if self.error else "running" if self._ended is None else "finished"

    def statistics(self) -> dict[str, Any]:
        counters: dict[str, Any] = {
            "frames_in": 0,
            "frames_done": 0,
            "frames_out": 0,
            "workers": 1,
            "busy_seconds": 0.0,
            "age_seconds": 0.0,
        }
        blocks: dict[str, dict[str, Any]] = {}
        for node in self._nodes:
            report: dict[str, Any] = counters | {"frames_by_output": {}, "statistics": {}, "kinds": {}}
            report |= self.stages[node.name].report()
            offered = [
                blocks[producer.name]["frames_by_output"].get(port, 0)
                for producer, port in node.upstream.values()
            ]
            blocks[node.name] = {
                **report,
                "backlog": max(0, offered[0] - report["frames_in"]) if offered else 0,
                "fed_by": [producer.name for producer, _ in node.upstream.values()],
            }
        seconds = 0.0 if self._began is None else (self._ended or time.monotonic()) - self._began
        return {"state": self.state, "seconds": max(seconds, 0.0), "blocks": blocks}
