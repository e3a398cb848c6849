"""Thresholds of finite codes, as the paper measures them: where half the frames decode."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

from sparc_stream.channels.base import Channel
from sparc_stream.codes.code import SparcCode
from sparc_stream.experiments.trials import WRONG_SECTIONS, Pool, Trial
from sparc_stream.theory.transitions import bisect_highest, thresholds

DECODED_SER = 0.005  # the paper allows "a small SER", and does not say how small

_UNCOUPLED_SECTIONS = 512
_COUPLED_SECTIONS = 2048
# These lie within the ranges that the paper gives. Both are measured, and the better one counts.
_REAL_COUPLINGS = ("16,7,1,0.53,1.25", "8,5,1,0.53,1.25")
_BINARY_COUPLINGS = ("8,2,2,0.3,1.02", "16,3,2,0.3,1.1")


@dataclass(frozen=True)
class Effort:
    """How much work goes into the figures."""

    frames: int  # at each rate that is tried
    precision: float  # of a threshold, as a share of it
    section_sizes: tuple[int, ...]
    largest_gaussian: int  # the largest B with a dense matrix, which at L=512 takes 0.3 GB at B=64


def half_decode(trial: Trial, frames: int, pool: Pool) -> bool:
    """Whether at least half of the frames decode. Stops as soon as the rest cannot change the answer."""
    trial.counts(0, 0)  # draws the matrix once, before the threads want it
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
    """The highest rate at which half the frames decode. It is bracketed, from the guess, and bisected."""

    @functools.cache
    def works(rate: float) -> bool:
        return half_decode(Trial(code_at(rate), channel), effort.frames, pool)

    low, high = 0.96 * guess, 1.04 * guess
    while not works(low):
        low, high = 0.92 * low, low
    while works(high):
        low, high = high, 1.08 * high
    return bisect_highest(works, low, high, effort.precision)


def phase_point(channel: Channel, size: int, effort: Effort, pool: Pool) -> dict[str, float | None]:
    """One column of a phase diagram."""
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
        return measure(_COUPLED_SECTIONS, 0.96 * predicted, coupling=coupling)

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
