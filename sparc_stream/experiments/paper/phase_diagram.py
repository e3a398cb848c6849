"""The data for the paper's phase diagrams, which plot thresholds against the section size B.

As in the paper, the measured threshold of a finite code is the highest rate at which half of the frames
decode. Rates are in bits per channel use. figures.py draws the diagrams.

The predicted thresholds are those of theory/transitions.py: `r_gamp` for GAMP on an uncoupled code,
`r_coupled` for GAMP on a coupled code, and `r_pot` for an optimal decoder.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

from sparc_stream.channels.base import Channel
from sparc_stream.codes.code import SparcCode
from sparc_stream.experiments.trials import WRONG_SECTIONS, Pool, Trial
from sparc_stream.theory.transitions import bisect_highest, thresholds

# A frame counts as decoded at this section error rate or less. The paper says only "a small SER".
DECODED_SER = 0.005

_UNCOUPLED_SECTIONS = 512
_COUPLED_SECTIONS = 2048
# The couplings for channels with a real input and with a binary input. The paper gives only ranges, within
# which these lie. Both couplings of a pair are measured, and the higher threshold counts.
# The five fields are those of `Coupling`: the number of column blocks L_c, the band's backward and forward
# widths w_b and w_f, the forward blocks' amplitude √J, and the first row block's relative size β_seed.
_REAL_COUPLINGS = ("16,7,1,0.53,1.25", "8,5,1,0.53,1.25")
_BINARY_COUPLINGS = ("8,2,2,0.3,1.02", "16,3,2,0.3,1.1")

# The search for a threshold starts with the interval between these multiples of a guess.
_FIRST_LOW = 0.96
_FIRST_HIGH = 1.04
# If the threshold lies outside the interval, the next interval reaches this factor further down or up.
_STEP_DOWN = 0.92
_STEP_UP = 1.08
_COUPLED_GUESS = 0.96  # the guess for a coupled code, as a share of its predicted threshold


@dataclass(frozen=True)
class Effort:
    """How much work goes into the figures."""

    frames: int  # the frames to simulate at each rate
    precision: float  # the relative precision to which a threshold is measured
    section_sizes: tuple[int, ...]
    largest_gaussian: int  # the largest B to simulate with a dense matrix, which takes 0.3 GB at L=512, B=64


def half_decode(trial: Trial, frames: int, pool: Pool) -> bool:
    """Whether at least half of the frames decode. The simulation stops once the answer is certain."""
    trial.counts(0, 0)  # draw the matrix once, before the threads need it
    jobs = [pool.executor.submit(trial.counts, number, number + 1) for number in range(frames)]
    decoded = 0
    try:
        for done, job in enumerate(jobs, 1):
            [counts] = job.result()
            if counts[WRONG_SECTIONS] <= DECODED_SER * trial.code.sections:
                decoded += 1
            failed = done - decoded
            if 2 * decoded >= frames or 2 * failed > frames:
                break
    finally:
        for job in jobs:
            job.cancel()
    return 2 * decoded >= frames


def measured_threshold(
    code_at: Callable[[float], SparcCode], channel: Channel, guess: float, effort: Effort, pool: Pool
) -> float:
    """The highest rate at which half the frames decode. `code_at` builds the code for a rate.

    An interval around `guess` is moved until it holds the threshold, and is then bisected.
    """

    @functools.cache
    def works(rate: float) -> bool:
        return half_decode(Trial(code_at(rate), channel), effort.frames, pool)

    low, high = _FIRST_LOW * guess, _FIRST_HIGH * guess
    while not works(low):
        low, high = _STEP_DOWN * low, low
    while works(high):
        low, high = high, _STEP_UP * high
    return bisect_highest(works, low, high, effort.precision)


def phase_point(channel: Channel, size: int, effort: Effort, pool: Pool) -> dict[str, float | None]:
    """The predicted and the measured thresholds at one section size. "gaussian" is None for a large B."""
    theory = thresholds(channel, size)
    r_gamp = theory.r_gamp
    assert r_gamp

    def measure(
        sections: int, guess: float, operator: str = "hadamard", coupling: str | None = None
    ) -> float:
        code_at = functools.partial(SparcCode, sections, size, operator=operator, coupling=coupling)
        return measured_threshold(code_at, channel, guess, effort, pool)

    def measure_coupled(coupling: str) -> float:
        predicted = thresholds(channel, size, coupling).r_coupled or r_gamp
        return measure(_COUPLED_SECTIONS, _COUPLED_GUESS * predicted, coupling=coupling)

    gaussian = None
    if size <= effort.largest_gaussian:
        gaussian = measure(_UNCOUPLED_SECTIONS, r_gamp, "gaussian")
    couplings = _BINARY_COUPLINGS if channel.binary_input else _REAL_COUPLINGS
    return {
        "section_size": size,
        "capacity": theory.capacity,
        "r_pot": theory.r_pot,
        "r_gamp": r_gamp,
        "gaussian": gaussian,
        "hadamard": measure(_UNCOUPLED_SECTIONS, r_gamp),
        "coupled": max(map(measure_coupled, couplings)),
    }
