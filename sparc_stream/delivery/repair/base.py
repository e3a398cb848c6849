"""What repairing a file and repairing a live stream have in common.

Each received stream of version 3 has a `Repair`, which takes the stream's data frames and repair frames, and
gives out its pieces in order. A piece is the user's data in one data frame. The frame's `Quality` travels
with the piece, to become the metadata of a PDU.

*Version 3* is the format of payload that has repair frames (docs/reference/formats.md). A *file* has a length
and a hash that are known from the start, and a *live stream* has not. A *block* is a set of frames that the
erasure code protects together, and a live stream's blocks are called *windows*.
"""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from sparc_stream.formats.pieces import Piece


class Quality(NamedTuple):
    """How well a frame was received. The names are those in a frame's meta, and NaN means not measured."""

    iterations: int = 0  # the decoder's iterations
    estimated_ser: float = 0.0  # the section error rate that the decoder expects
    snr_db: float = math.nan
    frequency_offset: float = math.nan  # in cycles per sample
    frequency_offset_hz: float = math.nan


Pieces = Iterator[tuple[Piece, Quality]]


class Repair(ABC):
    """Takes one stream's frames, rebuilds those that were lost, and gives its pieces in order."""

    length: int | None = None  # the stream's length in bytes, if that is known from the start
    blocks = 0  # how many blocks of the erasure code have an index in memory; the receiver limits the total

    def __init__(self, totals: Counter[str]) -> None:
        self.useful_frames = 0  # how many frames were neither repeats nor more than was needed
        self.hash_matches: bool | None = None  # whether the data matches its hash; None until all has come
        self._totals = totals

    @abstractmethod
    def add(self, frame: Any, quality: Quality) -> None:
        """Take a good frame of this stream: a `FileFrame` or a `WindowFrame`, as suits the subclass."""

    @abstractmethod
    def take_ready(self) -> Pieces:
        """Yield the pieces that no longer wait for an earlier piece. Each is given out only once."""

    @abstractmethod
    def take_rest(self) -> Pieces:
        """Stop waiting for the lost frames, and yield all the remaining pieces that are known."""

    @property
    @abstractmethod
    def frames_needed(self) -> int:
        """The fewest further frames that would make the data whole.

        For a live stream, this includes the frames that its earlier windows lacked, although those can no
        longer be used.
        """

    def close(self) -> None:  # noqa: B027
        """Release whatever is held."""
