"""The structure of a flowgraph: which block feeds which, and the checks that a graph must pass to start.

A `Flowgraph` records its connections in a `Topology`, which has a `Node` for each block. Of the two nodes on
an edge, the *producer* is upstream and the *consumer* is downstream. When the graph starts,
`Topology.checked` goes through the nodes from the sources down. It checks each input's type against the
output that feeds it, and works out the types of the node's own outputs.
"""

import graphlib
import itertools
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from sparc_stream.base.checks import whole_number
from sparc_stream.errors import InputError
from sparc_stream.released import overridden_hook
from sparc_stream.runtime.block import IN, OUT, Block, Port, Ports, Seeded, Sink, Source
from sparc_stream.runtime.remote.dispatcher import listens
from sparc_stream.runtime.roles import RateAware

# If an input of this name is left unconnected, it is fed by the source upstream of the block's first input.
# A sink that counts errors thus gets the frames that were sent.
REFERENCE = "reference"

Endpoint = Block | tuple[Block, str | int]  # a block, or a block with the name or index of one of its ports

_MOST_WORKERS = 1024
_WORD_BOUNDARY = re.compile(r"(?<=[a-z0-9])(?=[A-Z])")  # between the words of a name in CamelCase


class Feed(NamedTuple):
    """The output that feeds an input."""

    producer: "Node"
    output: str

    @property
    def port(self) -> Port:
        """The output's type, once the producer has been checked."""
        return self.producer.outputs[self.output]


@dataclass(eq=False)
class Node:
    """One block of a graph, with its unique name and its connections."""

    block: Block
    name: str
    feeds: dict[str, Feed] = field(default_factory=dict)  # by the name of the input
    outputs: dict[str, Port] = field(default_factory=dict)  # filled in when the graph is checked

    @property
    def inputs(self) -> dict[str, Port]:
        if isinstance(self.block, Source):
            return {}
        inputs = self.ports_by_name(self.block.input, IN)
        if isinstance(self.block, Sink) and self.block.reference:
            inputs[REFERENCE] = self.block.reference
        return inputs

    @property
    def output_names(self) -> list[str]:
        if isinstance(self.block, Sink):
            return []
        return list(self.ports_by_name(self.block.output or Port(), OUT))

    @property
    def producers(self) -> list["Node"]:
        """The node that feeds each input."""
        return [feed.producer for feed in self.feeds.values()]

    @property
    def first_feed(self) -> Feed:
        first_input = next(iter(self.inputs))
        return self.feeds[first_input]

    def ports_by_name(self, ports: Ports, side: str) -> dict[str, Port]:
        """A block's `input` or `output` as a dict. A lone port gets the name `side`, which is IN or OUT."""
        named = dict(ports) if isinstance(ports, Mapping) else {side: ports}
        well_typed = all(isinstance(name, str) and isinstance(port, Port) for name, port in named.items())
        if not named or not well_typed:
            raise InputError(f"the {side}put of {self.name} must be a Port or a dict of them, got {ports!r}")
        return named

    def sources(self) -> set["Node"]:
        """The sources from which frames reach this node. For a source, that is the node itself."""
        if not self.feeds:
            return {self}
        return {source for producer in self.producers for source in producer.sources()}

    def inputs_sharing_a_source(self) -> list[str]:
        """The inputs that have a source in common with another input."""
        sources = {port: feed.producer.sources() for port, feed in self.feeds.items()}
        inputs_reached = Counter(itertools.chain(*sources.values()))
        return [port for port in sources if any(inputs_reached[source] > 1 for source in sources[port])]

    def endless_inputs(self) -> list[str]:
        """The inputs whose sources are all `endless`, and which can therefore outrun the others for ever."""
        endless = [port for port, feed in self.feeds.items() if all(map(is_endless, feed.producer.sources()))]
        all_endless = len(endless) == len(self.feeds)
        all_share = len(self.inputs_sharing_a_source()) == len(self.feeds)
        if all_endless and all_share:  # the common sources keep the inputs in step
            return []
        return endless


def is_endless(node: Node) -> bool:
    return isinstance(node.block, Source) and node.block.endless


