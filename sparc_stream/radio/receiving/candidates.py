"""The waveforms and codes that a receiver listens for, and telling which of them a frame has.

No header names the code. A waveform's preamble is much the same for every code, and the known symbols
that follow it are drawn from the code's fingerprint, so each candidate's are tried on the frame's opening.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from sparc_stream.base.arrays import Array
from sparc_stream.radio.waveforms.base import PreambleEstimate, Waveform

CERTAIN = 30.0  # the agreement that another code's known symbols reach less than once in 10^10 frames


@dataclass
class Sighting:
    """A preamble, and what is known so far about its frame."""

    start: int
    fit: PreambleEstimate
    waveform: Waveform  # a guess, until it is `identified`
    identified: bool
    due: bool = False  # whether it is where the frame before ended
    agreements: dict[Waveform, float] = field(default_factory=dict)


class Candidates:
    """Each of `waveforms` is one layout with one code."""

    def __init__(self, waveforms: Sequence[Waveform]) -> None:
        self.several = len(waveforms) > 1
        self._by_layout: dict[str, list[Waveform]] = {}  # with the last one that was heard first
        for waveform in waveforms:
            self._by_layout.setdefault(waveform.name, []).append(waveform)
        self._searchers = [each for same in self._by_layout.values() for each in same[0].searchers(same)]
        self.span = max(searcher.span for searcher in self._searchers)
        self.shortest = min(waveform.length for waveform in waveforms)

    def search(self, signal: Array, first: int, stop: int, no_more: bool) -> Sighting | None:
        """The earliest preamble that starts from `first` to before `stop`."""
        sightings = self._sightings(signal, first, stop)
        if not sightings:
            return None
        earliest = min(sightings, key=lambda sighting: sighting.start)
        if len(self._searchers) == 1:
            return earliest
        if earliest.start >= stop and not no_more:
            return None  # the next search sees it again, together with its rivals
        # A long preamble begins as a short one does, so one may be seen a little before or after the other.
        end = earliest.start + earliest.waveform.head
        if end > stop:
            sightings += self._sightings(signal, stop, end)
        rivals = [each for each in sightings if each.start < end]
        return max(rivals, key=lambda each: each.waveform.head / (1 + each.fit.noise))

    def _sightings(self, signal: Array, first: int, stop: int) -> list[Sighting]:
        sightings = []
        for searcher in self._searchers:
            if found := searcher.search(signal, first, stop):
                start, fit = found
                sightings.append(Sighting(start, fit, searcher, identified=not self.several))
                stop = min(stop, start + searcher.head)
        return sightings

    def identify(self, signal: Array, sighting: Sighting, no_more: bool) -> None:
        """Try the codes whose openings have come. If `no_more` of the signal is to be had for now, try all.

        If none agrees, the frame is taken for one of the last code, whose later pilots may yet confirm that.
        """
        rivals = self._by_layout[sighting.waveform.name]
        agreements = dict(sighting.agreements)
        for waveform in rivals:
            whole = len(signal) >= sighting.start + waveform.opening
            if waveform in agreements or not (whole or no_more):
                continue
            agreements[waveform] = waveform.agreement(signal, sighting.start, sighting.fit)
            certain = agreements[waveform] >= CERTAIN
            if whole or certain:
                sighting.agreements[waveform] = agreements[waveform]
            if certain:
                break
        best = max(agreements, key=agreements.__getitem__, default=rivals[0])
        highest = agreements.get(best, 0)
        sighting.waveform = best if highest >= best.least_agreement else rivals[0]
        if sighting.due:  # its fit was measured with the last frame's code
            sighting.fit = sighting.waveform.refit(signal, sighting.start, sighting.fit)
        sighting.identified = highest >= CERTAIN or len(sighting.agreements) == len(rivals)

    def heard(self, waveform: Waveform) -> None:
        rivals = self._by_layout[waveform.name]
        if rivals[0] is not waveform:
            rivals.remove(waveform)
            rivals.insert(0, waveform)
