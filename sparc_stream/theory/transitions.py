"""The thresholds, which are the rates at which decoding stops working, and the potential that explains them.

A code has a *phase transition* if its errors jump as its rate rises. R_GAMP is the rate at which the errors
of GAMP jump, and R_pot is that rate for an optimal decoder. `FixedPoints` finds both for an uncoupled code. A
coupled code's threshold is found by bisection, with a run of state evolution (evolution.py) at each rate.

Rates are in bits per channel use. A mean squared error (MSE) is relative to the signal's power.

The *potential* is a function of the MSE whose stationary points are the fixed points of state evolution. The
*error floor* is the fixed point that is reached from the right answer.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sparc_stream.base.arrays import Doubles, real_array, require
from sparc_stream.base.checks import positive_number, true_or_false
from sparc_stream.channels.base import Channel, valid_channel
from sparc_stream.codes.coupling import Coupling, as_coupling
from sparc_stream.codes.parameters import bits_per_symbol, valid_section_size
from sparc_stream.theory import section
from sparc_stream.theory.evolution import Ensemble, fisher

_LEAST_RESOLVED_MSE = 1e-13  # the table of Fisher information ends just below this
_LEAST_RATE = 1e-100  # a threshold below this is a rounding error, on a channel with no capacity
_DECODED_MSE = 1e-4  # any MSE below this counts as decoded


@dataclass(frozen=True)
class Thresholds:
    """The rates that `thresholds` returns, in bits per channel use.

    A threshold is None if there is no phase transition, so that the errors rise smoothly with the rate.

    Example:
        >>> from sparc_stream import Bec
        >>> found = thresholds(Bec(0.1), 64)
        >>> found.r_gamp < found.r_pot < found.capacity
        True
    """

    capacity: float
    """The channel's capacity with equally likely signs on a binary input, or else with a Gaussian input."""

    shannon_capacity: float
    """The capacity with the best mix of signs. It differs from `capacity` only on an asymmetric channel."""

    r_gamp: float | None
    """The highest rate at which GAMP decodes an uncoupled code."""

    r_pot: float | None
    """The highest rate at which an optimal decoder succeeds. Long coupled codes approach it."""

    r_gamp_limit: float
    """The limit of `r_gamp` as the section size grows: F(1)/(2·ln 2), where F is the Fisher information."""

    r_coupled: float | None = None
    """The highest rate at which GAMP decodes with the coupling that was given, or None if none was given."""


def potential(
    channel: Channel, section_size: int, rate: float, mse: ArrayLike, *, signed: bool = False
) -> Doubles:
    """The paper's potential F_u, whose stationary points are the fixed points of state evolution.

    As a function of the mean squared error (MSE) E, it is::

        F_u(E) = H(E)/R - E/(2·ln(2)·Σ²) - S_u(Σ),  with 1/Σ² = F(E)/R

    H is `Channel.output_entropy`, and F is `Channel.fisher_information`. S_u is the entropy of a section's
    posterior, as a share of the section's bits. GAMP stops at the local minimum with the largest MSE, and an
    optimal decoder finds the global minimum.

    Args:
        channel: The channel.
        section_size: B, the number of columns in a section.
        rate: R, in bits per channel use.
        mse: The values of E, from 0 to 1, at which to evaluate the potential.
        signed: Whether the sections are signed.

    Returns:
        The potential at each value, in an array with the shape of `mse`.

    Example:
        >>> from sparc_stream import Bec
        >>> decoded, undecoded = potential(Bec(0.1), 64, 0.6, [1e-6, 0.5])
        >>> bool(decoded < undecoded)
        True
    """
    size = valid_section_size(section_size)
    rate = positive_number("rate", rate)
    errors = real_array("mse", mse)
    require("mse", np.atleast_1d(errors), np.atleast_1d((errors >= 0) & (errors <= 1)), "from 0 to 1")
    signed = true_or_false("signed", signed)

    def at(error: float) -> float:
        precision = float(valid_channel(channel).fisher_information(error)) / rate  # 1/Σ²
        energy = channel.output_entropy(error) / rate - error * precision / (2 * math.log(2))
        return energy - section.entropy(size, bits_per_symbol(size, signed) * precision, signed)

    return np.vectorize(at, otypes=[float])(errors.astype(float))


def bisect_highest(works: Callable[[float], bool], low: float, high: float, precision: float) -> float:
    """Bisect for the largest value for which `works` is true, to a relative precision.

    Neither end is tested, and `low` is returned if no value above it works.
    """
    while high - low > precision * high:
        middle = (low + high) / 2
        if works(middle):
            low = middle
        else:
            high = middle
    return low


