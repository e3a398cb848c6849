"""Services that some of our own blocks get from the runtime, beyond those that any block gets.

A block asks for a service by subclassing its role. Members whose names start with an underscore are shared
between the block and the runtime: the underscore only keeps them out of a public block's interface.

Two more roles are defined beside the code that they belong to: `Seeded` in block.py, and `Shareable` in
remote/dispatcher.py.
"""

from collections.abc import Iterator

from sparc_stream.runtime.block import Block, Output
from sparc_stream.runtime.frames import Frames


class RateAware(Block):
    """A block that needs its input's sample rate. Checking the graph sets `_port_rate`, in hertz."""

    _port_rate: float | None = None


class PauseAware(Block):
    """A block that is told when its input falls quiet."""

    def input_paused(self) -> Output:
        """Called once for each pause, on the block's own thread. It may return frames, as `work` does."""
        raise NotImplementedError


class Waiting(Block):
    """A block that has time limits of its own, and so must run even while no frames come."""

    def input_idle(self) -> None:
        """Called many times a second while the block has no work, on the block's own thread."""
        raise NotImplementedError


class Concluding(Block):
    """A sink that may have all it wants before its input ends. A graph ends once all its sinks conclude."""

    @property
    def _concluded(self) -> bool:
        raise NotImplementedError


def has_concluded(block: Block) -> bool:
    return isinstance(block, Concluding) and block._concluded


class Searching(Block):
    """A block that may find nothing in its input. The runtime does not warn if it puts out no frames."""


class Queueing(Block):
    """A block whose `work` only stores frames. A second thread sends them, so a slow reader stalls only that.

    The runtime calls `close` to end the second thread, and may call it more than once.
    """

    def release(self, batch: int) -> Iterator[Frames]:
        """Yield the stored frames, at most `batch` at a time, until the block is closed and none is left."""
        raise NotImplementedError

    @property
    def holds_frames(self) -> bool:
        """Whether any frames have yet to be sent on."""
        raise NotImplementedError
