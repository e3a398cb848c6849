"""Which block feeds which, and whether that makes sense."""

import graphlib
import itertools
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from sparc_stream.base.checks import whole_number
from sparc_stream.errors import InputError
from sparc_stream.runtime.block import Block, Port, Ports, Seeded, Sink, Source
from sparc_stream.runtime.released import overridden_hook
from sparc_stream.runtime.remote.dispatcher import listens
from sparc_stream.runtime.roles import RateAware

IN, OUT, REFERENCE = "in", "out", "reference"

Endpoint = Block | tuple[Block, str | int]


@dataclass(eq=False)
class Node:
    """A block's place in a graph."""

    block: Block
    name: str
    upstream: dict[str, tuple["Node", str]] = field(default_factory=dict)  # for each input, a block's output
    outputs: dict[str, Port] = field(default_factory=dict)  # once the graph has been checked

    @property
    def inputs(self) -> dict[str, Port]:
        block = self.block
        ports = {} if isinstance(block, Source) else self.named(block.input, IN)
        return ports | ({REFERENCE: block.reference} if isinstance(block, Sink) and block.reference else {})

    @property
    def output_names(self) -> list[str]:
        return [] if isinstance(self.block, Sink) else list(self.named(self.block.output or Port(), OUT))

    def named(self, ports: Ports, usual: str) -> dict[str, Port]:
        named = dict(ports) if isinstance(ports, Mapping) else {usual: ports}
        if not named or not all(
            isinstance(name, str) and isinstance(port, Port) for name, port in named.items()
        ):
            raise InputError(f"the {usual}put of {self.name} must be a Port or a dict of them, got {ports!r}")
        return named

    def sources(self) -> set["Node"]:
        return set().union(*(node.sources() for node, _ in self.upstream.values())) or {self}

    def inputs_sharing_a_source(self) -> list[str]:
        """Those that have a source in common with another."""
        sources = {port: node.sources() for port, (node, _) in self.upstream.items()}
        return [
            port
            for port in sources
            if any(sources[port] & theirs for other, theirs in sources.items() if other != port)
        ]

    def endless_inputs(self) -> list[str]:
        """Those that can outrun the others for ever."""
        endless = [
            port
            for port, (node, _) in self.upstream.items()
            if all(isinstance(each.block, Source) and each.block.endless for each in node.sources())
        ]
        in_step = len(endless) == len(self.inputs_sharing_a_source()) == len(self.upstream)
        return [] if in_step else endless


class Topology:
    """The blocks of a flowgraph and the edges between them."""

    def __init__(self) -> None:
        self._nodes: dict[int, Node] = {}
        self._names: Counter[str] = Counter()

    @property
    def nodes(self) -> list[Node]:
        return list(self._nodes.values())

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

    def connect(self, chain: tuple[Endpoint, ...]) -> None:
        """A block with no port means its first. In mid-chain, a port may be an input, an output or both."""
        ends = []
        for place, end in enumerate(chain):
            block, asked = end if isinstance(end, tuple) and len(end) == 2 else (end, 0)
            node, within = self._add(block), 0 < place < len(chain) - 1
            as_input, as_output = _choose(asked, list(node.inputs)), _choose(asked, node.output_names)
            if within and (as_input or as_output):
                as_input, as_output = (
                    as_input or _choose(0, list(node.inputs)),
                    as_output or _choose(0, node.output_names),
                )
            ends.append((node, asked, as_input, as_output))
        for (producer, asked, _, output), (node, wanted, port, _) in itertools.pairwise(ends):
            if not producer.output_names:
                raise InputError(f"{producer.name} is a sink, so it cannot feed {node.name}")
            if not node.inputs:
                raise InputError(f"{node.name} is a source, so {producer.name} cannot feed it")
            if port is None:
                raise InputError(f"{node.name} has no input {wanted!r}; it has {_listed(list(node.inputs))}")
            if output is None:
                raise InputError(
                    f"{producer.name} has no output {asked!r}; it has {_listed(producer.output_names)}"
                )
            if port in node.upstream:
                free = [other for other in node.inputs if other not in node.upstream]
                hint = f"; name another, as in (block, {free[0]!r})" if free else ""
                raise InputError(
                    f"input {port!r} of {node.name} is already fed by {node.upstream[port][0].name}{hint}"
                )
            node.upstream[port] = producer, output

    def checked(self) -> list[Node]:
        """The nodes with their output types, each after those that feed it."""
        if not self._nodes:
            raise InputError("the flowgraph is empty; connect some blocks first")
        try:
            edges = {node: [producer for producer, _ in node.upstream.values()] for node in self.nodes}
            nodes = list(graphlib.TopologicalSorter(edges).static_order())
        except graphlib.CycleError as error:
            loop = " -> ".join(node.name for node in error.args[1])
            raise InputError(f"a flowgraph cannot have a loop, got {loop}") from None
        for node in nodes:
            whole_number(f"workers of {node.name}", node.block.workers, 0 if listens(node.block) else 1, 1024)
            _check_inputs(node)
            _check_outputs(node, nodes)
        seeded = [node.block for node in self.nodes if isinstance(node.block, Seeded)]
        spare = (seed for seed in itertools.count() if all(block.seed != seed for block in seeded))
        for block in (block for block in seeded if block.seed is None):
            block._spare_seed = next(spare)
        return nodes


