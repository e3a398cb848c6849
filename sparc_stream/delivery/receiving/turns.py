"""Keeps the streams that are being received, and decides which of them may write.

Streams must come out end to end, although their frames may arrive mixed. So one stream at a time has the
"turn", and is written as it comes. The others wait, except for a file that has reserved its place in the
output. A stream with repair frames is known by a key, and is "retired" once it takes no more frames.
"""

from collections.abc import Hashable

from sparc_stream.delivery.receiving.losses import LossLog
from sparc_stream.delivery.receiving.streams import (
    FileStream,
    LiveStream,
    RepairedStream,
    Stream,
    UnrepairedStream,
)
from sparc_stream.delivery.repair.interleaver import MOST_BLOCKS

MOST_STREAMS = 32  # with repair frames, that are received at once

_MOST_OPEN_BLOCKS = 2 * MOST_BLOCKS  # of the erasure code, in all those streams together
_MOST_ENDED_KEYS = 2**16
_EXTRA_FILE_PATIENCE = 60.0  # seconds beyond the wait for a live stream, since a file may be sent again


class Turns:
    """With `all_wait`, no stream is given a turn before `finish`."""

    def __init__(self, unrepaired: UnrepairedStream, losses: LossLog, *, all_wait: bool) -> None:
        self.repaired: dict[Hashable, RepairedStream] = {}  # by key, oldest first
        self.any_came_whole = False  # whether any stream with repair frames has been written whole
        self._unrepaired = unrepaired
        self._losses = losses
        self._all_wait = all_wait
        self._current: Stream | None = None  # the stream that has the turn
        self._ended_keys: dict[Hashable, None] = {}  # a set that keeps its order, oldest first

    def streams(self) -> list[Stream]:
        return [self._unrepaired, *self.repaired.values()]

    def others_than(self, stream: Stream) -> list[Stream]:
        """The other streams of which any good frame has come."""
        return [other for other in self.streams() if other is not stream and other.has_begun]

    def has_ended(self, key: Hashable) -> bool:
        """Whether the stream with this key is over, so that its later frames are to be ignored."""
        return key in self._ended_keys

    def advance(self) -> None:
        """Retire the streams that are done, and pass the turn on, until nothing more can be written."""
        if self._all_wait:
            return
        while True:
            for stream in list(self.repaired.values()):
                if stream.ended and stream.lane.writes_through:
                    self.retire(stream)
            next_stream = self._first_wanting_turn()
            if next_stream is None:
                return
            if self._current is not None and not self._current.try_end_turn():
                return
            self._current = next_stream
            next_stream.take_turn()

    def skip_silent_streams(self, silent_since: float) -> None:
        """Go on without the streams that have not been heard since the time `silent_since`."""
        for stream in self.repaired.values():
            # A file keeps waiting, since its holes can be filled at any time by sending it again.
            if stream.last_heard < silent_since and isinstance(stream, LiveStream):
                stream.stop_waiting_for_repair()
        self.advance()

        if self._current is None:
            return
        if isinstance(self._current, FileStream):
            silent_since -= _EXTRA_FILE_PATIENCE
        if self._current.last_heard < silent_since and self._first_wanting_turn() is not None:
            self._take_turn_from(self._current)
            self.advance()

    def make_room(self, key: Hashable, new_blocks: int) -> None:
        """Give up streams until the limits allow the stream with this key, and its new blocks."""
        while self._lacks_room_for(key, new_blocks):
            ended_streams_wait = any(stream.ended for stream in self.repaired.values())
            if self._current is not None and ended_streams_wait:
                self._take_turn_from(self._current)  # so that they can be written, and retired
            else:
                self._give_up(min(self.repaired.values(), key=_cost_of_giving_up))
            self.advance()

    def finish(self) -> None:
        """Write whatever there is, beginning with the streams that already have a place in the output."""
        placed = [stream for stream in self.streams() if stream.lane.writes_through]
        waiting = [stream for stream in self.streams() if not stream.lane.writes_through]
        for stream in placed + waiting:
            if not stream.lane.writes_through:
                stream.take_turn()
            stream.flush()
            if isinstance(stream, RepairedStream):
                self.retire(stream)
            stream.lane.end_turn()
        self._current = None

    def keep_only_fullest(self) -> int:
        """Drop, unwritten, all streams but the one with the most frames. Returns how many were dropped."""
        fullest = max(self.streams(), key=lambda stream: stream.useful_frames)
        others = self.others_than(fullest)
        for stream in others:
            if isinstance(stream, RepairedStream):
                self.retire(stream)
            else:
                stream.flush()  # into its backlog, so that closing it leaves nothing to be written later
                stream.close()
        return len(others)

    def retire(self, stream: RepairedStream) -> None:
        """Record what the stream has lost, if anything, and release all that it holds."""
        key = next(key for key, candidate in self.repaired.items() if candidate is stream)
        loss = stream.loss()
        self._losses.record(key, loss)
        if loss is None:
            self.any_came_whole = True
        may_come_whole_later = isinstance(stream, FileStream) and loss is not None
        if stream.ended and not may_come_whole_later:
            self._remember_as_ended(key)
        if stream is self._current:
            self._current = None
        stream.close()
        del self.repaired[key]

    def _first_wanting_turn(self) -> Stream | None:
        return next((stream for stream in self.streams() if stream.wants_turn), None)

    def _lacks_room_for(self, key: Hashable, new_blocks: int) -> bool:
        if key not in self.repaired and len(self.repaired) >= MOST_STREAMS:
            return True
        open_blocks = sum(stream.repair.blocks for stream in self.repaired.values())
        return open_blocks + new_blocks > _MOST_OPEN_BLOCKS

    def _take_turn_from(self, stream: Stream) -> None:
        """End a turn by force. A file is written with its holes. Any other stream may go on later."""
        if isinstance(stream, FileStream):
            self._give_up(stream)
        else:
            if not stream.reassembler.at_boundary:
                stream.interrupted = True
            stream.lane.end_turn()
        self._current = None

    def _give_up(self, stream: RepairedStream) -> None:
        stream.flush()
        self.retire(stream)

    def _remember_as_ended(self, key: Hashable) -> None:
        self._ended_keys[key] = None
        if len(self._ended_keys) > _MOST_ENDED_KEYS:
            oldest = next(iter(self._ended_keys))
            del self._ended_keys[oldest]


def _cost_of_giving_up(stream: RepairedStream) -> tuple[int, float]:
    """A sorting key: the fewest frames at stake first, and among equals the longest silent.

    A false header starts a stream of only one frame, so many of them cannot displace a real file.
    """
    frames_at_stake = stream.useful_frames if stream.is_under_way else 0
    return frames_at_stake, stream.last_heard
