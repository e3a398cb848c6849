"""Codes with an outer LDPC code and a Hadamard matrix, as the search of outer_search.py sees them.

A *shape* fixes the section size B, the number of layers and the frame's length. A vector of *genes* sets the
powers, checks, degrees and links.

Terms:
    layer: One of the Hadamard transforms that lie side by side in the matrix, with the sections that it
        carries. Each layer has its own power, and its own `OuterPart` of the outer code.
    degree: The number of checks that a section takes part in.
    hub: One of the few sections that have a high degree.
    edge: The connection between a section and one of its checks.
    link: The share of one layer's edges that go to another layer's checks.
    group: 16 sections, or 16 checks. The outer code's graph is built of whole groups.
    outer rate: The share of a frame's sections that carry the message.
    point: The unit of cost, which is a Hadamard transform's work for one of its values.
"""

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
_SHORTEST = 2**7  # samples
# For the search, a frame is halved until it has at most this many bits of message and this many samples.
_QUICK_BITS = 9000
_QUICK_SAMPLES = 2**14
_MEAN_DEGREE = 2.4  # a typical value, for estimating the cost
_BEST_OUTER_RATE = 0.72
_LEAST_OUTER_RATE = 0.45
_MOST_OUTER_RATE = 0.93


class _Genes(NamedTuple):
    """A vector of genes, split by purpose. Each gene is a scaled offset from a usual value."""

    power_steps: Doubles  # one for each step from a layer to the next
    hub_degree: float
    check_shares: Doubles  # one for each layer
    mean_degrees: Doubles  # one for each layer
    hub_shares: Doubles  # one for each layer
    links: Doubles  # one for each ordered pair of layers that may be linked


@dataclass(frozen=True)
class OuterShape:
    """Signed sections that fill whole layers, with one part of the outer code and one power for each layer.

    `length` is the number of samples in a frame. `rate` is the rate that the shape is meant for, in bits per
    sample; it sets the powers that a search starts from.
    """

    section_size: int
    layers: int
    length: int
    rate: float

    # The search penalises a larger `WeakWords.branching`. This limit keeps the error floor below 0.001 at the
    # threshold, and the floor falls quickly as the channel improves.
    most_branching: ClassVar[float] = 0.58

    @property
    def layer_length(self) -> int:
        """The length of one layer's transform, which is also the layer's number of columns."""
        next_power_of_two = 1 << (self.length - 1).bit_length()
        return max(next_power_of_two, TILE, GROUP * self.section_size)

    @property
    def sections(self) -> int:
        """The number of sections in a frame, including those of the parity and the checksum."""
        return self.layers * self.layer_length // self.section_size

    @property
    def symbol_bits(self) -> int:
        return self.section_size.bit_length()  # log2(B), and one bit for the sign

    @property
    def outer_rate(self) -> float:
        return self.rate * self.length / (self.sections * self.symbol_bits)

    @property
    def cost(self) -> float:
        """Roughly the decoder's work in one iteration, in transform points for each bit of message."""
        # Belief propagation keeps a value for each of the 2B symbols on each edge.
        belief_values = _MEAN_DEGREE * self.sections * 2 * self.section_size
        points = iteration_points(self.layers, self.layer_length, self.length, belief_values)
        return points / (self.rate * self.length)

    @property
    def _links(self) -> list[tuple[int, int]]:
        """The pairs of layers that may be linked. With more than three layers, only neighbours may be."""
        reach = 2 if self.layers == 3 else 1
        layers = range(self.layers)
        return [(k, j) for k in layers for j in layers if 0 < abs(k - j) <= reach]

    @property
    def gene_count(self) -> int:
        """The length of a vector of genes, which has the fields of `_Genes` one after another."""
        return 4 * self.layers + len(self._links)

    def shortened(self) -> "OuterShape":
        """The same shape at a length that is quick to simulate. Good genes serve at any length."""
        shape = self
        while shape.rate * shape.length > _QUICK_BITS or shape.length > _QUICK_SAMPLES:
            shape = replace(shape, length=shape.length // 2)
        return shape

    def code(self, genes: Doubles, rate: float, seed: int = 0) -> SparcCode:
        """Build a code of at least this rate.

        Genes that are all 0 give a reasonable code, and a change of 1 in any gene is a large step. The
        constants that turn genes into a code are typical of the best codes that long searches found, at
        rates from 0.5 to 2.5.
        """
        named = self._named(genes)
        # These are the message's sections only. The 1e-9 keeps a rounding error from adding one.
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
        """Each layer's linear power, relative to the first. The powers fall more steeply at higher rates."""
        steps = max(self.layers - 1, 1)
        usual_fall = max(1.35 * (self.rate - 0.85), 0) / steps  # the fall in ln(power) at each step
        falls = usual_fall + 0.25 * genes.power_steps / math.sqrt(steps)
        return np.exp(-np.cumsum(np.append(0, falls))).round(4)

    def _check_groups(self, genes: _Genes, message_sections: int) -> Array:
        """The number of groups of checks in each layer.

        Each check needs a parity section, and these fill the room that the message and the checksum leave.
        """
        checksum_sections = ceil_div(CHECKSUM_BITS, self.symbol_bits)
        groups = max(self.sections - message_sections - checksum_sections, 0) // GROUP
        shares = np.maximum(1 + 0.35 * genes.check_shares, 1e-6)
        # Rounding the running total, and not each layer's part, keeps the sum equal to `groups`.
        return np.diff(np.rint(groups * np.cumsum(shares) / shares.sum()), prepend=0).astype(int)

    def _link_percents(self, genes: _Genes, check_groups: Array) -> Array:
        """The links, as (layers, layers). Row k has the percentage of layer k's edges for each layer."""
        # A layer's own checks have a weight of 1, and a linked layer's have 0.3 if the gene is 0. Each weight
        # is then multiplied by the number of groups of checks in the layer that the edges go to.
        weights = np.eye(self.layers)
        for pair, gene in zip(self._links, genes.links, strict=True):
            weights[pair] = max(0.3 + 0.3 * gene, 0)
        weights = (weights + 1e-6) * check_groups
        return np.rint(100 * weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)).astype(int)


def _degree_percents(genes: _Genes, layer: int) -> dict[int, int]:
    """Map each degree to its relative share of a layer's sections.

    Most sections have one of the two whole degrees around the layer's mean, and a few are hubs.
    """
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
    """A penalty by which to rank shapes.

    The best codes have had a B near 4, an outer rate near 0.72, two layers or more, and long frames.
    """
    rate_penalty = abs(shape.outer_rate - _BEST_OUTER_RATE)
    layer_penalty = 0.3 if shape.layers == 1 else 0.0
    size_and_length_penalty = 0.1 * abs(math.log2(shape.section_size / 4)) - 0.1 * math.log2(shape.length)
    return rate_penalty + layer_penalty + size_and_length_penalty


def _longest_shapes(rate: float, longest: int, most_columns: int) -> Iterator[OuterShape]:
    """Yield up to two lengths for each B and number of layers: `longest`, and the largest power of two.

    Each must fit the limits on the number of sections. A frame whose length is a power of two fills its
    transform, and so decodes fastest. `longest` is therefore left out if it is barely above a power of two.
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
