"""What the receivers of a file and of a live stream have in common."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from sparc_stream.formats.pieces import Piece


class Quality(NamedTuple):
    """How a frame was received, under the names that its meta has. NaN is what was not measured."""

    iterations: int = 0
    estimated_ser: float = 0.0
    snr_db: float = math.nan
    frequency_offset: float = math.nan  # in cycles per sample
    frequency_offset_hz: float = math.nan


Ready = Iterator[tuple[Piece, Quality]]


class Repair(ABC):
    """Takes one stream's frames, rebuilds those that were lost, and gives its pieces in order."""

    length: int | None = None  # in bytes, if that is known from the start
    blocks = 0  # of the erasure code, each of which has an index in memory

    def __init__(self, totals: Counter[str]) -> None:
        self.frames = 0  # that were of use
        self.hash_fits: bool | None = None  # None until all the data is there
        self._totals = totals

    @abstractmethod
    def add(self, frame: Any, quality: Quality) -> None: ...

    @abstractmethod
    def ready(self) -> Ready:
        """The pieces that no longer wait for an earlier one."""

    @abstractmethod
    def rest(self) -> Ready:
        """Stop waiting for what is lost, and give the pieces that lie behind it."""

    @property
    @abstractmethod
    def frames_needed(self) -> int:
        """The fewest further frames that would make the data whole, or would have."""

    def close(self) -> None:  # noqa: B027
        """Release whatever is held."""
