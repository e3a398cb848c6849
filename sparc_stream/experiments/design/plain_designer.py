"""Designing a code with no outer code. State evolution proposes *plans*, and simulation confirms them."""

from sparc_stream.experiments.design.confirmation import MOST_ATTEMPTS, Candidate, Design, Simulator
from sparc_stream.theory.search import Caps, Plan, Search

_MARGIN_GROWTH = 1.3  # from one attempt to the next


class PlainDesigner:
    def __init__(self, simulator: Simulator, caps: Caps, signed: bool) -> None:
        self._simulator = simulator
        self._caps = caps
        self._signed = signed
        self._search = Search(simulator.channel, caps, signed=signed)
        self.best_plan = self._search.highest_rate()
        self.predicted_rate = self.best_plan.rate if self.best_plan else 0.0
        self.tried: list[Plan] = []

    def highest(self, deadline: float) -> Design | None:
        if self.best_plan is None:
            return None
        return self._simulator.climb(self.predicted_rate, self._best_shape_at, deadline)

    def cheapest(self, rate: float) -> Design | None:
        """Ask theory for more and more margin, until its cheapest plan passes."""
        if self.best_plan is None:
            return None
        for attempt in range(MOST_ATTEMPTS):
            search = Search(self._simulator.channel, self._caps, _MARGIN_GROWTH**attempt, self._signed)
            plan = search.cheapest(rate, self.best_plan)
            if plan is None:
                return None
            if plan in self.tried:
                continue
            self.tried.append(plan)
            design = self._simulator.confirm(_candidate(plan)).design
            if design:
                return design
        return None

    def _best_shape_at(self, rate: float) -> Candidate | None:
        """A lower rate makes a longer frame, so a cap on length may take sections away."""
        assert self.best_plan
        shape = self.best_plan.shape
        all_sections = self.best_plan.sections
        at_the_same_length = int(all_sections * rate / self.predicted_rate) // shape.blocks * shape.blocks
        for sections in (all_sections, at_the_same_length):
            plan = self._search.plan_within_caps(shape, sections, rate) if sections else None
            if plan:
                return _candidate(plan)
        return None


def _candidate(plan: Plan) -> Candidate:
    return Candidate(plan.code, plan.cost, plan.spread)
