"""The deframer for frames that start with a preamble.

The deframer searches until it sees a preamble, which is a *sighting*. Once the whole frame has come, the
frame is demodulated, and its pilots either confirm the sighting or reject it. After a confirmed frame the
deframer is *locked*: it looks for the next preamble only where one is *due*, at the frame's end.

The last frame stays in the buffer. If the next preamble is not where it is due, the search starts from
inside the last frame, since lost samples would have moved the preamble there. A *damaged* frame, which is
much noisier than its preamble, is *held* until the next preamble is seen. It can then report its *slip*: how
far that preamble lay from where it was due.

Many methods take `flushing`, which means that no more items are available for now. An *item* is one real or
complex sample, and an *erased* item is NaN. A *sure* preamble is too good to be chance, and a *clear* one is
also too good to be a similar modem's. *Agreement* is how well a frame's pilots match a code's, and the
*opening* is the start of a frame, on which codes are compared. waveforms/base.py has the details.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.io.base import Chunk
from sparc_stream.radio.receiving.candidates import CERTAIN_AGREEMENT, Candidates, Sighting
from sparc_stream.radio.receiving.deframers import Deframer, DetectedFrame, fewest_usable_items
from sparc_stream.radio.waveforms.base import PreambleEstimate, Waveform

_SEARCH_STEP = 2**14  # places to try at a time, so that little is wasted beyond the first frame
_FADED = 0.7  # if the power falls below this share of a frame's, the burst has ended
_LONGEST_GAP_IN_BURST = 20  # the most items between two frames that count as consecutive

_UNKNOWN_CODE = (
    "a frame was found with the pilots of a different code from any that this end knows; "
    "give --code with the sender's code file. Or else samples were lost, the sample rates differ, "
    "or the phase moves too fast"
)
_NO_PILOTS = (
    "a frame that follows a good one lacks its pilots. Samples were lost or inserted just after its "
    "preamble; or if the sender has changed to a code that this end does not know, give --code with its file"
)


class PreambleDeframer(Deframer):
    """Finds frames of any of `waveforms`, which must all have the same width."""

    def __init__(self, waveforms: Sequence[Waveform], faults: FaultLog) -> None:
        super().__init__(faults)
        self._candidates = Candidates(waveforms)
        self._sighting: Sighting | None = None  # of the frame that has begun
        self._held: DetectedFrame | None = None  # the last confirmed frame, until it is yielded
        self._had_frame = False
        self._last_waveform = waveforms[0]
        self._last_estimate = PreambleEstimate()
        self._lost_lock_in_signal = False  # whether the signal was still present when the lock was last lost
        # Indices into the buffer.
        self._searched = 0  # no frame that is yet to be found starts before this index
        self._due = 0  # where the last frame ended

    @property
    def frame_length(self) -> int:
        waveform = self._sighting.waveform if self._sighting else self._last_waveform
        return waveform.length

    @property
    def inside_frame(self) -> bool:
        # A faint preamble that was not due may be a chance match, so it does not count as a lost frame.
        begun = self._sighting is not None and (self._sighting.estimate.sure or self.locked)
        return begun or self._held is not None

    @property
    def passed(self) -> int:
        return self._held.place if self._held else super().passed

    def interrupt(self, why: str) -> None:
        if self._sighting and self._sighting.is_of_unknown_code and not self._gave_incomplete_frame:
            # The frame may be whole, in a shorter code, so it does not count as cut short.
            self._faults.count("unknown_frames", _UNKNOWN_CODE)
            self._sighting = None
        super().interrupt(why)
        self._searched = 0
        self._due = 0
        self._sighting = None

    def feed(self, chunk: Chunk) -> Iterator[DetectedFrame]:
        self._buffer.add(chunk.items)
        return self._frames(flushing=False)

    def flush(self) -> Iterator[DetectedFrame]:
        return self._frames(flushing=True)

    def _frames(self, flushing: bool) -> Iterator[DetectedFrame]:
        """Deal with one sighting after another, until more items are needed."""
        while True:
            if self._sighting is None:
                self._sighting = self._next_sighting(flushing)
            sighting = self._sighting

            if self._held:
                # The last frame goes out once a sure preamble gives its slip, or waiting is of no use.
                if sighting and sighting.estimate.sure:
                    yield self._release(self._held, next_start=sighting.start)
                elif flushing or not self._is_worth_holding(self._held):
                    yield self._release(self._held, next_start=None)
            if sighting is None:
                return

            frame = self._demodulate_as_likeliest_code(sighting, flushing)
            if frame is None or not self._pilots_confirm(frame, sighting):
                # Not confirmed: wait if the frame is incomplete and may still grow, and otherwise reject it.
                is_incomplete = frame is None or (flushing and frame.missing > 0)
                if is_incomplete and not (flushing and self._another_preamble_follows(sighting)):
                    return  # the rest of the frame may yet come
                self._reject(sighting)
            elif flushing and frame.missing:
                # Confirmed, but without its end: yield it, and keep the sighting in case the end comes.
                self._gave_incomplete_frame = True
                yield frame
                return
            else:
                # Confirmed and whole: the frame takes the place of the one that is held.
                if self._held:
                    yield self._release(self._held, next_start=sighting.start)
                self._lock_on(frame, sighting.start)

    # Finding the next preamble.

    def _next_sighting(self, flushing: bool) -> Sighting | None:
        """Find the next frame by its due preamble or its pilots, if locked, and otherwise by a search."""
        span = self._candidates.search_span
        if flushing:
            span = min(span, fewest_usable_items(self._candidates.shortest_frame))
        if not self.locked:
            return self._search(span, flushing)

        waveform = self._last_waveform
        items_since_due = len(self._buffer) - self._due
        if items_since_due < min(span, waveform.search_span):
            return None
        sighting = self._due_by_preamble()
        if sighting is None and waveform.tracks_channel and self._signal_goes_on():
            if items_since_due < waveform.opening_length and not flushing:
                return None
            sighting = self._due_by_pilots()
        if sighting is None:
            self._lose_lock()
            return self._search(span, flushing)
        return sighting

    def _due_by_preamble(self) -> Sighting | None:
        waveform = self._last_waveform
        match = waveform.confirm(self._buffer.items, self._due, self._last_estimate)
        if match is None:
            return None
        if abs(match.start - self._due) > waveform.timing_slack and self._due_preamble_has_erasures():
            return None  # what a pulse has left of a repetitive preamble also fits a period earlier or later
        return Sighting(
            match.start, match.estimate, waveform, identified=not self._candidates.several, due=True
        )

    def _due_by_pilots(self) -> Sighting | None:
        """Look for the due frame by its pilots alone, since a pulse may have destroyed its preamble."""
        waveform = self._last_waveform
        estimate = self._last_estimate._replace(sure=False)
        if waveform.agreement(self._buffer.items, self._due, estimate) < waveform.least_agreement:
            return None
        return Sighting(self._due, estimate, waveform, identified=True, due=True)

    def _search(self, span: int, flushing: bool) -> Sighting | None:
        """Search the places that have `span` items after them.

        Unless `flushing`, the search waits until a frame's length or a whole step of items has gathered.
        """
        worth_searching = 0 if flushing else min(self._candidates.shortest_frame, _SEARCH_STEP)
        while len(self._buffer) - self._searched >= max(span, worth_searching):
            stop = min(self._searched + _SEARCH_STEP, len(self._buffer) - span + 1)
            sighting = self._candidates.search(self._buffer.items, self._searched, stop, flushing)
            if sighting:
                return sighting
            self._resume_search_at(stop)
        return None

    def _resume_search_at(self, index: int) -> None:
        """Drop the items before `index`, except for the span that a search looks back on."""
        unneeded = min(max(index - self._candidates.search_span, 0), len(self._buffer))
        self._buffer.drop(unneeded)
        self._searched = index - unneeded
        self._due -= unneeded

    def _due_preamble_has_erasures(self) -> bool:
        preamble = self._buffer.items[max(self._due, 0) : self._due + self._last_waveform.preamble_length]
        return bool(np.isnan(preamble).any())

    def _signal_goes_on(self) -> bool:
        """Whether the items after the last frame are about as strong as that frame's end, or are erased."""
        items = self._buffer.items
        window = self._last_waveform.preamble_length
        power_before = _power(items[max(self._due - window, 0) : self._due])
        power_after = _power(items[self._due : self._due + window])
        return power_after > _FADED * power_before or self._due_preamble_has_erasures()

    def _lose_lock(self) -> None:
        self._lost_lock_in_signal = self._signal_goes_on()
        if self._lost_lock_in_signal:
            self._faults.counts["lock_losses"] += 1
        self.locked = False

    # Confirming or rejecting a sighting.

    def _demodulate_as_likeliest_code(self, sighting: Sighting, flushing: bool) -> DetectedFrame | None:
        """Identify the frame's code, and demodulate it. Returns None if too little of the frame has come."""
        if sighting.due and not sighting.identified and not sighting.agreements:
            # The code is nearly always that of the frame before, and trying that first costs nothing.
            frame = self._demodulate_if_whole(sighting, flushing)
            if frame is None and not flushing:
                return None
            if frame and frame.demodulated.agreement >= CERTAIN_AGREEMENT:
                return frame
        if not sighting.identified:
            self._candidates.identify(self._buffer.items, sighting, flushing)
        if sighting.identified or flushing:
            return self._demodulate_if_whole(sighting, flushing)
        return None

    def _demodulate_if_whole(self, sighting: Sighting, flushing: bool) -> DetectedFrame | None:
        waveform = sighting.waveform
        needed = fewest_usable_items(waveform.length) if flushing else waveform.length + waveform.length_slack
        if len(self._buffer) < sighting.start + needed:
            return None
        return self._demodulate(waveform, sighting.start, sighting.estimate)

    def _pilots_confirm(self, frame: DetectedFrame, sighting: Sighting) -> bool:
        if not self._candidates.several:
            return frame.demodulated.recognised
        # The best of several codes agrees by chance more often than a lone code, so it needs more agreement.
        return sighting.opening_agrees or frame.demodulated.agreement >= frame.waveform.least_agreement

    def _another_preamble_follows(self, sighting: Sighting) -> bool:
        """Whether a sure preamble has come since the sighting, whose frame can then never be whole."""
        if not self._candidates.several:
            return False
        items = self._buffer.items
        first = sighting.start + sighting.waveform.preamble_length
        while first < len(items):
            later = self._candidates.search(items, first, len(items), flushing=True)
            if later is None:
                return False
            if later.estimate.sure:
                return True
            first = max(later.start, first) + later.waveform.preamble_length
        return False

    def _reject(self, sighting: Sighting) -> None:
        """Drop a sighting. Unless it was due, count any fault that it shows, and search on past it."""
        self._sighting = None
        self._gave_incomplete_frame = False
        if self.locked:
            self._lose_lock()
        if sighting.due:
            return  # the sighting may be a period off, so the search must still cover this stretch
        if sighting.opening_agrees:
            self._faults.count("cut_frames", "a frame was cut short by the next one")
        elif sighting.estimate.clear:
            follows_a_frame = self._had_frame and abs(sighting.start - self._due) <= _LONGEST_GAP_IN_BURST
            self._faults.count("unknown_frames", _NO_PILOTS if follows_a_frame else _UNKNOWN_CODE)
        self._resume_search_at(sighting.start + sighting.waveform.preamble_length)

    def _lock_on(self, frame: DetectedFrame, start: int) -> None:
        self._candidates.prefer(frame.waveform)
        self._sighting = None
        self._gave_incomplete_frame = False
        self._held = frame
        self._had_frame = True
        self._last_waveform = frame.waveform
        self._last_estimate = frame.demodulated.estimate
        self._due = start + frame.demodulated.length
        self._resume_search_at(start + frame.waveform.preamble_length)
        self.locked = True

    # Handing a confirmed frame on.

    def _is_worth_holding(self, frame: DetectedFrame) -> bool:
        """Whether the frame is damaged, and the search is still less than a frame's length past its end."""
        return frame.damaged and self._searched < self._due + frame.waveform.length

    def _release(self, frame: DetectedFrame, next_start: int | None) -> DetectedFrame:
        """Stop holding the frame, and note its slip if the next frame's start is known."""
        self._held = None
        if next_start is None:
            return frame
        waveform = frame.waveform
        slip = next_start - self._due
        # A shift that echoes can explain is no slip, and nor is a gap of a whole frame or more.
        if not waveform.timing_slack < abs(slip) < waveform.length:
            return frame
        is_usual_pause = abs(slip - waveform.tail - waveform.lead_in) <= waveform.timing_slack
        if is_usual_pause and not self._lost_lock_in_signal:
            return frame  # one burst has ended, and another has begun
        return frame._replace(slip=slip)


def _power(items: Array) -> float:
    """The mean power without DC. Erased items count as 0."""
    if len(items) == 0:
        return 0.0
    return float(np.var(np.nan_to_num(items).astype(complex)))
