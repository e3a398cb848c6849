"""The kinds of stream that a `Delivery` collects. Each owns the stages that its data passes through:

    Repair (version 3 only) -> Reassembler -> Output -> Lane

The repair rebuilds lost frames, and gives the data in order, as one piece for each frame. The reassembler
finds the holes, and the output makes bytes, LLRs or PDUs. The lane is the stream's access to the writer.

All streams share the writer, so only the stream that has the "turn" may append to it, and `Turns` decides
which. Until a stream has its turn, its data waits. `sparc_stream.delivery` defines the other terms.

A piece is the user's data in one frame, and a hole is a range of bytes that never arrived. Version 3 is the
format of payload that has repair frames. A lane "writes through" if its data goes straight to the writer, and
otherwise keeps it in a "backlog" (see lanes.py).
"""

from abc import ABC, abstractmethod
from collections import Counter

from sparc_stream.delivery.receiving.losses import Loss
from sparc_stream.delivery.receiving.outputs import Output
from sparc_stream.delivery.receiving.reassembler import Reassembler
from sparc_stream.delivery.repair.base import Pieces, Quality, Repair
from sparc_stream.delivery.repair.file_repair import FileRepair
from sparc_stream.delivery.repair.window_repair import WindowRepair
from sparc_stream.formats.repair_frames import FileFrame, WindowFrame


class Stream(ABC):
    """What `Turns` needs from every kind of stream."""

    def __init__(self, output: Output, totals: Counter[str]) -> None:
        self.lane = output.lane
        self.reassembler = Reassembler(output, totals)
        self.last_heard = 0.0  # when the latest frame came, in seconds on the `Delivery`'s clock
        self.interrupted = False  # whether this stream's turn was taken away in mid-stream or mid-packet
        self._output = output

    @property
    @abstractmethod
    def has_begun(self) -> bool:
        """Whether any good frame of this stream has come."""

    @property
    @abstractmethod
    def useful_frames(self) -> int:
        """How many good frames have added something to this stream."""

    @property
    @abstractmethod
    def is_whole(self) -> bool:
        """Whether the stream, or its latest packet, has ended with nothing missing or wrong."""

    @property
    def wants_turn(self) -> bool:
        """Whether the stream has data that is waiting to be written."""
        return self.lane.has_backlog

    def take_turn(self, from_last_start: bool = False) -> None:
        """Write the data that has waited or, with `from_last_start`, only its latest stream or packet."""
        self.lane.open(from_last_start)

    def try_end_turn(self) -> bool:
        """End the turn, unless a stream or packet is partly written. Returns whether the turn has ended."""
        if self.reassembler.at_boundary:
            self.lane.end_turn()
        return not self.lane.is_open

    @abstractmethod
    def flush(self) -> None:
        """Give up on the frames that have not come, and pass on the data that waits for them."""

    def close(self) -> None:
        self.lane.discard_backlog()


class UnrepairedStream(Stream):
    """All the frames of versions 1 and 2, from any number of senders, since they do not name a stream."""

    @property
    def has_begun(self) -> bool:
        return self.reassembler.previous is not None

    @property
    def useful_frames(self) -> int:
        return self.reassembler.pieces_taken

    @property
    def is_whole(self) -> bool:
        return self.reassembler.ends_whole

    def flush(self) -> None:
        self.reassembler.flush()


