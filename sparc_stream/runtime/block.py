"""The base classes of all blocks, and `Port`, the type of their inputs and outputs."""

import functools
import threading
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from sparc_stream.errors import InputError
from sparc_stream.released import ReleasedHooks
from sparc_stream.runtime.frames import Frames

Batch = Frames | Mapping[str, Frames | None]  # a block with several outputs gives frames by their names
Output = Batch | Iterable[Batch] | None  # all that `work` may return

# The names of an input and an output that the block has not named.
IN = "in"
OUT = "out"


@dataclass(frozen=True)
class Port:
    """The type of a block's input or output. A field that is None matches anything.

    Args:
        kind: A word such as "symbols" or "samples". "samples/signs" is one kind of "samples".
        length: The number of values in a frame.
        alphabet: The number of possible symbols.
        sample_rate: The sample rate of a stream of "iq", in hertz. An output that states none takes the rate
            of the block's input, if the two are of the same kind.

    Example:
        >>> Port("samples").accepts(Port("samples/signs", 100)), Port("samples").accepts(Port("symbols"))
        (True, False)
    """

    kind: str | None = None
    length: int | None = None
    alphabet: int | None = None
    sample_rate: float | None = None

    def accepts(self, other: "Port") -> bool:
        """Test whether an output can be connected to an input of this type.

        Args:
            other: The output's type.

        Returns:
            True if it can.
        """
        return (
            _kind_accepts(self.kind, other.kind)
            and _agree(self.length, other.length)
            and _agree(self.alphabet, other.alphabet)
            and _agree(self.sample_rate, other.sample_rate)
        )

    def __str__(self) -> str:
        text = self.kind.split("/")[-1] if self.kind else "values"
        if self.length:
            text = f"frames of {self.length} {text}"
        if self.sample_rate:
            text += f" at {self.sample_rate:,.10g} Hz"
        if self.alphabet:
            text += f" (alphabet of {self.alphabet})"
        return text


def _kind_accepts(wanted: str | None, given: str | None) -> bool:
    if wanted is None or given is None:
        return True
    return given == wanted or given.startswith(f"{wanted}/")


def _agree(first: float | None, second: float | None) -> bool:
    return first is None or second is None or first == second


Ports = Port | Mapping[str, Port]


def _describe_ports(ports: Ports) -> str:
    if isinstance(ports, Mapping):
        return ", ".join(f"{name}: {port}" for name, port in ports.items())
    return str(ports)


