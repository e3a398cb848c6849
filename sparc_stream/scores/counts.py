"""Counting errors against what was sent, or estimating them from the decoder's own report.

Sinks and sweeps call `tally` to count each frame's errors, and add the counts up in a `Score`, which gives
the error rates and their limits. A receiver that does not know what was sent uses a `BlindScore`.
SER is the section error rate, FER the frame error rate, and BER the bit error rate.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.scores.intervals import Interval, binomial_interval, clustered_interval


def _share(count: int, total: int) -> float:
    return count / total if total else math.nan


def tally(sent: Array, decided: Array, report: Mapping[str, Array]) -> Array:
    """Count each frame's errors, in the form that `Score.of` takes.

    Args:
        sent, decided: The symbols, as (frames, L).
        report: The decoder's "iterations" and "converged" for each frame, if there was a decoder.

    Returns:
        A row for each frame: its wrong sections, wrong bits, iterations and converged flag.
    """
    wrong_bits = np.bitwise_count(sent ^ decided)
    counts = np.empty((len(sent), 4), np.int64)
    counts[:, 0] = np.count_nonzero(wrong_bits, axis=1)
    counts[:, 1] = wrong_bits.sum(axis=1)
    counts[:, 2] = report.get("iterations", 0)
    counts[:, 3] = report.get("converged", True)
    return counts


def tally_of_guesses(frames: int, code: CodeParameters) -> Array:
    """Rows like `tally`'s for frames that never came. Each frame gets the mean errors of a random guess."""
    wrong_sections = math.ceil(code.sections * (1 - 1 / code.alphabet))
    wrong_bits = math.ceil(code.message_bits / 2)
    iterations = 0
    converged = 0
    return np.tile([wrong_sections, wrong_bits, iterations, converged], (frames, 1))


@dataclass(frozen=True, repr=False)
class Score:
    """Error counts over some frames, and the rates that follow. Sinks and sweeps make them.

    Scores can be added and subtracted, with exact results. The rates are NaN if there are no frames. Only
    the message's sections and bits are counted, and not an outer code's parity or checksum.

    Args:
        frames, sections, bits: How many of each were sent.
        frame_errors, section_errors, bit_errors: How many of each were wrong.
        section_error_squares, bit_error_squares: The square of each frame's number of wrong sections or
            bits, summed over the frames. The confidence intervals need these sums.
        iterations: The decoder's iterations, in total.
        unconverged: The number of frames on which the decoder did not converge.

    Example:
        >>> score = Score(frames=100, sections=51_200, frame_errors=2, section_errors=64)
        >>> score.fer, score.ser
        (0.02, 0.00125)
    """

    frames: int = 0
    sections: int = 0
    bits: int = 0
    frame_errors: int = 0
    section_errors: int = 0
    bit_errors: int = 0
    section_error_squares: int = 0
    bit_error_squares: int = 0
    iterations: int = 0
    unconverged: int = 0

    @classmethod
    def of(cls, counts: Array, code: CodeParameters) -> Self:
        """Add up the counts of single frames.

        Args:
            counts: A row for each frame: its wrong sections, wrong bits, iterations and converged flag.
            code: The code, which gives the size of a frame.

        Returns:
            The totals.
        """
        wrong_sections, wrong_bits, iterations, converged = counts.T
        return cls(
            frames=len(counts),
            sections=len(counts) * code.sections,
            bits=len(counts) * code.message_bits,
            frame_errors=int(np.count_nonzero(wrong_sections)),
            section_errors=int(wrong_sections.sum()),
            bit_errors=int(wrong_bits.sum()),
            section_error_squares=int(wrong_sections @ wrong_sections),
            bit_error_squares=int(wrong_bits @ wrong_bits),
            iterations=int(iterations.sum()),
            unconverged=len(counts) - int(converged.sum()),
        )

    def __repr__(self) -> str:
        rates = ", ".join(f"{name}={getattr(self, name):.3g}" for name in ("fer", "ser", "ber"))
        return f"Score(frames={self.frames}, frame_errors={self.frame_errors}, {rates})"

    def __add__(self, other: "Score") -> "Score":
        return Score(**{name: count + getattr(other, name) for name, count in vars(self).items()})

    def __sub__(self, other: "Score") -> "Score":
        return Score(**{name: count - getattr(other, name) for name, count in vars(self).items()})

    @property
    def ser(self) -> float:
        """The section error rate: the share of the message's sections that are decided wrongly."""
        return _share(self.section_errors, self.sections)

    @property
    def fer(self) -> float:
        """The frame error rate: the share of frames with any wrong section."""
        return _share(self.frame_errors, self.frames)

    @property
    def ber(self) -> float:
        """The bit error rate."""
        return _share(self.bit_errors, self.bits)

    @property
    def mean_iterations(self) -> float:
        """The decoder's iterations per frame."""
        return _share(self.iterations, self.frames)

    @property
    def ser_interval(self) -> Interval:
        """The 95% confidence limits (low, high) of the section error rate.

        They allow for errors that cluster in frames, and for wholly wrong frames too rare to have been seen.
        """
        return clustered_interval(self.frames, self.sections, self.section_errors, self.section_error_squares)

    @property
    def fer_interval(self) -> Interval:
        """The 95% Clopper-Pearson confidence limits (low, high) of the frame error rate."""
        return binomial_interval(self.frame_errors, self.frames)

    @property
    def ber_interval(self) -> Interval:
        """The 95% confidence limits (low, high) of the bit error rate, found as for `ser_interval`."""
        return clustered_interval(self.frames, self.bits, self.bit_errors, self.bit_error_squares)

    def summary(self) -> dict[str, Any]:
        """The figures that reports show.

        Returns:
            The counts, rates and intervals as a dict that is fit for JSON, with None in place of NaN.
        """
        counts = "frames", "frame_errors", "section_errors", "bit_errors", "unconverged", "mean_iterations"
        rates = "ser", "fer", "ber", "ser_interval", "fer_interval", "ber_interval"
        return {name: _none_for_nan(getattr(self, name)) for name in counts + rates}


