"""`Flowgraph`, the public face of the runtime. topology.py checks a graph, and execution/ runs it."""

import threading
from typing import Any

from sparc_stream.base.checks import real_number, whole_number
from sparc_stream.base.hosts import require_posix
from sparc_stream.errors import InputError, SparcError
from sparc_stream.runtime.block import Block
from sparc_stream.runtime.execution.run import Execution
from sparc_stream.runtime.execution.settings import apply_settings
from sparc_stream.runtime.topology import Endpoint, Node, Topology
from sparc_stream.runtime.transport.connections import TRANSPORTS

_BATCH_VALUES = 2**20  # by default, the most data values in a batch, unless a single frame has more
_MOST_FRAMES = 256  # the limit on a batch for a block that does not set `most_frames`


class Flowgraph:
    """A graph of blocks, joined by ZeroMQ sockets.

    Connect the blocks, and then call `run`. To do other things while the graph runs, call `start`, and later
    `stop` or `wait`. A flowgraph runs only once.

    Args:
        transport: "inproc" runs every block in a thread. "ipc" and "tcp" give each block between a source
            and a sink a process of its own.
        batch: The most frames in a message between blocks. The results do not depend on it. By default it is
            chosen from the frames' lengths and the blocks' `most_frames`.

    Example:
        >>> from sparc_stream import blocks
        >>> graph, sink = Flowgraph(), blocks.ArraySink()
        >>> graph.connect(blocks.ArraySource([[0.3, -2.0]]), blocks.SignMapper(), sink)
        >>> graph.run()
        >>> sink.data
        array([[ 1., -1.]], dtype=float32)
    """

    def __init__(self, transport: str = "inproc", *, batch: int | None = None) -> None:
        if transport not in TRANSPORTS:
            raise InputError(f"transport must be inproc, ipc or tcp, got {transport!r}")
        if transport != "inproc":
            require_posix(f"the transport {transport}", "use inproc")
        self._transport = transport
        self._batch = None if batch is None else whole_number("batch", batch, 1)
        self._topology = Topology()
        self._execution: Execution | None = None
        self._starting = threading.RLock()  # makes other threads wait until the blocks have been launched

    def connect(self, *blocks: Endpoint) -> None:
        """Feed each block into the next. An output may feed any number of inputs.

        Args:
            blocks: Two or more blocks, from upstream to downstream. `(block, "name")` chooses a port by name,
                and a bare block stands for its first port.
        """
        self._refuse_if_started()
        if len(blocks) < 2:
            raise InputError(f"connect needs two blocks or more, got {len(blocks)}")
        self._topology.connect(blocks)

    def start(self) -> None:
        """Check the graph, start every block, and return once frames can flow."""
        with self._starting:
            self._refuse_if_started()
            nodes = self._topology.checked()
            batch = _default_batch(nodes) if self._batch is None else self._batch
            execution = Execution(nodes, self._transport, batch)
            execution.launch()
            self._execution = execution
        try:
            execution.connect()
        except BaseException:
            execution.abandon_and_wait()
            raise
        if execution.error:
            self.wait()  # this waits for the clean-up, and raises the error

    def stop(self, *, drain: bool = True) -> None:
        """End the stream at its sources.

        Args:
            drain: Whether the frames under way still reach the sinks.
        """
        execution = self._require_started()
        if not drain:
            execution.abandon()
        for stage in execution.stages.values():
            stage.stop()

    def wait(self, timeout: float | None = None, *, drain: float = 0.0) -> bool:
        """Wait for the graph to end. Raises `BlockError` if a block failed.

        Args:
            timeout: The most seconds to wait, or None for no limit.
            drain: The seconds that the frames under way get to reach the sinks after Ctrl-C. A second Ctrl-C
                cuts that time short. The graph is then stopped, and `KeyboardInterrupt` is raised as usual.

        Returns:
            Whether the graph has ended.
        """
        execution = self._require_started()
        drain_seconds = real_number("drain", drain, 0)
        try:
            ended = execution.wait(timeout)
        except KeyboardInterrupt:
            try:
                if drain_seconds:
                    self.stop()
                    execution.wait(drain_seconds)
            finally:
                execution.abandon_and_wait()
            raise
        if ended and execution.error:
            raise execution.error
        return ended

    def run(self) -> None:
        """Start the graph and wait for the end of the stream."""
        self.start()
        self.wait()

    def tune(self, block: Block, **settings: Any) -> None:
        """Change a block's settings, in whichever process it runs, from its next batch on.

        The settings never change during a call of `work`. A source's settings change at once.

        Args:
            block: A block of this graph.
            settings: New values for attributes that the block lists in `tunable`.
        """
        name = self._topology.find(block).name
        for setting in settings:
            if setting not in block.tunable:
                tunable = ", ".join(block.tunable) if block.tunable else "nothing"
                raise InputError(f"{name} cannot tune {setting!r}; it can tune {tunable}")
        with self._starting:
            execution = self._execution
            if execution is None:
                apply_settings(block, settings)
                return
        execution.stages[name].tune(settings)

    def __repr__(self) -> str:
        state = self._execution.state if self._execution else "not started"
        edges = [_describe_edge(node, port) for node in self._topology.nodes for port in node.feeds]
        listing = ", ".join(edges) if edges else "empty"
        return f"<Flowgraph over {self._transport}, {state}: {listing}>"

    @property
    def blocks(self) -> list[Block]:
        """All of the graph's blocks, in the order in which they were first connected."""
        return [node.block for node in self._topology.nodes]

    @property
    def named_blocks(self) -> dict[str, Block]:
        """Every block, by the name that errors and statistics use for it."""
        return {node.name: node.block for node in self._topology.nodes}

    @property
    def started(self) -> bool:
        """Whether `start` has been called."""
        return self._execution is not None

    def statistics(self) -> dict[str, Any]:
        """A snapshot of the graph's counters.

        Returns:
            A dict with three keys. `state` is "running", "finished" or "failed". `seconds` is the running
            time. `blocks` maps each block's name to its counters and its own `statistics`.
        """
        return self._require_started().statistics()

    def _require_started(self) -> Execution:
        with self._starting:
            if self._execution is None:
                raise SparcError("the flowgraph has not been started")
            return self._execution

    def _refuse_if_started(self) -> None:
        if self._execution:
            raise SparcError("the flowgraph has been started already; build a new one to run again")


def _default_batch(nodes: list[Node]) -> int:
    """The largest batch, in frames, that every block accepts and that stays within `_BATCH_VALUES`."""
    lengths = [port.length for node in nodes for port in node.outputs.values() if port.length]
    limit_by_size = _BATCH_VALUES // max(lengths, default=1)
    limit_by_blocks = min(node.block.most_frames or _MOST_FRAMES for node in nodes)
    return max(min(limit_by_size, limit_by_blocks), 1)


def _describe_edge(consumer: Node, port: str) -> str:
    """Text such as "source -> sink.reference". A port is named only if its block has several on that side."""
    producer, output = consumer.feeds[port]
    start = f"{producer.name}.{output}" if len(producer.output_names) > 1 else producer.name
    end = f"{consumer.name}.{port}" if len(consumer.inputs) > 1 else consumer.name
    return f"{start} -> {end}"