class _ChainMember(NamedTuple):
    """One argument of `connect`."""

    node: Node
    asked: object  # the name or index of the port that the caller chose
    input: str | None  # the input that `asked` selects, if any
    output: str | None  # the output that `asked` selects, if any


class Topology:
    """The blocks of a flowgraph and the edges between them."""

    def __init__(self) -> None:
        self._nodes: dict[int, Node] = {}  # by the block's id

    @property
    def nodes(self) -> list[Node]:
        return list(self._nodes.values())

    def find(self, block: Block) -> Node:
        if id(block) not in self._nodes:
            hint = "; `named_blocks` has the blocks by name" if isinstance(block, str) else ""
            raise InputError(f"that {type(block).__name__} is not in this flowgraph{hint}")
        return self._nodes[id(block)]

    def connect(self, chain: tuple[Endpoint, ...]) -> None:
        """Feed each member of the chain into the next."""
        members = [
            self._chain_member(endpoint, in_middle=0 < place < len(chain) - 1)
            for place, endpoint in enumerate(chain)
        ]
        for upstream, downstream in itertools.pairwise(members):
            _add_edge(upstream, downstream)

    def checked(self) -> list[Node]:
        """Check the graph and work out its types. Returns the nodes, each after those that feed it."""
        if not self._nodes:
            raise InputError("the flowgraph is empty; connect some blocks first")
        try:
            producers = {node: node.producers for node in self.nodes}
            nodes = list(graphlib.TopologicalSorter(producers).static_order())
        except graphlib.CycleError as error:
            loop = " -> ".join(node.name for node in error.args[1])
            raise InputError(f"a flowgraph cannot have a loop, got {loop}") from None
        for node in nodes:
            fewest_workers = 0 if listens(node.block) else 1  # remote workers may do all of the work
            whole_number(f"workers of {node.name}", node.block.workers, fewest_workers, _MOST_WORKERS)
            _check_inputs(node)
            _check_outputs_connected(node, nodes)
            if serve := overridden_hook(node.block, "serve"):  # a hook of the first release
                serve([other.block for other in nodes if node in other.producers])
            _settle_output_types(node)
        self._hand_out_seeds()
        return nodes

    def _chain_member(self, endpoint: Endpoint, in_middle: bool) -> _ChainMember:
        """Add an endpoint's block to the graph, and find the ports that the endpoint selects.

        A bare block selects its first input and first output. `in_middle` says that the block has a neighbour
        on each side in the chain.
        """
        if isinstance(endpoint, tuple) and len(endpoint) == 2:
            block, asked = endpoint
        else:
            block, asked = endpoint, 0
        node = self._add(block)
        inputs = list(node.inputs)
        input_name = _port_name(asked, inputs)
        output_name = _port_name(asked, node.output_names)
        # In mid-chain a block needs an input and an output. The side that was not chosen uses its first port.
        if in_middle and input_name and not output_name:
            output_name = _port_name(0, node.output_names)
        elif in_middle and output_name and not input_name:
            input_name = _port_name(0, inputs)
        return _ChainMember(node, asked, input_name, output_name)

    def _add(self, block: object) -> Node:
        if not isinstance(block, Block):
            raise InputError(
                f"only blocks can be connected, got {block!r}; "
                "blocks are in sparc_stream.blocks, and yours subclass Block"
            )
        if id(block) not in self._nodes:
            self._nodes[id(block)] = Node(block, self._unused_name(block))
        return self._nodes[id(block)]

    def _unused_name(self, block: Block) -> str:
        """A unique name: my_gain, then my_gain_2 and so on for a class `MyGain`, if `name` is not set."""
        stem = block.name or _WORD_BOUNDARY.sub("_", type(block).__name__).lower()
        taken = {node.name for node in self.nodes}
        name = stem
        number = 1
        while name in taken:
            number += 1
            name = f"{stem}_{number}"
        return name

    def _hand_out_seeds(self) -> None:
        """Give each `Seeded` block that has no seed the lowest seed that is not in use."""
        seeded = [node.block for node in self.nodes if isinstance(node.block, Seeded)]
        stated = [block.seed for block in seeded]
        unused = (seed for seed in itertools.count() if seed not in stated)
        for block in seeded:
            if block.seed is None:
                block._spare_seed = next(unused)


