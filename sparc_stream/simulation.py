"""Messages and noise that depend only on a seed and a frame's number, so that any frame can be rerun."""

import numpy as np

from sparc_stream import splitmix
from sparc_stream.arrays import Array, Floats
from sparc_stream.channels.base import Channel, sign_map
from sparc_stream.codes.code import SparcCode
from sparc_stream.errors import InputError
from sparc_stream.splitmix import Stream


def random_symbols(code: SparcCode, seed: int, numbers: Array) -> Array:
    """The messages of the numbered frames, as (frames, L)."""
    draws = splitmix.halfwords(seed, Stream.MESSAGES, numbers, code.sections)
    return (draws & (code.section_size - 1)).astype(np.int32)


def transmit_frames(channel: Channel, inputs: Array, seed: int, numbers: Array) -> Floats:
    """Send each row through the channel, with noise of its own."""
    x = channel.checked_inputs(inputs)
    received = np.empty(x.shape, np.float32)
    bits = np.random.SFC64(0)
    rng, state = np.random.Generator(bits), bits.state
    for row, words in enumerate(splitmix.words(seed, Stream.NOISE, numbers, 4)):
        bits.state = {**state, "state": {"state": words}}  # type: ignore[typeddict-item]
        outputs = channel.sample(x[row], rng)
        if np.shape(outputs) != x[row].shape:
            raise InputError(f"{channel} must give one output for each input, got shape {np.shape(outputs)}")
        received[row] = outputs
    return received


def simulate(code: SparcCode, channel: Channel, seed: int, numbers: Array) -> tuple[Array, Floats]:
    """The symbols sent and the samples received in the numbered frames, just as in a link with this seed."""
    symbols = random_symbols(code, seed, numbers)
    codewords = code.encode(symbols)
    return symbols, transmit_frames(
        channel, sign_map(codewords) if channel.binary_input else codewords, seed, numbers
    )
