"""Designing a code: theory or evolution proposes, and simulation decides."""

import functools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from sparc_stream.base.checks import positive_number, true_or_false, whole_number
from sparc_stream.channels.base import Channel, valid_channel
from sparc_stream.codes.code import SparcCode
from sparc_stream.codes.parameters import MAX_COLUMNS
from sparc_stream.decoders.amp import decoder_named
from sparc_stream.errors import InputError
from sparc_stream.experiments.design.confirmation import MOST_ATTEMPTS, Bench, Candidate, Design
from sparc_stream.experiments.design.direct_shapes import direct_shapes
from sparc_stream.experiments.design.outer_search import FIRST_SHARE, Evolution, Shape
from sparc_stream.experiments.design.outer_shapes import promising_shapes
from sparc_stream.experiments.pools import local_pool
from sparc_stream.experiments.trials import Limits
from sparc_stream.theory.search import Caps, Plan, Search
from sparc_stream.theory.transitions import highest

_COST_EACH_MINUTE = 8e7  # the frame cost that leaves two cores time for a few trials
_RIVALS = 3  # shapes of outer code that race before one is chosen
_RACE, _FINISH = 0.25, 0.35  # the shares of the time for that race, and for its winner
_HOPEFUL = 1.04  # the most that the winner's rate is expected to gain from there, and again from length
_FLOOR_SHARE = 0.1  # of the time, for the search for an error floor
_FEWEST_ITERATIONS, _TYPICAL_ITERATIONS = 4, 20

Shapes = Callable[[float, float, int], Sequence[Shape]]  # for a rate, the most samples and the most columns


def design_code(
    channel: Channel,
    *,
    rate: float | None = None,
    max_size: int = 2**22,
    max_length: int | None = None,
    max_cost: float | None = None,
    minutes: float = 6.0,
    signed: bool | None = None,
    outer: bool | None = None,
    decoder: str | None = "gamp",
    operator: str | None = "hadamard",
    workers: int | None = None,
    say: Callable[[str], None] = lambda line: None,
) -> Design:
    """Search for the code of highest rate that has a frame error rate below 0.01 on a channel.

    State evolution proposes plain codes, an evolution strategy proposes outer codes, and simulation decides.

    Args:
        channel: The channel.
        rate: If given, find the cheapest code with this rate instead, in bits per channel use.
        max_size: The most columns, L·B.
        max_length: The most samples in a frame.
        max_cost: The most decoding work, in transform points per information bit. A plain code takes
            about 130.
        minutes: About how long the search may take on two cores. More time allows longer codes.
        signed: Whether to search signed sections. The default is to do so on a real-valued channel.
        outer: Whether to search outer codes, with the same default.
        decoder: "gamp" or "vamp", the decoder that the code is for. None takes the one that suits each
            code, which gives higher rates.
        operator: "hadamard" or "direct", the operator to search. None searches both on a binary-input
            channel, where "direct" gives much higher rates.
        workers: The threads that simulate. The default is one per core.
        say: A function, such as `print`, that is given a line about each step.

    Returns:
        An object with the `code`, its `score` in the confirming simulation, its `share_of_capacity`, its
        `cost`, the `info_bits_per_second` that were simulated, and the name of the `decoder`. Its `floor`
        has the `frames` and `frame_errors` of a search for an error floor, and whether one was `found`.

    Example:
        >>> from sparc_stream import Bec
        >>> found = design_code(Bec(0.1), rate=0.3, max_size=512)
        >>> round(found.code.rate, 2), found.score.fer < 0.01
        (0.3, True)
    """
    seconds = 60 * positive_number("minutes", minutes)
    began = time.monotonic()
    deadline = began + (1 - _FLOOR_SHARE) * seconds
    caps = Caps(
        size=whole_number("max_size", max_size, 32, MAX_COLUMNS),
        length=math.inf if max_length is None else whole_number("max_length", max_length, 1),
        cost=math.inf if max_cost is None else positive_number("max_cost", max_cost),
        frame_cost=_COST_EACH_MINUTE * minutes,
    )
    wanted = None if rate is None else positive_number("rate", rate)
    if decoder is not None:
        decoder_named(decoder)
    families = _families(valid_channel(channel), operator, signed, outer)
    if channel.capacity() <= 1e-4:
        raise InputError(f"no code within these caps decodes on {channel}, which has next to no capacity")

    with local_pool(workers) as pool:
        bench = Bench(channel, decoder, pool, say)
        plain = None
        if families.plain:
            say("Searching by state evolution.")
            plain = _PlainDesigner(bench, caps, families.signed)
        evolved = _OuterDesigner(bench, caps, seconds, families.shapes) if families.shapes else None
        best = _highest(plain, evolved, deadline) if wanted is None else _cheapest(plain, evolved, wanted)
        if best:
            return bench.with_floor(best, _FLOOR_SHARE * (time.monotonic() - began))
    limits = {"max_cost": max_cost, "max_length": max_length, "max_size": max_size, "minutes": minutes}
    remedy = "raise " + ", or ".join(f"{name} from {value:.10g}" for name, value in limits.items() if value)
    raise InputError(_why_none(channel, wanted, plain, evolved is not None, remedy))


