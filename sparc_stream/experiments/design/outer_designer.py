"""Designing a code with an outer code. Its genes are evolved at a short length, and used at full length."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from sparc_stream.errors import InputError
from sparc_stream.experiments.design.confirmation import Candidate, Design, Simulator
from sparc_stream.experiments.design.outer_search import FIRST_SHARE, HIGHEST_SHARE, GeneSearch, Shape
from sparc_stream.experiments.trials import Limits
from sparc_stream.theory.search import Caps
from sparc_stream.theory.transitions import bisect_highest

Shapes = Callable[[float, float, int], Sequence[Shape]]  # for a rate, the most samples and the most columns

# A few shapes race for a share of the time, and the winner is then evolved for another.
_RIVALS = 3
_RACE_SHARE = 0.25
_FINISH_SHARE = 0.35
_HOPEFUL = 1.04  # the most that the winner's rate is expected to gain from that, and again from its length
_MARGIN = 1.04  # over a rate that is asked for, at which its search may stop
_FEWEST_ITERATIONS = 4
_TYPICAL_ITERATIONS = 20

# A shape's threshold is the rate at which about a quarter of the frames fail.
_THRESHOLD_LIMITS = Limits(frame_errors=6, frames=24)
_THRESHOLD_PRECISION = 0.004
_LOWEST_THRESHOLD = 0.7  # that is looked for, against the rate at which the evolution ended
_BACK_OFF = 0.75  # spreads below the threshold, at which the first confirmation is tried


class OuterDesigner:
    def __init__(self, simulator: Simulator, caps: Caps, seconds: float, shapes: Shapes) -> None:
        self._simulator = simulator
        self._caps = caps
        self._seconds = seconds
        self._promising_shapes = shapes
        self._capacity = simulator.channel.capacity()

    def highest(self, rate_to_beat: float, deadline: float) -> Design | None:
        """It gives up after the race, if the winner cannot hope to beat that rate."""
        shapes = self._shapes(FIRST_SHARE * self._capacity)[:_RIVALS]
        if not shapes:
            return None
        self._simulator.say("Searching outer codes by simulation.")
        searches = {shape: self._evolve(shape, _RACE_SHARE / len(shapes)) for shape in shapes}
        rates = {shape: self._threshold(search.shape, search) for shape, search in searches.items()}
        winner = max(shapes, key=lambda shape: rates[shape])
        search = searches[winner]
        was_shortened = winner != search.shape
        hoped_for_gain = _HOPEFUL**2 if was_shortened else _HOPEFUL
        if rates[winner] * hoped_for_gain <= rate_to_beat:
            return None

        search.run(_FINISH_SHARE * self._seconds, self._simulator.pool)
        rate = self._threshold(winner, search) * (1 - _BACK_OFF * _spread(winner))
        if rate == 0:
            return None
        candidate_at = functools.partial(_candidate, winner, search)
        return self._simulator.climb(rate, candidate_at, deadline, self._caps.cost)

    def cheapest(self, rate: float) -> Design | None:
        """The best shape at a quick length, which is as cheap as any; and failing that, at full length."""
        shapes = self._shapes(rate)
        if not shapes or rate >= self._capacity:
            return None
        self._simulator.say("Searching outer codes by simulation.")
        enough = min(_MARGIN * rate / self._capacity, HIGHEST_SHARE)
        search = self._evolve(shapes[0], _RACE_SHARE + _FINISH_SHARE, enough)
        for shape in dict.fromkeys([search.shape, shapes[0]]):
            # A few samples fewer bring the rate to within a part in a thousand of the one asked for.
            bits = int(rate * shape.length / shape.symbol_bits) * shape.symbol_bits
            trimmed = replace(shape, length=int(bits / rate))
            candidate = _candidate(trimmed, search, bits / trimmed.length)
            design = self._simulator.confirm(candidate).design if candidate else None
            if design and design.cost <= self._caps.cost:
                return design
        return None

    def _shapes(self, rate: float) -> list[Shape]:
        """Those that suit the rate, and that the cap on cost leaves a few iterations."""
        shapes = self._promising_shapes(rate, self._caps.length, self._caps.size)
        return [shape for shape in shapes if _FEWEST_ITERATIONS * shape.cost <= self._caps.cost]

    def _evolve(self, shape: Shape, share_of_time: float, enough: float = HIGHEST_SHARE) -> GeneSearch:
        search = GeneSearch(
            shape.shortened(),
            lambda share: (share * self._capacity, [self._simulator.channel]),
            self._simulator.decoder or "vamp",
            enough=enough,
            most_cost=self._caps.cost,
        )
        search.run(share_of_time * self._seconds, self._simulator.pool)
        return search

    def _works(self, shape: Shape, search: GeneSearch, rate: float) -> bool:
        """Whether fewer than a quarter of the frames fail, at a cost within the cap."""
        candidate = _candidate(shape, search, rate)
        if candidate is None:
            return False
        score = self._simulator.run(candidate.code, _THRESHOLD_LIMITS).score
        cost = score.mean_iterations * candidate.code._construction.cost
        return score.frame_errors < _THRESHOLD_LIMITS.frame_errors and cost <= self._caps.cost

    def _threshold(self, shape: Shape, search: GeneSearch) -> float:
        """The highest rate that works, or 0 if none does."""
        works = functools.partial(self._works, shape, search)
        # Failing frames of a long code are slow, so the bisection starts near where the evolution ended.
        near = search.share * self._capacity
        if works(near):
            return bisect_highest(works, near, min(_HOPEFUL**2 * near, self._capacity), _THRESHOLD_PRECISION)
        lowest = _LOWEST_THRESHOLD * near
        found = bisect_highest(works, lowest, near, _THRESHOLD_PRECISION)
        return found if found > lowest else 0.0


def _spread(shape: Shape) -> float:
    """See `Candidate.spread`."""
    return 2 / math.sqrt(shape.sections)


def _candidate(shape: Shape, search: GeneSearch, rate: float) -> Candidate | None:
    """The shape with the search's best genes, or None if no such code can be built at that rate."""
    try:
        code = shape.code(search.genes, rate)
    except InputError:
        return None
    return Candidate(code, _TYPICAL_ITERATIONS * code._construction.cost, _spread(shape))
