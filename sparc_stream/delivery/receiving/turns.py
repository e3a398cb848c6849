"""Keeps the streams that a `Delivery` is receiving, and decides which of them may write.

Streams must come out end to end, although their frames may arrive mixed. So one stream at a time has the
"turn", and is written as it comes. The others wait, except for a file that has reserved its space in the
output (see lanes.py).

Terms:
    file, live stream: A stream with repair frames whose length and hash were known in advance, or were not.
    lane: A stream's access to the output. It "writes through" if it has the turn or has reserved its space.
    hole: A range of a stream's bytes that never arrived.
    key: What identifies a stream with repair frames: a file's hash and length, or a live stream's random
        identity and size of frame.
    retire: To record how a stream with repair frames has ended, and release all that it holds.
    give up: To retire a stream without waiting for its missing frames.
    block: A set of frames that the erasure code protects together. Each block of a file needs an index in
        memory, so the number of blocks is limited.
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

MOST_STREAMS = 32  # the most streams with repair frames that are received at once

_MOST_OPEN_BLOCKS = 2 * MOST_BLOCKS  # in all those streams together; room for two files of the largest size
_MOST_ENDED_KEYS = 2**16  # the most finished streams that are remembered; an older one can come out again
# A silent file keeps its turn for this many seconds longer than a live stream, since it may be sent again.
_EXTRA_FILE_PATIENCE = 60.0


class Turns:
    """Passes the turn from stream to stream.

    Args:
        unrepaired: The one stream of all frames of versions 1 and 2. It has no key, and is never retired.
        losses: Where each retired stream is recorded.
        all_wait: Give no stream a turn before `finish`.
    """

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
        """The streams, apart from `stream`, of which any good frame has come."""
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
        """Go on without the streams whose `last_heard` is before the time `silent_since`, in seconds."""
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
        """Give up streams until the limits allow the stream with this key to add `new_blocks` blocks."""
        while self._lacks_room_for(key, new_blocks):
            ended_streams_wait = any(stream.ended for stream in self.repaired.values())
            if self._current is not None and ended_streams_wait:
                self._take_turn_from(self._current)  # lets the ended streams be written, and then retired
            else:
                self._give_up(min(self.repaired.values(), key=_cost_of_giving_up))
            self.advance()

    def finish(self) -> None:
        """Write all that is waiting, beginning with the streams that already have space in the output."""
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
                # The flush moves any waiting frames into the lane's backlog, which `close` discards. `finish`
                # then has nothing of this stream to write.
                stream.flush()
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
        """End a stream's turn by force. A file is written with its holes. Other streams may go on later."""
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
    """A sorting key: streams with the fewest frames at stake come first, and among equals the longest silent.

    A false header starts a stream of only one frame, so even many false headers cannot displace a real file.
    """
    frames_at_stake = stream.useful_frames if stream.is_under_way else 0
    return frames_at_stake, stream.last_heard
