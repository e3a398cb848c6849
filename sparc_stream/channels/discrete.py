"""Binary-input channels with a few possible outputs: a general table, and the BEC, BSC and Z channel.

The inputs are ±1. Each possible output is called a *letter*.
"""

from abc import abstractmethod
from collections.abc import Mapping

import numpy as np

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.base.checks import real_number
from sparc_stream.channels.base import Channel, is_letter, signs_of
from sparc_stream.channels.noise import FrameNoise
from sparc_stream.errors import InputError


class DiscreteChannel(Channel):
    """A binary-input channel with a few possible outputs.

    Args:
        law: The transition probabilities: for each output y, the pair P(y | -1), P(y | +1).

    Example:
        >>> flips_and_erasures = DiscreteChannel({-1: (0.85, 0.05), 0: (0.1, 0.1), 1: (0.05, 0.85)})
        >>> round(flips_and_erasures.capacity(), 3)
        0.621
    """

    alphabet: tuple[float, ...]

    def __init__(self, law: Mapping[float, tuple[float, float]]) -> None:
        if not isinstance(law, Mapping) or not law or any(np.shape(pair) != (2,) for pair in law.values()):
            raise InputError(
                f"the transition probabilities map each output y to the pair "
                f"P(y | -1), P(y | +1), got {law!r}"
            )
        self.alphabet = tuple(real_number("an output", y) for y in law)
        # A row for each letter, with a column for the input -1 and one for +1.
        self._probabilities = np.array(
            [[real_number("a probability", p, 0, 1) for p in pair] for pair in law.values()]
        )
        for x, total in zip((-1, 1), self._probabilities.sum(axis=0), strict=True):
            if abs(total - 1) > 1e-6:
                raise InputError(f"the probabilities given {x:+} must sum to 1, got {total:g}")
        self._letters = np.array(self.alphabet, np.float32)
        # The cumulative probabilities. A uniform draw that reaches k of these thresholds picks letter k.
        self._thresholds = np.cumsum(self._probabilities, axis=0)[:-1].astype(np.float32)

    def sample(self, x: Floats, rng: np.random.Generator) -> Array:
        return self._outputs_for(x, rng.random(x.shape, np.float32))

    def sample_batch(self, x: Floats, noise: FrameNoise) -> tuple[Floats, Floats | None]:
        return self._outputs_for(x, noise.uniform(x.shape)), None

    def __repr__(self) -> str:
        law = dict(zip(self.alphabet, map(tuple, self._probabilities.tolist()), strict=True))
        return f"{type(self).__name__}({law})"

    def _outputs_for(self, x: Floats, draws: Floats) -> Array:
        """The output for each input. `draws` has one uniform number from 0 to 1 for each input."""
        is_plus = x > 0
        letter_numbers = np.zeros(x.shape, np.min_scalar_type(len(self._letters)))
        for given_minus, given_plus in self._thresholds:
            reached = (is_plus & (draws >= given_plus)) | (~is_plus & (draws >= given_minus))
            letter_numbers += reached.astype(np.uint8)
        return self._letters.take(letter_numbers)

    def _look_up(self, y: Array, values: Array) -> Array:
        """Replace each output by its letter's entry in `values`, or by 0 if it is not a letter."""
        found = np.zeros(np.shape(y), values.dtype)
        for letter, value in zip(self.alphabet, values, strict=True):
            if value != 0:
                found += is_letter(y, letter) * value  # a product with the mask is faster than indexing
        return found

    def log_likelihood(self, y: Array, x: Array | float) -> Array:
        minus, plus = (self._look_up(y, column) for column in self._probabilities.T)
        with np.errstate(divide="ignore"):
            return np.log(np.where(np.greater(x, 0), plus, minus))

    def soft_bits(self, y: Floats) -> Array:
        minus, plus = self._probabilities.T
        soft_bit_of_letter = (plus - minus) / np.maximum(plus + minus, 1e-300)
        return self._look_up(y, soft_bit_of_letter.astype(np.float32))


class _OneParameter(DiscreteChannel):
    """The base of the BEC, the BSC and the Z channel, which are each defined by one probability ε.

    Each subclass overrides `_outputs_for` and `soft_bits` with closed forms, which are faster than the table.
    """

    name: str

    def __init__(self, epsilon: float) -> None:
        self.epsilon = epsilon

    @property
    def epsilon(self) -> float:
        return self._epsilon

    @epsilon.setter
    def epsilon(self, epsilon: float) -> None:
        self._epsilon = real_number(f"the probability of {self.name}", epsilon, 0, 1)
        super().__init__(self.table(self._epsilon))  # rebuilds the tables for the new ε

    @staticmethod
    @abstractmethod
    def table(e: float) -> dict[float, tuple[float, float]]:
        """The transition probabilities for ε = e, as `DiscreteChannel` takes them."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}(epsilon={self.epsilon!r})"

    def __str__(self) -> str:
        return f"{self.name}:{self.epsilon:.6g}"


class Bec(_OneParameter):
    """The binary erasure channel (BEC), whose capacity is 1 - ε bits per channel use.

    Args:
        epsilon: The probability that an input is erased, and so received as 0.

    Example:
        >>> round(Bec(0.1).capacity(), 3)
        0.9
    """

    name = "bec"

    @staticmethod
    def table(e: float) -> dict[float, tuple[float, float]]:
        return {-1: (1 - e, 0), 0: (e, e), 1: (0, 1 - e)}

    def _outputs_for(self, x: Floats, draws: Floats) -> Array:
        survives = draws >= self.epsilon
        return x * survives  # a product with the mask is faster than `np.where`

    def soft_bits(self, y: Floats) -> Array:
        return y


class Bsc(_OneParameter):
    """The binary symmetric channel (BSC), whose capacity is 1 - H₂(ε) bits per channel use.

    Args:
        epsilon: The probability that an input changes sign.

    Example:
        >>> round(Bsc(0.1).capacity(), 3)
        0.531
    """

    name = "bsc"

    @staticmethod
    def table(e: float) -> dict[float, tuple[float, float]]:
        return {-1: (1 - e, e), 1: (e, 1 - e)}

    def _outputs_for(self, x: Floats, draws: Floats) -> Array:
        keeps_sign = draws >= self.epsilon
        return signs_of((x > 0) == keeps_sign)

    def soft_bits(self, y: Floats) -> Array:
        return y * (1 - 2 * self.epsilon)


class ZChannel(_OneParameter):
    """The Z channel, on which +1 always arrives intact.

    Args:
        epsilon: The probability that -1 is received as +1.

    Example:
        >>> round(ZChannel(0.1).capacity(), 3)
        0.758
    """

    name = "z"

    @staticmethod
    def table(e: float) -> dict[float, tuple[float, float]]:
        return {-1: (1 - e, 0), 1: (e, 1)}

    def _outputs_for(self, x: Floats, draws: Floats) -> Array:
        return signs_of((x > 0) | (draws < self.epsilon))

    def soft_bits(self, y: Floats) -> Array:
        # An output of -1 is certain. An output of +1 may be a flipped -1, so its soft bit is below 1.
        return y.clip(-1.0, (1 - self.epsilon) / (1 + self.epsilon))
