"""Direct codes as a search sees them: a *shape*, and a vector of *genes* that fills in the rest."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from sparc_stream.base.arrays import Doubles
from sparc_stream.codes.code import SparcCode
from sparc_stream.codes.construction import BELIEF_COST
from sparc_stream.codes.outer import CHECKSUM_BITS, GROUP, MAX_DEGREE, OuterPart

_SECTION_SIZES = 4, 8, 16  # GF(8) to GF(32). Larger fields cost more, and did no better
_LONGEST = 2**16  # samples; a longer frame gains little
_QUICK_SAMPLES = 2**13  # a longer frame is searched at half its length, or less
_MEAN_DEGREE = 3.2
_MOST_PUNCTURING = 0.3  # the checks beyond those that the samples have room for, as a share


@dataclass(frozen=True)
class DirectShape:
    """Signed sections with about one sample for each of their bits, under an outer code of one part."""

    section_size: int
    length: int
    rate: float

    genes: ClassVar[int] = 5
    most_branching: ClassVar[float] = 0.7  # see `weak_words`

    @property
    def symbol_bits(self) -> int:
        return self.section_size.bit_length()

    @property
    def sections(self) -> int:
        """With the parity and the checksum, roughly."""
        return self.length // self.symbol_bits

    @property
    def cost(self) -> float:
        """Roughly the points of transform for each bit in an iteration."""
        return BELIEF_COST * _MEAN_DEGREE * 2 * self.section_size / (self.symbol_bits * self.rate)

    def shortened(self) -> "DirectShape":
        """The same shape at a length that is quick to simulate."""
        shape = self
        while shape.length > _QUICK_SAMPLES:
            shape = replace(shape, length=shape.length // 2)
        return shape

    def code(self, genes: Doubles, rate: float, seed: int = 0) -> SparcCode:
        """A code of at least this rate. Genes of 0 give a fair one, and 1 is a large step in each.

        The numbers here are typical of the best codes that long searches found, at rates from 0.47 to 0.88.
        """
        puncturing, twos, fours, hubs, hub_degree = genes
        bits = self.symbol_bits
        sections = math.ceil(rate * self.length / bits - 1e-9)
        spare_sections = self.length / bits - sections - math.ceil(CHECKSUM_BITS / bits)
        checks = spare_sections * (1 + np.clip(0.04 + 0.06 * puncturing, -0.5, _MOST_PUNCTURING))
        # Most sections have degree 2, 3 or 4. A few, the hubs, have many checks.
        shares = {
            2: np.clip(0.1 * bits + 0.55 * (rate - 0.35) + 0.1 * twos, 0, 0.95),
            4: np.clip(0.05 + 0.06 * fours, 0, 0.5),
            int(np.clip(14 + 2 * hub_degree, 6, MAX_DEGREE)): np.clip(0.3 * (1 - rate) + 0.04 * hubs, 0, 0.5),
        }
        shares[3] = max(1 - sum(shares.values()), 0)
        part = OuterPart(
            GROUP * max(int(checks / GROUP), 1),  # rounded down, since on erasures puncturing does harm
            {degree: round(100 * share) for degree, share in shares.items()},
        )
        exact_rate = sections * bits / self.length
        return SparcCode(
            sections, self.section_size, exact_rate, seed, operator="direct", signed=True, outer=part
        )


def direct_shapes(rate: float, most_samples: float, most_columns: int) -> list[DirectShape]:
    """The longest that fit these caps, the quickest first."""
    shapes = []
    for size in _SECTION_SIZES:
        bits = size.bit_length()
        most_sections = most_columns / size / (1 + _MOST_PUNCTURING)
        length = int(min(most_samples, _LONGEST, most_sections * bits)) // 2 * 2  # whole QPSK symbols
        has_room_for_checks = length * (1 - rate) > CHECKSUM_BITS + GROUP * bits
        if has_room_for_checks and length * rate > 8 * CHECKSUM_BITS:
            shapes.append(DirectShape(size, length, rate))
    return shapes
