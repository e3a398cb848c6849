"""What a receiver knows about a frame, recorded for a sink that may find that the frame has failed.

The `FrameMeter` in receiving/measuring.py makes the record, and failed_frames.py examines it.

An *item* is one real or complex sample. *Noise* is a linear variance against a signal of unit power, and so
equals 1/SNR. A *mirrored* signal has arrived as its complex conjugate.
"""

import math
from typing import NamedTuple

from sparc_stream.formats.samples import SampleType, type_as_numbers, type_from_numbers

OPENING_VALUES = 4096  # how many of a frame's first real values travel, as received, with its evidence


class FrameEvidence(NamedTuple):
    """The facts about one frame. NaN means not measured.

    The record travels in the frame's meta as a row of floats, so a flag arrives as 1 or 0.
    """

    detected: float = False  # whether the frame was found at all
    # How the frame was sent.
    width: float = 2  # real values in an item
    preamble_length: float = 0  # in items
    has_pilots: float = False
    is_ofdm: float = False  # OFDM makes the samples Gaussian, whatever the codeword
    signs: float = False  # whether only the codeword's signs were sent
    llrs: float = False  # whether the samples are LLRs
    gaussian_noise: float = False  # whether the channel that the user stated adds Gaussian noise
    # What was measured.
    noise: float = math.nan  # 1/SNR
    # The noise of a flat, steady channel that would suit the decoder as well.
    equivalent_noise: float = math.nan
    harmonic_noise: float = math.nan  # the harmonic mean of the samples' noise variances
    damaged: float = False  # whether the frame is much noisier than its preamble
    gain: float = 1  # the magnitude of the channel's gain
    # The change in ln|gain| between this preamble and a neighbouring frame's: the later minus the earlier.
    gain_step: float = 0
    phase_step: float = 0  # the change of phase between the same two preambles, in radians
    mirrored: float = False
    # The degrees of freedom spent on tracking gain and phase, as a share of those available.
    movement: float = 0
    missing: float = 0  # items at the frame's end that did not come
    slip: float = 0  # items by which the next frame came late; negative if it came early
    deepest_fade: float = math.nan  # the power of the frame's weakest stretch, over the preamble's power
    removed_share: float = 0  # the share of the frame that was notched out or erased
    # The type that the samples were stored as, encoded by `type_as_numbers`.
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
