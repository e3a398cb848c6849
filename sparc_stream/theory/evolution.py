"""State evolution, which predicts GAMP's errors after each iteration, as L grows without bound.

An iteration has two halves. The mean squared error (MSE) of the sections sets the channel's Fisher
information, and so each section's signal-to-noise ratio (SNR). That SNR then sets the section's new MSE, by
the formulas of section.py. An MSE is relative to the signal's power, from 0 to 1, and an SNR is linear.

`Ensemble` runs the recursion, for the public functions here and for the rest of the package. A *block* is a
part of a coupled code's matrix, as in `Coupling`. An uncoupled code has one row block and one column block.

A code has L sections of B columns. The *Fisher information* is what a received sample tells about the mean of
the channel's input, when the input is known but for that MSE. A floor of 1e-300 keeps logarithms and
quotients finite.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, Self

import numpy as np

from sparc_stream.base.arrays import Doubles
from sparc_stream.base.checks import positive_number, true_or_false, whole_number
from sparc_stream.channels.base import Channel, derived, valid_channel
from sparc_stream.codes.coupling import Coupling, as_coupling, row_shares, strengths
from sparc_stream.codes.parameters import CodeParameters, bits_per_symbol, valid_power, valid_section_size
from sparc_stream.errors import InputError
from sparc_stream.theory import section

MOST_ITERATIONS = 5000
NO_THEORY = (
    "state evolution does not describe an outer code or the direct operator, so only a sweep can show what "
    "the code does"
)

_LOG_MSE = np.linspace(np.log(1e-14), 0, 641)  # the values of ln(MSE) in the table of Fisher information
_AT_REST = 1e-8  # the iteration stops when no MSE changes by this much


def _log_fisher_table(channel: Channel) -> Doubles:
    return np.log(channel.fisher_information(np.exp(_LOG_MSE)) + 1e-300)


def _interpolate_fisher(table: Doubles, mse: Doubles) -> Doubles:
    return np.exp(np.interp(np.log(mse + 1e-300), _LOG_MSE, table))


def fisher(channel: Channel, mse: Doubles) -> Doubles:
    """The channel's Fisher information at each MSE, interpolated from a cached table."""
    return _interpolate_fisher(derived(channel, _log_fisher_table), mse)


class Step(NamedTuple):
    """The state after an iteration. Each array has a value for each run of sections (see `Ensemble`)."""

    mse: Doubles
    snr: Doubles


class Errors(NamedTuple):
    """The MSE and the section error rate, as means over all sections."""

    mse: float
    ser: float


