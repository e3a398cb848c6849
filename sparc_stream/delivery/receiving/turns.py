"""The open streams, and whose turn it is at the output."""

from collections.abc import Hashable

from sparc_stream.delivery.receiving.losses import LossLog
from sparc_stream.delivery.receiving.streams import FileStream, RepairedStream, Stream
from sparc_stream.delivery.repair.interleaver import MOST_BLOCKS

MOST_STREAMS = 32  # that are open at once

_MOST_OPEN_BLOCKS = 2 * MOST_BLOCKS
_MOST_REMEMBERED = 2**16  # streams that have ended, whose later frames are ignored
_FILE_PATIENCE = 60.0  # seconds beyond a live stream's, since a file may be sent again


class Turns:
    """Streams come out end to end: one is written as it comes, and the others wait.

    If it is not `open`, they all wait.
    """

    def __init__(self, plain: Stream, losses: LossLog, *, open: bool) -> None:
        self.repaired: dict[Hashable, RepairedStream] = {}
        self.any_whole = False  # of those that have been retired
        self._plain = plain
        self._losses = losses
        self._open = open
        self._current: Stream | None = None
        self._remembered: dict[Hashable, None] = {}  # a set, in the order of entry

    def has_ended(self, key: Hashable) -> bool:
        return key in self._remembered

    def advance(self) -> None:
        """Write all that can be written."""
        while self._open:
            for stream in list(self.repaired.values()):
                if stream.ended and stream.lane.flows:
                    self.retire(stream)
            waiting = self._first_waiting()
            if waiting is None or (self._current and not self._current.make_way()):
                return
            self._current = waiting
            waiting.take_turn()

    def stop_waiting_for(self, silent_since: float) -> None:
        """Go on without the streams that have not been heard since that time."""
        for stream in self.repaired.values():
            if stream.heard < silent_since:
                stream.release_held()
        self.advance()
        if isinstance(self._current, FileStream):
            silent_since -= _FILE_PATIENCE
        if self._current and self._current.heard < silent_since and self._first_waiting():
            self._force_out(self._current)
            self.advance()

    def make_room(self, key: Hashable, blocks: int) -> None:
        """For that stream, and for so many more blocks of the erasure code."""
        while self._is_full(key, blocks):
            if self._current and any(stream.ended for stream in self.repaired.values()):
                self._force_out(self._current)  # whole streams are waiting behind it
            else:
                self._give_up(min(self.repaired.values(), key=_worth))
            self.advance()

    def finish(self) -> None:
        """Write whatever there is."""
        for stream in sorted(self.streams(), key=lambda stream: not stream.lane.flows):
            if not stream.lane.flows:
                stream.take_turn()
            stream.stop_waiting()
            if isinstance(stream, RepairedStream):
                self.retire(stream)
            stream.lane.is_open = False
        self._current = None

    def keep_fullest(self) -> int:
        """Give up, unwritten, all but the stream that has the most frames. Returns how many they are."""
        fullest = max(self.streams(), key=lambda stream: stream.useful_frames)
        others = self.others_than(fullest)
        for stream in others:
            if isinstance(stream, RepairedStream):
                self.retire(stream)
            else:
                stream.stop_waiting()
                stream.close()
        return len(others)

    def retire(self, stream: RepairedStream) -> None:
        key = next(key for key, each in self.repaired.items() if each is stream)
        loss = stream.loss()
        self._losses.note(key, loss)
        self.any_whole |= loss is None
        may_come_whole_later = isinstance(stream, FileStream) and loss is not None
        if stream.ended and not may_come_whole_later:
            self._remember(key)
        if stream is self._current:
            self._current = None
        stream.close()
        del self.repaired[key]

    def streams(self) -> list[Stream]:
        return [self._plain, *self.repaired.values()]

    def others_than(self, stream: Stream) -> list[Stream]:
        """Of the streams that have begun."""
        return [other for other in self.streams() if other is not stream and other.has_begun]

    def _first_waiting(self) -> Stream | None:
        return next((stream for stream in self.streams() if stream.has_output), None)

    def _is_full(self, key: Hashable, blocks: int) -> bool:
        open_blocks = sum(stream.repair.blocks for stream in self.repaired.values())
        no_place = key not in self.repaired and len(self.repaired) >= MOST_STREAMS
        return no_place or open_blocks + blocks > _MOST_OPEN_BLOCKS

    def _force_out(self, stream: Stream) -> None:
        if isinstance(stream, FileStream):
            self._give_up(stream)
        else:
            stream.interrupted |= not stream.reassembler.at_rest
            stream.lane.is_open = False
        self._current = None

    def _give_up(self, stream: RepairedStream) -> None:
        stream.stop_waiting()
        self.retire(stream)

    def _remember(self, key: Hashable) -> None:
        self._remembered[key] = None
        if len(self._remembered) > _MOST_REMEMBERED:
            del self._remembered[next(iter(self._remembered))]


def _worth(stream: RepairedStream) -> tuple[int, float]:
    """What giving it up would cost. By this measure, false headers do not displace a real file."""
    return stream.useful_frames if stream.is_under_way else 0, stream.heard
