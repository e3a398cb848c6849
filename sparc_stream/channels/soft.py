"""Channels with continuous outputs: Gaussian noise, and log-likelihood ratios from another receiver.

Samples are real, and the signal has unit power. So `snr` is a linear ratio, and the noise on each real sample
has the variance 1/snr. A *deviation* is the standard deviation of that noise.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from sparc_stream.base.arrays import Array, Doubles, Floats
from sparc_stream.base.checks import real_number
from sparc_stream.channels.base import Channel
from sparc_stream.channels.noise import FrameNoise
from sparc_stream.channels.noise_estimate import estimated_weight, without_outliers
from sparc_stream.errors import InputError

SNR_RANGE = (1e-12, 1e12)

# Nodes and weights for a mean over Rayleigh fading: the trapezoid rule in the logarithm of the power gain.
_LOG_GAIN_STEP = 0.4
_FADES = np.exp(np.arange(-24, 4, _LOG_GAIN_STEP))  # the power gains g
_FADE_WEIGHTS = _LOG_GAIN_STEP * _FADES * np.exp(-_FADES)  # the density of ln g, times the step

# For BPSK, the theory sums over a grid of outputs that reaches 8 deviations to each side of an input.
_STEPS_PER_DEVIATION = 6
_REACH_IN_STEPS = 8 * _STEPS_PER_DEVIATION


class GaussianNoise(Channel):
    """The base class of the channels y = x + N(0, 1/snr).

    A channel whose snr is None cannot be simulated. It serves only a decoder, which estimates the noise.
    """

    name: str
    _adds_gaussian_noise = True

    def __init__(self, snr: float | None = None) -> None:
        self.snr = snr

    @property
    def snr(self) -> float | None:
        """The signal-to-noise ratio, as a linear ratio of powers. It can be set."""
        return self._snr

    @snr.setter
    def snr(self, snr: float | None) -> None:
        self._snr = None if snr is None else real_number("snr", snr, *SNR_RANGE)

    @property
    def snr_db(self) -> float | None:
        """The signal-to-noise ratio in dB. It can be set."""
        return None if self.snr is None else 10 * math.log10(self.snr)

    @snr_db.setter
    def snr_db(self, snr_db: float) -> None:
        self.snr = 10 ** (real_number("snr_db", snr_db, -300, 300) / 10)

    def __str__(self) -> str:
        return self.name if self.snr is None else f"{self.name}:snr={self.snr:.6g}"

    def __repr__(self) -> str:
        return f"{type(self).__name__}(snr={self.snr!r})"

    @property
    def noise_variance(self) -> float:
        """1/snr: the variance of the noise on a codeword of unit power."""
        if self.snr is None:
            raise InputError(f"only a decoder can do without the noise level; try {self.name}:10dB")
        return 1 / self.snr

    def sample(self, x: Floats, rng: np.random.Generator) -> Array:
        return self._add_noise(x, rng.standard_normal(x.shape, np.float32))

    def sample_batch(self, x: Floats, noise: FrameNoise) -> tuple[Floats, Floats | None]:
        return self._add_noise(x, noise.normal(x.shape)), None

    @property
    def _takes_equalised_samples(self) -> bool:
        return type(self) in (Awgn, Rayleigh, Bpsk)  # a user's subclass may have other likelihoods

    def _from_receiver(self, y: Array, variance: Array | None, gain: float) -> tuple[Array, Array | None]:
        if not self._takes_equalised_samples:
            return super()._from_receiver(y, variance, gain)
        erased = np.isnan(y)  # the receiver marks a sample whose value is unknown with NaN
        if variance is None and not self.binary_input:
            # On a real-valued channel, only an infinite variance can mark an erased sample, so every sample
            # needs a variance. With no snr the variances are 0, which makes the decoder estimate the noise.
            variance = np.full(len(y), 1 / self.snr if self.snr else 0)
        if variance is not None:
            variance = np.where(erased, np.inf, variance)
        return np.where(erased, 0, y), variance

    def _add_noise(self, x: Floats, draws: Floats) -> Floats:
        """Turn standard normal draws into the outputs for x, in place."""
        draws *= math.sqrt(self.noise_variance)
        draws += x
        return draws

    def log_likelihood(self, y: Array, x: Array | float) -> Array:
        return -((y - x) ** 2 / self.noise_variance + math.log(2 * math.pi * self.noise_variance)) / 2


class Awgn(GaussianNoise):
    """Additive white Gaussian noise on the real-valued codeword: y = x + N(0, 1/snr).

    Args:
        snr: The signal-to-noise ratio, as a linear ratio of powers; a codeword has unit power. With None
            the channel serves only a decoder, which then estimates the noise in each frame.

    Example:
        >>> channel = Awgn(snr=15)
        >>> round(channel.capacity(), 3), round(channel.snr_db, 1)
        (2.0, 11.8)
    """

    name = "awgn"
    binary_input = False

    def fisher_information(self, mse: ArrayLike) -> Doubles:
        return 1 / (self.noise_variance + np.asarray(mse, float))

    def output_entropy(self, mse: float) -> float:
        return math.log2(2 * math.pi * math.e * (self.noise_variance + mse)) / 2

    def shannon_capacity(self) -> float:
        return self.capacity()


class Rayleigh(Awgn):
    """Rayleigh fading that the receiver knows: each pair of samples, as I and Q, has its own complex gain h.

    The receiver divides h out, which leaves x + N(0, 1/(snr·g)). The power gain g is exponential with mean 1.
    `observe` returns each sample's variance 1/(snr·g), and `decode` needs those as its `noise_variance`.

    Args:
        snr: The mean signal-to-noise ratio, as a linear ratio of powers.

    Example:
        >>> received, variances = Rayleigh(snr=10).observe(np.ones(4), np.random.default_rng(0))
        >>> bool(variances[0] == variances[1] != variances[2])
        True
    """

    name = "rayleigh"
    _fades = True

    def sample(self, x: Floats, rng: np.random.Generator) -> Array:
        outputs, _ = self._observe(x, rng)
        return outputs

    def _observe(self, x: Floats, rng: np.random.Generator) -> tuple[Array, Floats]:
        *frames, length = x.shape or (1,)
        even_length = length + length % 2
        # A frame's draws are its noise, and then the real and imaginary parts of each pair's gain.
        draws = rng.standard_normal((*frames, length + even_length), np.float32)
        noise = draws[..., :length].reshape(x.shape)
        real, imaginary = draws[..., length::2], draws[..., length + 1 :: 2]
        power_gains = (real**2 + imaginary**2) / 2 + np.float32(1e-20)
        pair_variances = np.float32(self.noise_variance) / power_gains
        variances = pair_variances.repeat(2, axis=-1)[..., :length].reshape(x.shape)
        return x + np.sqrt(variances) * noise, variances

    def log_likelihood(self, y: Array, x: Array | float) -> Array:
        """ln P(y | x) when the gain is unknown. The noise is then Student's t with two degrees of freedom."""
        return -1.5 * np.log(2 + (y - x) ** 2 / self.noise_variance) - math.log(self.noise_variance) / 2

    def fisher_information(self, mse: ArrayLike) -> Doubles:
        at_each_fade = 1 / (self.noise_variance / _FADES + np.asarray(mse, float)[..., None])
        return at_each_fade @ _FADE_WEIGHTS

    def output_entropy(self, mse: float) -> float:
        return float(np.log2(2 * math.pi * math.e * (self.noise_variance / _FADES + mse)) @ _FADE_WEIGHTS) / 2


