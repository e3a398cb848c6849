"""Outer codes as a search sees them: a *shape*, and a vector of *genes* that fills in the rest."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array, Doubles, ceil_div
from sparc_stream.codes.code import SparcCode
from sparc_stream.codes.construction import iteration_points
from sparc_stream.codes.outer import CHECKSUM_BITS, GROUP, MAX_DEGREE, OuterPart
from sparc_stream.codes.parameters import MAX_OUTER_SECTIONS, MAX_OUTER_SYMBOLS
from sparc_stream.kernels.code.hadamard import TILE

_SECTION_SIZES = 2, 4, 8, 16, 32, 64, 128
_MOST_LAYERS = 12
_LONGEST = 2**16  # samples; a longer frame gains little
_SHORTEST = 2**7
# A frame with more bits or samples than these is searched at half its length, or less.
_QUICK_BITS = 9000
_QUICK_SAMPLES = 2**14
_MEAN_DEGREE = 2.4
_BEST_OUTER_RATE = 0.72
_LEAST_OUTER_RATE = 0.45
_MOST_OUTER_RATE = 0.93


class _Genes(NamedTuple):
    power_steps: Doubles  # from each layer to the next
    hub_degree: float  # that of the few sections with many checks, which are called hubs
    check_shares: Doubles  # for each layer, as are the next two
    mean_degrees: Doubles
    hub_shares: Doubles
    links: Doubles  # for each pair of layers that may be linked


@dataclass(frozen=True)
class OuterShape:
    """Signed sections that fill whole layers, with one part of the outer code and one power for each.

    `rate` is the rate that the shape is meant for; it sets the powers that a search starts from.
    """

    section_size: int
    layers: int
    length: int
    rate: float

    # See `weak_words`. It keeps an error floor below 0.001 at the threshold, from where it falls quickly.
    most_branching: ClassVar[float] = 0.58

    @property
    def layer_length(self) -> int:
        next_power_of_two = 1 << (self.length - 1).bit_length()
        return max(next_power_of_two, TILE, GROUP * self.section_size)

    @property
    def sections(self) -> int:
        """With the parity and the checksum."""
        return self.layers * self.layer_length // self.section_size

    @property
    def symbol_bits(self) -> int:
        return self.section_size.bit_length()

    @property
    def outer_rate(self) -> float:
        return self.rate * self.length / (self.sections * self.symbol_bits)

    @property
    def cost(self) -> float:
        """Roughly the points of transform for each bit in an iteration."""
        message_values = _MEAN_DEGREE * self.sections * 2 * self.section_size
        points = iteration_points(self.layers, self.layer_length, self.length, message_values)
        return points / (self.rate * self.length)

    @property
    def _links(self) -> list[tuple[int, int]]:
        """The pairs of layers that may be linked. With many layers, only neighbours are."""
        reach = 2 if self.layers == 3 else 1
        layers = range(self.layers)
        return [(k, j) for k in layers for j in layers if 0 < abs(k - j) <= reach]

    @property
    def genes(self) -> int:
        """How many numbers a `_Genes` has."""
        return 4 * self.layers + len(self._links)

    def shortened(self) -> "OuterShape":
        """The same shape at a length that is quick to simulate. Good genes for it serve at any length."""
        shape = self
        while shape.rate * shape.length > _QUICK_BITS or shape.length > _QUICK_SAMPLES:
            shape = replace(shape, length=shape.length // 2)
        return shape

    def code(self, genes: Doubles, rate: float, seed: int = 0) -> SparcCode:
        """A code of at least this rate. Genes of 0 give a fair one, and 1 is a large step in each.

        The numbers here are typical of the best codes that long searches found, at rates from 0.5 to 2.5.
        """
        named = self._named(genes)
        sections = math.ceil(rate * self.length / self.symbol_bits - 1e-9)
        check_groups = self._check_groups(named, sections)
        link_percents = self._link_percents(named, check_groups)
        parts = [
            OuterPart(GROUP * int(check_groups[k]), _degree_percents(named, k), link_percents[k].tolist())
            for k in range(self.layers)
        ]
        exact_rate = sections * self.symbol_bits / self.length
        power = self._powers(named)
        return SparcCode(sections, self.section_size, exact_rate, seed, power=power, signed=True, outer=parts)

    def _named(self, genes: Doubles) -> _Genes:
        sizes = [self.layers - 1, 1, self.layers, self.layers, self.layers]
        power_steps, [hub_degree], *others = np.split(genes, np.cumsum(sizes))
        return _Genes(power_steps, hub_degree, *others)

    def _powers(self, genes: _Genes) -> Doubles:
        """Each layer's. They fall more steeply at higher rates."""
        steps = max(self.layers - 1, 1)
        usual_fall = max(1.35 * (self.rate - 0.85), 0) / steps  # in nepers
        falls = usual_fall + 0.25 * genes.power_steps / math.sqrt(steps)
        return np.exp(-np.cumsum(np.append(0, falls))).round(4)

    def _check_groups(self, genes: _Genes, message_sections: int) -> Array:
        """For each layer. Together they take up all the sections that the message and checksum leave."""
        checksum_sections = ceil_div(CHECKSUM_BITS, self.symbol_bits)
        groups = max(self.sections - message_sections - checksum_sections, 0) // GROUP
        shares = np.maximum(1 + 0.35 * genes.check_shares, 1e-6)
        return np.diff(np.rint(groups * np.cumsum(shares) / shares.sum()), prepend=0).astype(int)

    def _link_percents(self, genes: _Genes, check_groups: Array) -> Array:
        """Row k says how layer k's edges are shared among the layers' checks."""
        weights = np.eye(self.layers)
        for pair, gene in zip(self._links, genes.links, strict=True):
            weights[pair] = max(0.3 + 0.3 * gene, 0)
        weights = (weights + 1e-6) * check_groups
        return np.rint(100 * weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)).astype(int)


