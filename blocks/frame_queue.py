"""The block that queues frames in front of a slower block."""

from collections.abc import Iterator
from typing import Any

from sparc_stream.base.checks import whole_number
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.errors import InputError
from sparc_stream.runtime.backlog import QUEUE_BYTES, Backlog
from sparc_stream.runtime.frames import Frames
from sparc_stream.runtime.roles import Queueing


class FrameQueue(Queueing):
    """Queue frames for a block that falls behind at times. In and out: anything.

    The upstream blocks, and so a radio, need not wait for the slow block until the queue is full.

    Args:
        queue_bytes: The most memory that the queued frames may take, in bytes.
        overflow: When the queue is full, "block" makes the upstream blocks wait, and "drop" discards the
            oldest frames.

    Example:
        >>> from sparc_stream import Flowgraph, blocks
        >>> graph, sink = Flowgraph(), blocks.ArraySink()
        >>> graph.connect(blocks.ArraySource([[1], [2]]), FrameQueue(overflow="drop"), sink)
        >>> graph.run()
        >>> sink.data.tolist()
        [[1], [2]]
    """

    def __init__(self, queue_bytes: int = QUEUE_BYTES, overflow: str = "block") -> None:
        if overflow not in ("block", "drop"):
            raise InputError(f"overflow must be block or drop, got {overflow!r}")
        self._queue_bytes = whole_number("queue_bytes", queue_bytes, 1)
        self._overflow = overflow
        self._faults = FaultLog("dropped_frames")
        self._backlog: Backlog | None = None

    @property
    def shortfall(self) -> str | None:
        """A text that says how many frames were dropped, or None if none were."""
        dropped = self._faults.counts["dropped_frames"]
        return f"frames were dropped ({dropped})" if dropped else None

    def start(self) -> None:
        self._faults = FaultLog("dropped_frames")
        self._backlog = Backlog(self._queue_bytes, drop=self._overflow == "drop")

    def work(self, frames: Frames) -> None:
        assert self._backlog is not None
        dropped = self._backlog.put(frames)
        cause = "the decoder is behind and the queue is full; dropping the oldest frames"
        self._faults.count("dropped_frames", cause, dropped)

    def release(self, batch: int) -> Iterator[Frames]:
        assert self._backlog is not None
        while frames := self._backlog.take(batch):
            yield frames

    @property
    def holds_frames(self) -> bool:
        return self._backlog is not None and not self._backlog.drained

    def close(self) -> None:
        if self._backlog is not None:
            self._backlog.close()

    def __getstate__(self) -> dict[str, Any]:
        """Leave out an earlier run's backlog, since its lock cannot move to another process."""
        return super().__getstate__() | {"_backlog": None}

    def statistics(self) -> dict[str, Any]:
        backlog = self._backlog
        if backlog is None:  # before the start, report an empty queue
            backlog = Backlog(self._queue_bytes, drop=False)
        return {
            **self._faults.counts,
            "overflow": self._overflow,
            "queue_bytes": backlog.bytes,
            "queued_frames": len(backlog),
            "pushed_back_seconds": backlog.waited_seconds,
            "warning": self._faults.latest,
            "shortfall": self.shortfall,
        }
