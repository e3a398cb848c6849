"""What some of our own blocks need from the runtime, beyond what any block gets."""

from collections.abc import Iterator

from sparc_stream.runtime.block import Block, Output
from sparc_stream.runtime.frames import Frames


class RateAware(Block):
    """Is told the sample rate on its input's port when the graph is checked."""

    _port_rate: float | None = None


class PauseAware(Block):
    """Is told when its input falls quiet."""

    def input_paused(self) -> Output:
        """Called once for each pause, on the block's own thread. It returns what `work` does."""
        raise NotImplementedError


class Waiting(Block):
    """Has time limits of its own, and so must run even while nothing comes."""

    def input_idle(self) -> None:
        """Called many times a second while it has no work, on the block's own thread."""
        raise NotImplementedError


class Concluding(Block):
    """A sink that may have all it wants before its input ends. The graph ends once all of its sinks have."""

    @property
    def _concluded(self) -> bool:
        raise NotImplementedError


def has_concluded(block: Block) -> bool:
    return isinstance(block, Concluding) and block._concluded


class Searching(Block):
    """May find nothing in its input, so the runtime does not take that for a mistake."""


class Queueing(Block):
    """Its `work` keeps frames, and a second thread sends them on, so a slow reader does not stop it."""

    def release(self, batch: int) -> Iterator[Frames]:
        """The frames as they come, until `close` has been called and none is left."""
        raise NotImplementedError

    @property
    def holds_frames(self) -> bool:
        """Whether any have yet to be sent on."""
        raise NotImplementedError
