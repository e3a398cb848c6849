"""What a receiver knows about a frame, recorded for a sink that may find that the frame has failed."""

import math
from typing import NamedTuple

from sparc_stream.formats.samples import SampleType, type_as_numbers, type_from_numbers

OPENING_VALUES = 4096  # how many of a frame's first values travel with its evidence, as they were received


class FrameEvidence(NamedTuple):
    """It travels in meta as a row of floats, so a flag arrives as 1 or 0. NaN means not measured."""

    detected: float = False  # whether the frame was found at all
    # How the frame was sent.
    width: float = 2
    preamble_length: float = 0  # in items
    has_pilots: float = False
    is_ofdm: float = False  # if so, its samples are Gaussian whatever the codeword
    signs: float = False  # whether only the codeword's signs were sent
    llrs: float = False  # whether its samples are LLRs
    gaussian_noise: float = False  # whether the stated channel adds that
    # What was measured.
    noise: float = math.nan  # 1/SNR
    equivalent_noise: float = math.nan  # that of a flat, steady channel that would do as well
    harmonic_noise: float = math.nan  # the harmonic mean of its samples' noise variances
    damaged: float = False  # whether it is much noisier than its preamble
    gain: float = 1  # in magnitude
    gain_step: float = 0  # from its preamble to a neighbour's, as a natural logarithm
    phase_step: float = 0  # likewise, in radians
    mirrored: float = False
    movement: float = 0  # the share of the pilots that went into following the gain and phase
    missing: float = 0  # items at its end that did not come
    slip: float = 0  # items by which the next frame came late
    deepest_fade: float = math.nan  # the power of its weakest stretch, over that of its preamble
    removed_share: float = 0  # the share of it that was notched out or erased
    # The type that its samples were stored as, by `type_as_numbers`.
    type_letter: float = 0
    type_size: float = 0
    type_width: float = 0
    type_unit: float = 0
    type_is_bits: float = 0

    @property
    def kind(self) -> SampleType:
        return type_from_numbers(
            self.type_letter, self.type_size, self.type_width, self.type_unit, self.type_is_bits
        )


def type_fields(kind: SampleType) -> dict[str, float]:
    """The fields of a `FrameEvidence` that say how its samples were stored."""
    names = [name for name in FrameEvidence._fields if name.startswith("type_")]
    return dict(zip(names, type_as_numbers(kind), strict=True))
