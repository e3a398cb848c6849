"""Choosing a code's structure by state evolution, with a margin for its finite length."""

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
from sparc_stream.errors import InputError
from sparc_stream.theory.evolution import Ensemble
from sparc_stream.theory.power import exponential_power, iterative_power
from sparc_stream.theory.transitions import highest

# A code with n sections in a column block has an FER near 0.003 at a rate k/√n below its threshold.
# These k are fitted to simulations of L from 128 to 65536; a design is simulated in any case.
_MARGINS = {"plain": 1.7, "coupled": 1.5, "allocated": 2.5}
_FLOOR_FER = 0.002  # the share of frames that an error floor may spoil
_DECODED_MSE = 1e-3
_BUSY_MSE = 2e-4  # a block whose MSE moves by less in an iteration is mostly skipped
_FEWEST_ITERATIONS = 8
_FEWEST_SECTIONS = 16  # in a column block

_SIZES = [2**bits for bits in range(1, 13)]
_TILTS = [0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95]
_CHOICES: dict[str, list[Any]] = {
    "blocks": [2, 4, 8, 16, 32, 64, 128],
    "backward": [1, 2, 3, 4, 5, 6, 7, 9],
    "forward": [1, 2, 3, 4, 5],
    "strength": [0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.65],
    "seed_size": [0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3, 1.45, 1.6, 1.8],
}


@dataclass(frozen=True)
class Caps:
    size: int  # L·B
    length: float = math.inf  # M
    cost: float = math.inf  # points of transform for each bit of message
    frame_cost: float = math.inf


@dataclass(frozen=True)
class Shape:
    """A code, but for its length and rate."""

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
        """Coupled shapes that differ by a step in one parameter, or in B and L_c together."""
        sizes = _steps(_SIZES, self.section_size)
        yield from (replace(self, section_size=size) for size in sizes)
        for name, choices in _CHOICES.items() if self.coupling else ():
            for value in _steps(choices, getattr(self.coupling, name)):
                try:
                    coupling = Coupling(**vars(self.coupling) | {name: value})
                except InputError:
                    continue
                yield replace(self, coupling=coupling)
                yield from (Shape(size, coupling) for size in sizes if name == "blocks")


def _steps(choices: list[Any], value: float) -> list[Any]:
    place = choices.index(value)
    return [choices[k] for k in (place - 1, place + 1) if 0 <= k < len(choices)]


@dataclass(frozen=True)
class Plan:
    shape: Shape
    sections: int
    rate: float
    cost: float  # for each bit
    code: SparcCode

    @property
    def spread(self) -> float:
        """The scale, relative to the rate, over which frames go from decoding to failing."""
        return math.sqrt(self.shape.blocks / self.sections)


