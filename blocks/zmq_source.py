"""The block that receives frames from another program."""

from collections.abc import Iterator
from typing import Any

from sparc_stream.base.checks import optional_positive
from sparc_stream.base.fault_log import FaultLog, shortfall_of
from sparc_stream.formats.endpoint import parse_frames_endpoint
from sparc_stream.io.opening import IdleLimit
from sparc_stream.io.sockets.inbox import Inbox
from sparc_stream.runtime.block import Port, Source
from sparc_stream.runtime.frames import Frames
from sparc_stream.runtime.transport.frame_messages import FrameMessage, parse_frames


class ZmqSource(Source):
    """Receive the frames of a `ZmqSink` or any other program, until their stream ends. Out: `kind`.

    Args:
        where: A `pull` or `sub` socket, which connects unless it ends in `?bind`.
        kind: What the frames hold, such as "samples", so that the graph can be checked.
        idle_exit: End after this many seconds with no message. The default is to wait for ever.

    Example:
        >>> from sparc_stream import Flowgraph, blocks
        >>> graph, sink = Flowgraph(), blocks.ArraySink()
        >>> graph.connect(blocks.ArraySource([[1, 2]]), blocks.ZmqSink("push+ipc://rows"))  # or elsewhere
        >>> graph.connect(ZmqSource("pull+ipc://rows"), sink)
        >>> graph.run()
        >>> sink.data
        array([[1, 2]])
    """

    ends_itself = True
    _relays = True  # the frames come from another program, so they cannot be a sink's default reference

    def __init__(self, where: str, kind: str | None = None, *, idle_exit: float | None = None) -> None:
        self.output = Port(kind)
        self._endpoint = parse_frames_endpoint(where, output=False)
        self._idle_exit = optional_positive("idle_exit", idle_exit)
        self._inbox: Inbox | None = None
        self._reset()

    def _reset(self) -> None:
        self._faults = FaultLog("bad_messages", "missing_frames")
        self._expected_count = 0  # the `sent_before` of the next message, if none goes missing
        self._ended = False

    @property
    def shortfall(self) -> str | None:
        """A text that says what did not come, or None if the stream came whole."""
        counts = self._faults.counts
        losses = {
            f"{counts['missing_frames']} of the sender's frames did not come": counts["missing_frames"],
            f"{counts['bad_messages']} of its messages could not be read": counts["bad_messages"],
            "the sender started again midway, or there are several": counts["restarts"],
            "the end of the stream did not come": not self._ended,
        }
        return shortfall_of(losses)

    def __repr__(self) -> str:
        return f"ZmqSource({str(self._endpoint)!r})"

    def start(self) -> None:
        self._reset()
        self._inbox = Inbox(self._endpoint, self._faults, opening=b"{")  # a message's header is JSON

    def generate(self, batch: int) -> Iterator[Frames]:
        assert self._inbox
        idle = IdleLimit(self._idle_exit)
        while not (self._ended or self.stopping.is_set() or idle.expired):
            message = self._inbox.receive(parse_frames)
            if message is None:
                continue
            self._count_losses(message)
            if message.frames is None:
                self._ended = True
            else:
                for first in range(0, len(message.frames), batch):
                    yield message.frames[first : first + batch]
            idle.renew()

    def _count_losses(self, message: FrameMessage) -> None:
        """Compare the sender's count of its frames with what has come."""
        sent_before = self._expected_count if message.sent_before is None else message.sent_before
        if sent_before < self._expected_count:
            cause = f"the sender at {self._endpoint} has started again, or there are several"
            self._faults.count("restarts", cause)
        if not self._faults.counts["restarts"]:  # otherwise the counts of two senders may be mixed
            missing = sent_before - self._expected_count
            self._faults.count("missing_frames", f"frames from {self._endpoint} did not come here", missing)
        self._expected_count = sent_before + message.frame_count

    def close(self) -> None:
        if self._inbox:
            self._inbox.close()

    def statistics(self) -> dict[str, Any]:
        return {**self._faults.counts, "warning": self._faults.latest, "shortfall": self.shortfall}
