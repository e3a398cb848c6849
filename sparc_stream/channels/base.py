"""What every channel is: transition probabilities P(y | x), from which decoding and theory follow."""

import functools
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sparc_stream.base.arrays import Array, Doubles, Floats, real_array, require
from sparc_stream.channels.noise import FrameNoise
from sparc_stream.channels.tables import BinaryInputTable, RealInputTable
from sparc_stream.errors import InputError

Result = TypeVar("Result")

LARGEST_SAMPLE = float(np.finfo(np.float32).max)
OUTPUT_POINTS = 1025


def sign_map(codewords: ArrayLike) -> Floats:
    """Map codewords onto the inputs of a binary channel.

    Args:
        codewords: Real samples, of any shape.

    Returns:
        A float32 array of the same shape, with -1 where a sample is below zero and +1 elsewhere.

    Example:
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
    """A memoryless channel, defined by its transition probabilities P(y | x).

    To add a channel, subclass this and write `sample` and `log_likelihood`. The decoders, the theory and
    the code design then work with it.

    Attributes:
        binary_input: True if the channel takes the codeword's signs, and False if it takes its real values.
        alphabet: The possible outputs, if they are discrete.
        output_range: The interval that holds the outputs, if they are continuous.

    Example:
        >>> class Laplace(Channel):
        ...     def sample(self, x, rng):
        ...         return x + rng.laplace(0, 0.4, x.shape)
        ...
        ...     def log_likelihood(self, y, x):
        ...         return -abs(y - x) / 0.4 - np.log(0.8)
        >>> round(Laplace().capacity(), 2)
        0.82
    """

    binary_input: bool = True
    alphabet: tuple[float, ...] | None = None
    output_range: tuple[float, float] = (-16.0, 16.0)

    # What a receiver needs to know.
    _adds_gaussian_noise = False  # so that an SNR can be measured
    _fades = False  # so that it cannot be decoded without each sample's variance
    _gives_llrs = False

    @abstractmethod
    def sample(self, x: Floats, rng: np.random.Generator) -> Array:
        """Draw the channel's outputs for one frame.

        Args:
            x: The inputs.
            rng: The only source of randomness to use, so that a frame can be simulated again.

        Returns:
            One output for each input.
        """

    @abstractmethod
    def log_likelihood(self, y: Array, x: Array | float) -> Array:
        """The natural logarithm of P(y | x), which is a density if the outputs are continuous.

        Args:
            y: Outputs.
            x: Inputs, which broadcast against the outputs.

        Returns:
            An array of the broadcast shape.
        """

    def sample_batch(self, x: Floats, noise: FrameNoise) -> tuple[Floats, Floats | None]:
        """Draw the outputs for a batch of frames. This calls `sample` for each; override it to go faster.

        Args:
            x: The inputs, with a row for each frame.
            noise: Each frame's own random numbers, from `normal(shape)`, `uniform(shape)` or `generators()`.

        Returns:
            The outputs, and each one's noise variance if the channel fades, or else None.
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
        """Send samples through the channel.

        Args:
            inputs: An array of any shape: ±1 for a binary-input channel, and otherwise codewords.
            rng: A NumPy random generator.

        Returns:
            The outputs, as float32 of the same shape.
        """
        return self.observe(inputs, rng)[0]

    def observe(self, inputs: ArrayLike, rng: np.random.Generator) -> tuple[Floats, Floats | None]:
        """Send samples through the channel, and report the fading that the receiver knows about.

        Args:
            inputs: As for `transmit`.
            rng: A NumPy random generator.

        Returns:
            The outputs, and each one's noise variance if the channel fades, or else None.
        """
        if not isinstance(rng, np.random.Generator):
            raise InputError(f"rng must be a NumPy Generator such as np.random.default_rng(1), got {rng!r}")
        outputs, variances = self._observe(self.checked_inputs(inputs), rng)
        return np.asarray(outputs, np.float32), variances

    def _observe(self, x: Floats, rng: np.random.Generator) -> tuple[Array, Floats | None]:
        return self.sample(x, rng), None

    def checked_inputs(self, inputs: ArrayLike) -> Floats:
        """Raise `InputError` unless the channel can take these inputs.

        Args:
            inputs: As for `transmit`.

        Returns:
            The inputs as float32.
        """
        name = f"the input of {self}"
        x = real_array(name, inputs)
        if self.binary_input:
            require(name, x, (x == 1) | (x == -1), "-1 or +1", "pass the codewords through sign_map first")
        else:
            require(name, x, np.abs(x) <= LARGEST_SAMPLE, "finite")
        return x.astype(np.float32, copy=False)

    def can_output(self, y: Array) -> Array:
        """Test received values against the channel's possible outputs.

        Args:
            y: The values.

        Returns:
            True for each one that the channel can put out.
        """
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
        """The soft decisions E[x | y] = tanh(LLR/2): all that a decoder needs of a binary-input channel.

        Args:
            y: Outputs of the channel, for equally likely inputs ±1.

        Returns:
            A value from -1 to 1 for each.
        """
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            llr = self.log_likelihood(y, 1.0) - self.log_likelihood(y, -1.0)
        return np.tanh(np.nan_to_num(llr) / 2)  # an output that neither input explains says nothing

    def capacity(self) -> float:
        """The mutual information for the inputs that these codes make: equally likely ±1, or Gaussian.

        Returns:
            Bits per channel use. This is Shannon's capacity on AWGN and on symmetric binary-input channels.
        """
        return max(0.0, self.output_entropy(1.0) - self.output_entropy(0.0))

    def shannon_capacity(self) -> float:
        """The mutual information with the best mix of ±1. For a real-valued input it equals `capacity`.

        Returns:
            Bits per channel use.
        """
        return (
            law.best_information()
            if isinstance(law := self._table_for_theory, BinaryInputTable)
            else self.capacity()
        )

    def fisher_information(self, mse: ArrayLike) -> Doubles:
        """What one output says about the mean p of a codeword sample that is distributed as N(p, E).

        This is the paper's F(p | E), averaged over p ~ N(0, 1 - E). On AWGN it is 1/(σ² + E).

        Args:
            mse: The values of E, from 0 to 1.

        Returns:
            The Fisher information for each.
        """
        return self._table_for_theory.fisher_information(np.asarray(mse, float))

    def output_entropy(self, mse: float) -> float:
        """The entropy H(y | p) of an output, for a codeword sample that is N(p, E) with p ~ N(0, 1 - E).

        Args:
            mse: E, from 0 to 1.

        Returns:
            Bits per channel use.
        """
        return self._table_for_theory.output_entropy(mse)

    def _output_grid(self) -> tuple[Doubles, float]:
        """The outputs that theory sums over, and the width that each stands for."""
        if self.alphabet is not None:
            return np.array(self.alphabet, float), 1.0
        outputs, step = _even_outputs(*map(float, self.output_range))
        return outputs.copy(), step  # a user's `log_likelihood` may write into it

    @property
    def _takes_equalised_samples(self) -> bool:
        """Whether `_from_receiver` would change nothing, as long as no sample is erased."""
        return False

    def _from_receiver(self, y: Array, variance: Array | None, gain: float) -> tuple[Array, Array | None]:
        """A receiver's samples as this channel's outputs, and their variances if a decoder can use them.

        The samples have been divided by `gain`. NaN marks one that is erased.
        """
        y = np.where(np.isnan(y), 0, y)  # which says nothing of a sign
        if self.alphabet is None:
            return y, None
        letters = np.sort(self.alphabet)
        return letters[np.searchsorted((letters[1:] + letters[:-1]) / 2, y, side="right")], None

    def _probe(self) -> Array:
        """Enough of its transition probabilities to tell it from another channel."""
        y = self._output_grid()[0]
        x = np.array([-1.0, 1.0] if self.binary_input else [-3, -1, 0, 0.3, 1, 3])
        with np.errstate(all="ignore"):
            return np.append(
                self.log_likelihood(y[None, :: 1 if self.alphabet else 3], x[:, None]), y[[0, -1]]
            )

    def _identity(self) -> Hashable:
        """The key of what is derived from a channel, which may change and need not be hashable."""
        plain = [(name, value) for name, value in vars(self).items() if isinstance(value, int | float | str)]
        return type(self), self.binary_input, self._probe().tobytes(), tuple(plain)

    @property
    def _table_for_theory(self) -> BinaryInputTable | RealInputTable:
        return derived(self, Channel._tabulated)

    def _tabulated(self) -> BinaryInputTable | RealInputTable:
        y, step = self._output_grid()
        with np.errstate(divide="ignore"):
            x = np.array([-1.0, 1.0]) if self.binary_input else RealInputTable.INPUTS
            mass = np.exp(self.log_likelihood(y[None, :], x[:, None])) * step
        totals = mass.sum(axis=1)
        if not np.allclose(totals, 1, atol=0.02):
            worst = np.argmax(np.nan_to_num(np.abs(totals - 1), nan=np.inf))
            raise InputError(
                f"P(y | x) of {self} sums to {totals[worst]:.4g} for the input {x[worst]:g}, not to 1; "
                "check log_likelihood, and that alphabet or output_range covers the outputs"
            )
        return (BinaryInputTable if self.binary_input else RealInputTable)(mass / totals[:, None], step)


@functools.lru_cache(8)
def _even_outputs(lowest: float, highest: float) -> tuple[Doubles, float]:
    outputs, step = np.linspace(lowest, highest, OUTPUT_POINTS, retstep=True)
    return outputs, float(step)


def derived(channel: Channel, derive: Callable[..., Result], *arguments: Hashable) -> Result:
    """`derive(channel, *arguments)`, kept for as long as the channel stays the same."""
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
