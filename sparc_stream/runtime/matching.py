"""Pairing the frames of several inputs by sequence number."""

import math
from collections.abc import Collection, Iterable
from itertools import groupby, islice, takewhile

from sparc_stream.runtime.frames import Frames

_REORDERING = 4096  # a frame this far behind the latest match has lost its partners
_MOST_BYTES = 2**27  # that wait on one input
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
        self._endless, self._latest = endless, -math.inf
        self._lost = 0
        self._given_up: dict[int, str] = {}  # each number, and where it waited

    def add(self, port: str, frames: Frames) -> list[dict[str, Frames]]:
        """Take a batch, and return the matches that it completes, as a batch for each input."""
        mine, sides, numbers = self._waiting[port], self._waiting.values(), frames.sequence.tolist()
        expected = len(mine) + len(numbers)
        mine.update({number: (frames, row) for row, number in enumerate(numbers)})
        self._lost += expected - len(mine)  # a number that came twice
        self._highest[port] = max([self._highest[port], *numbers])
        if self._given_up:
            self.late += sum(self._given_up.get(number, port) != port for number in numbers)
        complete = [*dict.fromkeys(numbers)]
        for side in sides:
            complete = [number for number in complete if number in side]
        places = zip(*([side.pop(number) for number in complete] for side in sides), strict=True)
        matches = [
            {name: _rows(column) for name, column in zip(self._waiting, zip(*run, strict=True), strict=True)}
            for _, run in groupby(places, lambda place: [id(batch) for batch, _ in place])
        ]
        self._latest = complete[-1] if complete else self._latest
        room = max(_MOST_BYTES // frames._frame_bytes, 2 * len(numbers))
        for name in self._waiting:
            self._forget(name, room if name == port else math.inf)
        overtaken = {number for side in sides for number in takewhile(lambda n: n < self._latest, side)}
        self.unmatched = self._lost + sum(number not in self._given_up for number in overtaken)
        return matches

    def awaits(self, port: str) -> bool:
        """Whether a frame waits on that input that the others have yet to reach."""
        reached = min(highest for name, highest in self._highest.items() if name != port)
        return any(number > reached for number in reversed(self._waiting[port]))

    def give_up(self) -> None:
        """The inputs have ended: count whatever still waits."""
        for port in self._waiting:
            self._forget(port, 0)
        self.unmatched = self._lost

    def _forget(self, port: str, most: float) -> None:
        surplus = len(self._waiting[port]) - most
        stale: list[int] = []
        for number in self._waiting[port]:
            if len(stale) >= surplus and number >= self._latest - _REORDERING:
                break
            stale.append(number)
        if not stale:
            return
        others = max(highest for name, highest in self._highest.items() if name != port)
        wanted = others if port in self._endless else math.inf
        for number in stale:
            if number <= wanted and self._given_up.pop(number, port) == port:
                self._lost += 1
                self._given_up[number] = port
            for side in self._waiting.values():
                side.pop(number, None)
        if len(self._given_up) > 2 * _REMEMBERED:
            self._given_up = dict(islice(self._given_up.items(), len(self._given_up) - _REMEMBERED, None))


def _rows(places: tuple[_Place, ...]) -> Frames:
    batch, rows = places[0][0], [row for _, row in places]
    return batch if rows == list(range(len(batch))) else batch[rows]