class _Families(NamedTuple):
    """The kinds of code to search."""

    plain: bool
    signed: bool  # whether the plain codes may be
    shapes: Shapes | None  # of those with an outer code


def _families(channel: Channel, operator: str | None, signed: bool | None, outer: bool | None) -> _Families:
    if operator not in (None, "hadamard", "direct"):
        raise InputError(f"the search's operator must be hadamard or direct, got {operator!r}")
    for name, choice in [("signed", signed), ("outer", outer)]:
        if choice is not None:
            true_or_false(name, choice)
    if outer and signed is False:
        raise InputError("the search's outer codes have signed sections; allow both, or neither")
    allows_outer = outer is not False and signed is not False
    if operator == "direct":
        if not allows_outer:
            raise InputError("the search's direct codes have signed sections and an outer code; allow both")
        if not channel.binary_input:
            raise InputError(f"a direct code sends ±1, so design it for bpsk, and not for {channel}")
        return _Families(plain=False, signed=True, shapes=direct_shapes)
    if not channel.binary_input:
        shapes = promising_shapes if allows_outer else None
        return _Families(plain=True, signed=signed is not False, shapes=shapes)
    if operator is None:
        return _Families(plain=True, signed=bool(signed), shapes=direct_shapes if allows_outer else None)
    if outer:
        raise InputError(
            f"an outer code gains nothing behind a sign mapper, as on {channel}; try the direct operator"
        )
    return _Families(plain=True, signed=bool(signed), shapes=None)


def _highest(
    plain: "_PlainDesigner | None", evolved: "_OuterDesigner | None", deadline: float
) -> Design | None:
    best = evolved.highest(plain.rate if plain else 0, deadline) if evolved else None
    if plain and (best is None or best.code.rate < plain.rate):
        found = filter(None, [best, plain.highest(deadline)])
        return max(found, key=lambda design: design.code.rate, default=None)
    return best


def _cheapest(plain: "_PlainDesigner | None", evolved: "_OuterDesigner | None", rate: float) -> Design | None:
    found = [designer.carry(rate) for designer in (plain, evolved) if designer]
    return min(filter(None, found), key=lambda design: design.cost, default=None)


def _why_none(
    channel: Channel, wanted: float | None, plain: "_PlainDesigner | None", outer: bool, remedy: str
) -> str:
    if wanted is not None and plain is None:
        return (
            f"no direct code within these caps passed simulation at rate {wanted:g} on {channel}. Leave out "
            f"the rate to see how far one goes, or {remedy}"
        )
    if wanted is None or plain is None or plain.best is None:
        outcome = "decodes" if plain and plain.best is None else "passed simulation"
        return f"no code within these caps {outcome} on {channel}; {remedy}"
    outcome = "passed simulation at" if plain.tried or outer else "reaches"
    which = "with no outer code " if outer else ""
    also = " An outer code may go further: leave out the rate to see how far." if outer else ""
    return (
        f"no code within these caps {outcome} rate {wanted:g} "
        f"on {channel}. The best {which}is predicted to reach {plain.rate:.4g}, "
        f"{plain.rate / channel.capacity():.0%} of capacity: {plain.best.code}.{also} "
        f"Ask for less, or {remedy}"
    )


class _PlainDesigner:
    """Codes that state evolution describes."""

    def __init__(self, bench: Bench, caps: Caps, signed: bool) -> None:
        self._bench, self._caps, self._signed = bench, caps, signed
        self._search = Search(bench.channel, caps, signed=signed)
        self.best = self._search.highest_rate()
        self.rate = self.best.rate if self.best else 0.0
        self.tried: list[Plan] = []

    def highest(self, deadline: float) -> Design | None:
        def at(rate: float) -> Candidate | None:
            assert self.best
            # A lower rate makes a longer frame, so a cap on length may take sections away.
            shape, sections = self.best.shape, self.best.sections
            lengths = sections, int(sections * rate / self.rate) // shape.blocks * shape.blocks
            plan = next(filter(None, (self._search.priced(shape, n, rate) for n in lengths if n)), None)
            return Candidate(plan.code, plan.cost, plan.spread) if plan else None

        return self._bench.climb(self.rate, at, deadline) if self.best else None

    def carry(self, rate: float) -> Design | None:
        """Ask for more margin until the cheapest plan passes."""
        for attempt in range(MOST_ATTEMPTS if self.best else 0):
            plan = Search(self._bench.channel, self._caps, 1.3**attempt, self._signed).cheapest(
                rate, self.best
            )
            if plan is None:
                break
            if plan not in self.tried:
                self.tried.append(plan)
                if design := self._bench.confirm(Candidate(plan.code, plan.cost, plan.spread))[0]:
                    return design
        return None


