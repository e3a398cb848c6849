"""One run of a flowgraph: its stages, from their start to the last one's end."""

import threading
import time
from typing import Any

import zmq

from sparc_stream.errors import BlockError, describe
from sparc_stream.runtime.block import Sink, Source
from sparc_stream.runtime.process import StageProcess
from sparc_stream.runtime.stage import Assignment, Stage
from sparc_stream.runtime.topology import MAIN, Node

_PATIENCE_SECONDS = 1.5  # with a block that is still computing after its graph was abandoned


class Execution:
    """Starts the stages, hears from them, and clears up after them."""

    def __init__(self, nodes: list[Node], transport: str, batch: int) -> None:
        self.stages: dict[str, Stage | StageProcess] = {}
        self.error: BlockError | None = None
        self._nodes, self._transport, self._batch = nodes, transport, batch
        self._context = zmq.Context()
        self._news = threading.Condition()
        self._addresses: dict[str, dict[str, str]] = {}
        self._done: set[str] = set()
        self._abandoned = False
        self._began: float | None = None
        self._ended: float | None = None
        self._cleaner = threading.Thread(target=self._clear_up, name="flowgraph", daemon=True)

    def start(self) -> None:
        """Return once every block is ready and connected, or one has failed."""
        try:
            for node in self._nodes:
                self.stages[node.name] = self._launch(node)
        finally:
            self._cleaner.start()
        with self._news:
            self._news.wait_for(lambda: self._abandoned or len(self._addresses) == len(self._nodes))
            if self._abandoned:
                return
        self._began = time.monotonic()
        for node in reversed(self._nodes):
            self.stages[node.name].connect(
                [
                    self._addresses[taker.name][port]
                    for taker in self._nodes
                    for port, feeder in taker.feeders.items()
                    if feeder is node
                ]
            )

    def _launch(self, node: Node) -> Stage | StageProcess:
        assignment = Assignment(
            node.block, node.name, list(node.feeders), node.output, self._transport, self._batch
        )
        node.block.stopping.clear()
        if self._transport == "inproc" or isinstance(node.block, Source | Sink):
            return Stage(assignment, self._context, self)
        return StageProcess(assignment, self)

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
        with self._news:
            if not self._news.wait_for(self._over, timeout):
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

    def statistics(self) -> dict[str, Any]:
        blank = {
            "frames_in": 0,
            "frames_out": 0,
            "busy_seconds": 0.0,
            "age_seconds": 0.0,
            "workers": 1,
            "statistics": {},
        }
        blocks: dict[str, dict[str, Any]] = {}
        for node in self._nodes:
            report = {**blank, **self.stages[node.name].report()}
            offered = blocks[node.feeders[MAIN].name]["frames_out"] if node.feeders else 0
            feeders = [feeder.name for feeder in node.feeders.values()]
            blocks[node.name] = {
                **report,
                "backlog": max(0, offered - report["frames_in"]),
                "fed_by": feeders,
            }
        state = "failed" if self.error else "running" if self._ended is None else "finished"
        seconds = 0.0 if self._began is None else (self._ended or time.monotonic()) - self._began
        return {"state": state, "seconds": max(seconds, 0.0), "blocks": blocks}