class Ensemble:
    """The codes of one structure, at any rate and of unbounded length, on one channel.

    The sections are divided into *runs* that have the same column block and the same power. All the sections
    of a run behave alike.

    Attributes:
        shares: The fraction of the sections in each run.
    """

    def __init__(
        self,
        channel: Channel,
        section_size: int,
        coupling: Coupling | str | None = None,
        power: Sequence[float] | None = None,
        signed: bool = False,
    ) -> None:
        self._size = valid_section_size(section_size)
        self._signed = true_or_false("signed", signed)
        self._fisher_table = derived(valid_channel(channel), _log_fisher_table)
        coupling = as_coupling(coupling)
        powers = np.array(valid_power(power) or [1.0])
        block_variances = strengths(coupling) ** 2
        blocks = block_variances.shape[1]

        # A run ends wherever a column block ends, and wherever a stretch of equal power ends. Positions along
        # the code are in units of L/(blocks·len(powers)) sections, which makes both lengths whole numbers.
        block_length = len(powers)
        power_length = blocks
        edges = np.union1d(np.arange(blocks + 1) * block_length, np.arange(len(powers) + 1) * power_length)
        self.shares = np.diff(edges) / edges[-1]
        starts = edges[:-1]

        # The variance of the matrix's entries, as (row blocks, runs), scaled to unit power in each row block.
        variances = block_variances[:, starts // block_length] * powers[starts // power_length]
        variances /= np.maximum(variances @ self.shares, 1e-300)[:, None]
        # `_runs_to_rows` turns the runs' MSEs into those of the row blocks. `_rows_to_runs` turns the row
        # blocks' Fisher information into the runs' SNRs at a rate of 1. Both are (row blocks, runs).
        self._runs_to_rows = variances * self.shares
        symbol_bits = bits_per_symbol(self._size, self._signed)
        self._rows_to_runs = symbol_bits * row_shares(coupling)[:, None] * variances

    @classmethod
    def of(cls, code: CodeParameters, channel: Channel) -> Self:
        """The ensemble with this code's structure. Raises InputError for an outer code or a direct code."""
        if not code._has_theory:
            raise InputError(NO_THEORY)
        return cls(channel, code.section_size, code.coupling, code.power, code.signed)

    def error_rate(self, snr: Doubles) -> float:
        """The section error rate of the whole code, given each run's SNR."""
        return float(section.error_rate(self._size, snr, self._signed) @ self.shares)

    def steps(self, rate: float, start: float = 1.0) -> Iterator[Step]:
        """Iterate from an MSE of `start` until nothing changes, at a `rate` in bits per channel use.

        A start of 1 is a decoder that knows nothing. A start of 0, the right answer, finds the error floor.
        """
        mse = np.full(len(self.shares), start)
        for _ in range(MOST_ITERATIONS):
            information = _interpolate_fisher(self._fisher_table, self._runs_to_rows @ mse)
            snr = information @ self._rows_to_runs / rate
            previous = mse
            mse = section.mmse(self._size, snr, self._signed)
            yield Step(mse, snr)
            if np.abs(mse - previous).max() < _AT_REST:
                return

    def limit(self, rate: float, start: float = 1.0) -> Errors:
        """The errors that remain when the iteration comes to rest."""
        *_, last = self.steps(rate, start)
        return Errors(mse=float(last.mse @ self.shares), ser=self.error_rate(last.snr))

    def reaches(self, rate: float, mse: float, iterations: int = MOST_ITERATIONS) -> bool:
        """Whether the MSE of every run falls below `mse` within this many iterations."""
        return any(step.mse.max() < mse for step in islice(self.steps(rate), iterations))


@dataclass(frozen=True, eq=False)
class Evolution:
    """The errors that `state_evolution` predicts. Index 0 of each array is after the first iteration.

    Attributes:
        mse: The mean squared error of the decoder's estimate, with shape (iterations,). It is relative to the
            signal's power, so 1 means that nothing is known and 0 that the frame is decoded.
        ser: The section error rate, with shape (iterations,).
        profile: The MSE along the code, with shape (iterations, runs). A run is a stretch of sections that
            have the same column block and the same power.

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

    For an uncoupled code with equal powers, an iteration takes the mean squared error (MSE) from E to
    T(F(E)/R), starting at E = 1. F is `Channel.fisher_information`, and T is the least MSE with which a
    section can be estimated in Gaussian noise of precision 1/Σ² = F(E)/R.

    Args:
        channel: The channel.
        section_size: B, the number of columns in a section.
        rate: R, in bits per channel use.
        coupling, power, signed: As for `SparcCode`.
        iterations: The number of iterations to predict. The default is to go on until nothing changes, for
            5000 iterations at most.

    Returns:
        The MSE and the section error rate after each iteration.

    Example:
        >>> from sparc_stream import Bec
        >>> state_evolution(Bec(0.1), 4, 0.45, iterations=3).mse.round(3)
        array([0.377, 0.221, 0.148])
    """
    ensemble = Ensemble(channel, section_size, coupling, power, signed)
    if iterations is not None:
        iterations = whole_number("iterations", iterations, 1, MOST_ITERATIONS)
    steps = list(islice(ensemble.steps(positive_number("rate", rate)), iterations))
    if iterations is not None:  # if the recursion came to rest early, its last state is repeated
        steps += [steps[-1]] * (iterations - len(steps))
    profile = np.array([step.mse for step in steps])
    ser = np.array([ensemble.error_rate(step.snr) for step in steps])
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
        section_size: B, the number of columns in a section.
        rate: R, in bits per channel use.
        coupling, power, signed: As for `SparcCode`.

    Returns:
        The mean squared error, relative to the signal's power, and the section error rate. Both are zero on
        binary channels, and positive on AWGN.

    Example:
        >>> from sparc_stream import Awgn
        >>> mse, ser = error_floor(Awgn(snr=4), 16, 0.7)
        >>> round(ser, 3)
        0.005
    """
    ensemble = Ensemble(channel, section_size, coupling, power, signed)
    floor = ensemble.limit(positive_number("rate", rate), start=0.0)
    return floor.mse, floor.ser
