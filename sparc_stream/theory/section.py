"""The errors of one section in Gaussian noise, which are one half of state evolution (evolution.py).

A section sends one of its B columns. The decoder sees it in noise of variance Σ²/log2(B), so its linear
signal-to-noise ratio is λ = log2(B)/Σ². The decoder's posterior is the softmax of the columns' logits.

The true column's logit is λ + √λ·z and the others' are √λ·z, all z independent and standard normal.
Adding a Gumbel variable to each turns the softmax into a maximum. With F the distribution function of
√λ·z + Gumbel, and f its density, the section's MMSE and entropy are then single integrals:

    T = ∫ f(u - λ)·(1 - F(u)^(B-1)) du        S = ∫ F(u - λ)·(1 - F(u)^(B-1)) du

A signed section has q = 2B symbols, λ = log2(q)/Σ², and for each column the two logits ±l. The same
integrals hold with ln(2·cosh l) as a column's logit, plus a term for the true column's wrong sign.

The functions here call B `size` and λ `snr`. A *rival* is any column but the true one.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.typing import ArrayLike
from scipy.special import expit, log_ndtr, ndtr

from sparc_stream.base.arrays import Doubles
from sparc_stream.codes.parameters import alphabet_size

# The largest √λ that is tabulated. Beyond it, an error involves only one rival, so the MMSE falls as
# exp(-λ/4)/√λ.
_LARGEST_ROOT = 16.0
_ROOTS = np.linspace(0, _LARGEST_ROOT, 8193)  # the values of √λ at which the MMSE is tabulated
_CHEBYSHEV_DEGREE = 47  # the table is filled from a polynomial in √λ of this degree

_STEP = 0.5  # the trapezoid rule's step in u
_DEVIATIONS = 9  # a normal variable is integrated over this many standard deviations to each side
_GUMBEL_TAIL = 35  # a Gumbel variable is integrated up to this value; its tail falls as exp(-u)
_LARGEST_EXPONENT = 6  # for a larger x, exp(-exp(x)) is as good as 0
_BELOW_ONE = 1 - 1e-16  # the cap on a probability p, which keeps ln(1 - p) finite


class _Integrals(NamedTuple):
    mmse: float  # T
    entropy: float  # S, in nats


def _highest_u(snr: float) -> float:
    """The upper limit of the integrals over u."""
    return snr / 2 + _DEVIATIONS * math.sqrt(snr) + _GUMBEL_TAIL


def _gumbel_exponent(excess: Doubles) -> Doubles:
    """Return h = exp(excess), where excess is a logit minus u.

    That logit plus a Gumbel variable is below u with probability exp(-h), and has the density h·exp(-h) at u.
    """
    return np.exp(np.minimum(excess, _LARGEST_EXPONENT))


def _any_rival_above(one_above: Doubles, size: int) -> Doubles:
    """Return 1 - F^(B-1), given `one_above` = 1 - F. No precision is lost when 1 - F is small."""
    return -np.expm1((size - 1) * np.log1p(-np.minimum(one_above, _BELOW_ONE)))


def _unsigned_integrals(size: int, snr: float) -> _Integrals:
    deviation = math.sqrt(snr)
    # A Gumbel variable is as good as never below -6, which sets the lower limit.
    u = np.arange(-_DEVIATIONS * deviation - 6, _highest_u(snr), _STEP)
    # The noise √λ·z is sampled on a grid `fine` times denser than that of u, and for `reach` nodes to each
    # side of 0. A mean over the noise is then a convolution, decimated by `fine`. The dense grid has at
    # least 1.5 nodes for each standard deviation of the noise.
    fine = math.ceil(1.5 * _STEP / deviation)
    reach = math.ceil((_DEVIATIONS + deviation / 2) * deviation * fine / _STEP)
    noise_weights = np.exp(-((np.arange(-reach, reach + 1) * _STEP / fine / deviation) ** 2) / 2)
    noise_weights /= noise_weights.sum()
    fine_u = u[0] + np.arange(-reach, (len(u) - 1) * fine + reach + 1) * _STEP / fine

    def mean_over_noise(values: Doubles) -> Doubles:
        return np.convolve(values, noise_weights, "valid")[::fine]

    rival = _gumbel_exponent(-fine_u)
    truth = _gumbel_exponent(snr - fine_u)
    beaten = _any_rival_above(mean_over_noise(-np.expm1(-rival)), size)
    true_density = mean_over_noise(truth * np.exp(-truth))
    true_below = mean_over_noise(np.exp(-truth))
    return _Integrals(mmse=_STEP * float(true_density @ beaten), entropy=_STEP * float(true_below @ beaten))


class _SignedColumns(NamedTuple):
    """The terms of the signed integrals that do not depend on B. The arrays are on a grid of u."""

    rival_above: Doubles  # 1 - F of a rival column
    true_below: Doubles  # F of the true column
    true_density: Doubles  # f of the true column
    wrong_sign_density: Doubles  # the part of `true_density` that comes from the wrong sign
    sign_entropy: float  # the entropy of the true column's sign, in nats


@functools.lru_cache(64)
def _signed_columns(snr: float) -> _SignedColumns:
    deviation = math.sqrt(snr)
    # u runs along axis 0 and z along axis 1, so a product with `noise_weights` is a mean over z. The step in
    # z moves a logit by 0.6 at most.
    u = np.arange(-5, _highest_u(snr), _STEP)[:, None]
    z = np.arange(-_DEVIATIONS - deviation, _DEVIATIONS + deviation / 2, min(0.5, 0.6 / deviation))
    noise_weights = np.exp(-(z**2) / 2)
    noise_weights /= noise_weights.sum()
    rival_logit = deviation * z
    true_logit = snr + deviation * z
    rival = _gumbel_exponent(np.logaddexp(rival_logit, -rival_logit) - u)
    truth = _gumbel_exponent(np.logaddexp(true_logit, -true_logit) - u)
    below = np.exp(-truth)
    density = truth * below
    return _SignedColumns(
        rival_above=-np.expm1(-rival) @ noise_weights,
        true_below=below @ noise_weights,
        true_density=density @ noise_weights,
        # Given the true column's logit l, the wrong sign has the posterior 1/(1 + exp(2·l)).
        wrong_sign_density=density @ (noise_weights * expit(-2 * true_logit)),
        sign_entropy=float(np.logaddexp(0, -2 * true_logit) @ noise_weights),
    )


def _signed_integrals(size: int, snr: float) -> _Integrals:
    columns = _signed_columns(snr)
    beaten = _any_rival_above(columns.rival_above, size)
    wrong_column = columns.true_density @ beaten
    wrong_sign = columns.wrong_sign_density @ (1 - beaten)
    return _Integrals(
        mmse=_STEP * float(wrong_column + 2 * wrong_sign),  # a wrong sign has twice the squared error
        entropy=_STEP * float(columns.true_below @ beaten) + columns.sign_entropy,
    )


def _integrals(size: int, snr: float, signed: bool) -> _Integrals:
    return _signed_integrals(size, snr) if signed else _unsigned_integrals(size, snr)


@functools.cache
def _log_mmse_table(size: int, signed: bool) -> Doubles:
    """ln T at each of `_ROOTS`."""

    def exact(roots: Doubles) -> Doubles:
        # √λ is kept above 0, because the integrals divide by it.
        return np.log([_integrals(size, max(root, 0.01) ** 2, signed).mmse for root in roots])

    return Chebyshev.interpolate(exact, _CHEBYSHEV_DEGREE, [0, _LARGEST_ROOT])(_ROOTS)


def mmse(size: int, snr: ArrayLike, signed: bool = False) -> Doubles:
    """The paper's T: the mean squared error of the posterior mean, summed over the section's columns.

    The section that was sent has an energy of 1, so T lies from 0 to 1. The result has the shape of `snr`.
    """
    root = np.sqrt(snr)
    log_mmse = np.interp(root, _ROOTS, _log_mmse_table(size, signed))
    # Beyond the table, continue from its last value as exp(-λ/4)/√λ.
    far_root = np.maximum(root, _LARGEST_ROOT)
    return np.exp(log_mmse - (far_root**2 - _LARGEST_ROOT**2) / 4) * _LARGEST_ROOT / far_root


def entropy(size: int, snr: float, signed: bool = False) -> float:
    """The paper's S_u: the entropy of the posterior, as a share from 0 to 1 of the section's bits."""
    if snr > _LARGEST_ROOT**2:
        return 0.0
    return _integrals(size, max(snr, 1e-5), signed).entropy / math.log(alphabet_size(size, signed))


def error_rate(size: int, snr: ArrayLike, signed: bool = False) -> Doubles:
    """The chance that a wrong symbol has the largest logit: the mean over z of 1 - Φ(z + √λ)^(B-1).

    Φ is the normal distribution function. With signs, the true logit must exceed each rival's magnitude, so
    2Φ - 1 takes the place of Φ. The result has the shape of `snr`.
    """
    root = np.sqrt(np.minimum(snr, 1e4))[..., None]
    points = 361 if signed else 91  # signs put a kink in the integrand
    nodes, step = np.linspace(-_DEVIATIONS, _DEVIATIONS, points, retstep=True)
    z = nodes - root / 2  # rare errors come from noise near -√λ/2, so the grid is centred there
    if signed:
        log_beats_one_rival = np.log1p(-np.minimum(2 * ndtr(-z - root), _BELOW_ONE))
    else:
        log_beats_one_rival = log_ndtr(z + root)
    wrong = -np.expm1((size - 1) * log_beats_one_rival)
    return np.sum(np.exp(-(z**2) / 2) * wrong, axis=-1) * step / math.sqrt(2 * math.pi)