class Search:
    """Finds plans that state evolution expects to work. `caution` scales the margins."""

    def __init__(self, channel: Channel, caps: Caps, caution: float = 1.0, signed: bool = False) -> None:
        self._channel, self._caps, self._caution, self._signed = channel, caps, caution, signed
        self._capacity = channel.capacity()
        self._ensemble = functools.lru_cache(8)(
            lambda s: Ensemble(channel, s.section_size, s.coupling, s.power, signed)
        )

    def plan(self, shape: Shape, sections: int, rate: float) -> Plan | None:
        """This code, if it should decode and is within the caps."""
        kind = "coupled" if shape.coupling else "allocated" if shape.power else "plain"
        margin = self._caution * _MARGINS[kind] * math.sqrt(shape.blocks / sections)
        ensemble = self._ensemble(shape)
        if margin > 0.9 or ensemble.limit(rate / (1 - margin / 3), start=0.0)[1] * sections > _FLOOR_FER:
            return None
        if not ensemble.reaches(rate / (1 - margin), _DECODED_MSE, 600 + 60 * shape.blocks):
            return None
        return self.priced(shape, sections, rate)

    def priced(self, shape: Shape, sections: int, rate: float) -> Plan | None:
        """This code, if it is within the caps, whether or not it has a margin."""
        try:
            code = shape.code(sections, rate, self._signed)
        except InputError:
            return None
        profile = np.array(
            [mse for mse, _ in islice(self._ensemble(shape).steps(rate), 200 + 25 * shape.blocks)]
        )
        moves = (
            np.abs(np.diff(profile, axis=0, prepend=1)).reshape(len(profile), shape.blocks, -1).mean(axis=2)
        )
        built = code._construction
        assert isinstance(built, Construction)  # theory proposes no direct code
        cost = (np.sum(moves > _BUSY_MSE) + shape.blocks) * built.points
        caps = self._caps
        fits = code.length <= caps.length and cost <= min(caps.frame_cost, caps.cost * code.message_bits)
        return Plan(shape, sections, rate, float(cost) / code.message_bits, code) if fits else None

    def _lengths(self, shape: Shape, rate: float) -> list[int]:
        """The numbers of sections that the caps allow at this rate, longest first."""
        rows = math.log2(shape.section_size << self._signed) / rate  # for each section
        by_cost = self._caps.frame_cost / _FEWEST_ITERATIONS / (shape.section_size + rows)
        most = (
            int(min(self._caps.size // shape.section_size, self._caps.length / rows + 1e-9, by_cost))
            // shape.blocks
        )
        fewest = max(_FEWEST_SECTIONS, len(shape.power or ()))
        per_block = {most, *(2**k for k in range(most.bit_length()))}
        return [n * shape.blocks for n in sorted(per_block, reverse=True) if n >= fewest]

    def _longest(self, shape: Shape, rate: float) -> Plan | None:
        """Shorter codes are tried too, since the longest may cost too much or show its error floor."""
        plans = (self.plan(shape, sections, rate) for sections in self._lengths(shape, rate)[:3])
        return next(filter(None, plans), None)

    def _improve(self, best: Plan | None, better: Callable[[Shape, Plan | None], Plan | None]) -> Plan | None:
        """Try every uncoupled shape, and walk from some coupled ones to the best nearby."""
        powers = [None, exponential_power(self._channel, 32)]
        for tilt in _TILTS:
            with contextlib.suppress(InputError):
                powers.append(iterative_power(self._channel, tilt * self._capacity, 32))
        coupled = best if best and best.shape.coupling else None
        for power in dict.fromkeys(power for power in powers if power is None or len(set(power)) > 1):
            for size in _SIZES:
                best = better(Shape(size, power=power), best) or best
        seed_size = 1.0 if self._channel.binary_input else 1.45
        walks = [([] if coupled is None else list(coupled.shape.neighbours()), coupled)]
        for blocks, backward in [(4, 2), (16, 2), (32, 3)]:
            coupling = Coupling(blocks, backward, 2, 0.3, seed_size)
            walks.append(([Shape(size, coupling) for size in (16, 64, 256)], None))
        for queue, leader in walks:
            tried = set()
            while queue:
                if (shape := queue.pop()) not in tried and (found := better(shape, leader)):
                    leader = found
                    queue += shape.neighbours()
                tried.add(shape)
            best = (leader and better(leader.shape, best)) or best
        return best

    def highest_rate(self) -> Plan | None:
        def better(shape: Shape, best: Plan | None) -> Plan | None:
            floors = [1.002 * best.rate] if best else [share * self._capacity for share in (0.6, 0.3, 0.1)]
            for floor in floors:
                if self._longest(shape, floor):
                    return self._longest(
                        shape, highest(lambda r: bool(self._longest(shape, r)), floor, self._capacity, 1e-3)
                    )
            return None

        return self._improve(None, better)

    def cheapest(self, rate: float, known: Plan | None) -> Plan | None:
        """The least cost for each bit, at the shortest length that works. Starts from `known`."""

        def better(shape: Shape, best: Plan | None) -> Plan | None:
            longest = self._longest(shape, rate)
            if longest is None or (best and longest.cost >= 0.99 * best.cost):
                return None
            plans = (self.plan(shape, sections, rate) for sections in self._lengths(shape, rate)[::-1])
            return next(plan for plan in plans if plan and plan.cost < 1.01 * longest.cost)

        return self._improve(known and better(known.shape, None), better)
