"""Pairing the frames of two branches by sequence number."""

import numpy as np

from sparc_stream.arrays import Array
from sparc_stream.runtime.frames import Frames

_REORDERING = 4096  # a frame this far behind the latest pair has lost its partner
_MOST_BYTES = 2**27  # that wait on one side
_BATCH_OVERHEAD = 1024


class Matcher:
    """Holds the frames of each side, in bounded memory, until their partners come."""

    def __init__(self) -> None:
        self.unmatched = 0
        self._waiting: tuple[list[Frames], list[Frames]] = [], []
        self._bytes = [0, 0]
        self._latest = -np.inf

    def add(self, side: int, frames: Frames) -> list[tuple[Frames, Frames]]:
        """Take frames on side 0 or 1, and return the pairs that they complete, side 0 first."""
        pairs, others, position = [], self._waiting[1 - side], 0
        while len(frames) and position < len(others):
            other = others[position]
            if other.sequence.max() < frames.sequence.min():
                position += 1
                continue
            if np.array_equal(frames.sequence, other.sequence):
                mine, theirs, frames, rest = frames, other, frames[:0], other[:0]
            else:
                _, i, j = np.intersect1d(frames.sequence, other.sequence, return_indices=True)
                mine, theirs, frames, rest = frames[i], other[j], _without(frames, i), _without(other, j)
            if len(mine):
                pairs.append((theirs, mine) if side else (mine, theirs))
                self._latest = mine.sequence[-1]
            self._bytes[1 - side] += _size(rest) - _size(other)
            others[position : position + 1] = [rest] if len(rest) else []
            position += bool(len(rest))
        if len(frames):
            self._waiting[side].append(frames)
            self._bytes[side] += _size(frames)
        for each in (0, 1):
            self._forget_old(each)
        return pairs

    def _forget_old(self, side: int) -> None:
        waiting = self._waiting[side]
        while len(waiting) > 1 and (
            self._bytes[side] > _MOST_BYTES or waiting[0].sequence[-1] < self._latest - _REORDERING
        ):
            self._bytes[side] -= _size(waiting[0])
            self.unmatched += len(waiting.pop(0))

    def give_up(self) -> None:
        """Both sides have ended: count whatever still waits."""
        self.unmatched += sum(len(frames) for waiting in self._waiting for frames in waiting)
        self._waiting, self._bytes = ([], []), [0, 0]


def _without(frames: Frames, positions: Array) -> Frames:
    keep = np.ones(len(frames), bool)
    keep[positions] = False
    return frames[keep]


def _size(frames: Frames) -> int:
    return frames.data.nbytes + _BATCH_OVERHEAD if len(frames) else 0
