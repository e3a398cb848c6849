"""The sliding window over which a link's recent figures, such as its frame rate, are taken.

Blocks keep only running totals. So a recent figure is the difference between two readings of the totals: the
one at the window's start, and the present one. reporter.py keeps a `Window` for each branch of a flowgraph.
"""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from sparc_stream.monitoring.figures import LinkFigures

# Frames are "overdue" once none has come for this many windows, and also for this many times the link's
# latest gap between frames.
OVERDUE_WINDOWS = 5
_OVERDUE_GAPS = 3

SHORTEST_SECONDS = 1e-9  # the least length of time that is used as a divisor


@dataclass(frozen=True)
class Reading:
    """A branch's totals at one time. The defaults are those at the flowgraph's start."""

    seconds: float = 0.0  # since the flowgraph's start
    frames: int = 0  # the frames that the branch's sink has finished with
    reports: dict[str, dict[str, Any]] = field(default_factory=dict)  # the runtime's counters, by block
    figures: LinkFigures = field(default_factory=LinkFigures)


@dataclass(frozen=True)
class Span:
    """The readings at both ends of the window."""

    start: Reading
    end: Reading
    # The time to divide by for a rate. It is normally `end.seconds - start.seconds`. On a slow link it is the
    # latest gap between frames, or the time since the latest frame if that is longer.
    rate_seconds: float
    overdue: bool  # whether no frame has come for unusually long; see `OVERDUE_WINDOWS`

    @property
    def frames(self) -> int:
        return self.end.frames - self.start.frames

    def growth(self, block: str, counter: str) -> float:
        """How much one of the runtime's counters for a block, such as `busy_seconds`, has risen."""
        at_start = self.start.reports[block][counter] if self.start.reports else 0
        return max(self.end.reports[block][counter] - at_start, 0)


class Window:
    """A window over the last `seconds`.

    On a slow link, such a window would often hold no frame, and the frame rate would jump to 0 and back. So
    the window stretches back to the arrival before the latest, until the next frame is overdue.
    """

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._readings = deque([Reading()])
        # An "arrival" is a reading that had more frames than the one before it.
        self._latest_arrival = Reading()
        self._previous_arrival = Reading()

    def advance(self, now: Reading) -> Span:
        """Move the window's end to a new reading."""
        start = self._slide_to(now)
        if now.frames > self._latest_arrival.frames:
            self._previous_arrival = self._latest_arrival
            self._latest_arrival = now

        # A `Throttle` block reports its rate, so the gap between frames is known before two have come.
        # With no throttle, this gap is 0.
        throttle_gap = 1 / now.figures.named.get("most_frames_per_second", math.inf)
        gap = max(self._latest_arrival.seconds - self._previous_arrival.seconds, throttle_gap)
        silence = now.seconds - self._latest_arrival.seconds
        overdue = silence > max(OVERDUE_WINDOWS * self._seconds, _OVERDUE_GAPS * gap)

        has_had_frames = self._latest_arrival.frames > 0
        misses_last_gap = self._previous_arrival.seconds < start.seconds
        if has_had_frames and misses_last_gap and not overdue:
            # The link is slow, so the window is stretched.
            return Span(self._previous_arrival, now, rate_seconds=max(gap, silence), overdue=False)
        rate_seconds = max(now.seconds - start.seconds, throttle_gap, SHORTEST_SECONDS)
        return Span(start, now, rate_seconds, overdue)

    def _slide_to(self, now: Reading) -> Reading:
        """Store a reading. Return the newest reading that is a whole window older, or else the oldest."""
        while len(self._readings) > 1 and self._readings[1].seconds <= now.seconds - self._seconds:
            self._readings.popleft()
        if now.seconds > self._readings[-1].seconds:  # the graph's clock stops when the graph ends
            self._readings.append(now)
        return self._readings[0]
