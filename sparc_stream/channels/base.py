"""The base class of channels: transition probabilities P(y | x), from which decoding and theory follow.

A subclass draws outputs and gives their likelihood. From the likelihood, `Channel` derives the soft bits for
the decoders, and the capacity and Fisher information for the theory, which it sums over a table (tables.py).
The underscored hooks are for the radio receiver and for sweep files.

The input x is a real sample of a codeword of unit power, or that sample's sign. A *letter* is one of the
possible outputs of a channel whose outputs are discrete.
"""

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
OUTPUT_POINTS = 1025  # the size of the grid on which the theory sums over continuous outputs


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


def is_letter(y: Array, letter: float) -> Array:
    """Compare outputs with a letter. Samples travel as float32, so the letter also matches once rounded."""
    rounded = float(np.float32(letter))
    if rounded == letter:
        return y == letter
    return (y == letter) | (y == rounded)


def signs_of(plus: Array) -> Floats:
    """Convert a boolean array to float32, with +1 for True and -1 for False."""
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

    # The built-in channels set these flags for the decoders and the radio receiver.
    _adds_gaussian_noise = False  # if so, the receiver can measure an SNR
    _fades = False  # if so, decoding needs each sample's noise variance
    _gives_llrs = False  # if so, the outputs are LLRs from another receiver, and their scale matters

    @abstractmethod
    def sample(self, x: Floats, rng: np.random.Generator) -> Array:
        """Draw the channel's outputs for one frame.

        Args:
            x: The frame's inputs: ±1 for a binary-input channel, and otherwise samples of unit mean power.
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
        """Draw the outputs for a batch of frames.

        By default this calls `sample` for each frame. Override it if a whole batch can be drawn faster.

        Args:
            x: The inputs, with a row for each frame.
            noise: Each frame's own random numbers, from `normal(shape)`, `uniform(shape)` or `generators()`.

        Returns:
            The outputs and their noise variances, both in the shape of `x`. The variances are None unless
            the channel fades.
        """
        received = np.empty(x.shape, np.float32)
        variances = []
        for row, rng in enumerate(noise.generators()):
            outputs, variance = self._observe(x[row], rng)
            if np.shape(outputs) != x[row].shape:
                raise InputError(f"{self} must give one output for each input, got shape {np.shape(outputs)}")
            received[row] = outputs
            if variance is not None:
                variances.append(variance)
        if not variances:
            return received, None
        return received, np.array(variances)

    def __init_subclass__(cls) -> None:
        # A parent's fast `sample_batch` never calls `sample`, so it would ignore this subclass's `sample`.
        if "sample" in vars(cls) and "sample_batch" not in vars(cls):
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
        outputs, _ = self.observe(inputs, rng)
        return outputs

    def observe(self, inputs: ArrayLike, rng: np.random.Generator) -> tuple[Floats, Floats | None]:
        """Send samples through the channel, and report the fading that the receiver knows about.

        Args:
            inputs: As for `transmit`.
            rng: A NumPy random generator.

        Returns:
            The outputs and their noise variances, both in the shape of the inputs. The variances are against
            a signal of unit power, and are None unless the channel fades.
        """
        if not isinstance(rng, np.random.Generator):
            raise InputError(f"rng must be a NumPy Generator such as np.random.default_rng(1), got {rng!r}")
        outputs, variances = self._observe(self.checked_inputs(inputs), rng)
        return np.asarray(outputs, np.float32), variances

    def _observe(self, x: Floats, rng: np.random.Generator) -> tuple[Array, Floats | None]:
        """`observe` without its checks. A fading channel overrides this to report its variances."""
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
            A boolean array, which is True for each value that the channel can put out.
        """
        if self.alphabet is None:
            return np.abs(y) <= LARGEST_SAMPLE
        return functools.reduce(operator.or_, (is_letter(y, letter) for letter in self.alphabet))

    def describe_outputs(self) -> str:
        """The rule that `can_output` applies, in words."""
        if self.alphabet is None:
            return "finite"
        return "one of " + ", ".join(f"{y:g}" for y in self.alphabet)

    def soft_bits(self, y: Floats) -> Array:
        """The soft decisions E[x | y] = tanh(LLR/2): all that a decoder needs of a binary-input channel.

        Args:
            y: Outputs of the channel, for equally likely inputs ±1.

        Returns:
            A value from -1 to 1 for each output. A positive value favours the input +1.
        """
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            llr = self.log_likelihood(y, 1.0) - self.log_likelihood(y, -1.0)
        return np.tanh(np.nan_to_num(llr) / 2)  # an output that neither input explains says nothing

    def capacity(self) -> float:
        """The mutual information for the inputs that these codes make: equally likely ±1, or Gaussian.

        Returns:
            Bits per channel use. This is Shannon's capacity on AWGN and on symmetric binary-input channels.
        """
        # I(x; y) = H(y) - H(y | x). With an MSE of 1 nothing is known of the input, and with 0 all is.
        return max(0.0, self.output_entropy(1.0) - self.output_entropy(0.0))

    def shannon_capacity(self) -> float:
        """The mutual information, maximised over the probability of the input +1.

        For a channel with a real-valued input, this equals `capacity`.

        Returns:
            Bits per channel use.
        """
        table = self._table_for_theory
        if isinstance(table, BinaryInputTable):
            return table.best_information()
        return self.capacity()

    def fisher_information(self, mse: ArrayLike) -> Doubles:
        """What one output says about the mean p of a codeword sample that is distributed as N(p, E).

        Here p is the decoder's estimate of the sample, and E is the mean squared error of that estimate.
        The result is F(p | E) of arXiv:1701.03590, averaged over p ~ N(0, 1 - E). On AWGN it is 1/(σ² + E).

        Args:
            mse: The values of E, from 0 to 1.

        Returns:
            The Fisher information for each value of E.
        """
        return self._table_for_theory.fisher_information(np.asarray(mse, float))

    def output_entropy(self, mse: float) -> float:
        """The entropy H(y | p) of an output, for a codeword sample that is N(p, E) with p ~ N(0, 1 - E).

        Args:
            mse: E, the mean squared error of the decoder's estimate p, from 0 to 1.

        Returns:
            Bits per channel use.
        """
        return self._table_for_theory.output_entropy(mse)

    def _output_grid(self) -> tuple[Doubles, float]:
        """The outputs that the theory sums over, and the width of each one's bin, which is 1 for letters."""
        if self.alphabet is not None:
            return np.array(self.alphabet, float), 1.0
        outputs, step = _even_outputs(*map(float, self.output_range))
        return outputs.copy(), step  # a user's `log_likelihood` may write into the array

    @property
    def _takes_equalised_samples(self) -> bool:
        """Whether the radio receiver may skip `_from_receiver` for a frame with no erased samples."""
        return False

    def _from_receiver(self, y: Array, variance: Array | None, gain: float) -> tuple[Array, Array | None]:
        """Convert a radio receiver's samples into outputs of this channel.

        Args:
            y: One frame's equalised samples. NaN marks an erased sample, whose value is unknown.
            variance: Each sample's noise variance against a unit signal, if the receiver has measured it.
            gain: What the receiver has divided the samples by.

        Returns:
            The outputs, and their noise variances if this channel's decoder can use them.
        """
        y = np.where(np.isnan(y), 0, y)  # 0 favours neither sign
        if self.alphabet is None:
            return y, None
        # Slice each sample to the nearest letter.
        letters = np.sort(self.alphabet)
        boundaries = (letters[1:] + letters[:-1]) / 2
        return letters[np.searchsorted(boundaries, y, side="right")], None

    def _likelihood_probe(self) -> Array:
        """Enough log-likelihoods to tell this channel from another, followed by the ends of its output grid.

        Sweep files store a checksum of these values, so the choice of points must not change.
        """
        grid, _ = self._output_grid()
        outputs = grid if self.alphabet else grid[::3]
        inputs = np.array([-1.0, 1.0] if self.binary_input else [-3, -1, 0, 0.3, 1, 3])
        with np.errstate(all="ignore"):
            return np.append(self.log_likelihood(outputs[None, :], inputs[:, None]), grid[[0, -1]])

    def _cache_key(self) -> Hashable:
        """A key for the channel's present settings. The channel itself is mutable, and may be unhashable."""
        settings = [
            (name, value) for name, value in vars(self).items() if isinstance(value, int | float | str)
        ]
        return type(self), self.binary_input, self._likelihood_probe().tobytes(), tuple(settings)

    @property
    def _table_for_theory(self) -> BinaryInputTable | RealInputTable:
        return derived(self, Channel._tabulate)

    def _tabulate(self) -> BinaryInputTable | RealInputTable:
        """Tabulate P(y | x). Each input's probabilities must sum to within 2% of 1, and are then rescaled."""
        y, step = self._output_grid()
        x = np.array([-1.0, 1.0]) if self.binary_input else RealInputTable.INPUTS
        with np.errstate(divide="ignore"):
            mass = np.exp(self.log_likelihood(y[None, :], x[:, None])) * step
        totals = mass.sum(axis=1)
        if not np.allclose(totals, 1, atol=0.02):
            worst = np.argmax(np.nan_to_num(np.abs(totals - 1), nan=np.inf))
            raise InputError(
                f"P(y | x) of {self} sums to {totals[worst]:.4g} for the input {x[worst]:g}, not to 1; "
                "check log_likelihood, and that alphabet or output_range covers the outputs"
            )
        normalised = mass / totals[:, None]
        if self.binary_input:
            return BinaryInputTable(normalised, step)
        return RealInputTable(normalised, step)


@functools.lru_cache(8)
def _even_outputs(lowest: float, highest: float) -> tuple[Doubles, float]:
    outputs, step = np.linspace(lowest, highest, OUTPUT_POINTS, retstep=True)
    return outputs, float(step)


def derived(channel: Channel, derive: Callable[..., Result], *arguments: Hashable) -> Result:
    """Return `derive(channel, *arguments)`, from a cache for as long as the channel does not change."""
    slot = _cache_slot(channel._cache_key(), derive, arguments)
    if not slot:
        slot.append(derive(channel, *arguments))
    return slot[0]


@functools.lru_cache(32)
def _cache_slot(*_key: Hashable) -> list[Any]:
    """Return the list that holds the result for this key, which is empty until `derived` fills it.

    `lru_cache` returns the same list for the same key, and drops the lists that go unused.
    """
    return []


def valid_channel(channel: object) -> Channel:
    """Return `channel` if it is a `Channel`, and otherwise raise `InputError`."""
    if not isinstance(channel, Channel):
        raise InputError(f"channel must be a Channel, such as parse_channel('bec:0.1'), got {channel!r}")
    return channel
