"""One section in Gaussian noise, as a function of its signal-to-noise ratio λ = log2(B)/Σ².

The true entry's logit is λ + √λ·z and the others' are √λ·z, all z independent and standard normal.
Adding a Gumbel variable to each turns the softmax into a maximum. With F the distribution function of
√λ·z + Gumbel, and f its density, the section's MMSE and entropy are then single integrals:

    T = ∫ f(u - λ)·(1 - F(u)^(B-1)) du        S = ∫ F(u - λ)·(1 - F(u)^(B-1)) du
"""

import functools
import math

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.typing import ArrayLike
from scipy.special import log_ndtr

from sparc_stream.base.arrays import Doubles

_WIDEST = 16.0  # √λ beyond which errors come one rival at a time, and fall as exp(-λ/4)/√λ
_ROOTS = np.linspace(0, _WIDEST, 8193)


def _integrals(size: int, snr: float) -> tuple[float, float]:
    """T and S, by the trapezoid rule."""
    deviation = math.sqrt(snr)
    step = 0.5
    u = np.arange(-9 * deviation - 6, snr / 2 + 9 * deviation + 35, step)
    # The noise's nodes are `fine` times closer than u's, so that each mean over them is a convolution.
    fine = math.ceil(1.5 * step / deviation)
    reach = math.ceil((9 + deviation / 2) * deviation * fine / step)
    noise = np.exp(-((np.arange(-reach, reach + 1) * step / fine / deviation) ** 2) / 2)
    noise /= noise.sum()
    padded = u[0] + np.arange(-reach, (len(u) - 1) * fine + reach + 1) * step / fine
    rival, truth = np.exp(np.minimum(-padded, 6)), np.exp(np.minimum(snr - padded, 6))

    def mean(values: Doubles) -> Doubles:
        return np.convolve(values, noise, "valid")[::fine]

    beaten = -np.expm1((size - 1) * np.log1p(-np.minimum(mean(-np.expm1(-rival)), 1 - 1e-16)))
    return step * float(mean(truth * np.exp(-truth)) @ beaten), step * float(mean(np.exp(-truth)) @ beaten)


@functools.cache
def _log_mmse(size: int) -> Doubles:
    def exact(roots: Doubles) -> Doubles:
        return np.log([_integrals(size, max(root, 0.01) ** 2)[0] for root in roots])

    return Chebyshev.interpolate(exact, 47, [0, _WIDEST])(_ROOTS)


def mmse(size: int, snr: ArrayLike) -> Doubles:
    """The paper's T: the mean squared error of the posterior mean."""
    root = np.sqrt(snr)
    far = np.maximum(root, _WIDEST)
    return np.exp(np.interp(root, _ROOTS, _log_mmse(size)) - (far**2 - _WIDEST**2) / 4) * _WIDEST / far


def entropy(size: int, snr: float) -> float:
    """The paper's S_u: the entropy of the posterior, from 0 to 1."""
    return 0.0 if snr > _WIDEST**2 else _integrals(size, max(snr, 1e-5))[1] / math.log(size)


def error_rate(size: int, snr: ArrayLike) -> Doubles:
    """The chance that a wrong entry has the largest logit: the mean of 1 - Φ(z + √λ)^(B-1)."""
    root = np.sqrt(np.minimum(snr, 1e4))[..., None]
    nodes, step = np.linspace(-9, 9, 91, retstep=True)
    z = nodes - root / 2  # where errors come from when they are rare
    wrong = -np.expm1((size - 1) * log_ndtr(z + root))
    return np.sum(np.exp(-(z**2) / 2) * wrong, axis=-1) * step / math.sqrt(2 * math.pi)
