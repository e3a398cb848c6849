"""Pairing the frames of several inputs by sequence number, for an `Intake` and for the `SerSink` block.

A frame waits for its partners until it is *given up*. That happens when it is far behind the latest match,
when its input has too many frames waiting, or when the inputs have ended. Its number then counts as *lost*,
once, however many inputs had it.

Terms:
    number: A frame's sequence number.
    port: The name of an input.
    partners: Frames with the same number on different inputs.
    match: A number that has come on every input.
    overtaken: Still waiting, although a higher number has been matched.
    endless input: An input that brings frames for as long as it is read.
    surplus: An endless input's frames beyond the end of the other inputs. They do not count as lost.
"""

import math
from collections.abc import Collection, Iterable
from itertools import islice, pairwise

from sparc_stream.runtime.frames import Frames

_MOST_REORDERING = 4096  # a frame more than this many numbers behind the latest match is given up
# The frames that wait on one input may take this many bytes, plus two batches. That is more than a `Pacer`
# lets an input run ahead, so a frame whose partners are still on their way is not given up for lack of room.
_MOST_BYTES = 2**27
# At least this many lost numbers are remembered, so that a late partner does not count as a second loss.
_REMEMBERED_NUMBERS = 2**16

# Where a waiting frame is stored: its batch, and its row in that batch. One is made for every frame, and a
# plain tuple is the quickest to make.
_Place = tuple[Frames, int]


