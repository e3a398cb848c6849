"""Channels as a user would write them."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import cauchy, norm

from sparc_stream import Channel


class Laplace(Channel):
    """Signs in Laplace noise."""

    def sample(self, x, rng):
        return x + rng.laplace(0, 0.4, x.shape)

    def log_likelihood(self, y, x):
        return -np.abs(y - x) / 0.4 - np.log(0.8)


class PlainAwgn(Channel):
    """AWGN at snr 15, known only by its law."""

    binary_input = False

    def sample(self, x, rng):
        return rng.normal(x, 15**-0.5)

    def log_likelihood(self, y, x):
        return norm.logpdf(y, x, 15**-0.5)


class TwoBitReceiver(Channel):
    """The real-valued codeword in noise, quantised to four levels."""

    binary_input = False
    alphabet = (0, 1, 2, 3)
    edges = np.array([-np.inf, -1, 0, 1, np.inf])

    def sample(self, x, rng):
        return np.digitize(rng.normal(x, 0.2), self.edges) - 1

    def log_likelihood(self, y, x):
        level = np.asarray(y, int)
        return np.log(norm.cdf(self.edges[level + 1], x, 0.2) - norm.cdf(self.edges[level], x, 0.2))


class Limiter(Channel):
    """Noise on the real-valued codeword, then a limiter, and then erasures, which come out as 0."""

    binary_input = False
    limit = 1.3
    deviation = 0.2
    erased = 0.05  # the share of samples

    def sample(self, x, rng):
        y = rng.normal(x, self.deviation).clip(-self.limit, self.limit)
        return np.where(rng.random(x.shape) < self.erased, 0, y)

    def log_likelihood(self, y, x):
        at_limit = norm.logsf(self.limit, np.sign(y) * x, self.deviation)
        heard = np.where(abs(y) >= np.float32(self.limit), at_limit, norm.logpdf(y, x, self.deviation))
        return np.where(y == 0, np.log(self.erased), heard + np.log1p(-self.erased))


class FaintAwgn(PlainAwgn):
    """Its outputs are far smaller than its `output_range` says."""

    def sample(self, x, rng):
        return super().sample(x, rng) / 1000

    def log_likelihood(self, y, x):
        return super().log_likelihood(1000 * y, x) + np.log(1000)


class Rectifier(Channel):
    """Each output has two likely inputs, and the noise has heavy tails."""

    binary_input = False

    def sample(self, x, rng):
        return abs(x) + 0.1 * rng.standard_cauchy(x.shape)

    def log_likelihood(self, y, x):
        return cauchy.logpdf(y, abs(x), 0.1)


@dataclass
class AdjustableLaplace(Channel):
    """A mutable, unhashable channel, whose one setting is inside a list."""

    scales: list

    def sample(self, x, rng):
        return x + rng.laplace(0, self.scales[0], x.shape)

    def log_likelihood(self, y, x):
        return -abs(y - x) / self.scales[0] - np.log(2 * self.scales[0])
