"""Which block feeds which, and whether that makes sense."""

import graphlib
import re
from collections import Counter
from dataclasses import dataclass, field

from sparc_stream.errors import InputError, whole_number
from sparc_stream.runtime.block import Block, Port, Sink, Source

MAIN, REFERENCE = "in", "reference"

Endpoint = Block | tuple[Block, str | int]


@dataclass(eq=False)
class Node:
    """A block's place in a graph."""

    block: Block
    name: str
    feeders: dict[str, "Node"] = field(default_factory=dict)  # by input port
    output: Port = field(default_factory=Port)

    @property
    def input_ports(self) -> dict[str, Port]:
        if isinstance(self.block, Source):
            return {}
        if isinstance(self.block, Sink) and self.block.reference is not None:
            return {MAIN: self.block.input, REFERENCE: self.block.reference}
        return {MAIN: self.block.input}


class Topology:
    """The blocks of a flowgraph and the edges between them."""

    def __init__(self) -> None:
        self._nodes: dict[int, Node] = {}
        self._names: Counter[str] = Counter()

    @property
    def blocks(self) -> list[Block]:
        return [node.block for node in self._nodes.values()]

    def find(self, block: Block) -> Node:
        if id(block) not in self._nodes:
            raise InputError(f"that {type(block).__name__} is not in this flowgraph")
        return self._nodes[id(block)]

    def _add(self, block: object) -> Node:
        if not isinstance(block, Block):
            hint = "; blocks are in sparc_stream.blocks, and yours subclass Block"
            raise InputError(f"only blocks can be connected, got {block!r}{hint}")
        if id(block) not in self._nodes:
            name = base = block.name or re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", type(block).__name__).lower()
            while self._names[name]:
                self._names[base] += 1
                name = f"{base}_{self._names[base]}"
            self._names[name] += 1
            self._nodes[id(block)] = Node(block, name)
        return self._nodes[id(block)]

    def connect(self, upstream: Endpoint, downstream: Endpoint) -> None:
        feeder = self._add(upstream[0] if isinstance(upstream, tuple) else upstream)
        block, port = downstream if isinstance(downstream, tuple) else (downstream, MAIN)
        node = self._add(block)
        ports = list(node.input_ports)
        if isinstance(feeder.block, Sink):
            raise InputError(f"{feeder.name} is a sink, so it cannot feed {node.name}")
        if not ports:
            raise InputError(f"{node.name} is a source, so {feeder.name} cannot feed it")
        if isinstance(port, int) and 0 <= port < len(ports):
            port = ports[port]
        if not isinstance(port, str) or port not in ports:
            raise InputError(f"{node.name} has no input {port!r}; it has {' and '.join(map(repr, ports))}")
        if port in node.feeders:
            hint = f"; a reference branch goes to (sink, {REFERENCE!r})" if REFERENCE in ports else ""
            raise InputError(
                f"input {port!r} of {node.name} is already fed by {node.feeders[port].name}{hint}"
            )
        node.feeders[port] = feeder

    def checked(self) -> list[Node]:
        """The nodes with their output types, each after those that feed it."""
        if not self._nodes:
            raise InputError("the flowgraph is empty; connect some blocks first")
        try:
            feeders = {node: node.feeders.values() for node in self._nodes.values()}
            nodes = list(graphlib.TopologicalSorter(feeders).static_order())
        except graphlib.CycleError as error:
            loop = " -> ".join(node.name for node in error.args[1])
            raise InputError(f"a flowgraph cannot have a loop, got {loop}") from None
        for node in nodes:
            whole_number(f"workers of {node.name}", node.block.workers, 0 if node.block.listen else 1, 1024)
            _check_inputs(node)
            takers = [other.block for other in nodes if node in other.feeders.values()]
            if not takers and not isinstance(node.block, Sink):
                raise InputError(f"the output of {node.name} is not connected; end each branch with a sink")
            node.block.serve(takers)
            node.output = node.block.output_for(node.feeders[MAIN].output if node.feeders else Port())
        return nodes


def _check_inputs(node: Node) -> None:
    for name, wanted in node.input_ports.items():
        if name == REFERENCE and name not in node.feeders:
            origin = node
            while origin.feeders:
                origin = origin.feeders[MAIN]
            node.feeders[name] = origin
        if name not in node.feeders:
            raise InputError(f"the input of {node.name} is not connected; start each chain with a source")
        feeder = node.feeders[name]
        if not wanted.accepts(feeder.output):
            taker = node.name if name == MAIN else f"the {name} input of {node.name}"
            raise InputError(f"{taker} takes {wanted}, but {feeder.name} gives {feeder.output}")