class Block(ReleasedHooks):
    """A step in a flowgraph. Subclass it and write `work`.

    By default a block takes any frames, and puts out frames of the same kind and length. Its methods can
    be called without a flowgraph, which is how to test one.

    Example:
        >>> class Gain(Block):
        ...     input = Port("samples")
        ...
        ...     def work(self, frames):
        ...         return frames.with_data(2 * frames.data)
        >>> Gain().work(Frames([[1.0, 2.0]], sequence=[0])).data
        array([[2., 4.]])
    """

    name: str = ""
    """Shown in errors and statistics. The default comes from the class's name."""

    input: Ports = Port()
    """One port, or several by name. With several, `work` gets a batch for each, with the same numbers."""

    output: Ports | None = None
    """One port, or several by name, for which `work` returns a dict. None is the same as the first input."""

    workers: int = 1
    """Threads that call `work` at once. The output stays in order."""

    most_frames: int | None = None
    """The longest batch that is worth sending through a slow block."""

    tunable: tuple[str, ...] = ()
    """The attributes that `Flowgraph.tune` may set."""

    unmatched: int = 0
    """With several inputs: the frames that did not come on all of them, and so never reached `work`."""

    def work(self, *frames: Any, **by_input: Any) -> Output:
        """Process a batch of frames.

        Args:
            frames: A `Frames` for each input, in order, all with the same sequence numbers.
            by_input: The same by name, if the method's parameters have the names of the inputs.

        Returns:
            A `Frames`, or None, or several in a list or from a generator. A block with several outputs
            returns a dict of them by name.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a work method")

    def start(self) -> None:
        """Get ready and forget any earlier run, in the process where the block will run."""

    def finish(self) -> Output:
        """Called once when the input has ended.

        Returns:
            Any frames that were held back, as `work` returns them.
        """
        return None

    def close(self) -> None:
        """Release what `start` took. Called however the flowgraph ends."""

    def statistics(self) -> dict[str, Any]:
        """Figures for monitors to show. It is called from another thread.

        Returns:
            A dict with a `Count`, a `Level` or a short text for each name. A bare int is taken for a count
            so far, and a bare float for a present level.
        """
        return {}

    def output_for(self, incoming: Port) -> Ports:
        """Override this if the output's type depends on the input's.

        Args:
            incoming: What the first input is fed.

        Returns:
            What the block then puts out.
        """
        return self.output or incoming

    @functools.cached_property
    def stopping(self) -> threading.Event:
        """Set once the flowgraph has been told to stop. A block that waits should wait on this."""
        return threading.Event()

    def __repr__(self) -> str:
        text = type(self).__name__
        if self.name:
            text += f" {self.name!r}"
        if not isinstance(self, Source) and self.input != Port():
            text += f" from {_describe_ports(self.input)}"
        if self.output:
            text += f" to {_describe_ports(self.output)}"
        if self.tunable:
            main_setting = self.tunable[0]
            text += f"; {main_setting}={getattr(self, main_setting, None)!r}"
        return f"<{text}>"

    def __getstate__(self) -> dict[str, Any]:
        """An event cannot be pickled, so a copy of the block gets a `stopping` of its own."""
        return {name: value for name, value in vars(self).items() if name != "stopping"}


class Source(Block):
    """A block with no input. Subclass it and write `generate`. It runs in the caller's process.

    Example:
        >>> class Ones(Source):
        ...     def generate(self, batch):
        ...         for number in range(3):
        ...             yield Frames([[1.0, 1.0]], sequence=[number])
        >>> [len(frames) for frames in Ones().generate(batch=1)]
        [1, 1, 1]
    """

    ends_itself: bool = False
    """Set it if `generate` watches `stopping` and then yields what it holds. Otherwise a stop cuts it off."""

    endless: bool = False
    """Set it if `generate` never ends. It is then stopped when the streams that it is paired with end."""

    # Whether the frames have been through another program's blocks. If so they are not what was first sent,
    # and cannot serve as a sink's default reference.
    _relays = False

    def generate(self, batch: int) -> Iterator[Batch]:
        """Produce the stream.

        Args:
            batch: About how many frames to put in each batch.

        Yields:
            Each batch, or a dict of them by name if there are several outputs.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a generate method")


class Sink(Block):
    """A block with no output. It runs in the caller's process, so what it keeps can be read there.

    Example:
        >>> class Counter(Sink):
        ...     frames = 0
        ...
        ...     def work(self, frames):
        ...         self.frames += len(frames)
        >>> sink = Counter()
        >>> sink.work(Frames([[1.0], [2.0]], sequence=[0, 1]))
        >>> sink.frames
        2
    """

    reference: Port | None = None
    """A second input, whose frames go to `take_reference` unpaired. To have them paired, name the inputs."""

    def take_reference(self, frames: Frames) -> None:
        """Process what comes on the `reference` input.

        Args:
            frames: A batch, which is not paired with those of the first input.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a take_reference method")


class Seeded(Block):
    """A block that draws noise from `_seed`. With no `seed`, that is the lowest one unused in its graph."""

    seed: int | None = None
    _spare_seed = 0  # set when the graph is checked

    @property
    def _seed(self) -> int:
        return self._spare_seed if self.seed is None else self.seed


def batches_by_port(output: Output, ports: list[str]) -> Iterator[tuple[str, Frames]]:
    """Check what a block returned, and yield each batch that is not empty with the name of its output.

    Args:
        output: What `work`, `generate` or `finish` returned.
        ports: The names of the block's outputs.
    """
    if output is None:
        return
    returned: Iterable[object] = output if isinstance(output, Iterator | list | tuple) else [output]
    for batch in returned:
        for port, frames in _by_port(batch, ports).items():
            if port not in ports:
                raise InputError(f"it returned frames for {port!r}, and its outputs are {ports}")
            if frames is None:
                continue
            if not isinstance(frames, Frames):
                raise InputError(
                    f"a block must return Frames, got {type(frames).__name__}; try frames.with_data(...)"
                )
            if len(frames):
                yield port, frames


def _by_port(batch: object, ports: list[str]) -> Mapping[str, object]:
    if isinstance(batch, Mapping):
        return batch
    if len(ports) > 1:
        raise InputError(
            f"a block with the outputs {ports} returns a dict of them, not a bare batch or several"
        )
    return {ports[0]: batch}


def batches(output: Output) -> Iterator[Frames]:
    """Check what a block with one output returned, and yield each batch that is not empty."""
    return (frames for _, frames in batches_by_port(output, [OUT]))
