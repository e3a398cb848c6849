"""Counting errors against what was sent, or estimating them blind."""

import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from typing import Any, Self

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.scores.intervals import Interval, binomial_interval, clustered_interval


def _share(count: int, total: int) -> float:
    return count / total if total else math.nan


def tally(sent: Array, decided: Array, report: Mapping[str, Array]) -> Array:
    """A row for each frame: wrong sections, wrong bits, and the decoder's iterations and converged flag."""
    wrong_bits = np.bitwise_count(sent ^ decided)
    counts = np.empty((len(sent), 4), np.int64)
    counts[:, 0], counts[:, 1] = np.count_nonzero(wrong_bits, axis=1), wrong_bits.sum(axis=1)
    counts[:, 2], counts[:, 3] = report.get("iterations", 0), report.get("converged", 1)
    return counts


def guessed(frames: int, code: CodeParameters) -> Array:
    """The same for frames that never came: the errors that a guess has on average, and no iterations."""
    wrong_sections = math.ceil(code.sections * (1 - 1 / code.alphabet))
    return np.tile([wrong_sections, math.ceil(code.message_bits / 2), 0, 0], (frames, 1))


@dataclass(frozen=True, repr=False)
class Score:
    """Error counts over some frames, and the rates that follow. Sinks and sweeps make them.

    Scores add and subtract exactly. Rates are NaN before the first frame, and count information only.

    Args:
        frames, sections, bits: How many of each were sent.
        frame_errors, section_errors, bit_errors: How many of each were wrong.
        section_error_squares, bit_error_squares: The sums of the squares of each frame's errors, from
            which the confidence intervals come.
        iterations: The decoder's iterations, in total.
        unconverged: The frames on which the decoder did not converge.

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
    section_error_squares: int = 0  # of each frame's count, for the intervals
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
        by_section, by_bit, iterations, converged = counts.T
        return cls(
            frames=len(counts),
            sections=len(counts) * code.sections,
            bits=len(counts) * code.message_bits,
            frame_errors=int(np.count_nonzero(by_section)),
            section_errors=int(by_section.sum()),
            bit_errors=int(by_bit.sum()),
            section_error_squares=int(by_section @ by_section),
            bit_error_squares=int(by_bit @ by_bit),
            iterations=int(iterations.sum()),
            unconverged=len(counts) - int(converged.sum()),
        )

    def __repr__(self) -> str:
        rates = ", ".join(f"{name}={getattr(self, name):.3g}" for name in ("fer", "ser", "ber"))
        return f"Score(frames={self.frames}, frame_errors={self.frame_errors}, {rates})"

    def __add__(self, other: "Score") -> "Score":
        return Score(*(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    def __sub__(self, other: "Score") -> "Score":
        return self + Score(*(-count for count in astuple(other)))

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
        """The SER's 95% limits. The upper one allows for wholly wrong frames that have not been seen."""
        return clustered_interval(self.frames, self.sections, self.section_errors, self.section_error_squares)

    @property
    def fer_interval(self) -> Interval:
        """The FER's 95% limits, which are Clopper and Pearson's."""
        return binomial_interval(self.frame_errors, self.frames)

    @property
    def ber_interval(self) -> Interval:
        """The BER's 95% limits, which are found as the SER's are."""
        return clustered_interval(self.frames, self.bits, self.bit_errors, self.bit_error_squares)

    def summary(self) -> dict[str, Any]:
        """The figures that reports show.

        Returns:
            The counts, rates and intervals as a dict that is fit for JSON, with None in place of NaN.
        """
        counts = "frames", "frame_errors", "section_errors", "bit_errors", "unconverged", "mean_iterations"
        rates = "ser", "fer", "ber", "ser_interval", "fer_interval", "ber_interval"
        figures = {name: getattr(self, name) for name in counts + rates}
        return {name: None if value != value else value for name, value in figures.items()}


class BlindScore:
    """The score that a decoder expects, with no knowledge of what was sent."""

    def __init__(self, code: CodeParameters) -> None:
        self._code = code
        self._sums = np.zeros(5)

    def add(self, report: Mapping[str, Array]) -> None:
        failed = ~report["converged"]
        errors = report["estimated_ser"] * self._code.sections * failed
        self._sums = self._sums + np.array(
            [len(failed), failed.sum(), errors.sum(), errors @ errors, report["iterations"].sum()]
        )

    @property
    def score(self) -> Score:
        """A frame that did not converge counts as wrong, and a wrong symbol as any other one, equally."""
        code = self._code
        frames, failed, errors, squares, iterations = self._sums.tolist()
        bits = code.symbol_bits * code.alphabet / (2 * (code.alphabet - 1))
        sizes = frames, frames * code.sections, frames * code.message_bits
        return Score(
            *map(
                round, (*sizes, failed, errors, errors * bits, squares, squares * bits**2, iterations, failed)
            )
        )
