"""Channels as a user would write them."""

import numpy as np
from scipy.stats import norm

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
