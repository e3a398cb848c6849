"""Services that some of our own blocks get from the runtime, beyond those that any block gets.

A *role* is a subclass of `Block` that stands for one service, and a block asks for the service by inheriting
from the role. The runtime reads and sets the members whose names start with an underscore: the underscore
only keeps them out of a public block's interface.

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
    """A block that is told when no frames have come for about 0.2 s. It must have only one worker.

    It is told once for each pause, and may then put out frames. For repeated calls, see `Waiting`.
    """

    def input_paused(self) -> Output:
        """Return any frames that should not wait for more input, as `work` does, on the block's thread."""
        raise NotImplementedError


class Waiting(Block):
    """A block that has time limits of its own, and so must be called even while no frames come.

    Unlike a `PauseAware` block, it is called again and again during a pause, and cannot put out frames then.
    """

    def input_idle(self) -> None:
        """Check the time limits. The block's thread calls this many times a second while no frames come."""
        raise NotImplementedError


class Concluding(Block):
    """A sink that may have all the data that it wants before its input ends.

    The sink has then *concluded*. Once all of a graph's sinks have concluded, the graph ends.
    """

    @property
    def _concluded(self) -> bool:
        raise NotImplementedError


def has_concluded(block: Block) -> bool:
    return isinstance(block, Concluding) and block._concluded


class Searching(Block):
    """A block that may find nothing in its input. The runtime does not warn if it puts out no frames."""


class Queueing(Block):
    """A block whose `work` only stores frames, for a second thread to send on.

    A slow block downstream then stalls only the second thread, and the input is still read. The runtime calls
    `close` to end the second thread, and may call it more than once.
    """

    def release(self, batch: int) -> Iterator[Frames]:
        """Yield the stored frames, at most `batch` at a time, until the block is closed and none is left."""
        raise NotImplementedError

    @property
    def holds_frames(self) -> bool:
        """Whether any frames have yet to be sent on."""
        raise NotImplementedError
