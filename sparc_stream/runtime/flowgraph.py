"""The flowgraph, as users see it."""

from itertools import pairwise
from typing import Any

from sparc_stream.errors import InputError, SparcError, whole_number
from sparc_stream.runtime.block import Block
from sparc_stream.runtime.execution import Execution
from sparc_stream.runtime.links import TRANSPORTS
from sparc_stream.runtime.topology import Endpoint, Topology

_BATCH_VALUES = 2**19  # in the largest message, unless one frame has more
_MOST_FRAMES = 256


class Flowgraph:
    """Blocks joined by ZeroMQ sockets. Connect them, then `run`; or `start`, `stop` and `wait`.

    Over "inproc" every block is a thread. Over "ipc" and "tcp" each block between a source and a sink
    has a process of its own. `batch` is the most frames in a message; results do not depend on it.
    """

    def __init__(self, transport: str = "inproc", *, batch: int | None = None) -> None:
        if transport not in TRANSPORTS:
            raise InputError(f"transport must be inproc, ipc or tcp, got {transport!r}")
        self._transport = transport
        self._batch = None if batch is None else whole_number("batch", batch, 1)
        self._topology = Topology()
        self._execution: Execution | None = None

    def connect(self, *blocks: Endpoint) -> None:
        """Feed each block into the next. An output may feed many inputs; `(sink, "reference")` names one."""
        self._refuse_if_started()
        if len(blocks) < 2:
            raise InputError(f"connect needs two blocks or more, got {len(blocks)}")
        for upstream, downstream in pairwise(blocks):
            self._topology.connect(upstream, downstream)

    def start(self) -> None:
        """Check the graph, start every block, and return once frames can flow."""
        self._refuse_if_started()
        nodes = self._topology.checked()
        longest = max(node.output.length or 1 for node in nodes)
        limits = [_BATCH_VALUES // longest, *(node.block.most_frames or _MOST_FRAMES for node in nodes)]
        batch = self._batch or max(min(limits), 1)
        execution = Execution(nodes, self._transport, batch)
        try:
            execution.start()
        except BaseException:
            execution.abandon()
            execution.wait(None)
            raise
        self._execution = execution
        if execution.error:
            self.wait()

    def stop(self, *, drain: bool = True) -> None:
        """End the stream at its sources. Frames under way still reach the sinks, unless `drain` is False."""
        if not drain:
            self._started.abandon()
        for stage in self._started.stages.values():
            stage.stop()

    def wait(self, timeout: float | None = None) -> bool:
        """Wait for the graph to end, and say whether it did. Raises `BlockError` if a block failed.

        Ctrl-C stops the graph without draining it, and is then raised as usual.
        """
        execution = self._started
        try:
            ended = execution.wait(timeout)
        except KeyboardInterrupt:
            execution.abandon()
            execution.wait(None)
            raise
        if ended and execution.error:
            raise execution.error
        return ended

    def run(self) -> None:
        """Start the graph and wait for the end of the stream."""
        self.start()
        self.wait()

    def tune(self, block: Block, **settings: Any) -> None:
        """Change a block's tunable attributes wherever it runs, from its next batch on."""
        name = self._topology.find(block).name
        for setting, value in settings.items():
            if setting not in block.tunable:
                raise InputError(
                    f"{name} cannot tune {setting!r}; it can tune {', '.join(block.tunable) or 'nothing'}"
                )
            setattr(block, setting, value)  # here first, so that a bad value is the caller's error
        if self._execution:
            self._execution.stages[name].tune(settings)

    @property
    def blocks(self) -> list[Block]:
        """Every block, in the order of connection."""
        return self._topology.blocks

    @property
    def started(self) -> bool:
        return self._execution is not None

    def statistics(self) -> dict[str, Any]:
        """The graph's state and running time, and each block's counters, by name."""
        return self._started.statistics()

    @property
    def _started(self) -> Execution:
        if self._execution is None:
            raise SparcError("the flowgraph has not been started")
        return self._execution

    def _refuse_if_started(self) -> None:
        if self._execution:
            raise SparcError("the flowgraph has been started already; build a new one to run again")
