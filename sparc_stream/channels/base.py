"""What every channel is: a law P(y | x), from which decoding and theory follow."""

import functools
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sparc_stream.base.arrays import Array, Doubles, Floats, real_array, require
from sparc_stream.channels.laws import BinaryLaw, RealLaw
from sparc_stream.channels.noise import FrameNoise
from sparc_stream.errors import InputError

Result = TypeVar("Result")

LARGEST_SAMPLE = float(np.finfo(np.float32).max)
OUTPUT_POINTS = 1025


def sign_map(codewords: ArrayLike) -> Floats:
    """Map samples onto the inputs of a binary channel: -1 below zero, +1 from zero up.

    >>> sign_map([-0.3, 0.0, 2.0])
    array([-1.,  1.,  1.], dtype=float32)
    """
    samples = real_array("codewords", codewords)
    require("codewords", samples, ~np.isnan(samples), "numbers")
    return signs_of(samples >= 0)


def signs_of(plus: Array) -> Floats:
    """+1 for True and -1 for False."""
    return (plus.view(np.int8) * 2 - 1).astype(np.float32)


class Channel(ABC):
    """A memoryless channel. To add one, give its law: `sample` and `log_likelihood`.

    Set `binary_input` to False if it takes the real-valued codeword and not its signs. Set `alphabet`
    if its outputs are discrete; otherwise theory integrates over `output_range`.
    """

    binary_input: bool = True
    alphabet: tuple[float, ...] | None = None
    output_range: tuple[float, float] = (-16.0, 16.0)

    @abstractmethod
    def sample(self, x: Floats, rng: np.random.Generator) -> Array:
        """Draw one output for each input."""

    @abstractmethod
    def log_likelihood(self, y: Array, x: Array | float) -> Array:
        """ln P(y | x), broadcast over both; a density if the outputs are continuous."""

    def sample_batch(self, x: Floats, noise: FrameNoise) -> tuple[Floats, Floats | None]:
        """Draw the outputs of a row of inputs for each frame, and their noise variances if the channel fades.

        This calls `sample` for each frame. Override it if a whole batch can be drawn faster.
        """
        received, variances = np.empty(x.shape, np.float32), []
        for row, rng in enumerate(noise.generators()):
            outputs, variance = self._observe(x[row], rng)
            if np.shape(outputs) != x[row].shape:
                raise InputError(f"{self} must give one output for each input, got shape {np.shape(outputs)}")
            received[row] = outputs
            variances += [] if variance is None else [variance]
        return received, np.array(variances) if variances else None

    def __init_subclass__(cls) -> None:
        if "sample" in vars(cls) and "sample_batch" not in vars(cls):  # an inherited shortcut would bypass it
            cls.sample_batch = Channel.sample_batch  # type: ignore[method-assign]

    def __str__(self) -> str:
        return type(self).__name__

    def __repr__(self) -> str:
        public = [f"{name}={value!r}" for name, value in vars(self).items() if not name.startswith("_")]
        return f"{type(self).__name__}({', '.join(public)})"

    def transmit(self, inputs: ArrayLike, rng: np.random.Generator) -> Floats:
        """Send inputs of any shape through the channel."""
        return self.observe(inputs, rng)[0]

    def observe(self, inputs: ArrayLike, rng: np.random.Generator) -> tuple[Floats, Floats | None]:
        """Like `transmit`, but also returns each output's noise variance: None unless the channel fades."""
        if not isinstance(rng, np.random.Generator):
            raise InputError(f"rng must be a NumPy Generator such as np.random.default_rng(1), got {rng!r}")
        outputs, variances = self._observe(self.checked_inputs(inputs), rng)
        return np.asarray(outputs, np.float32), variances

    def _observe(self, x: Floats, rng: np.random.Generator) -> tuple[Array, Floats | None]:
        return self.sample(x, rng), None

    def checked_inputs(self, inputs: ArrayLike) -> Floats:
        """The inputs as float32, if the channel takes them."""
        name = f"the input of {self}"
        x = real_array(name, inputs)
        if self.binary_input:
            require(name, x, (x == 1) | (x == -1), "-1 or +1", "pass the codewords through sign_map first")
        else:
            require(name, x, np.abs(x) <= LARGEST_SAMPLE, "finite")
        return x.astype(np.float32, copy=False)

    def can_output(self, y: Array) -> Array:
        """Whether each value is one that the channel can put out."""
        if self.alphabet is None:
            return np.abs(y) <= LARGEST_SAMPLE
        return functools.reduce(operator.or_, (self._is(y, letter) for letter in self.alphabet))

    @staticmethod
    def _is(y: Array, letter: float) -> Array:
        """Samples travel as float32, so a letter also counts once rounded to that."""
        rounded = float(np.float32(letter))
        return y == letter if rounded == letter else (y == letter) | (y == rounded)

    def describe_outputs(self) -> str:
        """The rule that `can_output` applies, in words."""
        return "finite" if self.alphabet is None else "one of " + ", ".join(f"{y:g}" for y in self.alphabet)

    def soft_bits(self, y: Floats) -> Array:
        """E[x | y] for equally likely inputs ±1: all that a decoder needs from a binary-input channel."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            llr = self.log_likelihood(y, 1.0) - self.log_likelihood(y, -1.0)
        return np.tanh(np.nan_to_num(llr) / 2)  # an output that neither input explains says nothing

    def capacity(self) -> float:
        """Bits per use, for the inputs that these codes make: equally likely ±1, or Gaussian.

        That is Shannon's capacity for symmetric binary-input channels and for AWGN.
        """
        return max(0.0, self.output_entropy(1.0) - self.output_entropy(0.0))

    def shannon_capacity(self) -> float:
        """Bits per use with the best mix of ±1. For a real-valued input, the same as `capacity`."""
        return law.best_information() if isinstance(law := self._law, BinaryLaw) else self.capacity()

    def fisher_information(self, mse: ArrayLike) -> Doubles:
        """The mean over p ~ N(0, 1 - E) of the paper's F(p | E), for each E in `mse`."""
        return self._law.fisher_information(np.asarray(mse, float))

    def output_entropy(self, mse: float) -> float:
        """H(y | p) in bits, for a codeword sample that is N(p, mse) and p ~ N(0, 1 - mse)."""
        return self._law.output_entropy(mse)

    def _output_grid(self) -> tuple[Doubles, float]:
        """The outputs that theory sums over, and the width that each stands for."""
        if self.alphabet is not None:
            return np.array(self.alphabet, float), 1.0
        y, step = np.linspace(*self.output_range, OUTPUT_POINTS, retstep=True)
        return y, float(step)

    def _probe(self) -> Array:
        """Enough of the law's values to tell it from another's."""
        y = self._output_grid()[0]
        x = np.array([-1.0, 1.0] if self.binary_input else [-3, -1, 0, 0.3, 1, 3])
        with np.errstate(all="ignore"):
            return np.append(
                self.log_likelihood(y[None, :: 1 if self.alphabet else 3], x[:, None]), y[[0, -1]]
            )

    def _identity(self) -> Hashable:
        """The key of what is derived from a law. So a channel may change, and need not be hashable."""
        plain = [(name, value) for name, value in vars(self).items() if isinstance(value, int | float | str)]
        return type(self), self.binary_input, self._probe().tobytes(), tuple(plain)

    @property
    def _law(self) -> BinaryLaw | RealLaw:
        return derived(self, Channel._tabulated)

    def _tabulated(self) -> BinaryLaw | RealLaw:
        y, step = self._output_grid()
        with np.errstate(divide="ignore"):
            x = np.array([-1.0, 1.0]) if self.binary_input else RealLaw.INPUTS
            mass = np.exp(self.log_likelihood(y[None, :], x[:, None])) * step
        totals = mass.sum(axis=1)
        if not np.allclose(totals, 1, atol=0.02):
            worst = np.argmax(np.nan_to_num(np.abs(totals - 1), nan=np.inf))
            raise InputError(
                f"the law of {self} sums to {totals[worst]:.4g} for the input {x[worst]:g}, not to 1; "
                "check log_likelihood, and that alphabet or output_range covers the outputs"
            )
        return (BinaryLaw if self.binary_input else RealLaw)(mass / totals[:, None], step)


def derived(channel: Channel, derive: Callable[..., Result], *arguments: Hashable) -> Result:
    """`derive(channel, *arguments)`, kept for as long as the channel's law stays the same."""
    place = _kept(channel._identity(), derive, arguments)
    if not place:
        place.append(derive(channel, *arguments))
    return place[0]


@functools.lru_cache(32)
def _kept(*_key: Hashable) -> list[Any]:
    return []


def valid_channel(channel: object) -> Channel:
    """Return `channel` if it is one."""
    if not isinstance(channel, Channel):
        raise InputError(f"channel must be a Channel, such as parse_channel('bec:0.1'), got {channel!r}")
    return channel
