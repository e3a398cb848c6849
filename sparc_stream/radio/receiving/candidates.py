"""The waveforms and codes that a receiver listens for, and telling which of them a frame has.

A *layout* is one of the three waveforms, apart from any code, and a *candidate* is one layout with one code.
The `PreambleDeframer` first has its `Candidates` search for a preamble, and then has them identify the code.

No header names the code. A layout's preamble is much the same for every code, and the known symbols that
follow it are drawn from the code's fingerprint. So each candidate's known symbols are compared with the
frame's *opening*, its first items. The *agreement* of such a comparison is -ln of the probability that
another code's symbols would match as well. An *item* is one real or complex sample.

The argument `flushing` means that no more of the signal is available for now.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from sparc_stream.base.arrays import Array
from sparc_stream.radio.waveforms.base import PreambleEstimate, Waveform

CERTAIN_AGREEMENT = 30.0  # another code's known symbols reach this less than once in 10^10 frames


@dataclass
class Sighting:
    """A preamble that has been seen, and what is known so far about its frame."""

    start: int  # the preamble's index in the deframer's buffer
    estimate: PreambleEstimate
    waveform: Waveform  # a guess, until the frame is `identified`
    identified: bool
    due: bool = False  # whether the preamble lies where the previous frame ended
    # The agreement of each candidate whose comparison is final.
    agreements: dict[Waveform, float] = field(default_factory=dict)

    @property
    def opening_agrees(self) -> bool:
        """Whether the frame's opening has been found to have the known symbols of `waveform`."""
        return self.agreements.get(self.waveform, 0) >= self.waveform.least_agreement

    @property
    def is_of_unknown_code(self) -> bool:
        """Whether the preamble is clearly ours, and yet none of the codes that have been tried agrees."""
        return self.estimate.clear and bool(self.agreements) and not self.opening_agrees


def _merit(sighting: Sighting) -> float:
    """The preamble's length times the share of the signal's energy that it explains."""
    return sighting.waveform.preamble_length / (1 + sighting.estimate.noise)


class Candidates:
    """Searches for frames of any of `waveforms`, each of which is one candidate."""

    def __init__(self, waveforms: Sequence[Waveform]) -> None:
        self.several = len(waveforms) > 1
        self._by_layout: dict[str, list[Waveform]] = {}  # each list starts with the candidate last heard
        for waveform in waveforms:
            self._by_layout.setdefault(waveform.name, []).append(waveform)
        self._searchers: list[Waveform] = []  # a few waveforms that between them find every preamble
        for of_one_layout in self._by_layout.values():
            self._searchers += of_one_layout[0].searchers(of_one_layout)
        self.search_span = max(searcher.search_span for searcher in self._searchers)
        self.shortest_frame = min(waveform.length for waveform in waveforms)

    def search(self, signal: Array, first: int, stop: int, flushing: bool) -> Sighting | None:
        """Find the earliest preamble that starts from `first` to before `stop`."""
        sightings = self._run_searchers(signal, first, stop)
        if not sightings:
            return None
        earliest = min(sightings, key=lambda sighting: sighting.start)
        if len(self._searchers) == 1:
            return earliest
        if earliest.start >= stop and not flushing:
            return None  # the next search finds this preamble again, with any that overlap it
        # A long preamble begins as a short one does, so two searchers may match at slightly different places.
        end = earliest.start + earliest.waveform.preamble_length
        if end > stop:
            sightings += self._run_searchers(signal, stop, end)
        overlapping = [sighting for sighting in sightings if sighting.start < end]
        return max(overlapping, key=_merit)

    def _run_searchers(self, signal: Array, first: int, stop: int) -> list[Sighting]:
        """Each searcher's first match. A searcher stops at the end of any preamble that another has found."""
        sightings = []
        for searcher in self._searchers:
            if match := searcher.search(signal, first, stop):
                sightings.append(Sighting(match.start, match.estimate, searcher, identified=not self.several))
                stop = min(stop, match.start + searcher.preamble_length)
        return sightings

    def identify(self, signal: Array, sighting: Sighting, flushing: bool) -> None:
        """Update the sighting by trying the codes whose openings have come, or all codes if `flushing`.

        If no code agrees, the code last heard is assumed. The frame's later pilots may yet confirm it.
        """
        rivals = self._by_layout[sighting.waveform.name]
        # This copy also gets the results on incomplete openings, which must be tried again later.
        agreements = dict(sighting.agreements)
        for waveform in rivals:
            opening_has_come = len(signal) >= sighting.start + waveform.opening_length
            if waveform in agreements or not (opening_has_come or flushing):
                continue
            agreement = waveform.agreement(signal, sighting.start, sighting.estimate)
            agreements[waveform] = agreement
            is_certain = agreement >= CERTAIN_AGREEMENT
            if opening_has_come or is_certain:
                sighting.agreements[waveform] = agreement
            if is_certain:
                break
        last_heard = rivals[0]
        best = max(agreements, key=lambda waveform: agreements[waveform], default=last_heard)
        best_agreement = agreements.get(best, 0)
        sighting.waveform = best if best_agreement >= best.least_agreement else last_heard
        if sighting.due:  # the preamble was measured against the previous frame's code
            sighting.estimate = sighting.waveform.remeasure(signal, sighting.start, sighting.estimate)
        # The choice is final once one code is certain, or every code has been tried on its whole opening.
        sighting.identified = best_agreement >= CERTAIN_AGREEMENT or len(sighting.agreements) == len(rivals)

    def prefer(self, waveform: Waveform) -> None:
        """Try this waveform first from now on, since a frame of it has just been heard."""
        rivals = self._by_layout[waveform.name]
        if rivals[0] is not waveform:
            rivals.remove(waveform)
            rivals.insert(0, waveform)