def _none_for_nan(value: Any) -> Any:
    return None if isinstance(value, float) and math.isnan(value) else value


@dataclass(frozen=True)
class _BlindTotals:
    frames: int = 0
    failed_frames: int = 0
    section_errors: float = 0.0
    section_error_squares: float = 0.0
    iterations: int = 0


class BlindScore:
    """The score that a decoder expects, with no knowledge of what was sent.

    A frame that converged counts as right. Any other frame counts as wrong, with the decoder's estimated SER.
    """

    def __init__(self, code: CodeParameters) -> None:
        self._code = code
        self._totals = _BlindTotals()  # replaced whole, so that another thread reads a consistent score

    def add(self, report: Mapping[str, Array]) -> None:
        """Count frames, given the decoder's "converged", "estimated_ser" and "iterations" for each."""
        converged = report["converged"]
        errors = np.where(converged, 0, report["estimated_ser"] * self._code.sections)
        before = self._totals
        self._totals = _BlindTotals(
            frames=before.frames + len(converged),
            failed_frames=before.failed_frames + int(np.count_nonzero(~converged)),
            section_errors=before.section_errors + float(errors.sum()),
            section_error_squares=before.section_error_squares + float(errors @ errors),
            iterations=before.iterations + int(report["iterations"].sum()),
        )

    @property
    def score(self) -> Score:
        code = self._code
        totals = self._totals
        # The mean number of wrong bits in a wrong symbol, if each of the other symbols is equally likely.
        bits_per_error = code.symbol_bits * code.alphabet / (2 * (code.alphabet - 1))
        return Score(
            frames=totals.frames,
            sections=totals.frames * code.sections,
            bits=totals.frames * code.message_bits,
            frame_errors=totals.failed_frames,
            section_errors=round(totals.section_errors),
            bit_errors=round(totals.section_errors * bits_per_error),
            section_error_squares=round(totals.section_error_squares),
            bit_error_squares=round(totals.section_error_squares * bits_per_error**2),
            iterations=totals.iterations,
            unconverged=totals.failed_frames,
        )
