"""What is missing from a stream that had repair frames."""

import functools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from sparc_stream.base.fault_log import shortfall_of

_MOST_NAMED = 12  # ranges in a message
_MOST_KEPT = 32  # losses
_MOST_TOLD = 3  # losses in a message


@dataclass(frozen=True)
class Loss:
    length: int | None  # of a file; None for a live stream
    frames_needed: int
    holes: list[tuple[int, int]]  # the first byte of each, and the one after its last
    output_offset: int | None  # of its first byte; None if nothing was written
    ended: bool = True  # whether its last frame came
    wrong_hash: bool = False
    holes_closed: bool = False
    interrupted: bool = False
    cut_off: bool = False  # whether data that had come was left out
    stalled: bool = False  # whether a hole was given up because no frame came for a while

    def as_json(self) -> dict[str, Any]:
        return {
            "length": self.length,
            "frames_needed": self.frames_needed,
            "missing_ranges": self.holes,
            "output_offset": self.output_offset,
            "at_their_offsets": self.output_offset is not None
            and not (self.holes_closed or self.interrupted),
        }

    @functools.cached_property
    def text(self) -> str:
        subject = "a live stream" if self.length is None else f"a file of {self.length:,} bytes"
        if self.output_offset:
            subject += f", at byte {self.output_offset} of the output,"
        frames = "1 more frame" if self.frames_needed == 1 else f"{self.frames_needed:,} more frames"
        at_least = "at least " if self.length is None else ""
        faults = {
            f"needed {at_least}{frames}": self.frames_needed,
            f"lacks bytes {self._ranges()}": self.holes,
            "lacks its end": not self.ended,
            "fell silent, so later repair frames could not fill its holes": self.stalled,
            "does not match its hash": self.wrong_hash,
            "has its holes closed up": self.holes_closed,
            "has another stream in its midst": self.interrupted,
            "was not written": self.output_offset is None,
            "was not all written": self.output_offset is not None and self.cut_off,
        }
        return f"{subject} {(shortfall_of(faults) or 'lacks frames').replace('; ', ', and ')}"

    def _ranges(self) -> str:
        named = ", ".join(f"{start}-{stop - 1}" for start, stop in self.holes[:_MOST_NAMED])
        others = len(self.holes) - _MOST_NAMED
        if others <= 0:
            return named
        total = sum(stop - start for start, stop in self.holes)
        return f"{named} and more ({total:,} bytes in {len(self.holes):,} ranges, which decode --json lists)"


class LossLog:
    """Counts the streams that were not whole, and keeps the first few."""

    def __init__(self) -> None:
        self.count = 0
        self._kept: list[tuple[Hashable, Loss]] = []

    def note(self, stream: Hashable, loss: Loss | None) -> None:
        """An earlier try at the same file no longer counts, if none of that was written."""
        kept = [
            (other, earlier)
            for other, earlier in self._kept
            if other != stream or earlier.length is None or earlier.output_offset is not None
        ]
        self.count -= len(self._kept) - len(kept)
        if loss:
            self.count += 1
            kept.append((stream, loss))
        self._kept = kept[:_MOST_KEPT]

    def texts(self) -> list[str]:
        told = [loss.text for _, loss in self._kept[:_MOST_TOLD]]
        if untold := self.count - len(told):
            told.append(f"{untold:,} more of the streams came out in part or not at all")
        return told

    def as_json(self) -> list[dict[str, Any]]:
        return [loss.as_json() for _, loss in self._kept]
