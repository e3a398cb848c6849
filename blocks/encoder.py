"""The block that encodes symbols as codewords."""

import numpy as np

from sparc_stream.blocks.support.ports import SIGNS, samples_of, symbols_of
from sparc_stream.codes.code import SparcCode
from sparc_stream.runtime.block import Block, Port
from sparc_stream.runtime.frames import Frames


class Encoder(Block):
    """Encode each message. In: symbols. Out: samples of unit power, or signs for a direct code.

    Args:
        code: The code.

    Example:
        >>> encoder = Encoder(SparcCode(sections=4, section_size=16, rate=0.5))
        >>> encoder.work(Frames([[3, 0, 15, 7]], sequence=[0])).data.shape
        (1, 32)
    """

    def __init__(self, code: SparcCode) -> None:
        self.input = symbols_of(code)
        self.output = Port(SIGNS, code.length) if code.operator == "direct" else samples_of(code)
        self._code = code

    def start(self) -> None:
        self._code.encode(np.zeros(self._code.sections, int))  # draws the matrix and loads the kernel

    def work(self, frames: Frames) -> Frames:
        return frames.with_data(self._code.encode(frames.data))
