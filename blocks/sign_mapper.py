"""The block that turns codewords into the inputs of a binary channel."""

from sparc_stream.blocks.support.ports import SAMPLES, SIGNS, without_variance
from sparc_stream.channels.base import sign_map
from sparc_stream.runtime.block import Block, Port
from sparc_stream.runtime.frames import Frames


class SignMapper(Block):
    """Replace each sample by its sign, for a binary-input channel. In: samples. Out: signs.

    Example:
        >>> SignMapper().work(Frames([[-0.3, 2.0]], sequence=[0])).data
        array([[-1.,  1.]], dtype=float32)
    """

    input = Port(SAMPLES)

    def output_for(self, incoming: Port) -> Port:
        return Port(SIGNS, incoming.length)

    def work(self, frames: Frames) -> Frames:
        return without_variance(frames).with_data(sign_map(frames.data))
