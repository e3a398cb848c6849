"""Designing a code: theory proposes, and simulation decides."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

from sparc_stream.base.checks import positive_number, whole_number
from sparc_stream.channels.base import Channel, valid_channel
from sparc_stream.codes.code import SparcCode
from sparc_stream.codes.parameters import MAX_COLUMNS
from sparc_stream.decoders.amp import decoder_named
from sparc_stream.errors import InputError
from sparc_stream.experiments.pools import local_pool
from sparc_stream.experiments.trials import Limits, Pool, Progress, Trial, run_trial
from sparc_stream.scores import Score
from sparc_stream.theory.search import Caps, Plan, Search

_PASSING_FER = 0.004  # so that a fresh run is very likely to show 0.01 or less
_FEWEST_FRAMES, _MOST_FRAMES = 500, 4000
_STEP = 0.25  # of a plan's spread
_COST_EACH_MINUTE = 8e7  # the frame cost that leaves two cores time for a few trials
_MOST_ATTEMPTS = 12


@dataclass(frozen=True)
class Design:
    """A code, and how it did in the simulation that confirmed it."""

    code: SparcCode
    share_of_capacity: float
    score: Score
    info_bits_per_second: float
    """Simulated on all the workers, with the encoder and the channel."""

    cost: float
    """Points of transform for each bit of message, as predicted."""


def design_code(
    channel: Channel,
    *,
    rate: float | None = None,
    max_size: int = 2**22,
    max_length: int | None = None,
    max_cost: float | None = None,
    minutes: float = 6.0,
    decoder: str = "gamp",
    workers: int | None = None,
    say: Callable[[str], None] = lambda line: None,
) -> Design:
    """Find the code of highest rate with an FER below 0.01; or, given a `rate`, the cheapest that carries it.

    `max_size` caps L·B, `max_length` the samples in a frame, and `max_cost` the work for each bit.
    More `minutes` allow costlier frames and more trials. `say` hears of each step.
    """
    deadline = time.monotonic() + 60 * positive_number("minutes", minutes)
    caps = Caps(
        size=whole_number("max_size", max_size, 32, MAX_COLUMNS),
        length=math.inf if max_length is None else whole_number("max_length", max_length, 1),
        cost=math.inf if max_cost is None else positive_number("max_cost", max_cost),
        frame_cost=_COST_EACH_MINUTE * minutes,
    )
    wanted = None if rate is None else positive_number("rate", rate)
    decoder_named(decoder)
    valid_channel(channel)
    with local_pool(workers) as pool:
        say("Searching by state evolution.")
        search = Search(channel, caps)
        best = search.highest_rate() if channel.capacity() > 1e-4 else None
        if best is None:
            raise InputError(f"no code within these caps decodes on {channel}; raise them")
        bench = _Bench(channel, decoder, pool, deadline, say)
        return bench.climb(search, best) if wanted is None else bench.carry(caps, wanted, best)


class _Bench:
    """Simulates plans, each on frames that no other has seen."""

    def __init__(
        self, channel: Channel, decoder: str, pool: Pool, deadline: float, say: Callable[[str], None]
    ) -> None:
        self._channel, self._decoder, self._pool, self._deadline, self._say = (
            channel,
            decoder,
            pool,
            deadline,
            say,
        )
        self._seeds = count(2**32)  # far from any seed that a user would check with

    def _confirm(self, plan: Plan) -> tuple[Design | None, Progress]:
        code = plan.code
        frames = int(min(max(2e10 / (plan.cost * code.message_bits), _FEWEST_FRAMES), _MOST_FRAMES))
        limits = Limits(int(frames * _PASSING_FER) + 1, frames)
        self._say(f"Trying {code}")
        progress = run_trial(Trial(code, self._channel, next(self._seeds), self._decoder), limits, self._pool)
        score = progress.score
        self._say(f"  {score.frame_errors} of {score.frames} frames were wrong.")
        if score.frame_errors >= limits.frame_errors:
            return None, progress
        return Design(
            code, code.rate / self._channel.capacity(), score, score.bits / progress.seconds, plan.cost
        ), progress

    def climb(self, search: Search, plan: Plan) -> Design:
        """Lower the rate until a trial passes; or, if the first passes, raise it while time allows."""
        best, failed = None, False
        for _ in range(_MOST_ATTEMPTS):
            design, progress = self._confirm(plan)
            best, failed = design or best, failed or design is None
            if best and (failed or time.monotonic() + 1.3 * progress.seconds > self._deadline):
                break
            steps = 1 if design else -1 - math.log10(max(progress.score.fer / 0.02, 1)) * 2
            rate = plan.rate * (1 + steps * _STEP * plan.spread)
            # A lower rate makes a longer frame, so a cap on length may take sections away.
            lengths = [
                plan.sections,
                int(plan.sections * rate / plan.rate) // plan.shape.blocks * plan.shape.blocks,
            ]
            following = next(filter(None, (search.priced(plan.shape, n, rate) for n in lengths if n)), None)
            if following is None:
                break
            plan = following
        if best is None:
            raise InputError(f"no code within these caps passed simulation on {self._channel}; raise them")
        return best

    def carry(self, caps: Caps, rate: float, highest: Plan) -> Design:
        """Ask for more margin until the cheapest plan passes."""
        failed: list[Plan] = []
        for attempt in range(_MOST_ATTEMPTS):
            plan = Search(self._channel, caps, caution=1.3**attempt).cheapest(rate, highest)
            if plan is None:
                break
            if plan not in failed and (design := self._confirm(plan)[0]):
                return design
            failed.append(plan)
        share, outcome = (
            highest.rate / self._channel.capacity(),
            "passed simulation at" if failed else "reaches",
        )
        raise InputError(
            f"no code within these caps {outcome} rate {rate:g} on {self._channel}. "
            f"The best is predicted to reach {highest.rate:.4g}, {share:.0%} of capacity: {highest.code}. "
            "Ask for less, or raise the caps"
        )
