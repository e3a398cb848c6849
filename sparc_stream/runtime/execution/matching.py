"""Pairing the frames of several inputs by sequence number."""

import math
from collections.abc import Collection, Iterable
from itertools import groupby, islice, takewhile

from sparc_stream.runtime.frames import Frames

_REORDERING = 4096  # a frame this far behind the latest match has lost its partners
# That wait on one input, beside two batches. It is more than the lead that a Pacer allows, so a frame
# whose partners are still on their way is never given up for want of room.
_MOST_BYTES = 2**27
_REMEMBERED = 2**16  # lost numbers, so that a late partner is not a second loss

_Place = tuple[Frames, int]  # a batch and a row


class Matcher:
    """Holds the frames of each input, in bounded memory, until their partners come.

    An `endless` input makes frames for as long as it is read, so those beyond the others' last are no loss.
    """

    def __init__(self, ports: Iterable[str], endless: Collection[str] = ()) -> None:
        self.unmatched = 0  # with those that later frames have overtaken, though their partners may yet come
        self.late = 0  # frames that came after their partners had been given up
        self._waiting: dict[str, dict[int, _Place]] = {port: {} for port in ports}
        self._highest = dict.fromkeys(self._waiting, -math.inf)
        self._endless = endless
        self._latest_match = -math.inf
        self._longest_batch = 0
        self._lost = 0
        self._given_up: dict[int, str] = {}  # each number, and where it waited
        # Frames of an endless input that were given up beyond the others' last, and the highest of them.
        self._surplus = 0
        self._surplus_end = -math.inf

    def add(self, port: str, frames: Frames) -> list[dict[str, Frames]]:
        """Take a batch, and return the matches that it completes, as a batch for each input."""
        numbers = frames.sequence.tolist()
        self._admit(port, frames, numbers)
        matches = self._take_matches(numbers)
        self._longest_batch = max(self._longest_batch, len(numbers))
        room = _MOST_BYTES // frames._frame_bytes + 2 * self._longest_batch
        for name in self._waiting:
            self._forget(name, room if name == port else math.inf)
        overtaken = {
            number
            for side in self._waiting.values()
            for number in takewhile(lambda waiting: waiting < self._latest_match, side)
        }
        self.unmatched = self._lost + sum(number not in self._given_up for number in overtaken)
        return matches

    def awaits(self, port: str) -> bool:
        """Whether a frame waits on that input that the others have yet to reach."""
        reached = self._others_reached(port)
        return any(number > reached for number in reversed(self._waiting[port]))

    def spent(self, port: str) -> bool:
        """Whether no frame on that input can still find its partners, however the others reorder theirs."""
        return not self._waiting[port] or self._others_reached(port) > self._highest[port] + _REORDERING

    def give_up(self) -> None:
        """The inputs have ended: count whatever still waits."""
        for port in self._waiting:
            self._forget(port, 0)
        self.unmatched = self._lost

    def _admit(self, port: str, frames: Frames, numbers: list[int]) -> None:
        waiting = self._waiting[port]
        expected = len(waiting) + len(numbers)
        waiting.update({number: (frames, row) for row, number in enumerate(numbers)})
        self._lost += expected - len(waiting)  # a number that came twice
        self._highest[port] = max([self._highest[port], *numbers])
        if self._given_up:
            self.late += sum(self._given_up.get(number, port) != port for number in numbers)
        if self._surplus and self._stream_end() >= self._surplus_end:  # they were within the stream after all
            self._lost += self._surplus
            self._surplus = 0

    def _take_matches(self, numbers: list[int]) -> list[dict[str, Frames]]:
        sides = self._waiting.values()
        complete = list(dict.fromkeys(numbers))
        for side in sides:
            complete = [number for number in complete if number in side]
        if complete:
            self._latest_match = complete[-1]
        places = zip(*([side.pop(number) for number in complete] for side in sides), strict=True)
        # Frames stay together for as long as each input has them in one batch.
        runs = groupby(places, lambda place: [id(batch) for batch, _ in place])
        return [
            {name: _rows(column) for name, column in zip(self._waiting, zip(*run, strict=True), strict=True)}
            for _, run in runs
        ]

    def _others_reached(self, port: str) -> float:
        return min(highest for name, highest in self._highest.items() if name != port)

    def _stream_end(self) -> float:
        """As far as is known, the number beyond which an endless input's frames are not wanted."""
        finite = [highest for name, highest in self._highest.items() if name not in self._endless]
        return min(finite or self._highest.values())

    def _forget(self, port: str, room: float) -> None:
        """Give up an input's oldest frames: those beyond its room, and those long overtaken."""
        excess = len(self._waiting[port]) - room
        stale: list[int] = []
        for number in self._waiting[port]:
            if len(stale) >= excess and number >= self._latest_match - _REORDERING:
                break
            stale.append(number)
        if stale:
            self._count_lost(port, stale)

    def _count_lost(self, port: str, numbers: list[int]) -> None:
        end = self._stream_end()
        for number in numbers:
            holders = [name for name, side in self._waiting.items() if side.pop(number, None)]
            if number > end and all(name in self._endless for name in holders):
                self._surplus += 1
                self._surplus_end = max(self._surplus_end, number)
            elif self._given_up.setdefault(number, port) == port:  # or else its partner was counted
                self._lost += 1
        if len(self._given_up) > 2 * _REMEMBERED:
            self._given_up = dict(islice(self._given_up.items(), len(self._given_up) - _REMEMBERED, None))


def _rows(places: tuple[_Place, ...]) -> Frames:
    batch = places[0][0]
    rows = [row for _, row in places]
    return batch if rows == list(range(len(batch))) else batch[rows]
