"""Four ways to cut a stream into frames. Chunks may be of any size, and need not respect frames."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sparc_stream.base.arrays import Array, Doubles, read_only
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.io.base import Chunk
from sparc_stream.radio.interference.notches import NO_NOTCHES, area
from sparc_stream.radio.receiving.candidates import CERTAIN, Candidates, Sighting
from sparc_stream.radio.waveforms.base import DemodulatedFrame, PreambleEstimate, Waveform

_SEARCH_STEP = 2**14  # places to try at a time, so that little is wasted beyond the first frame
_FADED = 0.7  # of a frame's power, below which what follows it is the silence after a burst
_DAMAGED = 2.0  # times its preamble's noise, beyond which something has befallen a frame
_HARMLESS_NOISE = 0.02
_ABUTTING = 20  # items between two frames, within which they are of one burst
_NO_FIT = PreambleEstimate()
MOST_MISSING = 1 / 8  # of a frame, at its end or in one gap

_UNKNOWN_CODE = (
    "a frame was found with the pilots of a different code from any that this end knows; "
    "give --code with the sender's code file. Or else samples were lost, the sample rates differ, "
    "or the phase moves too fast"
)
_NO_PILOTS = (
    "a frame that follows a good one lacks its pilots. Samples were lost or inserted just after its "
    "preamble; or if the sender has changed to a code that this end does not know, give --code with its file"
)


@dataclass(frozen=True)
class DetectedFrame:
    waveform: Waveform
    reception: DemodulatedFrame
    items: Array  # as they came
    place: int  # of the first of them, counting all the items fed
    missing: int = 0  # from the frame's end
    before: Array | None = None  # some of the items that came before it
    notched: float = 0.0  # the share of its band
    slip: int = 0  # items by which the next frame came late, if that is known

    @property
    def damaged(self) -> bool:
        """Whether it is much noisier than its preamble."""
        noise = self.reception.noise
        return noise is not None and noise > _DAMAGED * self.reception.fit.noise + _HARMLESS_NOISE


class Buffer:
    """A queue of items that is cheap to add to, even one at a time."""

    def __init__(self) -> None:
        self.dropped = 0
        self._parts: list[Array] = []
        self._size = 0

    def __len__(self) -> int:
        return self._size

    def add(self, items: Array) -> None:
        self._parts.append(read_only(items))
        self._size += len(items)

    @property
    def items(self) -> Array:
        if len(self._parts) > 1:
            self._parts = [read_only(np.concatenate(self._parts))]
        return self._parts[0]

    def drop(self, count: int) -> None:
        count = min(count, self._size)
        self._parts = [self.items[count:]] if count < self._size else []
        self._size, self.dropped = self._size - count, self.dropped + count


class Deframer(ABC):
    """Takes chunks of a real or complex signal, and finds frames in them."""

    def __init__(self, faults: FaultLog) -> None:
        self.locked = False
        self.notches_within: Callable[[int, int], Doubles] = lambda first, length: NO_NOTCHES
        self._faults = faults
        self._buffer = Buffer()
        self._previewed = False  # whether the frame that has begun has been given without its end

    @abstractmethod
    def feed(self, chunk: Chunk) -> Iterator[DetectedFrame]: ...

    @abstractmethod
    def flush(self) -> Iterator[DetectedFrame]:
        """The frames that can be had with no more items. One without its end comes again once whole."""

    @property
    @abstractmethod
    def frame_length(self) -> int:
        """That of the frame that has begun, or else of one that may come."""

    @property
    def inside_frame(self) -> bool:
        return False

    @property
    def passed(self) -> int:
        """How many of the items fed can no longer be in a frame that is found."""
        return self._buffer.dropped

    def interrupt(self, why: str) -> None:
        """The stream breaks here: give up any frame that has begun."""
        if self.inside_frame and not self._previewed:
            self._faults.count("cut_frames", f"a frame was cut short by {why}")
        self._buffer.drop(len(self._buffer))
        self.locked = False
        self._previewed = False

    def _demodulated(self, waveform: Waveform, start: int, fit: PreambleEstimate) -> DetectedFrame:
        items = self._buffer.items
        place = self._buffer.dropped + start
        notches = self.notches_within(place, waveform.length)
        reception = waveform.demodulate(items, start, fit, notches)
        first = max(start, 0)
        stop = start + min(reception.length, waveform.length)
        missing = max(stop - len(items), 0)
        return DetectedFrame(
            waveform,
            reception,
            items[first:stop],
            place,
            missing,
            items[:first],
            area(notches, waveform.length),
        )


def _nearly_whole(waveform: Waveform) -> int:
    return waveform.length - int(waveform.length * MOST_MISSING)


class PreambleDeframer(Deframer):
    """Searches for a preamble, and then expects one after each frame.

    The last frame stays in the buffer. If the next preamble is not where it is due, the search starts
    from inside that frame, where it lies if samples were lost. So a frame that is damaged waits to learn
    where the next one starts.
    """

    def __init__(self, waveforms: Sequence[Waveform], faults: FaultLog) -> None:
        super().__init__(faults)
        self._candidates = Candidates(waveforms)
        self._waveform = waveforms[0]  # of the last frame
        self._previous = _NO_FIT
        self._signal_went_on = False  # when the lock was last lost
        # Places within the buffer.
        self._searched = 0  # no frame that is yet to come starts before this
        self._due = 0  # where the last frame ended
        self._sighting: Sighting | None = None  # the frame that has begun
        self._finished: DetectedFrame | None = None  # the one before, until it is handed on

    @property
    def frame_length(self) -> int:
        return (self._sighting.waveform if self._sighting else self._waveform).length

    @property
    def inside_frame(self) -> bool:
        """A faint preamble that was not due may be a chance match, which only its pilots could have told."""
        begun = self._sighting is not None and (self._sighting.fit.sure or self.locked)
        return begun or self._finished is not None

    @property
    def passed(self) -> int:
        return self._finished.place if self._finished else super().passed

    def interrupt(self, why: str) -> None:
        sighting = self._sighting
        if (
            sighting
            and sighting.fit.clear
            and sighting.agreements
            and not self._previewed
            and not self._opening_agrees(sighting)
        ):
            self._faults.count("unknown_frames", _UNKNOWN_CODE)  # it may be whole, in a shorter code
            self._sighting = None
        super().interrupt(why)
        self._searched = 0
        self._due = 0
        self._sighting = None

    def feed(self, chunk: Chunk) -> Iterator[DetectedFrame]:
        self._buffer.add(chunk.items)
        return self._frames(no_more=False)

    def flush(self) -> Iterator[DetectedFrame]:
        return self._frames(no_more=True)

    def _frames(self, no_more: bool) -> Iterator[DetectedFrame]:
        while True:
            sighting = self._sighting or self._find_preamble(no_more)
            if not self._awaits_next(sighting) or no_more:
                yield from self._hand_on(sighting if sighting and sighting.fit.sure else None)
            if sighting is None:
                return
            found = self._whole_frame(sighting, no_more)
            if found is None:
                if not (no_more and self._is_followed(sighting)):
                    return
                self._give_up(sighting)
                continue
            ours = self._is_ours(found, sighting)
            if found.missing and no_more and (ours or not self._is_followed(sighting)):
                if ours:
                    self._previewed = True
                    yield found
                return
            if ours:
                yield from self._hand_on(sighting)
                self._lock_on(found, sighting.start)
            else:
                self._give_up(sighting)

    def _is_followed(self, sighting: Sighting) -> bool:
        """Whether another clear preamble has come since, so that its frame cannot still be on its way."""
        items, first = self._buffer.items, sighting.start + sighting.waveform.head
        while self._candidates.several and first < len(items):
            later = self._candidates.search(items, first, len(items), no_more=True)
            if later is None or later.fit.sure:
                return later is not None
            first = max(later.start, first) + later.waveform.head
        return False

    def _give_up(self, sighting: Sighting) -> None:
        self._sighting = None
        self._previewed = False
        if self.locked:
            self._lose_lock()
        if sighting.due:
            return  # it may be a period off, so the search has yet to judge this stretch
        if self._opening_agrees(sighting):
            self._faults.count("cut_frames", "a frame was cut short by the next one")
        elif sighting.fit.clear:
            follows = self._previous is not _NO_FIT and abs(sighting.start - self._due) <= _ABUTTING
            self._faults.count("unknown_frames", _NO_PILOTS if follows else _UNKNOWN_CODE)
        self._search_from(sighting.start + sighting.waveform.head)

    def _awaits_next(self, following: Sighting | None) -> bool:
        """Whether the last frame is damaged, and where the next one starts has yet to be seen for sure."""
        found = self._finished
        if found is None or not found.damaged or (following and following.fit.sure):
            return False
        return self._searched < self._due + found.waveform.length

    def _hand_on(self, following: Sighting | None) -> Iterator[DetectedFrame]:
        found = self._finished
        if found is None:
            return
        waveform = found.waveform
        if following:
            slip = following.start - self._due
            usual_pause = abs(slip - waveform.tail - waveform.lead_in) <= waveform.timing_slack
            between_bursts = usual_pause and not self._signal_went_on
            if waveform.timing_slack < abs(slip) < waveform.length and not between_bursts:
                found = replace(found, slip=slip)
        self._finished = None
        yield found

    def _whole_frame(self, sighting: Sighting, no_more: bool) -> DetectedFrame | None:
        """The frame, demodulated as one of the likeliest code; or None if too little of it has come."""
        if sighting.due and not sighting.identified and not sighting.agreements:
            # The code is nearly always that of the frame before, and trying that first costs nothing.
            found = self._if_whole(sighting, no_more)
            if found is None and not no_more:
                return None
            if found and found.reception.agreement >= CERTAIN:
                return found
        if not sighting.identified:
            self._candidates.identify(self._buffer.items, sighting, no_more)
        return self._if_whole(sighting, no_more) if sighting.identified or no_more else None

    def _if_whole(self, sighting: Sighting, no_more: bool) -> DetectedFrame | None:
        waveform = sighting.waveform
        needed = _nearly_whole(waveform) if no_more else waveform.length + waveform.slack
        if len(self._buffer) < sighting.start + needed:
            return None
        return self._demodulated(waveform, sighting.start, sighting.fit)

    def _is_ours(self, found: DetectedFrame, sighting: Sighting) -> bool:
        """Only its pilots can say so. The best of several codes needs more agreement than a lone one does."""
        if not self._candidates.several:
            return found.reception.recognised
        return self._opening_agrees(sighting) or found.reception.agreement >= found.waveform.least_agreement

    @staticmethod
    def _opening_agrees(sighting: Sighting) -> bool:
        return sighting.agreements.get(sighting.waveform, 0) >= sighting.waveform.least_agreement

    def _lock_on(self, found: DetectedFrame, start: int) -> None:
        self._candidates.heard(found.waveform)
        self._sighting = None
        self._previewed = False
        self._finished = found
        self._waveform = found.waveform
        self._previous = found.reception.fit
        self._due = start + found.reception.length
        self._search_from(start + found.waveform.head)
        self.locked = True

    def _find_preamble(self, no_more: bool) -> Sighting | None:
        buffer, candidates = self._buffer, self._candidates
        span = candidates.span
        least_step = min(candidates.shortest, _SEARCH_STEP)  # fewer places are not worth a search yet
        if no_more:
            span = min(span, candidates.shortest - int(candidates.shortest * MOST_MISSING))
            least_step = 0
        if self.locked:
            if len(buffer) < self._due + min(span, self._waveform.span):
                return None
            confirmed = self._waveform.confirm(buffer.items, self._due, self._previous)
            if confirmed and not self._is_doubtful(confirmed[0]):
                self._sighting = Sighting(*confirmed, self._waveform, not candidates.several, due=True)
            elif self._waveform.tracks_channel and self._signal_goes_on():
                if len(buffer) < self._due + self._waveform.opening and not no_more:
                    return None
                self._sighting = self._without_preamble()
            if not self._sighting:
                self._lose_lock()
        while not self._sighting and len(buffer) >= self._searched + max(span, least_step):
            stop = min(self._searched + _SEARCH_STEP, len(buffer) - span + 1)
            self._sighting = candidates.search(buffer.items, self._searched, stop, no_more)
            if not self._sighting:
                self._search_from(stop)
        return self._sighting

    def _is_doubtful(self, start: int) -> bool:
        """What a pulse has left of a repetitive preamble also fits a period earlier or later."""
        waveform = self._waveform
        return abs(start - self._due) > waveform.timing_slack and self._erased_near(self._due)

    def _erased_near(self, start: int) -> bool:
        return bool(np.isnan(self._buffer.items[max(start, 0) : start + self._waveform.head]).any())

    def _without_preamble(self) -> Sighting | None:
        """A pulse may have hit the preamble that is due. The pilots show whether the frame is there."""
        waveform, fit = self._waveform, replace(self._previous, sure=False)
        if waveform.agreement(self._buffer.items, self._due, fit) < waveform.least_agreement:
            return None
        return Sighting(self._due, fit, waveform, identified=True, due=True)

    def _search_from(self, place: int) -> None:
        spare = min(max(place - self._candidates.span, 0), len(self._buffer))  # a search also looks back
        self._buffer.drop(spare)
        self._searched = place - spare
        self._due -= spare

    def _signal_goes_on(self) -> bool:
        """Whether what follows the last frame is about as strong, or has been erased."""
        items, head = self._buffer.items, self._waveform.head
        before = _power(items[max(self._due - head, 0) : self._due])
        after = _power(items[self._due : self._due + head])
        return after > _FADED * before or self._erased_near(self._due)

    def _lose_lock(self) -> None:
        self._signal_went_on = self._signal_goes_on()
        if self._signal_went_on:
            self._faults.counts["lock_losses"] += 1
        self.locked = False


def _power(items: Array) -> float:
    return float(np.var(np.nan_to_num(items).astype(complex))) if len(items) else 0.0


class _Marked(Deframer):
    """Frames with no preamble, whose amplitude is `gain`. The buffer starts where a frame does."""

    def __init__(self, waveform: Waveform, faults: FaultLog, gain: float) -> None:
        super().__init__(faults)
        self._waveform = waveform
        self._length = waveform.length
        self._fit = PreambleEstimate(gain)

    @property
    def frame_length(self) -> int:
        return self._length

    @property
    def inside_frame(self) -> bool:
        begun = self.locked and len(self._buffer) > 0
        return begun and bool(self._buffer.items.any())  # zeros only fill up a sender's last vector

    def flush(self) -> Iterator[DetectedFrame]:
        if self.inside_frame and len(self._buffer) >= _nearly_whole(self._waveform):
            self._previewed = True
            yield self._demodulated(self._waveform, 0, self._fit)

    def _take(self, items: Array) -> Iterator[DetectedFrame]:
        self._buffer.add(items)
        while len(self._buffer) >= self._length:
            yield self._demodulated(self._waveform, 0, self._fit)
            self._buffer.drop(self._length)
            self._previewed = False

    def _misfit(self, what: str, items: int) -> None:
        cause = f"a {what} has {items} items where this code has {self._length}; check code, framing and vlen"
        self._faults.count("bad_messages", cause)
        self._faults.counts["cut_frames"] += 1


class TagDeframer(_Marked):
    """A frame starts at each tag with the given key."""

    def __init__(self, waveform: Waveform, faults: FaultLog, gain: float, key: str) -> None:
        super().__init__(waveform, faults, gain)
        self._key = key
        self._starting = False

    def feed(self, chunk: Chunk) -> Iterator[DetectedFrame]:
        marks = {
            tag.offset - chunk.offset: tag
            for tag in chunk.tags
            if isinstance(tag.key, str) and tag.key == self._key
        }
        position = 0
        for place in [*sorted(marks), len(chunk.items)]:
            if self.locked and (self._starting or len(self._buffer)) and place > position:
                self._starting = False
                yield from self._take(chunk.items[position:place][: self._length - len(self._buffer)])
            if place in marks:
                self._begin(marks[place].value, chunk.vlen)
            position = place

    def _begin(self, value: object, vlen: int) -> None:
        self.interrupt("the next frame's tag; is the code the same at both ends?")
        if self._key == "packet_len" and isinstance(value, int) and value != -(-self._length // vlen):
            self._misfit("packet", value * vlen)
        else:
            self.locked = self._starting = True


class PduDeframer(_Marked):
    """Each message is one frame."""

    def feed(self, chunk: Chunk) -> Iterator[DetectedFrame]:
        self.locked = len(chunk.items) == self._length
        if self.locked:
            yield from self._take(chunk.items)
        else:
            self._misfit("PDU", len(chunk.items))


class AlignedDeframer(_Marked):
    """Frames lie end to end from item 0. After a gap, the sender's item count says where the next starts."""

    def feed(self, chunk: Chunk) -> Iterator[DetectedFrame]:
        skip = 0 if self.locked else -chunk.offset % self._length
        if skip < len(chunk.items):
            self.locked = True
            yield from self._take(chunk.items[skip:])


@dataclass(frozen=True)
class Marking:
    """How the starts of frames are marked. The key is for tags, and the gain for frames with no preamble."""

    framing: str = "preamble"
    tag_key: str = "packet_len"
    gain: float = 1.0
