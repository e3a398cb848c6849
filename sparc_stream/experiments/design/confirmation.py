"""Simulating candidate codes, and finding the highest rate at which one passes.

The package's `__init__.py` defines a candidate, its confirmation, a design, cost, points and spread.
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

MOST_ATTEMPTS = 12  # the most candidates that one designer may try to confirm

# `design_code` promises an FER below 0.01. A candidate must show this lower FER, to allow for chance.
_PASSING_FER = 0.004

# A confirmation simulates as many frames as this much decoding work allows, within two bounds.
_WORK = 2e10  # points
_FEWEST_FRAMES = 500
_MOST_FRAMES = 4000

# Between two attempts, the rate moves by a whole or fractional number of steps.
_STEP = 0.25  # one step, as a share of the candidate's spread
# A failure lowers the rate by one step, and by two more steps for each decade by which its FER exceeds this.
_ONE_STEP_FER = 0.02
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
    """The decoding work, in transform points per bit. For a plain code it rests on the iterations that state
    evolution predicts. For an outer code it rests on the mean iterations in the simulation."""

    decoder: str = "gamp"
    """The name of the decoder in that simulation."""

    floor: Floor | None = None
    """The errors on a slightly better channel. It is never None in a result of `design_code`."""


@dataclass(frozen=True)
class Candidate:
    code: SparcCode
    cost: float  # the expected decoding work, in points for each bit
    spread: float  # the width of the code's waterfall, as a share of its rate


class Verdict(NamedTuple):
    design: Design | None  # None if the candidate failed
    progress: TrialProgress


class Simulator:
    """Simulates codes on one channel. Each simulation has a new seed, and so new messages and noise."""

    def __init__(self, channel: Channel, decoder: str | None, pool: Pool, say: Callable[[str], None]) -> None:
        self.channel = channel
        self.decoder = decoder  # None means the decoder that suits each code
        self.pool = pool
        self.say = say
        self._seeds = count(2**32)  # far from the seeds with which a user would check the result

    def run(self, code: SparcCode, limits: Limits) -> TrialProgress:
        trial = Trial(code, self.channel, next(self._seeds), suited_decoder(code, self.decoder))
        return run_trial(trial, limits, self.pool)

    def confirm(self, candidate: Candidate) -> Verdict:
        """Simulate a candidate, which passes if its FER is at most `_PASSING_FER`.

        The simulation stops as soon as the candidate has too many frame errors to pass.
        """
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

        After a failure the rate is lowered, until a candidate passes. If the first candidate passes, the rate
        is raised until a candidate fails, or until another attempt would run past `deadline`, which is a
        `time.monotonic()`. A design that costs more than `most_cost` counts as a failure, since a lower rate
        needs fewer iterations.

        `candidate_at` builds the code for a rate. It returns None if the caps allow no such code, which ends
        the search.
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