def _degree_percents(genes: _Genes, layer: int) -> dict[int, int]:
    """Most sections have one of the two degrees around the layer's mean, and a few are hubs."""
    mean_degree = float(np.clip(2.45 + 0.3 * genes.mean_degrees[layer], 0, 4))
    lower, percent_higher = divmod(round(100 * mean_degree), 100)
    hub_degree = int(np.clip(8 + 2 * genes.hub_degree, 6, MAX_DEGREE))
    percent_hubs = round(max(2 + 4 * genes.hub_shares[layer], 0))
    return {lower: 100 - percent_higher, lower + 1: percent_higher, hub_degree: percent_hubs}


def promising_shapes(rate: float, most_samples: float, most_columns: int) -> list[OuterShape]:
    """The shapes within these caps that suit the rate, the best first."""
    longest = int(min(most_samples, _LONGEST))
    return sorted(filter(_is_workable, _longest_shapes(rate, longest, most_columns)), key=_drawback)


def _is_workable(shape: OuterShape) -> bool:
    checksum_is_small = shape.length * shape.rate > 8 * CHECKSUM_BITS
    return _LEAST_OUTER_RATE < shape.outer_rate < _MOST_OUTER_RATE and checksum_is_small


def _drawback(shape: OuterShape) -> float:
    """A B near 4, an outer rate near 0.72, two layers or more, and length have all done best."""
    of_rate = abs(shape.outer_rate - _BEST_OUTER_RATE)
    of_layers = 0.3 if shape.layers == 1 else 0.0
    of_sizes = 0.1 * abs(math.log2(shape.section_size / 4)) - 0.1 * math.log2(shape.length)
    return of_rate + of_layers + of_sizes


def _longest_shapes(rate: float, longest: int, most_columns: int) -> Iterator[OuterShape]:
    """For each B and number of layers: the longest allowed, and the longest power of two that fits.

    A frame that fills its transform is the fastest, so one that is barely longer than that is not tried.
    """
    powers_of_two = [2**k for k in reversed(range(longest.bit_length())) if 2**k >= _SHORTEST]
    longest_is_worth_trying = bool(powers_of_two) and longest > 1.1 * powers_of_two[0]
    for size in _SECTION_SIZES:
        most_sections = min(most_columns // size, MAX_OUTER_SECTIONS, MAX_OUTER_SYMBOLS // (2 * size))
        for layers in range(1, _MOST_LAYERS + 1):
            shape = OuterShape(size, layers, longest, rate)
            if longest_is_worth_trying and shape.sections <= most_sections:
                yield shape
            for length in powers_of_two:
                shape = OuterShape(size, layers, length, rate)
                if shape.sections <= most_sections:
                    yield shape
                    break
