"""Messages and noise that depend only on a seed and a frame's number, so that any frame can be rerun."""

import math
import threading
from collections.abc import Iterator
from typing import cast

import numpy as np
from scipy.special import bdtrc

from sparc_stream import splitmix
from sparc_stream.arrays import Array, Floats
from sparc_stream.channels.base import Channel, sign_map
from sparc_stream.codes.code import SparcCode
from sparc_stream.errors import InputError
from sparc_stream.kernels.uniform import fill_uniform
from sparc_stream.splitmix import Stream

PATTERN_PERIOD = 256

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


class Pattern:
    """Works out which message of a repeating pattern each decided frame was meant to be."""

    def __init__(self, code: SparcCode, seed: int) -> None:
        self.skipped = 0  # frames that never arrived, modulo the period
        self._code, self._seed = code, seed
        self._openings = splitmix.halfwords(
            seed, Stream.MESSAGES, np.arange(PATTERN_PERIOD), min(code.sections, 4096)
        )
        self._openings &= code.section_size - 1
        self._next: int | None = None
        # The agreement that chance reaches once in a million frames, or else all of it.
        looked_at = self._openings.shape[1]
        unlikely = bdtrc(np.arange(looked_at), looked_at, 1 / code.section_size) < 1e-6 / PATTERN_PERIOD
        self._convincing = int(np.argmax(unlikely)) + 1 if unlikely.any() else looked_at

    def sent(self, decided: Array) -> Array:
        """The next message, unless the frame clearly resembles another; so junk cannot choose its own."""
        opening, number = decided[: self._openings.shape[1]], self._next
        if number is None or np.count_nonzero(self._openings[number] == opening) < self._convincing:
            agreements = np.count_nonzero(self._openings == opening, axis=1)
            if agreements.max() >= self._convincing:
                number = int(agreements.argmax())
                self.skipped += 0 if self._next is None else (number - self._next) % PATTERN_PERIOD
        self._next = None if number is None else (number + 1) % PATTERN_PERIOD
        return random_symbols(self._code, self._seed, np.array([number or 0]))[0]
