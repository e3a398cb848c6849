"""Messages and noise that depend only on a seed and a frame's number, so that any frame can be rerun."""

import numpy as np

from sparc_stream.base import splitmix
from sparc_stream.base.arrays import Array, Floats
from sparc_stream.base.splitmix import Stream
from sparc_stream.channels.base import Channel, sign_map
from sparc_stream.channels.noise import FrameNoise
from sparc_stream.codes.code import SparcCode


def random_symbols(code: SparcCode, seed: int, numbers: Array) -> Array:
    """The messages of the numbered frames, as (frames, L)."""
    draws = splitmix.halfwords(seed, Stream.MESSAGES, numbers, code.sections)
    return (draws & (code.alphabet - 1)).astype(np.int32)


def transmit_frames(
    channel: Channel, inputs: Array, seed: int, numbers: Array
) -> tuple[Floats, Floats | None]:
    """Send each row through the channel, with noise of its own. The result is that of `Channel.observe`."""
    return channel.sample_batch(channel.checked_inputs(inputs), FrameNoise(seed, numbers))


def simulate(
    code: SparcCode, channel: Channel, seed: int, numbers: Array
) -> tuple[Array, Floats, Floats | None]:
    """Make the numbered frames of a link with this seed.

    Returns:
        The symbols sent, the samples received, and their noise variances if the channel fades, or else None.
    """
    symbols = random_symbols(code, seed, numbers)
    inputs = code.encode(symbols)
    if channel.binary_input:
        inputs = sign_map(inputs)
    received, variances = transmit_frames(channel, inputs, seed, numbers)
    return symbols, received, variances
