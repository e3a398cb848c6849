"""What a receiver knows about a frame, for a sink that may find that the frame has failed."""

import math
from typing import NamedTuple

from sparc_stream.formats.samples import SampleType, type_as_numbers, type_from_numbers

OPENING_VALUES = 4096  # of the frame as it was received, which travel along with its evidence


class FrameEvidence(NamedTuple):
    """It travels in meta as a row of numbers, so a truth is 1 or 0. NaN is for what was not measured."""

    found: float = False
    # How the frame was sent.
    width: float = 2
    head: float = 0  # items of preamble
    tracked: float = False  # whether its waveform has pilots
    spreads: float = False  # whether its samples are Gaussian whatever the codeword, as those of ofdm are
    signs: float = False  # whether the codeword's signs were sent
    llrs: float = False  # whether its samples are LLRs
    gaussian_noise: float = False
    # What was measured.
    noise: float = math.nan  # 1/SNR
    equivalent_noise: float = math.nan  # of a flat, steady channel that would do as well
    harmonic_noise: float = math.nan  # the harmonic mean of its noise variances
    damaged: float = False  # whether it is much noisier than its preamble
    gain: float = 1  # in magnitude
    gain_step: float = 0  # from its preamble to a neighbour's, as a natural logarithm
    phase_step: float = 0  # in radians
    mirrored: float = False
    movement: float = 0  # the share of the pilots that went into following the gain and phase
    missing: float = 0  # items, from its end
    slip: float = 0  # items by which the next frame came late
    fade: float = math.nan  # the power of its weakest stretch, over that of its preamble
    hit: float = 0  # the share of it that was notched out or erased
    # The type that its samples were stored as, by `type_as_numbers`.
    letter: float = 0
    size: float = 0
    stored_width: float = 0
    unit: float = 0
    bits: float = 0

    @property
    def kind(self) -> SampleType:
        return type_from_numbers(self.letter, self.size, self.stored_width, self.unit, self.bits)


def type_fields(kind: SampleType) -> dict[str, float]:
    """Those of an `FrameEvidence` that say how its samples were stored."""
    numbers = type_as_numbers(kind)
    return dict(zip(FrameEvidence._fields[-len(numbers) :], numbers, strict=True))
