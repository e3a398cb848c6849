"""Direct codes as the search of outer_search.py sees them.

A direct code gives each section its own ±1 samples, so it amounts to an LDPC code over GF(2B), where B is the
section size. A *shape* fixes B and the frame's length. A vector of *genes* sets the number of checks and the
sections' degrees. A section's *degree* is the number of checks that it takes part in.
Checks come in *groups* of 16. Cost is in *points*: a Hadamard transform's work for one of its values.
"""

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
_QUICK_SAMPLES = 2**13  # for the search, a frame is halved until it has at most this many samples
_MEAN_DEGREE = 3.2  # a typical value, for estimating the cost
# A code may have more parity sections than its samples have room for, so that some bits are not sent. This is
# the largest excess, as a share of the parity sections that fit.
_MOST_PUNCTURING = 0.3


@dataclass(frozen=True)
class DirectShape:
    """Signed sections with about one sample for each of their bits, under an outer code of one part."""

    section_size: int
    length: int  # the samples in a frame
    rate: float  # the rate that the shape is meant for, in bits per sample

    gene_count: ClassVar[int] = 5
    most_branching: ClassVar[float] = 0.7  # the search penalises a larger `WeakWords.branching`

    @property
    def symbol_bits(self) -> int:
        return self.section_size.bit_length()  # log2(B), and one bit for the sign

    @property
    def sections(self) -> int:
        """Roughly the number of sections in a frame, including those of the parity and the checksum."""
        return self.length // self.symbol_bits

    @property
    def cost(self) -> float:
        """Roughly the decoder's work in one iteration, in transform points for each bit of message."""
        # Each of a section's checks has a message of 2B values, and a section carries symbol_bits·rate bits.
        return BELIEF_COST * _MEAN_DEGREE * 2 * self.section_size / (self.symbol_bits * self.rate)

    def shortened(self) -> "DirectShape":
        """The same shape at a length that is quick to simulate."""
        shape = self
        while shape.length > _QUICK_SAMPLES:
            shape = replace(shape, length=shape.length // 2)
        return shape

    def code(self, genes: Doubles, rate: float, seed: int = 0) -> SparcCode:
        """Build a code of at least this rate.

        Genes that are all 0 give a reasonable code, and a change of 1 in any gene is a large step. The
        constants here are typical of the best codes that long searches found, at rates from 0.47 to 0.88.
        """
        # The genes move the excess of parity sections, the shares of degree 2, degree 4 and hubs, and the
        # hubs' degree.
        puncturing, twos, fours, hubs, hub_degree = genes
        bits = self.symbol_bits
        sections = math.ceil(rate * self.length / bits - 1e-9)  # a rounding error must not add a section
        spare_sections = self.length / bits - sections - math.ceil(CHECKSUM_BITS / bits)
        checks = spare_sections * (1 + np.clip(0.04 + 0.06 * puncturing, -0.5, _MOST_PUNCTURING))
        # Most sections have degree 2, 3 or 4. A few, the hubs, have many checks.
        # `shares` maps each degree to its share of the sections.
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
    """For each section size, the longest shape within these caps. The quickest to decode comes first.

    A shape is left out if it has no room for a group of checks, or if its message is not much longer than
    the checksum.
    """
    shapes = []
    for size in _SECTION_SIZES:
        bits = size.bit_length()
        most_sections = most_columns / size / (1 + _MOST_PUNCTURING)
        length = int(min(most_samples, _LONGEST, most_sections * bits)) // 2 * 2  # whole QPSK symbols
        has_room_for_checks = length * (1 - rate) > CHECKSUM_BITS + GROUP * bits
        if has_room_for_checks and length * rate > 8 * CHECKSUM_BITS:
            shapes.append(DirectShape(size, length, rate))
    return shapes
