"""Pairing the frames of several inputs by sequence number."""

import math
from collections.abc import Iterable
from itertools import groupby, takewhile

from sparc_stream.runtime.frames import Frames

_REORDERING = 4096  # a frame this far behind the latest match has lost its partners
_MOST_BYTES = 2**27  # that wait on one input


class Matcher:
    """Holds the frames of each input, in bounded memory, until their partners come."""

    def __init__(self, ports: Iterable[str]) -> None:
        self._lost = 0
        self.unmatched = 0  # with those that later frames have overtaken, though their partners may yet come
        self._waiting: dict[str, dict[int, tuple[Frames, int]]] = {
            port: {} for port in ports
        }  # batch and row
        self._latest = -math.inf

    def add(self, port: str, frames: Frames) -> list[dict[str, Frames]]:
        """Take a batch, and return the matches that it completes, as a batch for each input."""
        mine, sides, numbers = self._waiting[port], self._waiting.values(), frames.sequence.tolist()
        expected = len(mine) + len(numbers)
        mine.update({number: (frames, row) for row, number in enumerate(numbers)})
        self._lost += expected - len(mine)  # a number that came twice
        complete = [*dict.fromkeys(numbers)]
        for side in sides:
            complete = [number for number in complete if number in side]
        places = zip(*([side.pop(number) for number in complete] for side in sides), strict=True)
        matches = [
            {name: _rows(column) for name, column in zip(self._waiting, zip(*run, strict=True), strict=True)}
            for _, run in groupby(places, lambda place: [id(batch) for batch, _ in place])
        ]
        self._latest = complete[-1] if complete else self._latest
        self._forget(mine, max(_MOST_BYTES // frames._frame_bytes, 2 * len(numbers)))
        for side in sides:
            self._forget(side, math.inf)
        overtaken = {number for side in sides for number in takewhile(lambda n: n < self._latest, side)}
        self.unmatched = self._lost + len(overtaken)
        return matches

    def holds(self, port: str) -> bool:
        return bool(self._waiting[port])

    def give_up(self) -> None:
        """The inputs have ended: count whatever still waits."""
        for side in self._waiting.values():
            self._forget(side, 0)
        self.unmatched = self._lost

    def _forget(self, side: dict[int, tuple[Frames, int]], most: float) -> None:
        surplus = len(side) - most
        stale: list[int] = []
        for number in side:
            if len(stale) >= surplus and number >= self._latest - _REORDERING:
                break
            stale.append(number)
        self._lost += len(stale)
        for other in self._waiting.values():
            for number in stale:
                other.pop(number, None)


def _rows(places: tuple[tuple[Frames, int], ...]) -> Frames:
    batch, rows = places[0][0], [row for _, row in places]
    return batch if rows == list(range(len(batch))) else batch[rows]
