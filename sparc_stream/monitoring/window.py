"""Blocks keep running totals only. Recent figures are differences between two readings of them."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any

from sparc_stream.monitoring.figures import Figures

PATIENCE = 5  # windows, or 3 of a slow link's own gaps, after which frames have stopped coming


@dataclass(frozen=True)
class Reading:
    seconds: float = 0.0
    frames: int = 0  # that the branch's sink has dealt with
    blocks: dict[str, dict[str, Any]] = field(default_factory=dict)
    figures: Figures = field(default_factory=Figures)


class Window:
    """Covers `seconds`. On a link so slow that this may hold no frame, it stretches to hold the last one."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._readings = deque([Reading()])
        self._arrivals = deque([Reading()], 2)  # the last readings that had new frames

    def advance(self, now: Reading) -> tuple[Reading, float, bool]:
        """The reading at the window's start, its length for a frame rate, and whether frames are overdue."""
        while len(self._readings) > 1 and self._readings[1].seconds <= now.seconds - self._seconds:
            self._readings.popleft()
        then = self._readings[0]
        if now.seconds > self._readings[-1].seconds:
            self._readings.append(now)
        if now.frames > self._arrivals[-1].frames:
            self._arrivals.append(now)

        before, latest = self._arrivals[0], self._arrivals[-1]
        paced = 1 / now.figures.named.get("most_frames_per_second", float("inf"))
        gap, silence = max(latest.seconds - before.seconds, paced), now.seconds - latest.seconds
        overdue = silence > max(PATIENCE * self._seconds, 3 * gap)
        if before.seconds < then.seconds and latest.frames and not overdue:
            return before, max(gap, silence), False
        return then, max(now.seconds - then.seconds, paced, 1e-9), overdue