class Matcher:
    """Holds the frames of each input, in bounded memory, until their partners come.

    Args:
        ports: The names of the inputs.
        endless: The names of the endless inputs.
    """

    def __init__(self, ports: Iterable[str], endless: Collection[str] = ()) -> None:
        # The count of lost and overtaken numbers. It can fall, since an overtaken number may yet be matched.
        self.unmatched = 0
        self.late = 0  # frames that came after their partners had been given up
        self._waiting: dict[str, dict[int, _Place]] = {port: {} for port in ports}  # by number, oldest first
        self._highest = dict.fromkeys(self._waiting, -math.inf)  # the highest number so far on each input
        self._endless = endless
        self._latest_match = -math.inf
        self._longest_batch = 0
        self._lost = 0
        self._given_up: dict[int, str] = {}  # for each lost number, the input on which it was given up
        self._surplus = 0  # frames that were given up, and that seem so far to be surplus
        self._highest_surplus = -math.inf

    def add(self, port: str, frames: Frames) -> list[dict[str, Frames]]:
        """Take a batch from one input, and return the matches that it completes.

        Each dict in the list has a batch for every input, and those batches have the same sequence numbers.
        """
        numbers = frames.sequence.tolist()
        self._admit(port, frames, numbers)
        matches = self._take_matches(numbers)
        self._longest_batch = max(self._longest_batch, len(numbers))
        room = _MOST_BYTES // frames._frame_bytes + 2 * self._longest_batch  # in frames
        for name in self._waiting:
            self._give_up_oldest(name, room if name == port else math.inf)
        self.unmatched = self._lost + self._count_overtaken()
        return matches

    def is_ahead(self, port: str) -> bool:
        """Whether a frame waits on this input whose number some other input has yet to reach."""
        reached = self._reached_by_all_others(port)
        return any(number > reached for number in reversed(self._waiting[port]))

    def is_exhausted(self, port: str) -> bool:
        """Whether no frame on this input can still find its partners, even if they come out of order."""
        if not self._waiting[port]:
            return True
        return self._reached_by_all_others(port) > self._highest[port] + _MOST_REORDERING

    def give_up(self) -> None:
        """Give up every frame that still waits, because the inputs have ended."""
        for port in self._waiting:
            self._give_up_oldest(port, room=0)
        self.unmatched = self._lost

    def _admit(self, port: str, frames: Frames, numbers: list[int]) -> None:
        """Put a batch's frames among the waiting ones, and update the counts that their numbers affect."""
        waiting = self._waiting[port]
        count_if_all_new = len(waiting) + len(numbers)
        waiting.update({number: (frames, row) for row, number in enumerate(numbers)})
        self._lost += count_if_all_new - len(waiting)  # a number that comes twice displaces the first frame
        self._highest[port] = max([self._highest[port], *numbers])
        if self._given_up:
            for number in numbers:
                if self._partner_was_given_up(number, port):
                    self.late += 1
        if self._surplus and self._stream_end() >= self._highest_surplus:
            self._lost += self._surplus  # the supposed surplus was within the stream after all
            self._surplus = 0

    def _take_matches(self, numbers: list[int]) -> list[dict[str, Frames]]:
        """Remove and return the frames of each of these numbers that now waits on every input."""
        matched = list(dict.fromkeys(numbers))  # in order, without repeats
        for waiting in self._waiting.values():
            matched = [number for number in matched if number in waiting]
        if not matched:
            return []
        self._latest_match = matched[-1]

        # The result is cut into groups wherever any input's frames pass from one stored batch to another.
        places: dict[str, list[_Place]] = {}
        group_bounds = {0, len(matched)}
        for port, waiting in self._waiting.items():
            places[port] = [waiting.pop(number) for number in matched]
            group_bounds.update(_changes_of_batch(places[port]))
        return [
            {port: _gather(places[port][start:stop]) for port in places}
            for start, stop in pairwise(sorted(group_bounds))
        ]

    def _count_overtaken(self) -> int:
        """How many numbers are overtaken, and do not yet count as lost."""
        overtaken = set()
        for waiting in self._waiting.values():
            for number in waiting:
                if number >= self._latest_match:
                    break
                if number not in self._given_up:
                    overtaken.add(number)
        return len(overtaken)

    def _partner_was_given_up(self, number: int, port: str) -> bool:
        return number in self._given_up and self._given_up[number] != port

    def _reached_by_all_others(self, port: str) -> float:
        """The highest number that every input other than `port` has reached."""
        return min(highest for name, highest in self._highest.items() if name != port)

    def _stream_end(self) -> float:
        """As far as is known, the number beyond which an endless input's frames are surplus."""
        finite = [highest for name, highest in self._highest.items() if name not in self._endless]
        return min(finite) if finite else min(self._highest.values())

    def _give_up_oldest(self, port: str, room: float) -> None:
        """Give up an input's oldest frames, until at most `room` wait and the oldest is not far behind."""
        excess = len(self._waiting[port]) - room
        stale: list[int] = []
        for number in self._waiting[port]:
            if len(stale) >= excess and number >= self._latest_match - _MOST_REORDERING:
                break
            stale.append(number)
        if stale:
            self._give_up_numbers(port, stale)

    def _give_up_numbers(self, port: str, numbers: list[int]) -> None:
        """Remove these numbers from every input, and count each as surplus or as lost."""
        stream_end = self._stream_end()
        for number in numbers:
            only_on_endless = True
            for name, waiting in self._waiting.items():
                if number in waiting:
                    del waiting[number]
                    if name not in self._endless:
                        only_on_endless = False
            if number > stream_end and only_on_endless:
                self._surplus += 1
                self._highest_surplus = max(self._highest_surplus, number)
            elif not self._partner_was_given_up(number, port):  # otherwise the number has been counted
                self._given_up[number] = port
                self._lost += 1
        if len(self._given_up) > 2 * _REMEMBERED_NUMBERS:
            to_forget = len(self._given_up) - _REMEMBERED_NUMBERS
            self._given_up = dict(islice(self._given_up.items(), to_forget, None))


def _changes_of_batch(places: list[_Place]) -> list[int]:
    """The index of each place that is in another batch than the place before it."""
    batches = [batch for batch, _ in places]
    return [index for index in range(1, len(batches)) if batches[index] is not batches[index - 1]]


def _gather(places: list[_Place]) -> Frames:
    """The frames at these places, which are all in one batch."""
    batch, _ = places[0]
    rows = [row for _, row in places]
    is_whole_batch = rows == list(range(len(batch)))
    return batch if is_whole_batch else batch[rows]
