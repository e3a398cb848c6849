"""The block that turns posteriors into decided symbols."""

import numpy as np

from sparc_stream.blocks.support.ports import POSTERIORS, SYMBOLS
from sparc_stream.errors import InputError
from sparc_stream.runtime.block import Block, Port
from sparc_stream.runtime.frames import Frames


class HardDecision(Block):
    """Choose the likeliest symbol of each section. In: posteriors. Out: symbols.

    Example:
        >>> HardDecision().work(Frames([[[0.1, 0.9], [0.7, 0.3]]], sequence=[0])).data
        array([[1, 0]], dtype=int32)
    """

    input = Port(POSTERIORS)

    def output_for(self, incoming: Port) -> Port:
        sections = None  # unless the incoming port states both of its sizes
        if incoming.length and incoming.alphabet:
            sections = incoming.length // incoming.alphabet
        return Port(SYMBOLS, sections, incoming.alphabet)

    def work(self, frames: Frames) -> Frames:
        if frames.data.ndim != 3:
            raise InputError(f"posteriors must have shape (frames, L, B), got {frames.data.shape}")
        return frames.with_data(frames.data.argmax(axis=2).astype(np.int32))
