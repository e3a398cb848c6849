"""Designing a code with an outer code, which may be a direct code.

For the highest rate, a few shapes first *race*: the genes of each are evolved briefly, and its threshold is
measured. The winner's genes are evolved further, and its code is then confirmed. For speed, genes are evolved
on a shortened frame, and only then used at the full length.

A *threshold* here is the rate at which about a quarter of the frames fail in simulation. The package's
`__init__.py` defines a shape, genes, a candidate, a design, caps, cost and spread.
"""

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

# Lists the shapes to try, the best first, given a rate, the most samples and the most columns.
ShapeLister = Callable[[float, float, int], Sequence[Shape]]

_RIVALS = 3  # the number of shapes in the race
_RACE_SHARE = 0.25  # the share of the search's time that the race takes
_FINISH_SHARE = 0.35  # the share of the search's time for evolving the winner further
# The largest factor by which the winner's rate is expected to grow in that further evolution. Going from the
# shortened frame to the full length may give the same factor again.
_LARGEST_GAIN = 1.04
# If a rate is asked for, the evolution may stop once its codes work at this multiple of that rate.
_RATE_HEADROOM = 1.04
_FEWEST_ITERATIONS = 4  # a shape is left out if the cap on cost allows it fewer iterations
_TYPICAL_ITERATIONS = 20  # for estimating a candidate's cost before it has been simulated

_THRESHOLD_LIMITS = Limits(frame_errors=6, frames=24)
_THRESHOLD_PRECISION = 0.004  # relative
_LOWEST_THRESHOLD = 0.7  # no threshold is sought below this share of the rate at which the evolution ended
_BACK_OFF = 0.75  # the first confirmation is tried this many spreads below the threshold


class OuterDesigner:
    """Designs the outer codes for one call of `design_code`, whose whole search may take `seconds`."""

    def __init__(self, simulator: Simulator, caps: Caps, seconds: float, shapes: ShapeLister) -> None:
        self._simulator = simulator
        self._caps = caps
        self._seconds = seconds
        self._list_shapes = shapes
        self._capacity = simulator.channel.capacity()

    def highest(self, rate_to_beat: float, deadline: float) -> Design | None:
        """The design of highest rate, or None. `deadline` is a `time.monotonic()`.

        The search gives up after the race if the winner cannot be expected to exceed `rate_to_beat`.
        """
        shapes = self._shapes(FIRST_SHARE * self._capacity)[:_RIVALS]
        if not shapes:
            return None
        self._simulator.say("Searching outer codes by simulation.")
        searches = {shape: self._evolve(shape, _RACE_SHARE / len(shapes)) for shape in shapes}
        rates = {shape: self._threshold(search.shape, search) for shape, search in searches.items()}
        winner = max(shapes, key=lambda shape: rates[shape])
        search = searches[winner]
        was_shortened = winner != search.shape
        hoped_for_gain = _LARGEST_GAIN**2 if was_shortened else _LARGEST_GAIN
        if rates[winner] * hoped_for_gain <= rate_to_beat:
            return None

        search.run(_FINISH_SHARE * self._seconds, self._simulator.pool)
        rate = self._threshold(winner, search) * (1 - _BACK_OFF * _spread(winner))
        if rate == 0:
            return None
        candidate_at = functools.partial(_candidate, winner, search)
        return self._simulator.climb(rate, candidate_at, deadline, self._caps.cost)

    def cheapest(self, rate: float) -> Design | None:
        """A design of this rate within the cap on cost, or None.

        Only the most promising shape is evolved. Its shortened frame is tried first, since a longer frame
        costs no less for each bit. If that fails, the full length is tried.
        """
        shapes = self._shapes(rate)
        if not shapes or rate >= self._capacity:
            return None
        self._simulator.say("Searching outer codes by simulation.")
        enough = min(_RATE_HEADROOM * rate / self._capacity, HIGHEST_SHARE)  # as a share of capacity
        search = self._evolve(shapes[0], _RACE_SHARE + _FINISH_SHARE, enough)
        for shape in dict.fromkeys([search.shape, shapes[0]]):
            # A message has whole sections, so the frame is trimmed by a few samples. That brings its rate to
            # within a part in a thousand of the rate that was asked for.
            bits = int(rate * shape.length / shape.symbol_bits) * shape.symbol_bits
            trimmed = replace(shape, length=int(bits / rate))
            candidate = _candidate(trimmed, search, bits / trimmed.length)
            design = self._simulator.confirm(candidate).design if candidate else None
            if design and design.cost <= self._caps.cost:
                return design
        return None

    def _shapes(self, rate: float) -> list[Shape]:
        """The shapes that suit the rate, and for which the cap on cost allows at least a few iterations."""
        shapes = self._list_shapes(rate, self._caps.length, self._caps.size)
        return [shape for shape in shapes if _FEWEST_ITERATIONS * shape.cost <= self._caps.cost]

    def _evolve(self, shape: Shape, share_of_time: float, enough: float = HIGHEST_SHARE) -> GeneSearch:
        """Evolve genes for the shortened shape. `enough` is a share of capacity, as in `GeneSearch`."""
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
            highest = min(_LARGEST_GAIN**2 * near, self._capacity)
            return bisect_highest(works, near, highest, _THRESHOLD_PRECISION)
        lowest = _LOWEST_THRESHOLD * near
        found = bisect_highest(works, lowest, near, _THRESHOLD_PRECISION)
        return found if found > lowest else 0.0


def _spread(shape: Shape) -> float:
    """An estimate of the width of the shape's waterfall, as a share of its rate."""
    return 2 / math.sqrt(shape.sections)


def _candidate(shape: Shape, search: GeneSearch, rate: float) -> Candidate | None:
    """The shape with the search's best genes, or None if no such code can be built at that rate."""
    try:
        code = shape.code(search.genes, rate)
    except InputError:
        return None
    return Candidate(code, _TYPICAL_ITERATIONS * code._construction.cost, _spread(shape))
