"""What a block is. Every method here can be called without a flowgraph, which is how to test one."""

import functools
import threading
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from sparc_stream.arrays import Array
from sparc_stream.errors import InputError
from sparc_stream.formats.endpoint import Address
from sparc_stream.runtime.frames import Frames

Output = Frames | Iterable[Frames] | None


@dataclass(frozen=True)
class Port:
    """What a port carries. A field left as None matches anything.

    `kind` is a word such as "symbols" or "samples", and "samples/signs" is one kind of "samples".
    `length` counts the values in a frame. `alphabet` is the number of possible symbols.
    """

    kind: str | None = None
    length: int | None = None
    alphabet: int | None = None

    def accepts(self, other: "Port") -> bool:
        """Whether an input of this type can take an output of the other."""
        kind_fits = self.kind is None or other.kind is None or f"{other.kind}/".startswith(f"{self.kind}/")
        sizes = (self.length, other.length), (self.alphabet, other.alphabet)
        return kind_fits and all(mine == theirs or None in (mine, theirs) for mine, theirs in sizes)

    def __str__(self) -> str:
        text = (self.kind or "values").rpartition("/")[2]
        text = f"frames of {self.length} {text}" if self.length else text
        return f"{text} (alphabet of {self.alphabet})" if self.alphabet else text


class Block:
    """A step in a flowgraph. Subclass it and write `work`.

    By default a block takes any frames, and puts out frames of the same kind and length.
    """

    name: str = ""
    """Shown in errors and statistics. The default comes from the class's name."""

    input: Port = Port()
    output: Port | None = None
    """None means the same as whatever is connected to the input."""

    workers: int = 1
    """Threads that call `work` at once. The output stays in order."""

    most_frames: int | None = None
    """The longest batch that is worth sending through a slow block."""

    listen: Address | None = None
    """Where workers in other processes may join those threads. They build their blocks from `recipe`."""

    tunable: tuple[str, ...] = ()
    """The attributes that `Flowgraph.tune` may set."""

    def work(self, frames: Frames) -> Output:
        """Process a batch. Return one batch or none, or yield several."""
        raise NotImplementedError(f"{type(self).__name__} needs a work method")

    def start(self) -> None:
        """Get ready, in the process where the block will run, before any frame flows."""

    def finish(self) -> Output:
        """The input has ended: return whatever was held back."""
        return None

    def close(self) -> None:
        """Release what `start` took. Called however the flowgraph ends."""

    def statistics(self) -> dict[str, Any]:
        """Figures for monitors, fit for JSON. Called from another thread."""
        return {}

    def record(self, meta: Mapping[str, Array]) -> None:
        """See the metadata of each batch that has left: in order, and on one thread at a time."""

    def recipe(self) -> dict[str, Any]:
        """What a worker in another process needs to build this block, fit for JSON."""
        raise NotImplementedError(f"{type(self).__name__} cannot run on other workers")

    def serve(self, takers: list["Block"]) -> None:
        """Learn which blocks read the output, before the graph is checked. Few blocks need to know."""

    def output_for(self, incoming: Port) -> Port:
        """What the block puts out when it is fed `incoming`."""
        return self.output or incoming

    @functools.cached_property
    def stopping(self) -> threading.Event:
        """Set once the flowgraph has been told to stop. A block that waits should wait on this."""
        return threading.Event()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "stopping"}


class Source(Block):
    """A block with no input. Subclass it and write `generate`. It runs in the caller's process."""

    ends_itself: bool = False
    """Set it if `generate` watches `stopping` and then yields what it holds. Otherwise a stop cuts it off."""

    def generate(self, batch: int) -> Iterator[Frames]:
        """Yield the stream, about `batch` frames at a time."""
        raise NotImplementedError(f"{type(self).__name__} needs a generate method")


class Sink(Block):
    """A block with no output. It runs in the caller's process, so what it keeps can be read there."""

    reference: Port | None = None
    """A second input, if any. Left unconnected, it is fed by the source that the first comes from."""

    def take_reference(self, frames: Frames) -> None:
        """Process a batch from the second input."""
        raise NotImplementedError(f"{type(self).__name__} needs a take_reference method")


def batches(output: Output) -> Iterator[Frames]:
    """Whatever a block returned, as batches that are not empty."""
    if output is None:
        return
    several = not isinstance(output, Frames) and isinstance(output, Iterator | list | tuple)
    for batch in output if several else [output]:  # type: ignore[union-attr]
        if not isinstance(batch, Frames):
            raise InputError(
                f"a block must return Frames, got {type(batch).__name__}; try frames.with_data(...)"
            )
        if len(batch):
            yield batch