def _port_name(asked: object, names: list[str]) -> str | None:
    """The name that an index or a name selects, or None if there is no such port."""
    if isinstance(asked, int) and 0 <= asked < len(names):
        return names[asked]
    if isinstance(asked, str) and asked in names:
        return asked
    return None


def _listed(names: list[str]) -> str:
    return " and ".join(map(repr, names))


def _add_edge(upstream: _ChainMember, downstream: _ChainMember) -> None:
    producer = upstream.node
    consumer = downstream.node
    if not producer.output_names:
        raise InputError(f"{producer.name} is a sink, so it cannot feed {consumer.name}")
    if not consumer.inputs:
        raise InputError(f"{consumer.name} is a source, so {producer.name} cannot feed it")
    if downstream.input is None:
        raise InputError(
            f"{consumer.name} has no input {downstream.asked!r}; it has {_listed(list(consumer.inputs))}"
        )
    if upstream.output is None:
        raise InputError(
            f"{producer.name} has no output {upstream.asked!r}; it has {_listed(producer.output_names)}"
        )
    if downstream.input in consumer.feeds:
        rival = consumer.feeds[downstream.input].producer
        free = [name for name in consumer.inputs if name not in consumer.feeds]
        hint = f"; name another, as in (block, {free[0]!r})" if free else ""
        raise InputError(
            f"input {downstream.input!r} of {consumer.name} is already fed by {rival.name}{hint}"
        )
    consumer.feeds[downstream.input] = Feed(producer, upstream.output)


def _check_inputs(node: Node) -> None:
    """Check that each input is fed with frames of its type, and put `node.feeds` in the inputs' order.

    An unconnected `reference` input is connected here.
    """
    inputs = node.inputs
    for name, wanted in inputs.items():
        title = f"the {name!r} input of {node.name}" if len(inputs) > 1 else f"the input of {node.name}"
        if name == REFERENCE and name not in node.feeds and node.feeds:
            node.feeds[name] = _default_reference(node)
        if name not in node.feeds:
            raise InputError(f"{title} is not connected; start each chain with a source")
        feed = node.feeds[name]
        if not wanted.accepts(feed.port):
            consumer = title if len(inputs) > 1 else node.name
            raise InputError(f"{consumer} takes {wanted}, but {feed.producer.name} gives {feed.port}")
    node.feeds = {name: node.feeds[name] for name in inputs}


def _default_reference(node: Node) -> Feed:
    """The output of the source that is reached by following first inputs upstream."""
    feed = node.first_feed
    while feed.producer.feeds:
        feed = feed.producer.first_feed
    source = feed.producer
    if isinstance(source.block, Source) and source.block._relays:
        raise InputError(
            f"{source.name} does not have what was sent, so {node.name} needs a reference; "
            f"connect a source with the sender's seed to (sink, {REFERENCE!r})"
        )
    return feed


def _check_outputs_connected(node: Node, nodes: list[Node]) -> None:
    names = node.output_names
    for name in names:
        if not any(Feed(node, name) in other.feeds.values() for other in nodes):
            title = f"the {name!r} output" if len(names) > 1 else "the output"
            raise InputError(f"{title} of {node.name} is not connected; end each branch with a sink")


def _settle_output_types(node: Node) -> None:
    """Fill in `node.outputs`, from the type of the frames that reach its first input."""
    incoming = node.first_feed.port if node.feeds else Port()
    names = node.output_names
    if isinstance(node.block, RateAware):
        node.block._port_rate = incoming.sample_rate
    outputs = node.ports_by_name(node.block.output_for(incoming), OUT) if names else {}
    node.outputs = {name: _inherit_sample_rate(port, incoming) for name, port in outputs.items()}
    if list(node.outputs) != names:
        raise InputError(
            f"output_for of {node.name} gives {_listed(list(node.outputs))}, and its output {_listed(names)}"
        )


def _inherit_sample_rate(output: Port, incoming: Port) -> Port:
    if output.sample_rate is None and output.kind in (None, incoming.kind):
        return replace(output, sample_rate=incoming.sample_rate)
    return output
