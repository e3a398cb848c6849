"""Simulating candidate codes, and finding the highest rate at which one passes.

The package's `__init__.py` defines a candidate, a design, cost and spread.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

from sparc_stream.channels.base import Channel
from sparc_stream.codes.code import SparcCode
from sparc_stream.decoders.amp import suited_decoder
from sparc_stream.experiments.design.floors import Floor, look_for_floor
from sparc_stream.experiments.trials import Limits, Pool, Trial, TrialProgress, run_trial
from sparc_stream.scores import Score

MOST_ATTEMPTS = 12

# `design_code` promises an FER below 0.01. A candidate must show this lower one, to allow for chance.
_PASSING_FER = 0.004

# A confirmation simulates as many frames as this much decoding work allows, within two bounds.
_WORK = 2e10  # points
_FEWEST_FRAMES = 500
_MOST_FRAMES = 4000

# Between two attempts, the rate moves by a whole or fractional number of steps.
_STEP = 0.25  # of the candidate's spread
_ONE_STEP_FER = 0.02  # after a worse result, it falls by two more steps for each decade of FER above this
_TIME_MARGIN = 1.3  # the most by which the next attempt is expected to outlast the last, as a ratio


@dataclass(frozen=True)
class Design:
    """A code, and how it did in the simulation that confirmed it."""

    code: SparcCode
    share_of_capacity: float
    score: Score
    info_bits_per_second: float
    """The speed of that simulation, on all its threads and with the encoder and the channel included."""

    cost: float
    """Decoding work, in transform points per bit. It comes from the iterations that state evolution predicts,
    or for an outer code, which that does not describe, from those that were simulated."""

    decoder: str = "gamp"
    """The decoder that it was simulated with."""

    floor: Floor | None = None
    """What a simulation on a slightly better channel found. Every result of `design_code` has one."""


@dataclass(frozen=True)
class Candidate:
    code: SparcCode
    cost: float  # points of transform for each bit
    spread: float  # the width of its waterfall, as a share of its rate


class Verdict(NamedTuple):
    design: Design | None  # None if the candidate failed
    progress: TrialProgress


class Simulator:
    """Simulates codes on one channel, each on frames that no other has seen."""

    def __init__(self, channel: Channel, decoder: str | None, pool: Pool, say: Callable[[str], None]) -> None:
        self.channel = channel
        self.decoder = decoder  # None takes the one that suits each code
        self.pool = pool
        self.say = say
        self._seeds = count(2**32)  # far from any seed that a user would check with

    def run(self, code: SparcCode, limits: Limits) -> TrialProgress:
        trial = Trial(code, self.channel, next(self._seeds), suited_decoder(code, self.decoder))
        return run_trial(trial, limits, self.pool)

    def confirm(self, candidate: Candidate) -> Verdict:
        """The candidate passes if its FER is `_PASSING_FER` at most. The run stops once it cannot be."""
        code = candidate.code
        affordable_frames = _WORK / (candidate.cost * code.message_bits)
        frames = int(min(max(affordable_frames, _FEWEST_FRAMES), _MOST_FRAMES))
        limits = Limits(frame_errors=int(frames * _PASSING_FER) + 1, frames=frames)
        self.say(f"Trying {code}")
        progress = self.run(code, limits)
        score = progress.score
        self.say(f"  {score.frame_errors} of {score.frames} frames were wrong.")
        if score.frame_errors >= limits.frame_errors:
            return Verdict(None, progress)
        cost = score.mean_iterations * code._construction.cost if code.outer else candidate.cost
        design = Design(
            code,
            share_of_capacity=code.rate / self.channel.capacity(),
            score=score,
            info_bits_per_second=score.bits / progress.seconds,
            cost=cost,
            decoder=suited_decoder(code, self.decoder),
        )
        return Verdict(design, progress)

    def with_floor(self, design: Design, seconds: float) -> Design:
        """The design, with the result of a search for an error floor that lasts about this long."""
        self.say("Looking for an error floor.")
        trial = Trial(design.code, self.channel, next(self._seeds), design.decoder)
        return replace(design, floor=look_for_floor(trial, self.pool, seconds))

    def climb(
        self,
        rate: float,
        candidate_at: Callable[[float], Candidate | None],
        deadline: float,
        most_cost: float = math.inf,
    ) -> Design | None:
        """Search for the highest rate that passes, starting at `rate`. Returns None if none does.

        After a failure the rate is lowered, until a candidate passes. If the first one passes, the rate is
        raised until one fails, or until another attempt would run past the `deadline`, a `time.monotonic()`.
        A design that costs more than `most_cost` counts as a failure, as a lower rate needs fewer iterations.
        `candidate_at` builds the code for a rate. None means that the caps allow none, and ends the search.
        """
        best = None
        any_failed = False
        for _ in range(MOST_ATTEMPTS):
            candidate = candidate_at(rate)
            if candidate is None:
                break
            design, progress = self.confirm(candidate)
            if design and design.cost > most_cost:
                self.say(f"  Its cost of {design.cost:.3g} is above the cap.")
                design = None
            if design:
                best = design
                steps = 1.0
            else:
                any_failed = True
                steps = -1 - 2 * math.log10(max(progress.score.fer / _ONE_STEP_FER, 1))
            if best and (any_failed or time.monotonic() + _TIME_MARGIN * progress.seconds > deadline):
                break
            rate *= 1 + steps * _STEP * candidate.spread
        return best
