"""Giving the frames that a receiver finds the numbers that a simulated sender gave them.

The sender says where in its stream each frame starts. Whatever lies between may cut the stream up anew and
delay it, so the delay is measured on the first frame that is found, and followed from there.
"""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.radio.receiving.deframers import DetectedFrame
from sparc_stream.radio.waveforms.base import phasors
from sparc_stream.radio.waveforms.plain_preamble import correlations

_ALIGNED = 64  # samples: the delay of echoes and short filters
_LONGEST_DELAY = 2**18  # that is waited for, before the first frames count as missed
_SLACK = 16  # samples by which a frame's start may be misjudged
_LEAD_IN_STRENGTH = 14.0  # length × squared correlation, which other samples seldom reach


@dataclass(frozen=True)
class SentFrame:
    ordinal: int  # among the sender's frames, from 0
    number: int  # its sequence number
    start: int  # in the sender's stream
    length: int
    lead_in: int  # the samples of it just before the frame
    meta: Mapping[str, Array]  # its own, for one frame

    def later(self, frames: int) -> "SentFrame":
        """The one that would come so many frames later, in an unbroken burst."""
        start = self.start + frames * self.length
        return replace(
            self, ordinal=self.ordinal + frames, number=self.number + frames, start=start, lead_in=0
        )


def _follows_lead_in(found: DetectedFrame, lead_in: int) -> bool:
    """Whether the samples before a frame are the end of a lead-in of that length."""
    heard = found.before
    if heard is None or (count := min(len(heard), lead_in, found.waveform.span)) <= 3 * _SLACK:
        return False
    turned_back = np.nan_to_num(heard[-count:]) * phasors(-found.reception.fit.frequency, count)
    pattern = found.waveform.filler(lead_in)[-count:][_SLACK:-_SLACK]
    return bool(len(pattern) * correlations(turned_back, pattern).max() ** 2 > _LEAD_IN_STRENGTH)


class Numbering:
    """Places count the samples that the receiver has been fed."""

    def __init__(self) -> None:
        self._due: deque[SentFrame] = deque()
        self.first: SentFrame | None = None
        self._latest: SentFrame | None = None
        self._delay: int | None = None

    def announce(self, frame: SentFrame) -> None:
        """A frame may be announced again. Those whose announcements were lost are taken to lie before it."""
        first = 0 if self._latest is None else self._latest.ordinal + 1
        if frame.ordinal >= first:
            self._due += [frame.later(ordinal - frame.ordinal) for ordinal in range(first, frame.ordinal)]
            self._due.append(frame)
            self.first = self.first or self._due[0]
            self._latest = frame

    def align(self, found: DetectedFrame) -> None:
        """Take the delay from the first frame found: either that is the first sent, or some were missed."""
        first, place = self.first, found.place
        if first is None or self._delay is not None:
            return
        latest = next((frame for frame in reversed(self._due) if frame.start <= place + _ALIGNED), first)
        undelayed = abs(place - latest.start) <= _ALIGNED
        lead_in = first.lead_in or first.start  # the same, unless its announcement was lost
        if _follows_lead_in(found, lead_in):
            frame = latest if undelayed and latest.lead_in else first
        else:
            frame = latest if undelayed or lead_in else first
        self._delay = place - frame.start

    def missed_before(self, place: int) -> Iterator[SentFrame]:
        """The frames that would have been found by now, if the search has got this far."""
        delay = _LONGEST_DELAY if self._delay is None else self._delay
        while self._due:
            frame = self._due[0]
            if frame.start + delay + frame.length // 2 > place:
                return
            yield self._due.popleft()

    def missed_at_the_end(self) -> Iterator[SentFrame]:
        while self._due:
            yield self._due.popleft()

    def match(self, place: int) -> SentFrame | None:
        """The frame that was found at this place, once those before it have been taken as missed."""
        assert self._latest
        assert self._delay is not None
        if not self._due:  # its announcement may be lost or late
            frames_on, error = divmod(
                place - self._delay - self._latest.start + _ALIGNED, self._latest.length
            )
            if frames_on < 1 or error > 2 * _ALIGNED:
                return None
            self.announce(self._latest.later(frames_on))
            self._due = deque([self._latest])
        frame = self._due[0]
        if abs(place - self._delay - frame.start) > frame.length // 2:
            return None
        self._delay = place - frame.start
        return self._due.popleft()
