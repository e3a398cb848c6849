"""What a block is."""

import functools
import threading
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from sparc_stream.errors import InputError
from sparc_stream.runtime.frames import Frames
from sparc_stream.runtime.released import ReleasedHooks

Batch = Frames | Mapping[str, Frames | None]
Output = Batch | Iterable[Batch] | None


@dataclass(frozen=True)
class Port:
    """The type of a block's input or output. A field that is None matches anything.

    Args:
        kind: A word such as "symbols" or "samples". "samples/signs" is one kind of "samples".
        length: The number of values in a frame.
        alphabet: The number of possible symbols.
        sample_rate: That of a stream of "iq", in hertz. An output that leaves it out has that of the block's
            input, if they are of the same kind.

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
        kind_fits = self.kind is None or other.kind is None or f"{other.kind}/".startswith(f"{self.kind}/")
        sizes = (
            (self.length, other.length),
            (self.alphabet, other.alphabet),
            (self.sample_rate, other.sample_rate),
        )
        return kind_fits and all(mine == theirs or None in (mine, theirs) for mine, theirs in sizes)

    def __str__(self) -> str:
        text = (self.kind or "values").rpartition("/")[2]
        text = f"frames of {self.length} {text}" if self.length else text
        text = f"{text} at {self.sample_rate:,.10g} Hz" if self.sample_rate else text
        return f"{text} (alphabet of {self.alphabet})" if self.alphabet else text


Ports = Port | Mapping[str, Port]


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
    """One port, or several by name. `work` then gets a batch for each, with the same sequence numbers."""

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
        def shown(ports: Ports) -> str:
            return (
                ", ".join(f"{name}: {port}" for name, port in ports.items())
                if isinstance(ports, Mapping)
                else str(ports)
            )

        name = type(self).__name__ + f" {self.name!r}" * bool(self.name)
        sides = [f"from {shown(self.input)}"] * (not isinstance(self, Source) and self.input != Port())
        sides += [f"to {shown(self.output)}"] if self.output else []
        settings = [f"{setting}={getattr(self, setting, None)!r}" for setting in self.tunable[:1]]
        return f"<{' '.join([name, *sides])}{''.join(f'; {setting}' for setting in settings)}>"

    def __getstate__(self) -> dict[str, Any]:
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
    """Set it if `generate` never ends. It is then stopped once the inputs that it is paired with have."""

    _relays = False  # whether its frames have been through other blocks, and so are no reference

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
    """A second input whose frames go to `take_reference`, unpaired. Named inputs pair theirs."""

    def take_reference(self, frames: Frames) -> None:
        """Process what comes on the `reference` input.

        Args:
            frames: A batch, which is not paired with those of the first input.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a take_reference method")


class Seeded(Block):
    """A block that draws noise. With no `seed`, it takes the first from 0 that its graph has not used."""

    seed: int | None = None
    _spare_seed = 0

    @property
    def _seed(self) -> int:
        return self._spare_seed if self.seed is None else self.seed


def routed(output: Output, ports: list[str]) -> Iterator[tuple[str, Frames]]:
    """Whatever a block with these outputs returned, as batches that are not empty, each with its port."""
    several = isinstance(output, Iterator | list | tuple)
    for batch in output if several else [] if output is None else [output]:  # type: ignore[union-attr]
        if not isinstance(batch, Mapping) and len(ports) > 1:
            raise InputError(
                f"a block with the outputs {ports} returns a dict of them, not a bare batch or several"
            )
        for port, frames in batch.items() if isinstance(batch, Mapping) else [(ports[0], batch)]:
            if port not in ports:
                raise InputError(f"it returned frames for {port!r}, and its outputs are {ports}")
            if frames is not None and not isinstance(frames, Frames):
                raise InputError(
                    f"a block must return Frames, got {type(frames).__name__}; try frames.with_data(...)"
                )
            if frames:
                yield port, frames


def batches(output: Output) -> Iterator[Frames]:
    """The same, for a block with one output."""
    return (frames for _, frames in routed(output, ["out"]))