def _choose(port: object, names: list[str]) -> str | None:
    if isinstance(port, int) and 0 <= port < len(names):
        return names[port]
    return port if isinstance(port, str) and port in names else None


def _listed(names: list[str]) -> str:
    return " and ".join(map(repr, names))


def _check_inputs(node: Node) -> None:
    inputs = node.inputs
    for name, wanted in inputs.items():
        which = f"the {name!r} input of {node.name}" if len(inputs) > 1 else f"the input of {node.name}"
        if name == REFERENCE and name not in node.upstream and node.upstream:
            origin = node, ""
            while origin[0].upstream:
                origin = origin[0].upstream[next(iter(origin[0].inputs))]
            if getattr(origin[0].block, "_relays", False):
                raise InputError(
                    f"{origin[0].name} does not have what was sent, so {node.name} needs a reference; "
                    f"connect a source with the sender's seed to (sink, {REFERENCE!r})"
                )
            node.upstream[name] = origin
        if name not in node.upstream:
            raise InputError(f"{which} is not connected; start each chain with a source")
        producer, output = node.upstream[name]
        if not wanted.accepts(producer.outputs[output]):
            consumer = which if len(inputs) > 1 else node.name
            raise InputError(
                f"{consumer} takes {wanted}, but {producer.name} gives {producer.outputs[output]}"
            )
    node.upstream = {name: node.upstream[name] for name in inputs}


def _check_outputs(node: Node, nodes: list[Node]) -> None:
    names = node.output_names
    for name in names:
        if not any((node, name) in other.upstream.values() for other in nodes):
            which = f"the {name!r} output" if len(names) > 1 else "the output"
            raise InputError(f"{which} of {node.name} is not connected; end each branch with a sink")
    if serve := overridden_hook(node.block, "serve"):
        serve(
            [
                other.block
                for other in nodes
                if any(producer is node for producer, _ in other.upstream.values())
            ]
        )
    incoming = next((producer.outputs[output] for producer, output in node.upstream.values()), Port())
    if isinstance(node.block, RateAware):
        node.block._port_rate = incoming.sample_rate
    outputs = node.named(node.block.output_for(incoming), OUT) if names else {}
    node.outputs = {name: _with_rate_of(incoming, port) for name, port in outputs.items()}
    if list(node.outputs) != names:
        raise InputError(
            f"output_for of {node.name} gives {_listed(list(node.outputs))}, and its output {_listed(names)}"
        )


def _with_rate_of(incoming: Port, port: Port) -> Port:
    if port.sample_rate is None and port.kind in (None, incoming.kind):
        return replace(port, sample_rate=incoming.sample_rate)
    return port
