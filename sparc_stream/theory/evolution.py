"""State evolution: what GAMP does, iteration by iteration, as L grows without bound."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Self

import numpy as np

from sparc_stream.base.arrays import Doubles
from sparc_stream.base.checks import positive_number, true_or_false, whole_number
from sparc_stream.channels.base import Channel, derived, valid_channel
from sparc_stream.codes.coupling import Coupling, as_coupling, row_shares, strengths
from sparc_stream.codes.parameters import CodeParameters, valid_power, valid_section_size
from sparc_stream.errors import InputError
from sparc_stream.theory import section

MOST_ITERATIONS = 5000
NO_THEORY = (
    "state evolution does not describe an outer code or the direct operator, so only a sweep can show what "
    "the code does"
)

_LOG_MSE = np.linspace(np.log(1e-14), 0, 641)
_AT_REST = 1e-8


def _log_fisher(channel: Channel) -> Doubles:
    return np.log(channel.fisher_information(np.exp(_LOG_MSE)) + 1e-300)


def fisher(channel: Channel, mse: Doubles) -> Doubles:
    """The channel's Fisher information, from a table."""
    return _interpolated(derived(channel, _log_fisher), mse)


def _interpolated(log_fisher: Doubles, mse: Doubles) -> Doubles:
    return np.exp(np.interp(np.log(mse + 1e-300), _LOG_MSE, log_fisher))


class Ensemble:
    """A family of codes on a channel. Sections of one column block and one power form a group."""

    def __init__(
        self,
        channel: Channel,
        section_size: int,
        coupling: Coupling | str | None = None,
        power: Sequence[float] | None = None,
        signed: bool = False,
    ) -> None:
        self.size, self.signed = valid_section_size(section_size), true_or_false("signed", signed)
        self._log_fisher = derived(valid_channel(channel), _log_fisher)
        coupling, powers = as_coupling(coupling), np.array(valid_power(power) or [1.0])
        variance = strengths(coupling) ** 2
        blocks = variance.shape[1]
        edges = np.union1d(np.arange(blocks + 1) * len(powers), np.arange(len(powers) + 1) * blocks)
        self.shares = np.diff(edges) / edges[-1]
        entries = variance[:, edges[:-1] // len(powers)] * powers[edges[:-1] // blocks]
        entries /= np.maximum(entries @ self.shares, 1e-300)[:, None]  # each row block has unit power
        self._to_rows = entries * self.shares
        self._to_groups = np.log2(self.size << self.signed) * row_shares(coupling)[:, None] * entries

    @classmethod
    def of(cls, code: CodeParameters, channel: Channel) -> Self:
        if not code._has_theory:
            raise InputError(NO_THEORY)
        return cls(channel, code.section_size, code.coupling, code.power, code.signed)

    def error_rate(self, snr: Doubles) -> float:
        """The SER, given each group's signal-to-noise ratio."""
        return float(section.error_rate(self.size, snr, self.signed) @ self.shares)

    def steps(self, rate: float, start: float = 1.0) -> Iterator[tuple[Doubles, Doubles]]:
        """Each group's MSE and signal-to-noise ratio after each iteration, until they come to rest."""
        mse = np.full(len(self.shares), start)
        for _ in range(MOST_ITERATIONS):
            snr = _interpolated(self._log_fisher, self._to_rows @ mse) @ self._to_groups / rate
            previous, mse = mse, section.mmse(self.size, snr, self.signed)
            yield mse, snr
            if np.abs(mse - previous).max() < _AT_REST:
                return

    def limit(self, rate: float, start: float = 1.0) -> tuple[float, float]:
        """The MSE and the SER where the iteration comes to rest."""
        *_, (mse, snr) = self.steps(rate, start)
        return float(mse @ self.shares), self.error_rate(snr)

    def reaches(self, rate: float, mse: float, iterations: int = MOST_ITERATIONS) -> bool:
        """Whether every group gets below `mse` in time."""
        return any(errors.max() < mse for errors, _ in islice(self.steps(rate), iterations))


@dataclass(frozen=True, eq=False)
class Evolution:
    """What `state_evolution` returns: a value or a row for each iteration, from the first.

    Attributes:
        mse: The mean squared error of a section's posterior, from 1 down to 0.
        ser: The section error rate.
        profile: The MSE along the code, with a column for each run of sections that have the same column
            block and power.

    Example:
        >>> from sparc_stream import Bec
        >>> state_evolution(Bec(0.1), 64, 0.7, coupling="8,2,2,0.3,1.02", iterations=5).profile.shape
        (5, 8)
    """

    mse: Doubles
    ser: Doubles
    profile: Doubles


def state_evolution(
    channel: Channel,
    section_size: int,
    rate: float,
    *,
    coupling: Coupling | str | None = None,
    power: Sequence[float] | None = None,
    signed: bool = False,
    iterations: int | None = None,
) -> Evolution:
    """Predict GAMP's errors after each iteration, for a Gaussian matrix and a very long code.

    Args:
        channel: The channel.
        section_size: B.
        rate: R, in bits per channel use.
        coupling, power, signed: As for `SparcCode`.
        iterations: How many to predict. The default is to go on until nothing changes.

    Returns:
        The MSE and the section error rate after each.

    Example:
        >>> from sparc_stream import Bec
        >>> state_evolution(Bec(0.1), 4, 0.45, iterations=3).mse.round(3)
        array([0.377, 0.221, 0.148])
    """
    ensemble = Ensemble(channel, section_size, coupling, power, signed)
    most = (
        MOST_ITERATIONS if iterations is None else whole_number("iterations", iterations, 1, MOST_ITERATIONS)
    )
    steps = list(islice(ensemble.steps(positive_number("rate", rate)), most))
    if iterations is not None:
        steps += steps[-1:] * (iterations - len(steps))
    profile = np.array([mse for mse, _ in steps])
    ser = np.array([ensemble.error_rate(snr) for _, snr in steps])
    return Evolution(profile @ ensemble.shares, ser, profile)


def error_floor(
    channel: Channel,
    section_size: int,
    rate: float,
    *,
    coupling: Coupling | str | None = None,
    power: Sequence[float] | None = None,
    signed: bool = False,
) -> tuple[float, float]:
    """Predict the errors that remain even if decoding starts from the right answer.

    Args:
        channel: The channel.
        section_size: B.
        rate: R, in bits per channel use.
        coupling, power, signed: As for `SparcCode`.

    Returns:
        The MSE and the section error rate. They are zero on binary channels, and positive on AWGN.

    Example:
        >>> from sparc_stream import Awgn
        >>> mse, ser = error_floor(Awgn(snr=4), 16, 0.7)
        >>> round(ser, 3)
        0.005
    """
    return Ensemble(channel, section_size, coupling, power, signed).limit(
        positive_number("rate", rate), start=0.0
    )