class RepairedStream(Stream):
    """A stream of version 3, which has repair frames. It is made when its first frame comes."""

    def __init__(self, repair: Repair, output: Output, totals: Counter[str]) -> None:
        super().__init__(output, totals)
        self.repair = repair
        self._stalled = False  # whether a hole was given up because no frame came for a while

    @property
    def has_begun(self) -> bool:
        return True

    @property
    def useful_frames(self) -> int:
        return self.repair.useful_frames

    @property
    @abstractmethod
    def ended(self) -> bool:
        """Whether no later frame can add to this stream."""

    @property
    def is_under_way(self) -> bool:
        """Whether data is still to come or to be written. Between two PDUs, a stream is not under way."""
        return self.wants_turn or not self.is_whole or self.repair.frames_needed > 0

    def close(self) -> None:
        super().close()
        self.repair.close()

    def loss(self) -> Loss | None:
        """What the output lacks of this stream, or None if nothing. Call this after the last frame."""
        was_written = self.lane.start is not None and self.reassembler.previous is not None
        wrong_hash = self.repair.hash_matches is False
        is_faulty = self.reassembler.shortfall() is not None or self.repair.frames_needed > 0 or wrong_hash
        if was_written and not (is_faulty or self.interrupted or self.lane.has_backlog):
            return None

        holes = self._holes()
        first_hole_start = holes[0][0] if holes else None
        first_hole_closed = first_hole_start == 0 and not self.reassembler.fills_first_hole
        end_is_known = self.repair.length is not None or self.reassembler.at_boundary
        frames_needed = self.repair.frames_needed
        if not end_is_known:
            frames_needed = max(frames_needed, 1)  # at least the last frame
        return Loss(
            self.repair.length,
            frames_needed,
            holes,
            output_offset=self.lane.start if was_written else None,
            ended=end_is_known,
            wrong_hash=wrong_hash,
            holes_closed=was_written and (self.lane.holes_closed or first_hole_closed),
            # A stream that did not reach its end after the interruption is reported only as lacking its end.
            interrupted=self.interrupted and self.reassembler.at_boundary,
            left_unwritten=self.lane.has_backlog,
            stalled=self._stalled,
        )

    def _holes(self) -> list[tuple[int, int]]:
        return self.reassembler.holes

    def _reassemble(self, pieces: Pieces) -> None:
        for piece, quality in pieces:
            self.reassembler.add(piece, quality)


class LiveStream(RepairedStream):
    """Bytes or PDUs of no known length. Until the stream has its turn, its data waits in its lane."""

    repair: WindowRepair

    @property
    def is_whole(self) -> bool:
        return self.reassembler.ends_whole and self.repair.hash_matches is not False

    @property
    def ended(self) -> bool:
        latest = self.reassembler.previous
        return latest is not None and latest.ends_stream

    def add(self, frame: WindowFrame, quality: Quality) -> None:
        self.repair.add(frame, quality)
        self._reassemble(self.repair.take_ready())

    def stop_waiting_for_repair(self) -> None:
        """Pass on the data that is held up by lost frames, because the sender has fallen silent."""
        pieces_before = self.reassembler.pieces_taken
        self._reassemble(self.repair.take_rest())
        if self.reassembler.pieces_taken > pieces_before:
            self._stalled = True

    def flush(self) -> None:
        self._reassemble(self.repair.take_rest())
        self.reassembler.flush()


class FileStream(RepairedStream):
    """A stream whose length and hash are known.

    Until the file has its turn, its data waits in the `FileRepair`, which stores all the frames anyway. So
    the lane has no backlog.
    """

    repair: FileRepair

    @property
    def wants_turn(self) -> bool:
        return not self.lane.writes_through and self.repair.has_ready

    @property
    def is_whole(self) -> bool:
        return self.repair.hash_matches is True

    @property
    def ended(self) -> bool:
        return self.repair.hash_matches is not None

    def add(self, frame: FileFrame, quality: Quality) -> None:
        self.repair.add(frame, quality)
        if self.lane.writes_through:
            self._reassemble(self.repair.take_ready())

    def take_turn(self, from_last_start: bool = False) -> None:
        """Write the data that is ready. A file has only one start, so `from_last_start` changes nothing."""
        self.lane.open()
        self._reassemble(self.repair.take_ready())

    def try_end_turn(self) -> bool:
        """A file's length is known, so it can make way by reserving its space in the output."""
        self._promise_stored_data()
        return self.lane.try_reserve(self._output.size_of(self.repair.length))

    def flush(self) -> None:
        if self.lane.writes_through and self.repair.has_data:
            self._promise_stored_data()
            self._reassemble(self.repair.take_rest())

    def _promise_stored_data(self) -> None:
        """Tell the lane how much data has come, since data raises the lane's allowance of zeros."""
        stored_bytes = int(self.repair.share_received * self.repair.length)
        self.lane.promised_bytes = self._output.size_of(stored_bytes)

    def _holes(self) -> list[tuple[int, int]]:
        nothing_came_out = self.reassembler.previous is None
        if nothing_came_out and self.repair.length > 0:
            return [(0, self.repair.length)]
        return self.reassembler.holes