class Bpsk(GaussianNoise):
    """The codeword's signs in white Gaussian noise, decoded from soft decisions: y = ±1 + N(0, 1/snr).

    Args:
        snr: The signal-to-noise ratio, as a linear ratio of powers: 2·Es/N0. With None the channel serves
            only a decoder, which then estimates the noise in each frame.

    Example:
        >>> round(Bpsk(snr=1).capacity(), 3)
        0.486
    """

    name = "bpsk"

    def _output_grid(self) -> tuple[Doubles, float]:
        """Cover only the outputs near ±1, since an even grid cannot resolve weak noise."""
        step = math.sqrt(self.noise_variance) / _STEPS_PER_DEVIATION
        centre = int(1 / step)  # the number of the bin that holds the output +1
        # Bin k runs from k·step to (k + 1)·step, and is represented by its middle.
        positive_bins = np.arange(max(0, centre - _REACH_IN_STEPS), centre + _REACH_IN_STEPS + 1) + 0.5
        return np.concatenate([-positive_bins[::-1], positive_bins]) * step, step

    def soft_bits(self, y: Floats) -> Array:
        y = np.clip(y, -1e6, 1e6)
        if self.snr is not None:
            return np.tanh(y * self.snr)  # tanh(LLR/2), where the LLR is 2·snr·y
        y = without_outliers(y)
        return np.tanh(y * estimated_weight(y))  # the weight is the frame's amplitude over its noise variance


class Llr(Channel):
    """Log-likelihood ratios from another receiver, for decoding only.

    Each value is ln P(y | +1)/P(y | -1) for the sign of one sample of the codeword, so a positive value
    favours +1. A value may be infinite, and 0 is an erasure.

    Example:
        >>> from sparc_stream import GampDecoder, SparcCode, sign_map
        >>> code = SparcCode(sections=4, section_size=16, rate=0.1)
        >>> GampDecoder(code, Llr()).decode(5 * sign_map(code.encode([3, 0, 15, 7]))).symbols
        array([ 3,  0, 15,  7], dtype=int32)
    """

    _gives_llrs = True

    def __str__(self) -> str:
        return "llr"

    def _from_receiver(self, y: Array, variance: Array | None, gain: float) -> tuple[Array, Array | None]:
        y, _ = super()._from_receiver(y, variance, gain)
        if variance is None:
            # The samples were LLRs before the receiver scaled them, so their scale must be restored.
            return y * gain, None
        # The receiver has measured the noise, so the samples are BPSK, and each LLR is 2·y/σ².
        return np.nan_to_num(2 * y.astype(float) / (variance + 1e-30)), None

    def sample(self, x: Floats, rng: np.random.Generator) -> Array:
        raise InputError("llr is for decoding only, and cannot be simulated; try bpsk:3dB")

    def log_likelihood(self, y: Array, x: Array | float) -> Array:
        raise InputError("llr is for decoding only, and theory cannot predict it; try bpsk:3dB")

    def can_output(self, y: Array) -> Array:
        return ~np.isnan(y)

    def describe_outputs(self) -> str:
        return "numbers"

    def soft_bits(self, y: Floats) -> Array:
        return np.tanh(y / 2)
