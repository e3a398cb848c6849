"""The base classes of all blocks, and `Port`, which describes the frames on a block's input or output.

A *frame* is one row of data with a sequence number, and a *batch* is several frames in one `Frames` object.
A running flowgraph calls a block's `start`, then `work` for each batch, then `finish`, and last `close`.
A `Source` has `generate` in place of `work`. The functions at the end check what those methods return.
"""

import functools
import threading
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from sparc_stream.errors import InputError
from sparc_stream.released import ReleasedHooks
from sparc_stream.runtime.frames import Frames

Batch = Frames | Mapping[str, Frames | None]  # a block with several outputs returns a dict by output name
Output = Batch | Iterable[Batch] | None  # all that `work` may return

# The default names of a block's only input and only output.
IN = "in"
OUT = "out"


@dataclass(frozen=True)
class Port:
    """The type of a block's input or output. A field that is None matches anything.

    Args:
        kind: A word such as "symbols" or "samples". "samples/signs" is one kind of "samples".
        length: The number of values in a frame.
        alphabet: The number of different values that a symbol can take.
        sample_rate: The sample rate of a stream of "iq", in hertz. An output with no rate takes the rate of
            the block's first input, unless the output states a different kind.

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
            True if every field that both types state agrees.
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
    """A processing step in a flowgraph. Subclass it and write `work`.

    By default a block takes any frames, and puts out frames of the same kind and length. A block's methods
    can be called without a flowgraph, which is the easiest way to test them.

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
    """The block's name in errors and statistics. By default, a block of the class `MyGain` is `my_gain`."""

    input: Ports = Port()
    """The input's type, or a dict of types by input name.

    With several inputs, `work` gets a batch for each input, and the batches have the same sequence numbers.
    """

    output: Ports | None = None
    """The output's type, or a dict of types by output name. None means the type that feeds the first input.

    With several outputs, `work` returns a dict of batches by output name.
    """

    workers: int = 1
    """The number of threads that call `work` at once. The output stays in order."""

    most_frames: int | None = None
    """The most frames that the block wants in a batch. A slow block sets this.

    The lowest limit among a graph's blocks caps the graph's default `batch`.
    """

    tunable: tuple[str, ...] = ()
    """The names of the attributes that `Flowgraph.tune` may set."""

    unmatched: int = 0
    """The number of frames that never reached `work`, because they did not come on all of several inputs."""

    def work(self, *frames: Any, **by_input: Any) -> Output:
        """Process a batch of frames.

        Args:
            frames: A `Frames` for each input, in order, all with the same sequence numbers.
            by_input: The same batches by name, if the method's parameters are named after the inputs.

        Returns:
            One `Frames`, several in a list or from a generator, or None for no output. A block with several
            outputs returns a dict of `Frames` by output name.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a work method")

    def start(self) -> None:
        """Prepare for a run, and forget any earlier run. This is called in the process that runs `work`."""

    def finish(self) -> Output:
        """Complete the block's work. This is called once, when the input has ended.

        Returns:
            Any frames that were held back, in any form that `work` may return.
        """
        return None

    def close(self) -> None:
        """Release the resources that `start` acquired. This is called even if the flowgraph fails."""

    def statistics(self) -> dict[str, Any]:
        """Return figures for monitors to show. Another thread may call this while `work` is running.

        Returns:
            A dict with a `Count`, a `Level` or a short text for each name. A bare int is taken for a count
            so far, and a bare float for a present level.
        """
        return {}

    def output_for(self, incoming: Port) -> Ports:
        """Work out the output's type. Override this if that type depends on the input's.

        Args:
            incoming: The type of the frames that reach the first input.

        Returns:
            The output's type, or a dict of types by output name.
        """
        return self.output or incoming

    @functools.cached_property
    def stopping(self) -> threading.Event:
        """An event that is set when the flowgraph is told to stop. A block should wait on it, not sleep."""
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
    """Whether `generate` watches `stopping`, yields the frames that it still holds, and returns.

    If this is False, stopping the flowgraph cuts `generate` off after the next batch that it yields.
    """

    endless: bool = False
    """Whether `generate` never ends. Such a source is stopped when the streams that it is paired with end."""

    # Whether the frames have been through another program's blocks. Such frames are not what was first sent,
    # so they cannot be the default for a sink's `reference` input (see topology.py).
    _relays = False

    def generate(self, batch: int) -> Iterator[Batch]:
        """Produce the stream.

        Args:
            batch: About how many frames to put in each batch.

        Yields:
            Each batch as a `Frames`. A source with several outputs yields dicts of `Frames` by output name.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a generate method")


class Sink(Block):
    """A block with no output. It runs in the caller's process, so the caller can read its attributes.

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
    """The type of an optional second input, whose frames go to `take_reference` as they come.

    To have two inputs' frames paired by sequence number instead, make `input` a dict of both ports.
    """

    def take_reference(self, frames: Frames) -> None:
        """Process a batch from the `reference` input.

        Args:
            frames: The batch. Its frames are not paired with those of the first input.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a take_reference method")


class Seeded(Block):
    """A block that draws random noise, and seeds it with `_seed`.

    If the user gives no `seed`, the block gets the lowest seed that no other `Seeded` block in its graph has.
    """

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
    """One returned batch as a dict by output name. A block with one output may return its batch bare."""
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
