"""Messages and noise that depend only on a seed and a frame's number, so that any frame can be rerun."""

import numpy as np

from sparc_stream.base import splitmix
from sparc_stream.base.arrays import Array, Floats
from sparc_stream.base.splitmix import Stream
from sparc_stream.channels.base import Channel, sign_map
from sparc_stream.channels.noise import FrameNoise
from sparc_stream.codes.code import SparcCode


def random_symbols(code: SparcCode, seed: int, frame_numbers: Array) -> Array:
    """Each frame's message, as int32 of shape (frames, L): a uniformly random symbol for each section."""
    draws = splitmix.halfwords(seed, Stream.MESSAGES, frame_numbers, code.sections)
    return (draws & (code.alphabet - 1)).astype(np.int32)  # the alphabet's size is a power of two, up to 2¹⁶


def transmit_frames(
    channel: Channel, inputs: Array, seed: int, frame_numbers: Array
) -> tuple[Floats, Floats | None]:
    """Send each row of inputs through the channel, with the noise that belongs to that row's frame number.

    Returns the outputs and their noise variances, as `simulate` does.
    """
    return channel.sample_batch(channel.checked_inputs(inputs), FrameNoise(seed, frame_numbers))


def simulate(
    code: SparcCode, channel: Channel, seed: int, frame_numbers: Array
) -> tuple[Array, Floats, Floats | None]:
    """Draw the messages of the numbered frames, encode them, and send them through the channel.

    Returns:
        The symbols sent, as (frames, L); the samples received, as (frames, M); and each sample's noise
        variance. The variances are None unless the channel fades. A fading channel's gains are divided out
        of the samples, and show in the variances.
    """
    symbols = random_symbols(code, seed, frame_numbers)
    inputs = code.encode(symbols)
    if channel.binary_input:
        inputs = sign_map(inputs)  # such a channel carries only the sign of each sample, as ±1
    received, variances = transmit_frames(channel, inputs, seed, frame_numbers)
    return symbols, received, variances
