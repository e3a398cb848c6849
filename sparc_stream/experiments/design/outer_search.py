"""Searching for an outer code by simulation, since state evolution does not describe one.

A *shape* fixes a code's coarse structure, such as its section size and length. Its *genes* are real numbers
that set the checks, degrees and powers. An evolution strategy (CMA-ES) varies the genes. All the codes of a
generation are simulated with the same seed, on a few frames, and the lowest penalty is best. The package's
`__init__.py` defines cost and its unit, the point. weak_words.py defines `branching` and `lone_share`.

A generation's *task* is a rate and one or more channels. Its difficulty is the rate as a *share* of capacity.
After each generation the share is raised or lowered, so that the better codes fail some of their frames.
To raise the share, outer_designer.py raises the rate, while benchmarks/preset_search.py lowers the SNR.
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

# The share of capacity at which a search starts, and the highest to which it may rise.
FIRST_SHARE = 0.86
HIGHEST_SHARE = 0.99

_POPULATION = 16  # the codes in a generation
_FIRST_STEP = 0.7  # the standard deviation of each gene in the first generation
_REFINING_STEP = 0.35  # the same, for a search that starts from the genes of an earlier one
_FEWEST_FRAMES = 12  # the frames that each code decodes in the first generation
_MOST_FRAMES = 96
_GENERATIONS_PER_FRAME = 4  # the number of frames grows by one after every this many generations
_T_MAX = 70  # the decoder's limit on iterations
_PATIENCE = 7  # the decoder gives a frame up after this many iterations without progress
_TOLERABLE_LONE_SHARE = 1e-4  # sections of degree 0 and 1 may spoil this share of frames at little penalty

# The task is adjusted so that the code at `_GOOD_QUANTILE` of its generation, counted from the best, fails
# `_WANTED_FAILURES` frames. As the number of frames grows, the search therefore moves to lower error rates.
_GOOD_QUANTILE = 0.3
_WANTED_FAILURES = 3.5
# The loop gain of that adjustment, which is higher in the early generations.
_EARLY_GENERATIONS = 12
_EARLY_GAIN = 0.03
_LATE_GAIN = 0.012
# A generation is "at ease" if its good codes fail no frame and the share has reached `enough`. The search
# ends after this many such generations, which need not be consecutive.
_GENERATIONS_AT_EASE = 10


class _Judgement(NamedTuple):
    score: float  # the penalty, so less is better
    failed_share: float  # the share of the frames that failed


_USELESS = _Judgement(score=100, failed_share=1)  # for genes that give no code, or that come too late


class GeneSearch:
    """Improves the genes of one shape. `share` follows the share of capacity at which its codes nearly work.

    Args:
        shape: The shape whose genes are searched.
        task: Gives the rate and the channels for a share of capacity.
        decoder: "gamp" or "vamp".
        start: The genes of an earlier search, to refine. The default is all zeros.
        enough: The share of capacity above which the task is not raised.
        most_cost: The cap on the decoder's work, in transform points per bit. It limits the iterations.
    """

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
            self._strategy = CMA(np.zeros(shape.gene_count), _FIRST_STEP, population_size=_POPULATION, seed=0)
        else:
            self._strategy = CMA(start, _REFINING_STEP, population_size=_POPULATION, seed=0)
        self._seeds = count(2**40)  # far from any seed that a user would take
        self._generations_at_ease = 0

    @property
    def genes(self) -> Doubles:
        """The best estimate so far: the mean of the distribution from which the generations are drawn."""
        return self._strategy.mean

    def run(self, seconds: float, pool: Pool) -> None:
        """Evolve the genes for this long, or until enough generations have been at ease."""
        self._judge(2, 0, math.inf, self.genes)  # compile the kernels before the timing starts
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
        """Lower the share if a good code had more `failures` than are wanted, and raise it if fewer."""
        # The loop's error is proportional to the relative excess of failures, and lies between -0.7 and 0.75.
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

        # A frame that decodes is penalised for its iterations, and a frame that fails for its wrong sections.
        # Both tell how far the code is from its threshold.
        slowness = iterations / _T_MAX * math.sqrt(_FEWEST_FRAMES / frames)
        # A failure with only a few wrong sections gets a fixed, high penalty. It is a sign of an error floor,
        # which more SNR hardly lowers.
        penalty = np.where(wrong_shares < FEW_WRONG, 2, 1 + 1.5 * wrong_shares)
        score = np.where(failed, penalty, slowness).mean()
        return _Judgement(float(score + self._floor_penalty(code, channels[0])), float(failed.mean()))

    def _simulate(
        self, code: SparcCode, channels: Sequence[Channel], frames: int, seed: int
    ) -> tuple[Doubles, Doubles]:
        """Each frame's share of wrong sections, and its iterations. The channels share the frames equally."""
        # The cap on cost applies to the mean over the frames, so one frame is allowed half as much again.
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
        return 4 * excess_branching + 0.1 * math.log1p(weak.lone_share / _TOLERABLE_LONE_SHARE)
