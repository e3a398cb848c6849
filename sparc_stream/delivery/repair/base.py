"""What repairing a file and repairing a live stream have in common.

A repair takes a stream's data frames and repair frames, and gives out its pieces in order. A piece is the
user's data in one data frame.
"""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from sparc_stream.formats.pieces import Piece


class Quality(NamedTuple):
    """How well a frame was received. The names are those in a frame's meta, and NaN means not measured."""

    iterations: int = 0
    estimated_ser: float = 0.0
    snr_db: float = math.nan
    frequency_offset: float = math.nan  # in cycles per sample
    frequency_offset_hz: float = math.nan


Pieces = Iterator[tuple[Piece, Quality]]


class Repair(ABC):
    """Takes one stream's frames, rebuilds those that were lost, and gives its pieces in order."""

    length: int | None = None  # of the stream, in bytes, if that is known from the start
    blocks = 0  # how many blocks of the erasure code have an index in memory; the receiver limits the total

    def __init__(self, totals: Counter[str]) -> None:
        self.useful_frames = 0  # that were neither repeats nor more than was needed
        self.hash_matches: bool | None = None  # None until all the data is there
        self._totals = totals

    @abstractmethod
    def add(self, frame: Any, quality: Quality) -> None: ...

    @abstractmethod
    def take_ready(self) -> Pieces:
        """Give the pieces that no longer wait for an earlier one."""

    @abstractmethod
    def take_rest(self) -> Pieces:
        """Stop waiting for the lost frames, and give the pieces that come after them too."""

    @property
    @abstractmethod
    def frames_needed(self) -> int:
        """The fewest further frames that would make the data whole, or would have done so in time."""

    def close(self) -> None:  # noqa: B027
        """Release whatever is held."""
