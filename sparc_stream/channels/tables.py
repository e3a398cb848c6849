"""Entropy and Fisher information from a table of transition probabilities, by the trapezoid rule.

`Channel` uses these tables wherever it has no closed form. `mass[i, k]` is the probability of output bin k
given input i, and `step` is a bin's width (1 for discrete outputs). Entropies are in bits. F(p | E) is the
Fisher information about p in one output, where p and E are as follows.

A codeword sample is z ~ N(p, E), where p ~ N(0, 1 - E) is the decoder's estimate of z, and E is the mean
squared error (MSE) of that estimate. Φ is the normal distribution function, and φ its density.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import entr, ndtr

from sparc_stream.base.arrays import Doubles


def normal_quadrature(points: int, reach: float = 8.0) -> tuple[Doubles, Doubles]:
    """Nodes, evenly spaced over ±`reach`, and weights for a mean over a standard normal variable."""
    nodes = np.linspace(-reach, reach, points)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


_NODES, _WEIGHTS = normal_quadrature(41)
_TINY = 1e-300  # prevents division by zero


def _entropy(mass: Doubles, step: float) -> Doubles:
    """The entropy in bits of each row; a differential entropy if the outputs are continuous."""
    return entr(mass).sum(axis=-1) / math.log(2) + math.log2(step)


@dataclass(frozen=True)
class BinaryInputTable:
    """The table of a channel whose inputs are the signs of z. Row 0 of `mass` is for -1, and row 1 for +1."""

    mass: Doubles
    step: float

    def _output_probabilities(self, u: Doubles) -> Doubles:
        """P(y | p) along a new last axis, for each u = p/√E. The input is +1 with probability Φ(u)."""
        return np.stack([ndtr(-u), ndtr(u)], axis=-1) @ self.mass

    def fisher_information(self, mse: Doubles) -> Doubles:
        # F(p | E) = φ(u)²/E · Σ_y (P(y|+) - P(y|-))² / P(y|p). To average that over p, one factor φ(u) is
        # merged with the density of p. What remains is a mean over u ~ N(0, 1 - E), smooth at every E.
        u = np.sqrt(1 - mse)[..., None] * _NODES
        sensitivity = (1 / (self._output_probabilities(u) + _TINY)) @ (self.mass[1] - self.mass[0]) ** 2
        mean = (np.exp(-(u**2) / 2) * sensitivity) @ _WEIGHTS
        return mean / (2 * math.pi * np.sqrt(np.maximum(mse, _TINY)))

    def output_entropy(self, mse: float) -> float:
        given_input = _entropy(self.mass, self.step)  # H(y | x), for x = -1 and +1
        if mse == 0:
            return float(given_input.mean())
        # H(y | p) is H(y | x) plus I(x; y | p), which is averaged over u = spread·t with t standard normal.
        # The integrand vanishes once either |u| or |t| exceeds 8, so the integral stops at |t| = reach.
        spread = math.sqrt((1 - mse) / mse)
        reach = 8 / max(spread, 1)
        nodes, width = np.linspace(-1, 1, 129, retstep=True)
        u = spread * reach * nodes
        given_estimate = _entropy(self._output_probabilities(u), self.step)
        information = given_estimate - ndtr(-u) * given_input[0] - ndtr(u) * given_input[1]
        density = np.exp(-((reach * nodes) ** 2) / 2) / math.sqrt(2 * math.pi)
        return float(given_input.mean() + information @ density * reach * width)

    def best_information(self) -> float:
        """The mutual information in bits, maximised over the probability of the input +1."""
        plus = np.linspace(0, 1, 2001)
        input_mixes = np.stack([1 - plus, plus], axis=1)
        output_entropy = _entropy(input_mixes @ self.mass, self.step)
        noise_entropy = input_mixes @ _entropy(self.mass, self.step)
        return float(np.max(output_entropy - noise_entropy))


@dataclass(frozen=True)
class RealInputTable:
    """The table of a channel whose input is z itself, on the grid `INPUTS`.

    The grid cannot resolve an E below `LEAST_MSE`, the square of its step, so a smaller E is raised to that.
    """

    INPUTS: ClassVar[Doubles] = np.linspace(-8, 8, 1025)
    LEAST_MSE: ClassVar[float] = float(INPUTS[1] - INPUTS[0]) ** 2

    mass: Doubles
    step: float

    def _smoothed(self, mse: float) -> tuple[Doubles, Doubles, Doubles]:
        """Average the table over z ~ N(p, E), for each p of a grid.

        Returns the grid's quadrature weights, then P(y | p) and ∂P(y | p)/∂p, each as (grid points, outputs).
        """
        mse = max(mse, self.LEAST_MSE)
        nodes, weights = normal_quadrature(257, 5.0)
        distance = self.INPUTS - math.sqrt(1 - mse) * nodes[:, None]
        # kernel[j, i] is the probability of input i given the j-th p. Its derivative by p is
        # kernel·distance/E. The cap on the exponent avoids underflow.
        kernel = np.exp(-np.minimum(distance**2 / (2 * mse), 200))
        kernel /= kernel.sum(axis=1, keepdims=True)
        return weights, kernel @ self.mass, (kernel * distance / mse) @ self.mass

    def fisher_information(self, mse: Doubles) -> Doubles:
        def at(value: float) -> float:
            weights, outputs, slopes = self._smoothed(value)
            return float(weights @ (slopes**2 / (outputs + _TINY)).sum(axis=1))

        distinct, indices = np.unique(np.maximum(mse, self.LEAST_MSE), return_inverse=True)
        return np.array([at(value) for value in distinct])[indices].reshape(mse.shape)

    def output_entropy(self, mse: float) -> float:
        weights, outputs, _ = self._smoothed(mse)
        entropy = float(weights @ _entropy(outputs, self.step))
        if mse < self.LEAST_MSE:
            # Below the grid's resolution, extrapolate along dH/dE = F/2, which is in nats.
            fisher = float(self.fisher_information(np.array(0.0)))
            entropy -= (self.LEAST_MSE - mse) * fisher / (2 * math.log(2))
        return entropy
