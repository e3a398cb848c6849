"""Messages and noise that depend only on a seed and a frame's number, so that any frame can be rerun."""

import math
import threading
from collections.abc import Iterator
from typing import cast

import numpy as np

from sparc_stream.base import splitmix
from sparc_stream.base.arrays import Array, Floats
from sparc_stream.base.splitmix import Stream
from sparc_stream.channels.base import Channel, sign_map
from sparc_stream.codes.code import SparcCode
from sparc_stream.errors import InputError
from sparc_stream.kernels.uniform import fill_uniform

_BLANK_STATE = {"bit_generator": "SFC64", "has_uint32": 0, "uinteger": 0}
_spare = threading.local()  # a generator to reuse, as making one costs more than a frame of noise


def random_symbols(code: SparcCode, seed: int, numbers: Array) -> Array:
    """The messages of the numbered frames, as (frames, L)."""
    draws = splitmix.halfwords(seed, Stream.MESSAGES, numbers, code.sections)
    return (draws & (code.section_size - 1)).astype(np.int32)


class _FrameDraws:
    """A generator for each numbered frame. It also passes for one generator that draws a row from each."""

    def __init__(self, seed: int, numbers: Array) -> None:
        self._states = splitmix.words(seed, Stream.NOISE, numbers, 4)

    def __iter__(self) -> Iterator[np.random.Generator]:
        if not hasattr(_spare, "rng"):
            _spare.rng = np.random.Generator(np.random.SFC64(0))
        for words in self._states:
            _spare.rng.bit_generator.state = {**_BLANK_STATE, "state": {"state": words}}
            yield _spare.rng

    def standard_normal(self, shape: tuple[int, ...], dtype: type[np.float32]) -> Array:
        draws = np.empty(shape, dtype)
        for row, rng in zip(draws, self, strict=True):
            rng.standard_normal(dtype=dtype, out=row)
        return draws

    def random(self, shape: tuple[int, ...], dtype: type[np.float32]) -> Array:
        size = math.prod(shape[1:])
        draws = np.empty((shape[0], size + size % 2), dtype)
        fill_uniform(self._states[:, 0].copy(), draws)
        return draws[:, :size].reshape(shape)


def transmit_frames(
    channel: Channel, inputs: Array, seed: int, numbers: Array
) -> tuple[Floats, Floats | None]:
    """Send each row through the channel, with noise of its own. The result is that of `Channel.observe`."""
    x, draws = channel.checked_inputs(inputs), _FrameDraws(seed, numbers)
    if channel.sample.__module__.startswith(
        "sparc_stream.channels."
    ):  # ours draw once, so take a whole batch
        return channel._observe(x, cast(np.random.Generator, draws))
    received = np.empty(x.shape, np.float32)
    for row, rng in enumerate(draws):
        outputs = channel.sample(x[row], rng)
        if np.shape(outputs) != x[row].shape:
            raise InputError(f"{channel} must give one output for each input, got shape {np.shape(outputs)}")
        received[row] = outputs
    return received, None


def simulate(
    code: SparcCode, channel: Channel, seed: int, numbers: Array
) -> tuple[Array, Floats, Floats | None]:
    """The numbered frames of a link with this seed: the symbols, the samples received, their variances."""
    symbols = random_symbols(code, seed, numbers)
    codewords = code.encode(symbols)
    return symbols, *transmit_frames(
        channel, sign_map(codewords) if channel.binary_input else codewords, seed, numbers
    )
