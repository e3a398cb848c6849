"""Searching for an outer code by simulation, since state evolution does not describe one.

An evolution strategy (CMA-ES) varies a shape's *genes*, which set the checks, degrees and powers. All the
codes of a generation decode the same few frames. Their task is a share of the channel's capacity, which is
raised or lowered so that the better codes fail some of those frames.
"""

import functools
import math
import time
from collections.abc import Callable, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Doubles
from sparc_stream.channels.base import Channel
from sparc_stream.codes.code import SparcCode
from sparc_stream.decoders.amp import decoder_named
from sparc_stream.errors import InputError
from sparc_stream.experiments.design.direct_shapes import DirectShape
from sparc_stream.experiments.design.floors import FEW_WRONG
from sparc_stream.experiments.design.outer_shapes import OuterShape
from sparc_stream.experiments.design.weak_words import weak_words
from sparc_stream.experiments.trials import Pool
from sparc_stream.simulation.frames import simulate

Task = Callable[[float], tuple[float, Sequence[Channel]]]  # a share of capacity -> the rate and channels

Shape = OuterShape | DirectShape

FIRST_SHARE = 0.86
HIGHEST_SHARE = 0.99

_POPULATION = 16
_FIRST_STEP = 0.7  # in each gene
_REFINING_STEP = 0.35  # if the genes of an earlier search are given
_FEWEST_FRAMES = 12  # in the first generation
_MOST_FRAMES = 96
_GENERATIONS_PER_FRAME = 4  # after which a generation gets one frame more
_T_MAX = 70
_PATIENCE = 7
_RARE = 1e-4  # the share of frames that sections of degree 0 and 1 may spoil

# The task is adjusted so that a code at this quantile of its generation fails so many frames. As the number
# of frames grows, the search therefore moves to lower error rates.
_GOOD_QUANTILE = 0.3
_WANTED_FAILURES = 3.5
_EARLY_GENERATIONS = 12  # in which the task is adjusted faster
_EARLY_GAIN = 0.03
_LATE_GAIN = 0.012
_GENERATIONS_AT_EASE = 10  # without failures at the share that is enough, after which the search ends


class _Judgement(NamedTuple):
    score: float  # less is better
    failed_share: float  # of the frames


_USELESS = _Judgement(score=100, failed_share=1)


class GeneSearch:
    """Improves the genes of one shape. `share` follows the share of capacity at which they nearly work."""

    def __init__(
        self,
        shape: Shape,
        task: Task,
        decoder: str,
        *,
        start: Doubles | None = None,
        enough: float = HIGHEST_SHARE,
        most_cost: float = math.inf,
    ) -> None:
        from cmaes import CMA

        self.shape = shape
        self.share = min(FIRST_SHARE, enough)
        self._task = task
        self._decoder = decoder
        self._enough = enough
        self._most_cost = most_cost
        if start is None:
            self._strategy = CMA(np.zeros(shape.genes), _FIRST_STEP, population_size=_POPULATION, seed=0)
        else:
            self._strategy = CMA(start, _REFINING_STEP, population_size=_POPULATION, seed=0)
        self._seeds = count(2**40)  # far from any seed that a user would take
        self._generations_at_ease = 0

    @property
    def genes(self) -> Doubles:
        return self._strategy.mean

    def run(self, seconds: float, pool: Pool) -> None:
        """Evolve the codes for this long, or until the share that is enough has long been easy."""
        self._judge(2, 0, math.inf, self.genes)  # compile the kernels off the clock
        deadline = time.monotonic() + seconds
        while self._generations_at_ease < _GENERATIONS_AT_EASE:
            generation = self._strategy.generation
            frames = min(_FEWEST_FRAMES + generation // _GENERATIONS_PER_FRAME, _MOST_FRAMES)
            population = [self._strategy.ask() for _ in range(_POPULATION)]
            judge = functools.partial(self._judge, frames, next(self._seeds), deadline)
            scores, failed_shares = zip(*pool.executor.map(judge, population), strict=True)
            if time.monotonic() > deadline:
                return
            self._strategy.tell(list(zip(population, scores, strict=True)))
            failures = float(np.quantile(failed_shares, _GOOD_QUANTILE)) * frames
            self._adjust_task(failures, _EARLY_GAIN if generation < _EARLY_GENERATIONS else _LATE_GAIN)

    def _adjust_task(self, failures: float, gain: float) -> None:
        too_hard_by = 0.3 * min(failures / _WANTED_FAILURES - 1, 2.5)
        if failures == 0:  # the task may be far too easy, which the count cannot show
            too_hard_by -= 0.4
        self.share = min(self.share * (1 - too_hard_by * gain), self._enough)
        if failures == 0 and self.share == self._enough:
            self._generations_at_ease += 1

    def _judge(self, frames: int, seed: int, deadline: float, genes: Doubles) -> _Judgement:
        rate, channels = self._task(self.share)
        try:
            code = self.shape.code(genes, rate, seed)
        except InputError:
            return _USELESS
        if time.monotonic() > deadline:
            return _USELESS
        wrong_shares, iterations = self._simulate(code, channels, frames, seed)
        failed = wrong_shares > 0

        # A frame's iterations, or else its wrong sections, tell how near it was to its threshold.
        slowness = iterations / _T_MAX * math.sqrt(_FEWEST_FRAMES / frames)
        # A frame with only a few wrong sections is a sign of an error floor, which more SNR hardly lowers.
        penalty = np.where(wrong_shares < FEW_WRONG, 2, 1 + 1.5 * wrong_shares)
        score = np.where(failed, penalty, slowness).mean()
        return _Judgement(float(score + self._floor_penalty(code, channels[0])), float(failed.mean()))

    def _simulate(
        self, code: SparcCode, channels: Sequence[Channel], frames: int, seed: int
    ) -> tuple[Doubles, Doubles]:
        """Each frame's share of wrong sections, and its iterations. The channels share the frames equally."""
        affordable_iterations = 1.5 * self._most_cost / code._construction.cost + 1
        t_max = int(min(_T_MAX, affordable_iterations))
        wrong_shares = []
        iterations = []
        for channel in channels:
            sent, received, variances = simulate(code, channel, seed, np.arange(frames // len(channels)))
            decoder = decoder_named(self._decoder)(code, channel, t_max, patience=_PATIENCE)
            result = decoder.decode(received, noise_variance=variances, posteriors=False)
            wrong_shares.append(np.mean(result.symbols != sent, axis=1))
            iterations.append(result.iterations)
        return np.concatenate(wrong_shares), np.concatenate(iterations, dtype=float)

    def _floor_penalty(self, code: SparcCode, channel: Channel) -> float:
        """A floor is too low to show in a few frames, so it is predicted from the graph."""
        weak = weak_words(code, channel)
        excess_branching = max(weak.branching - self.shape.most_branching, 0)
        return 4 * excess_branching + 0.1 * math.log1p(weak.lone_share / _RARE)
