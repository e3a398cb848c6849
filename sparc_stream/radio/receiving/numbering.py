"""Giving the frames that a receiver finds the sequence numbers that a simulated sender gave them.

The sender *announces* each frame, by saying where in its stream the frame starts. The blocks between the
sender and the receiver may cut the stream into other chunks and delay it. So the delay is measured on the
first frame that is found, and is followed from there. An announced frame that is not found counts as
*missed*. blocks/support/numbered_frames.py uses this module.

A *burst* is a series of frames sent end to end, and its *lead-in* is the known filler that precedes it.
"""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.radio.receiving.deframers import DetectedFrame
from sparc_stream.radio.signals import correlations, phasors

_SMALL_DELAY = 64  # samples: the delay of echoes and short filters
_LONGEST_DELAY = 2**18  # the delay in samples that is allowed for, until the true delay has been measured
_SLACK = 16  # samples by which a frame's start may be misjudged
_LEAD_IN_STRENGTH = 14.0  # the threshold for length × squared correlation, which other signals seldom reach


@dataclass(frozen=True)
class SentFrame:
    """The sender's announcement of a frame."""

    ordinal: int  # the frame's index among the sender's frames, from 0
    number: int  # the frame's sequence number
    start: int  # the index of the frame's first sample in the sender's stream
    length: int
    lead_in: int  # the length of the lead-in just before the frame
    meta: Mapping[str, Array]  # the sender's meta for this one frame

    def shifted(self, frames: int) -> "SentFrame":
        """The frame that would lie this many frames later in an unbroken burst, or earlier if negative."""
        start = self.start + frames * self.length
        return replace(
            self, ordinal=self.ordinal + frames, number=self.number + frames, start=start, lead_in=0
        )


def _follows_lead_in(detected: DetectedFrame, lead_in: int) -> bool:
    """Whether the samples before a frame are the end of a lead-in of that length."""
    preceding = detected.preceding_items
    if preceding is None:
        return False
    count = min(len(preceding), lead_in, detected.waveform.search_span)
    if count <= 3 * _SLACK:
        return False
    heard = np.nan_to_num(preceding[-count:]) * phasors(-detected.demodulated.estimate.frequency, count)
    # The pattern is trimmed at both ends, so that it can slide over the heard samples.
    pattern = detected.waveform.filler(lead_in)[-count:][_SLACK:-_SLACK]
    return bool(len(pattern) * correlations(heard, pattern).max() ** 2 > _LEAD_IN_STRENGTH)


class Numbering:
    """Matches detected frames with announced ones. Places count the samples fed to the receiver."""

    def __init__(self) -> None:
        self.first: SentFrame | None = None  # None until a frame is announced
        self._latest: SentFrame | None = None
        self._awaited: deque[SentFrame] = deque()  # announced, and neither found nor missed yet
        self._delay: int | None = None  # a frame's place here, less its start in the sender's stream

    def announce(self, frame: SentFrame) -> None:
        """Await a frame, and before it any whose announcements were lost. A repeat is ignored."""
        next_ordinal = 0 if self._latest is None else self._latest.ordinal + 1
        if frame.ordinal < next_ordinal:
            return
        for ordinal in range(next_ordinal, frame.ordinal):
            self._awaited.append(frame.shifted(ordinal - frame.ordinal))
        self._awaited.append(frame)
        if self.first is None:
            self.first = self._awaited[0]
        self._latest = frame

    def measure_delay(self, detected: DetectedFrame) -> None:
        """Take the delay from the first frame that is found. Later calls do nothing.

        The frame is either the first that was sent, after some delay, or a later one whose predecessors were
        missed. The two cases are told apart by whether a lead-in precedes it, and whether it is on time.
        """
        first = self.first
        if first is None or self._delay is not None:
            return
        place = detected.place
        begun = [frame for frame in self._awaited if frame.start <= place + _SMALL_DELAY]
        last_begun = begun[-1] if begun else first
        is_on_time = abs(place - last_begun.start) <= _SMALL_DELAY
        # The first frame's start is also the length of its lead-in, which is 0 if its announcement was lost.
        lead_in = first.lead_in if first.lead_in else first.start
        if _follows_lead_in(detected, lead_in):
            # The frame may be the first of a later burst, which has a lead-in too.
            some_were_missed = is_on_time and last_begun.lead_in > 0
        else:
            # If the first frame had a lead-in, this is a later frame. If not, the timing alone decides.
            some_were_missed = is_on_time or lead_in > 0
        sent = last_begun if some_were_missed else first
        self._delay = place - sent.start

    def missed_before(self, place: int) -> Iterator[SentFrame]:
        """Yield and give up the frames that would have been found by a search that has reached `place`."""
        delay = _LONGEST_DELAY if self._delay is None else self._delay
        while self._awaited:
            frame = self._awaited[0]
            if frame.start + delay + frame.length // 2 > place:
                return
            yield self._awaited.popleft()

    def missed_at_the_end(self) -> Iterator[SentFrame]:
        while self._awaited:
            yield self._awaited.popleft()

    def match(self, place: int) -> SentFrame | None:
        """The sent frame that has been found at this place, if any. Call `missed_before` first."""
        assert self._latest
        assert self._delay is not None
        if not self._awaited:
            # The announcement may be lost or late, so accept a whole number of frames after the latest.
            distance = place - self._delay - self._latest.start
            # The distance must be within _SMALL_DELAY, either way, of `frames_on` frames.
            frames_on, remainder = divmod(distance + _SMALL_DELAY, self._latest.length)
            if frames_on < 1 or remainder > 2 * _SMALL_DELAY:
                return None
            self._latest = self._latest.shifted(frames_on)
            self._awaited.append(self._latest)
        frame = self._awaited[0]
        if abs(place - self._delay - frame.start) > frame.length // 2:
            return None
        self._delay = place - frame.start
        return self._awaited.popleft()
