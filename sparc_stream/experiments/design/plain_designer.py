"""Designing a code with no outer code. State evolution proposes plans, and simulation confirms them.

The package's `__init__.py` defines a shape, a plan, a candidate, a design, caps, cost and spread.
"""

from sparc_stream.experiments.design.confirmation import MOST_ATTEMPTS, Candidate, Design, Simulator
from sparc_stream.theory.search import Caps, Plan, Search

# State evolution is exact only for infinite frames, so a plan keeps its rate a margin below the threshold.
_MARGIN_GROWTH = 1.3  # the factor by which that margin grows after each failed simulation


class PlainDesigner:
    """Designs the plain codes for one call of `design_code`.

    The constructor takes a while, since it finds the plan with the highest predicted rate.

    `signed` says whether sections may send their columns times ±1.
    """

    def __init__(self, simulator: Simulator, caps: Caps, signed: bool) -> None:
        self._simulator = simulator
        self._caps = caps
        self._signed = signed
        self._search = Search(simulator.channel, caps, signed=signed)
        self.highest_rate_plan = self._search.highest_rate()
        self.predicted_rate = self.highest_rate_plan.rate if self.highest_rate_plan else 0.0
        self.tried: list[Plan] = []  # the plans that `cheapest` has simulated

    def highest(self, deadline: float) -> Design | None:
        """The design of highest rate. The search starts at the predicted rate, and may move either way."""
        if self.highest_rate_plan is None:
            return None
        return self._simulator.climb(self.predicted_rate, self._candidate_at, deadline)

    def cheapest(self, rate: float) -> Design | None:
        """The design of this rate that costs least to decode, or None if no plan passes its simulation."""
        if self.highest_rate_plan is None:
            return None
        for attempt in range(MOST_ATTEMPTS):
            search = Search(
                self._simulator.channel, self._caps, caution=_MARGIN_GROWTH**attempt, signed=self._signed
            )
            plan = search.cheapest(rate, self.highest_rate_plan)
            if plan is None:
                return None
            if plan in self.tried:
                continue
            self.tried.append(plan)
            design = self._simulator.confirm(_candidate(plan)).design
            if design:
                return design
        return None

    def _candidate_at(self, rate: float) -> Candidate | None:
        """A code with the shape of the highest-rate plan, at another rate, or None if the caps allow none.

        The code has the plan's number of sections if possible. But a lower rate lengthens the frame, which
        the caps may forbid. The frame then keeps its length and loses sections, equally from each column
        block.
        """
        assert self.highest_rate_plan
        shape = self.highest_rate_plan.shape
        all_sections = self.highest_rate_plan.sections
        plan = self._search.plan_within_caps(shape, all_sections, rate)
        sections_per_block = int(all_sections * rate / self.predicted_rate) // shape.blocks
        if plan is None and sections_per_block > 0:
            plan = self._search.plan_within_caps(shape, sections_per_block * shape.blocks, rate)
        return _candidate(plan) if plan else None


def _candidate(plan: Plan) -> Candidate:
    return Candidate(plan.code, plan.cost, plan.spread)
