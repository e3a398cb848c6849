"""What a stage is told about its graph, and how it reports back. A *stage* (stage.py) runs one block.

The stage may be in a child process, so these two classes are all that it knows of the rest of the graph.
"""

from dataclasses import dataclass
from typing import Protocol

from sparc_stream.runtime.block import Block, Port
from sparc_stream.runtime.execution.deadlocks import Wait

Targets = dict[str, list[str]]  # for each output, the addresses of the inputs that it feeds


@dataclass(frozen=True)
class Assignment:
    """A block, and all that its stage needs to know about the graph."""

    block: Block
    name: str
    inputs: list[str]  # the names of the block's inputs, in order
    inputs_sharing_a_source: list[str]  # the inputs that have a source in common with another input
    endless_inputs: list[str]  # the inputs that can outrun the others for ever
    outputs: dict[str, Port]
    transport: str  # "inproc", "ipc" or "tcp"
    batch: int  # the most frames in a message
    can_deadlock: bool  # whether any block of the graph has several inputs


class Listener(Protocol):
    """Receives the stages' news. Any thread may call its methods. `name` is the name of the stage's block."""

    def ready(self, name: str, addresses: dict[str, str]) -> None:
        """The block has started, and its inputs are bound to these addresses."""

    def needs_no_more(self, name: str) -> None:
        """The block has no use for further frames."""

    def waits(self, name: str, wait: Wait) -> None:
        """The block cannot go on, for the reason in `wait`. The stage repeats this call while it waits."""

    def done(self, name: str) -> None:
        """The block has reached the end of its stream, and has been closed."""

    def failed(self, name: str, error: BaseException) -> None:
        """The block has raised an error, or its process has died."""
