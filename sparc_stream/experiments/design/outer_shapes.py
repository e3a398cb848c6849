"""Outer codes as a search sees them: a shape, and a vector of numbers that fills in the rest."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from sparc_stream.base.arrays import Doubles
from sparc_stream.codes.code import SparcCode
from sparc_stream.codes.construction import iteration_points
from sparc_stream.codes.outer import CHECKSUM_BITS, GROUP, MAX_DEGREE, OuterPart
from sparc_stream.codes.parameters import MAX_OUTER_SECTIONS, MAX_OUTER_SYMBOLS
from sparc_stream.kernels.code.hadamard import TILE

_SECTION_SIZES = 2, 4, 8, 16, 32, 64, 128
_MOST_LAYERS = 12
_LONGEST = 2**16  # samples; a longer frame gains little
_QUICK_BITS, _QUICK_SAMPLES = 9000, 2**14  # a longer frame is searched at half its length, or less


@dataclass(frozen=True)
class OuterShape:
    """Signed sections that fill whole layers, with one part of the outer code and one power for each.

    `rate` is the rate that the shape is meant for; it sets the powers that a search starts from.
    """

    section_size: int
    layers: int
    length: int
    rate: float

    # That of `weak_words`. It keeps an error floor below 0.001 at the threshold, from where it falls quickly.
    most_branching: ClassVar[float] = 0.58

    @property
    def layer_length(self) -> int:
        return max(1 << (self.length - 1).bit_length(), TILE, GROUP * self.section_size)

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
        return iteration_points(
            self.layers, self.layer_length, self.length, 2.4 * self.sections * 2 * self.section_size
        ) / (self.rate * self.length)

    @property
    def _links(self) -> list[tuple[int, int]]:
        """The pairs of layers that may be linked. With many layers, only neighbours are."""
        reach, layers = 2 if self.layers == 3 else 1, range(self.layers)
        return [(k, j) for k in layers for j in layers if 0 < abs(k - j) <= reach]

    @property
    def genes(self) -> int:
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
        count, bits = self.layers, self.symbol_bits
        steps, [hub], shares, degrees, hubs, links = np.split(genes, [count - 1, *count * np.arange(1, 5)])
        gaps = max(count - 1, 1)
        falls = max(1.35 * (self.rate - 0.85), 0) / gaps + 0.25 * steps / math.sqrt(gaps)
        power = np.exp(-np.cumsum(np.append(0, falls))).round(4)

        sections = math.ceil(rate * self.length / bits - 1e-9)
        groups = max(self.sections - sections + CHECKSUM_BITS // -bits, 0) // GROUP
        shares = np.maximum(1 + 0.35 * shares, 1e-6)
        checks = np.diff(np.rint(groups * np.cumsum(shares) / shares.sum()), prepend=0).astype(int)

        weights = np.eye(count)
        for pair, gene in zip(self._links, links, strict=True):
            weights[pair] = max(0.3 + 0.3 * gene, 0)
        weights = (weights + 1e-6) * checks
        weights = np.rint(100 * weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)).astype(int)

        hub_degree = int(np.clip(8 + 2 * hub, 6, MAX_DEGREE))
        parts = []
        for k in range(count):
            low, above = divmod(round(100 * float(np.clip(2.45 + 0.3 * degrees[k], 0, 4))), 100)
            percent = {low: 100 - above, low + 1: above, hub_degree: round(max(2 + 4 * hubs[k], 0))}
            parts.append(OuterPart(GROUP * int(checks[k]), percent, weights[k].tolist()))
        exact = sections * bits / self.length
        return SparcCode(sections, self.section_size, exact, seed, power=power, signed=True, outer=parts)


def promising_shapes(rate: float, most_samples: float, most_columns: int) -> list[OuterShape]:
    """The shapes within these caps that suit the rate, the best first."""

    def drawback(shape: OuterShape) -> float:
        """A B near 4, an outer rate near 0.72, two layers or more, and length have all done best."""
        sizes = 0.1 * abs(math.log2(shape.section_size / 4)) - 0.1 * math.log2(shape.length)
        return abs(shape.outer_rate - 0.72) + 0.3 * (shape.layers == 1) + sizes

    return sorted(_shapes(rate, int(min(most_samples, _LONGEST)), most_columns), key=drawback)


def _shapes(rate: float, longest: int, most_columns: int) -> Iterator[OuterShape]:
    """For each section size and number of layers, the longest that fit."""
    for size in _SECTION_SIZES:
        most_sections = min(most_columns // size, MAX_OUTER_SECTIONS, MAX_OUTER_SYMBOLS // (2 * size))
        for layers in range(1, _MOST_LAYERS + 1):
            # A frame that fills its transform is the fastest, so one that is barely longer is not tried.
            whole = [1 << k for k in range(longest.bit_length() - 1, 6, -1)]
            lengths = [longest] * bool(whole and longest > 1.1 * whole[0]) + whole
            shapes = (OuterShape(size, layers, length, rate) for length in lengths)
            fitting = [shape for shape in shapes if shape.sections <= most_sections]
            for shape in fitting[: 2 if fitting and fitting[0].length not in whole else 1]:
                if 0.45 < shape.outer_rate < 0.93 and shape.length * rate > 8 * CHECKSUM_BITS:
                    yield shape