class _Turns(NamedTuple):
    """The indices at which the curve of fixed points changes direction."""

    gamp: int  # the rate's local minimum
    floor: int  # the rate's local maximum; the fixed points after it are error floors


class FixedPoints:
    """Every fixed point of uncoupled state evolution, at every rate.

    A section's signal-to-noise ratio λ determines its MSE. There is exactly one rate at which that MSE leads
    back to the same λ, so the fixed points form a curve of the rate against λ.

    As λ grows, the rate at first falls. If the rate then turns and rises, its minimum is R_GAMP: at any
    higher rate, the falling branch has a fixed point with a large MSE, where GAMP gets stuck. After a second
    turn the rate falls again, along the branch of error floors. A curve with no turns has no phase
    transition. `size` is the section size B.
    """

    def __init__(self, channel: Channel, size: int, signed: bool = False) -> None:
        self._channel = channel
        self._size = size
        self._signed = signed
        snr = np.geomspace(0.02, 200, 2000)  # the linear values of λ at which the curve is sampled
        self._mse = section.mmse(size, snr, signed)
        # At a fixed point λ = log2(q)·F(MSE)/R, for q symbols and the Fisher information F. Solve for R.
        self._rate = bits_per_symbol(size, signed) * fisher(channel, self._mse) / snr
        self._turns = self._find_turns()

    def _find_turns(self) -> _Turns | None:
        is_resolved = self._mse[1:] > _LEAST_RESOLVED_MSE
        rising = np.flatnonzero((np.diff(self._rate) > 0) & is_resolved)
        if len(rising) > 0 and self._rate[rising[0]] > _LEAST_RATE:
            return _Turns(gamp=rising[0], floor=rising[-1] + 1)
        return None

    @property
    def r_gamp(self) -> float | None:
        return None if self._turns is None else float(self._rate[self._turns.gamp])

    @property
    def decoded_mse(self) -> float:
        """An MSE below which decoding has got through the phase transition, or 0 if there is none."""
        if self._turns is None:
            return 0.0
        return max(float(self._mse[self._turns.floor]), _DECODED_MSE)

    def r_pot(self) -> float | None:
        """The highest rate at which the potential is lower at the error floor than where GAMP gets stuck."""
        if self._turns is None:
            return None
        poor_branch = slice(self._turns.gamp, None, -1)  # reversed, so that its rates rise
        ensemble = Ensemble(self._channel, self._size, signed=self._signed)

        def floor_is_lower(rate: float) -> bool:
            stuck = np.interp(rate, self._rate[poor_branch], self._mse[poor_branch])
            floor = ensemble.limit(rate, start=0.0).mse
            at_floor, at_stuck = potential(
                self._channel, self._size, rate, [floor, stuck], signed=self._signed
            )
            return bool(at_floor < at_stuck)

        lowest = float(self._rate[self._turns.gamp])
        # R_pot cannot exceed the floor branch's highest rate, nor the capacity, to which 1% is added.
        ceiling = float(min(self._rate[self._turns.floor], 1.01 * self._channel.capacity()))
        return bisect_highest(floor_is_lower, lowest, ceiling, precision=1e-5)


def thresholds(
    channel: Channel, section_size: int, coupling: Coupling | str | None = None, *, signed: bool = False
) -> Thresholds:
    """Predict the highest rates that very long codes with equal powers can carry on a channel.

    Args:
        channel: The channel.
        section_size: B, the number of columns in a section.
        coupling: A spatial coupling, or its text. If it is given, the result has its threshold, `r_coupled`.
        signed: Whether the sections are signed.

    Returns:
        The capacity and the thresholds, in bits per channel use.

    Example:
        >>> from sparc_stream import Bec
        >>> round(thresholds(Bec(0.1), 4).r_gamp, 2)
        0.55
    """
    coupling = as_coupling(coupling)
    points = FixedPoints(
        valid_channel(channel), valid_section_size(section_size), true_or_false("signed", signed)
    )
    r_pot = points.r_pot()
    r_coupled = None
    if coupling and r_pot:
        ensemble = Ensemble(channel, section_size, coupling, signed=signed)
        r_coupled = bisect_highest(
            lambda rate: ensemble.reaches(rate, points.decoded_mse),
            low=0.0,
            high=1.02 * r_pot,  # just above the rate that long coupled codes approach
            precision=5e-4,
        )
    return Thresholds(
        capacity=channel.capacity(),
        shannon_capacity=channel.shannon_capacity(),
        r_gamp=points.r_gamp,
        r_pot=r_pot,
        r_gamp_limit=float(channel.fisher_information(1.0)) / (2 * math.log(2)),
        r_coupled=r_coupled,
    )
