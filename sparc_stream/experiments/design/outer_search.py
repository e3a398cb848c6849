"""Searching for an outer code by simulation, since state evolution does not describe one.

An evolution strategy (CMA-ES) varies the checks, degrees and powers. All the codes of a generation decode
the same few frames, and the task is made harder or easier so that the better codes fail some of them.
"""

import functools
import math
import time
from collections.abc import Callable, Sequence
from itertools import count

import numpy as np

from sparc_stream.base.arrays import Doubles
from sparc_stream.channels.base import Channel
from sparc_stream.decoders.amp import decoder_named
from sparc_stream.errors import InputError
from sparc_stream.experiments.design.direct_shapes import DirectShape
from sparc_stream.experiments.design.floors import FEW_WRONG, weak_words
from sparc_stream.experiments.design.outer_shapes import OuterShape
from sparc_stream.experiments.trials import Pool
from sparc_stream.simulation.frames import simulate

Task = Callable[[float], tuple[float, Sequence[Channel]]]  # a share of capacity -> the rate and channels

Shape = OuterShape | DirectShape

FIRST_SHARE = 0.86

_POPULATION = 16
_FEWEST_FRAMES, _MOST_FRAMES = 12, 96
_FAILURES = 3.5  # of those frames; so more frames move the search to lower error rates
_T_MAX, _PATIENCE = 70, 7
_RARE = 1e-4  # the share of frames that sections of degree 0 and 1 may spoil


class Evolution:
    """Improves the genes of one shape. `share` follows the share of capacity at which they nearly work."""

    def __init__(
        self,
        shape: Shape,
        task: Task,
        decoder: str,
        *,
        start: Doubles | None = None,
        enough: float = 0.99,
        most_cost: float = math.inf,
    ) -> None:
        from cmaes import CMA

        self.shape, self.share = shape, min(FIRST_SHARE, enough)
        self._task, self._decoder, self._enough, self._most_cost = task, decoder, enough, most_cost
        genes, step = (np.zeros(shape.genes), 0.7) if start is None else (start, 0.35)
        self._strategy = CMA(genes, step, population_size=_POPULATION, seed=0)
        self._seeds, self._generations_at_ease = count(2**40), 0  # far from any seed that a user would take

    @property
    def genes(self) -> Doubles:
        return self._strategy.mean

    @property
    def satisfied(self) -> bool:
        """Whether the share that is `enough` has long been easy."""
        return self._generations_at_ease >= 10

    def run(self, seconds: float, pool: Pool) -> None:
        """Evolve the codes for this long."""
        self._judge(2, 0, math.inf, self.genes)  # compile the kernels off the clock
        deadline = time.monotonic() + seconds
        while not self.satisfied:
            generation = self._strategy.generation
            frames = min(_FEWEST_FRAMES + generation // 4, _MOST_FRAMES)
            population = [self._strategy.ask() for _ in range(_POPULATION)]
            judge = functools.partial(self._judge, frames, next(self._seeds), deadline)
            scores, failures = zip(*pool.executor.map(judge, population), strict=True)
            if time.monotonic() > deadline:
                return
            self._strategy.tell(list(zip(population, scores, strict=True)))
            failed = float(np.quantile(failures, 0.3))
            surplus = 0.3 * min(failed * frames / _FAILURES - 1, 2.5) - 0.4 * (failed == 0)
            self.share = min(self.share * (1 - surplus * (0.03 if generation < 12 else 0.012)), self._enough)
            self._generations_at_ease += failed == 0 and self.share == self._enough

    def _judge(self, frames: int, seed: int, deadline: float, genes: Doubles) -> tuple[float, float]:
        """A score, of which less is better, and the share of frames that failed."""
        rate, channels = self._task(self.share)
        try:
            code = self.shape.code(genes, rate, seed)
        except InputError:
            return 100, 1
        if time.monotonic() > deadline:
            return 100, 1
        t_max = int(min(_T_MAX, 1.5 * self._most_cost / code._construction.cost + 1))
        wrong, iterations = [], []
        for channel in channels:
            sent, received, variances = simulate(code, channel, seed, np.arange(frames // len(channels)))
            decoder = decoder_named(self._decoder)(code, channel, t_max, patience=_PATIENCE)
            result = decoder.decode(received, noise_variance=variances, posteriors=False)
            wrong += np.mean(result.symbols != sent, axis=1).tolist()
            iterations += result.iterations.tolist()
        # Iterations and wrong sections tell how near a frame was to its threshold, on either side.
        failed, slowness = (
            np.array(wrong) > 0,
            np.array(iterations) / _T_MAX * math.sqrt(_FEWEST_FRAMES / frames),
        )
        # A frame with only a few wrong sections is a sign of an error floor, which more SNR hardly lowers.
        penalty = np.where(np.array(wrong) < FEW_WRONG, 2, 1 + 1.5 * np.array(wrong))
        score = np.where(failed, penalty, slowness).mean()
        branching, rare = weak_words(code, channels[0])
        floor = 4 * max(branching - self.shape.most_branching, 0) + 0.1 * math.log1p(rare / _RARE)
        return float(score + floor), float(failed.mean())
