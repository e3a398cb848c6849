"""The block that sends frames to another program."""

from typing import Any

from sparc_stream.base.fault_log import FaultLog
from sparc_stream.errors import InputError
from sparc_stream.formats.endpoint import parse_frames_endpoint
from sparc_stream.io.sockets.sender import TrackedSender, undelivered
from sparc_stream.runtime.block import Sink
from sparc_stream.runtime.frames import Frames
from sparc_stream.runtime.transport.frame_messages import FrameMessage, serialise_frames
from sparc_stream.runtime.transport.sockets import MAX_MESSAGE_BYTES


class ZmqSink(Sink):
    """Send frames, with their numbers and meta, to a `ZmqSource` or any other program. In: anything.

    The sink waits for an absent or slow peer, and marks the end of the stream.

    Args:
        where: A `push` or `pub` socket, which binds unless it ends in `?connect`.

    Example:
        >>> from sparc_stream import Flowgraph, blocks
        >>> graph, sink = Flowgraph(), ZmqSink("push+ipc://frames")
        >>> graph.connect(blocks.ArraySource([[1, 2]]), sink)
        >>> graph.connect(blocks.ZmqSource("pull+ipc://frames"), blocks.ArraySink())  # or elsewhere
        >>> graph.run()
        >>> print(sink.shortfall)
        None
    """

    def __init__(self, where: str) -> None:
        self._endpoint = parse_frames_endpoint(where, output=True)
        self._faults = FaultLog("undelivered_frames")
        self._frames_sent = 0
        self._sender: TrackedSender | None = None

    @property
    def shortfall(self) -> str | None:
        """A text that says what is known not to have been delivered, or None."""
        return undelivered(self._faults)

    def __repr__(self) -> str:
        return f"ZmqSink({str(self._endpoint)!r})"

    def start(self) -> None:
        self._faults = FaultLog("undelivered_frames")
        self._frames_sent = 0
        self._sender = TrackedSender(self._endpoint, self._faults, self.stopping)

    def work(self, frames: Frames) -> None:
        frames_per_message = MAX_MESSAGE_BYTES // frames._frame_bytes
        if frames_per_message == 0:
            raise InputError(f"a frame of {frames._frame_bytes:,} bytes is more than a message may hold")
        for first in range(0, len(frames), frames_per_message):
            self._send(frames[first : first + frames_per_message])

    def finish(self) -> None:
        assert self._sender
        end_marks = 1
        if self._endpoint.pattern == "push":  # PUSH sends each message to one peer, and each needs a mark
            end_marks = max(self._sender.peers, 1)
        for _ in range(end_marks):
            self._send(None)
        self._sender.finish()

    def _send(self, frames: Frames | None) -> None:
        """Send one message. None marks the end of the stream."""
        sender = self._sender
        assert sender
        message = FrameMessage(frames, sent_before=self._frames_sent)
        parts = serialise_frames(message)
        self._frames_sent += message.frame_count
        sender.carry(message.frame_count, lambda: sender.offer(*parts))
        sender.settle()

    def close(self) -> None:
        if self._sender:
            self._sender.close()

    def statistics(self) -> dict[str, Any]:
        return {**self._faults.counts, "warning": self._faults.latest, "shortfall": self.shortfall}
