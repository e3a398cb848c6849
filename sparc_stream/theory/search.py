"""Choosing a code's structure by state evolution, with a margin for its finite length.

`design_code` uses this search for codes with no outer code, and then simulates the result. The search tries
every uncoupled shape on a list, and hill-climbs among the coupled shapes.

Terms:
    shape: A section size B, with a coupling or a power allocation or neither.
    plan: A shape with a number of sections L and a rate, and the decoding cost that is predicted for it.
    rate: Bits of message for each channel use.
    cost: The decoder's work. Its unit, a *point*, is the work that a Hadamard transform does for one value.
    block: One of the L_c column blocks of a coupled code's matrix. An uncoupled code has one.
    threshold: The highest rate at which state evolution predicts that a shape decodes.
    floor: The errors that remain even if decoding starts from the right answer.
    margin: The share of its threshold by which a plan's rate stays below that threshold.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from sparc_stream.channels.base import Channel
from sparc_stream.codes.code import SparcCode
from sparc_stream.codes.construction import Construction
from sparc_stream.codes.coupling import Coupling
from sparc_stream.codes.parameters import bits_per_symbol
from sparc_stream.errors import InputError
from sparc_stream.theory.evolution import Ensemble
from sparc_stream.theory.power import exponential_power, iterative_power
from sparc_stream.theory.transitions import bisect_highest

# A code with n sections in a column block has a frame error rate near 0.003 at a margin of k/√n. These are
# the values of k, fitted to simulations with L from 128 to 65536. They need not be exact, since the code that
# is chosen is then simulated.
_PLAIN_MARGIN = 1.7  # uncoupled, with equal powers
_COUPLED_MARGIN = 1.5
_ALLOCATED_MARGIN = 2.5  # with a power allocation
_LARGEST_MARGIN = 0.9  # a code so short that it needs a larger margin is rejected

_FLOOR_FER = 0.002  # the share of frames that an error floor may spoil
_DECODED_MSE = 1e-3  # a mean squared error (MSE) below this counts as decoded
_BUSY_MSE = 2e-4  # the decoder mostly skips a block whose MSE changes by less than this in an iteration
_FEWEST_ITERATIONS = 8  # no frame is expected to decode in fewer iterations
_FEWEST_SECTIONS = 16  # in a column block
_LENGTHS_TRIED = 3  # the number of values of L that are tried for each shape and rate
_WORTHWHILE_RATE = 1.002  # a shape must beat the best rate so far by this factor
_STARTING_RATES = (0.6, 0.3, 0.1)  # the shares of capacity that are tried in turn, until some plan works
_COST_TOLERANCE = 0.01  # costs that differ by less than this share count as equal

_SECTION_SIZES = [2**bits for bits in range(1, 13)]
_POWER_RUNS = 32  # the number of powers in an allocation
_ALLOCATION_RATES = [0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95]  # for `iterative_power`, as shares of capacity
# For each field of a `Coupling`, the values along which the hill climbing steps.
_COUPLING_CHOICES: dict[str, list[Any]] = {
    "blocks": [2, 4, 8, 16, 32, 64, 128],
    "backward": [1, 2, 3, 4, 5, 6, 7, 9],
    "forward": [1, 2, 3, 4, 5],
    "strength": [0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.65],
    "seed_size": [0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3, 1.45, 1.6, 1.8],
}


@dataclass(frozen=True)
class Caps:
    """The upper limits that a plan must meet."""

    size: int  # L·B, the columns of the matrix
    length: float = math.inf  # M, the samples in a frame
    cost: float = math.inf  # points for each bit of the message
    frame_cost: float = math.inf  # points for a whole frame


@dataclass(frozen=True)
class Shape:
    """A code's parameters, apart from its length and its rate."""

    section_size: int
    coupling: Coupling | None = None
    power: tuple[float, ...] | None = None

    @property
    def blocks(self) -> int:
        return self.coupling.blocks if self.coupling else 1

    def code(self, sections: int, rate: float, signed: bool) -> SparcCode:
        return SparcCode(
            sections, self.section_size, rate, coupling=self.coupling, power=self.power, signed=signed
        )

    def neighbours(self) -> Iterator["Shape"]:
        """Shapes that differ by a step in one parameter, or in B and L_c together."""
        sizes = _adjacent(_SECTION_SIZES, self.section_size)
        for size in sizes:
            yield replace(self, section_size=size)
        if self.coupling is None:
            return
        for name, choices in _COUPLING_CHOICES.items():
            for value in _adjacent(choices, getattr(self.coupling, name)):
                try:
                    coupling = replace(self.coupling, **{name: value})
                except InputError:
                    continue
                yield replace(self, coupling=coupling)
                if name == "blocks":
                    for size in sizes:
                        yield Shape(size, coupling)

    def margin(self) -> float:
        """The k in this shape's margin k/√n."""
        if self.coupling:
            return _COUPLED_MARGIN
        if self.power:
            return _ALLOCATED_MARGIN
        return _PLAIN_MARGIN