class _OuterDesigner:
    """Codes with an outer code. Each is evolved at a short length, then made as long as the caps allow."""

    def __init__(self, bench: Bench, caps: Caps, seconds: float, shapes: Shapes) -> None:
        self._bench, self._caps, self._seconds = bench, caps, seconds
        self._promising = shapes
        self._capacity = bench.channel.capacity()

    def highest(self, rival: float, deadline: float) -> Design | None:
        """Nothing, if it cannot hope to beat the rate of its rival."""
        shapes = self._shapes(FIRST_SHARE * self._capacity)[:_RIVALS]
        if not shapes:
            return None
        self._bench.say("Searching outer codes by simulation.")
        evolved = {shape: self._evolved(shape, _RACE / len(shapes)) for shape in shapes}
        rates = {shape: self._threshold(evolution.shape, evolution) for shape, evolution in evolved.items()}
        shape = max(shapes, key=rates.__getitem__)
        if rates[shape] * _HOPEFUL ** (1 if shape == evolved[shape].shape else 2) <= rival:
            return None
        evolved[shape].run(_FINISH * self._seconds, self._bench.pool)
        spread = 2 / math.sqrt(shape.sections)
        rate = self._threshold(shape, evolved[shape]) * (1 - 0.75 * spread)
        at = functools.partial(self._candidate, shape, evolved[shape])
        return self._bench.climb(rate, at, deadline, self._caps.cost) if rate else None

    def carry(self, rate: float) -> Design | None:
        """The best shape at a quick length, which is as cheap as any; and failing that, at full length."""
        for shape in self._shapes(rate)[: int(rate < self._capacity)]:
            self._bench.say("Searching outer codes by simulation.")
            evolution = self._evolved(shape, _RACE + _FINISH, enough=min(1.04 * rate / self._capacity, 0.99))
            for each in dict.fromkeys([evolution.shape, shape]):
                # A few samples fewer bring the rate to within a part in a thousand of the one asked for.
                bits = int(rate * each.length / each.symbol_bits) * each.symbol_bits
                candidate = self._candidate(replace(each, length=int(bits / rate)), evolution, rate, bits)
                if (
                    design := candidate and self._bench.confirm(candidate)[0]
                ) and design.cost <= self._caps.cost:
                    return design
        return None

    def _shapes(self, rate: float) -> list[Shape]:
        """Those that suit the rate, and that the cap on cost leaves a few iterations."""
        shapes = self._promising(rate, self._caps.length, self._caps.size)
        return [shape for shape in shapes if _FEWEST_ITERATIONS * shape.cost <= self._caps.cost]

    def _evolved(self, shape: Shape, share_of_time: float, enough: float = 0.99) -> Evolution:
        evolution = Evolution(
            shape.shortened(),
            lambda share: (share * self._capacity, [self._bench.channel]),
            self._bench.decoder or "vamp",
            enough=enough,
            most_cost=self._caps.cost,
        )
        evolution.run(share_of_time * self._seconds, self._bench.pool)
        return evolution

    def _candidate(self, shape: Shape, evolution: Evolution, rate: float, bits: int = 0) -> Candidate | None:
        try:
            code: SparcCode = shape.code(evolution.genes, bits / shape.length or rate)
        except InputError:
            return None
        return Candidate(code, _TYPICAL_ITERATIONS * code._construction.cost, 2 / math.sqrt(shape.sections))

    def _threshold(self, shape: Shape, evolution: Evolution) -> float:
        """The rate at which about a quarter of the frames fail, or cost too much; 0 if they always do."""

        def works(rate: float) -> bool:
            if (candidate := self._candidate(shape, evolution, rate)) is None:
                return False
            score = self._bench.run(candidate.code, Limits(6, 24)).score
            return (
                score.frame_errors < 6
                and score.mean_iterations * candidate.code._construction.cost <= self._caps.cost
            )

        # Failing frames of a long code are slow, so the bisection starts near where the evolution ended.
        near = evolution.share * self._capacity
        if works(near):
            return highest(works, near, min(_HOPEFUL**2 * near, self._capacity), 0.004)
        found = highest(works, 0.7 * near, near, 0.004)
        return found * (found > 0.7 * near)
