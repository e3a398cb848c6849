"""The frames that carry `DATA` in the code `SMALL`: their sizes, their LLRs, and a block that loses some."""

import numpy as np

from sparc_stream import Block, blocks
from sparc_stream.decoders.soft_bits import bits_of
from sparc_stream.radio.waveforms.plain import Plain
from tests.support.helpers import SMALL, generated
from tests.support.small_link import DATA

CAPACITY = 52  # bytes of data in a frame, so that DATA takes 20 frames
REPAIR_CAPACITY = 42  # the same, if there are repair frames
REPAIR_DATA_FRAMES = 25  # that DATA then takes
FRAME_SAMPLES = Plain(SMALL, 1).length


def llrs_of_bits(bits, size=3.0):
    """+size for each 1, and -size for each 0."""
    return np.where(bits, size, -size)


def frame_bits(symbols):
    """A row of bits for each frame."""
    return bits_of(symbols, SMALL.symbol_bits).reshape(len(symbols), -1)


def soft_frames(data=DATA, **options):
    """The LLRs of each frame that a `ByteSource` with these options sends."""
    symbols = generated(blocks.ByteSource(SMALL, data, **options)).data
    return llrs_of_bits(frame_bits(symbols))


class Lose(Block):
    """Drop the frames for whose numbers `is_lost` is true."""

    def __init__(self, is_lost):
        self.is_lost = is_lost

    def work(self, frames):
        return frames[np.array([not self.is_lost(number) for number in frames.sequence.tolist()])]