def _adjacent(choices: list[Any], value: float) -> list[Any]:
    """The choices just before and just after `value`."""
    index = choices.index(value)
    return [choices[k] for k in (index - 1, index + 1) if 0 <= k < len(choices)]


@dataclass(frozen=True)
class Plan:
    shape: Shape
    sections: int
    rate: float
    cost: float  # points for each bit of the message
    code: SparcCode

    @property
    def spread(self) -> float:
        """The width of the waterfall, in which frames go from decoding to failing, as a share of the rate."""
        return math.sqrt(self.shape.blocks / self.sections)


# A challenge sets a search's goal. Given a shape and the best plan so far, it returns a better plan that has
# the given shape, or None if there is no such plan.
_Challenge = Callable[[Shape, Plan | None], Plan | None]


class Search:
    """Finds plans that state evolution expects to work. Every margin is multiplied by `caution`."""

    def __init__(self, channel: Channel, caps: Caps, caution: float = 1.0, signed: bool = False) -> None:
        self._channel = channel
        self._caps = caps
        self._caution = caution
        self._signed = signed
        self._capacity = channel.capacity()
        self._ensemble = functools.lru_cache(8)(self._new_ensemble)

    def highest_rate(self) -> Plan | None:
        """Find the plan with the highest rate within the caps."""

        def higher_rate_plan(shape: Shape, best: Plan | None) -> Plan | None:
            if best:
                starting_rates = [_WORTHWHILE_RATE * best.rate]
            else:
                starting_rates = [share * self._capacity for share in _STARTING_RATES]

            def works(rate: float) -> bool:
                return self._longest_plan(shape, rate) is not None

            for start in starting_rates:
                if works(start):
                    return self._longest_plan(
                        shape, bisect_highest(works, start, self._capacity, precision=1e-3)
                    )
            return None

        return self._search(None, higher_rate_plan)

    def cheapest(self, rate: float, known: Plan | None) -> Plan | None:
        """Find the plan that costs least for each bit at this rate, starting from the shape of `known`."""

        def cheaper_plan(shape: Shape, best: Plan | None) -> Plan | None:
            longest = self._longest_plan(shape, rate)
            if longest is None:
                return None
            if best and longest.cost >= (1 - _COST_TOLERANCE) * best.cost:
                return None
            # Take the shortest code of this shape that is as cheap as the longest.
            for sections in reversed(self._section_counts(shape, rate)):
                plan = self.plan(shape, sections, rate)
                if plan and plan.cost < (1 + _COST_TOLERANCE) * longest.cost:
                    return plan
            return longest

        start = cheaper_plan(known.shape, None) if known else None
        return self._search(start, cheaper_plan)

    def plan(self, shape: Shape, sections: int, rate: float) -> Plan | None:
        """Return the plan for this code, if the code should decode and is within the caps."""
        margin = self._caution * shape.margin() * math.sqrt(shape.blocks / sections)
        if margin > _LARGEST_MARGIN:
            return None
        ensemble = self._ensemble(shape)
        floor = ensemble.limit(rate / (1 - margin / 3), start=0.0)  # a floor needs only a third of the margin
        if floor.ser * sections > _FLOOR_FER:
            return None
        # The margin is met if the threshold is at least rate/(1 - margin). More blocks are allowed more
        # iterations, since decoding must cross each block in turn.
        if not ensemble.reaches(rate / (1 - margin), _DECODED_MSE, iterations=600 + 60 * shape.blocks):
            return None
        return self.plan_within_caps(shape, sections, rate)

    def plan_within_caps(self, shape: Shape, sections: int, rate: float) -> Plan | None:
        """Return the plan for this code if it is within the caps, whether or not it should decode."""
        try:
            code = shape.code(sections, rate, self._signed)
        except InputError:
            return None
        construction = code._construction
        assert isinstance(construction, Construction)  # a shape never makes a direct code
        frame_cost = self._block_updates(shape, rate) * construction.points
        caps = self._caps
        if code.length > caps.length or frame_cost > min(caps.frame_cost, caps.cost * code.message_bits):
            return None
        return Plan(shape, sections, rate, frame_cost / code.message_bits, code)

    def _new_ensemble(self, shape: Shape) -> Ensemble:
        return Ensemble(self._channel, shape.section_size, shape.coupling, shape.power, self._signed)

    def _block_updates(self, shape: Shape, rate: float) -> int:
        """Predict how many times the decoder updates a column block, in total over one frame.

        A block counts once for each iteration in which its MSE changes by more than `_BUSY_MSE`, plus once.
        """
        most_iterations = 200 + 25 * shape.blocks  # about the decoder's default t_max
        steps = islice(self._ensemble(shape).steps(rate), most_iterations)
        profile = np.array([step.mse for step in steps])
        # `profile` is (iterations, runs), where a run is a stretch of sections with the same block and
        # power. Before the first iteration, every MSE is 1.
        moves = np.abs(np.diff(profile, axis=0, prepend=1))
        moves_by_block = moves.reshape(len(profile), shape.blocks, -1).mean(axis=2)
        return int(np.count_nonzero(moves_by_block > _BUSY_MSE)) + shape.blocks

    def _section_counts(self, shape: Shape, rate: float) -> list[int]:
        """The values of L to try, largest first.

        The sections in a column block number either the most that the caps allow, or a smaller power of two.
        """
        rows_per_section = bits_per_symbol(shape.section_size, self._signed) / rate
        by_size = self._caps.size // shape.section_size
        by_length = self._caps.length / rows_per_section + 1e-9  # so that rounding cannot lose a section
        # An iteration costs about one point for each column, and one for each row.
        by_cost = self._caps.frame_cost / _FEWEST_ITERATIONS / (shape.section_size + rows_per_section)
        most = int(min(by_size, by_length, by_cost)) // shape.blocks
        fewest = max(_FEWEST_SECTIONS, len(shape.power or ()))
        per_block = {most} | {2**k for k in range(most.bit_length())}
        return [count * shape.blocks for count in sorted(per_block, reverse=True) if count >= fewest]

    def _longest_plan(self, shape: Shape, rate: float) -> Plan | None:
        """The longest plan that works. The largest L may fail by its cost, or by its error floor."""
        for sections in self._section_counts(shape, rate)[:_LENGTHS_TRIED]:
            plan = self.plan(shape, sections, rate)
            if plan:
                return plan
        return None

    def _search(self, start: Plan | None, challenge: _Challenge) -> Plan | None:
        """Return the best of `start`, the uncoupled shapes, and the summits of several hill climbs.

        The climbs begin at several couplings, so that one poor local optimum cannot trap the search. If
        `start` is coupled, another climb begins there.
        """
        best = start
        for power in self._power_allocations():
            for size in _SECTION_SIZES:
                winner = challenge(Shape(size, power=power), best)
                if winner:
                    best = winner

        summits = []
        if start and start.shape.coupling:
            summits.append(_climb(list(start.shape.neighbours()), start, challenge))
        for coupling in self._starting_couplings():
            summits.append(_climb([Shape(size, coupling) for size in (16, 64, 256)], None, challenge))
        for summit in summits:
            winner = challenge(summit.shape, best) if summit else None
            if winner:
                best = winner
        return best

    def _power_allocations(self) -> list[tuple[float, ...] | None]:
        """The allocations to try: first None, which means equal powers, and then distinct unequal ones."""
        allocations = [exponential_power(self._channel, _POWER_RUNS)]
        for share in _ALLOCATION_RATES:
            with contextlib.suppress(InputError):  # the rule runs out of power at a high rate
                allocations.append(iterative_power(self._channel, share * self._capacity, _POWER_RUNS))
        not_flat = [power for power in allocations if len(set(power)) > 1]
        return [None, *dict.fromkeys(not_flat)]

    def _starting_couplings(self) -> list[Coupling]:
        seed_size = 1.0 if self._channel.binary_input else 1.45
        return [
            Coupling(blocks, backward, forward=2, strength=0.3, seed_size=seed_size)
            for blocks, backward in [(4, 2), (16, 2), (32, 3)]
        ]


def _climb(candidates: list[Shape], leader: Plan | None, challenge: _Challenge) -> Plan | None:
    """Hill climbing: whenever a candidate beats the leader, its neighbours become candidates too."""
    tried = set()
    while candidates:
        shape = candidates.pop()
        if shape in tried:
            continue
        tried.add(shape)
        winner = challenge(shape, leader)
        if winner:
            leader = winner
            candidates += shape.neighbours()
    return leader
