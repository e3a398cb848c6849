"""Simulating one code on one channel until enough is known.

Frames are counted strictly in order and up to the exact frame that ends the run, so the counts do not
depend on how many workers there are or where they run.
"""

import copy
import functools
import json
import math
import time
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.base.checks import positive_number, seed_number, whole_number
from sparc_stream.channels.base import Channel
from sparc_stream.channels.stored import StoredChannel, channel_from_field, channel_to_field
from sparc_stream.codes.code import SparcCode
from sparc_stream.codes.file import code_from_fields, code_to_fields
from sparc_stream.decoders.amp import GampDecoder, decoder_named
from sparc_stream.scores import Score, tally
from sparc_stream.simulation.frames import simulate

KEPT_FAILURES = 100

_JOB_COLUMNS = 2**20  # frames × L·q in one job: about 20 ms of work


@dataclass(frozen=True)
class Trial:
    """All that the outcome of each numbered frame depends on."""

    code: SparcCode
    channel: Channel
    seed: int = 0
    decoder: str = "gamp"

    def __post_init__(self) -> None:
        seed_number("seed", self.seed)
        decoder_named(self.decoder)(self.code, self.channel)
        if not isinstance(self.channel, StoredChannel):
            self.channel.capacity()  # refuses a channel that is for decoding only

    def counts(self, first: int, stop: int) -> list[list[int]]:
        """The `tally` of the frames from `first` to before `stop`."""
        sent, received, variances = simulate(self.code, self.channel, self.seed, np.arange(first, stop))
        result = self._decoder.decode(received, noise_variance=variances, posteriors=False)
        return tally(sent, result.symbols, vars(result)).tolist()

    def trace(self, number: int, **options: Any) -> tuple[Array, Array]:
        """For one frame, as (iterations, L): each section's squared error, and whether it is wrong."""
        [sent], received, variances = simulate(self.code, self.channel, self.seed, np.array([number]))
        decoder = decoder_named(self.decoder)(self.code, self.channel, **options)
        posteriors = decoder.trace(received, noise_variance=variances)
        wrong = posteriors.argmax(axis=2) != sent
        posteriors[:, np.arange(len(sent)), sent] -= 1
        return np.einsum("tlb,tlb->tl", posteriors, posteriors, dtype=float), wrong

    @functools.cached_property
    def _decoder(self) -> GampDecoder:
        return decoder_named(self.decoder)(self.code, self.channel)

    def fresh(self) -> "Trial":
        """An equal trial, whose matrix and working memory go when it does."""
        return replace(self, code=copy.copy(self.code))

    def to_fields(self) -> dict[str, Any]:
        channel = copy.copy(self._channel_field)
        return {
            "code": code_to_fields(self.code),
            "channel": channel,
            "seed": self.seed,
            "decoder": self.decoder,
        }

    @functools.cached_property
    def _channel_field(self) -> str | dict[str, str]:
        return channel_to_field(self.channel)  # which simulates a user's own

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> Self:
        return cls(
            code_from_fields(fields["code"]),
            channel_from_field(fields["channel"]),
            fields["seed"],
            fields["decoder"],
        )

    @property
    def text(self) -> str:
        return json.dumps(self.to_fields())


@functools.lru_cache(1)
def _trial(text: str) -> Trial:
    return Trial.from_fields(json.loads(text))


def _counts(text: str, own_channel: Channel | None, first: int, stop: int) -> list[list[int]]:
    """A job for a cluster. A worker draws the matrix once for each text; Dask carries a user's channel."""
    trial = _trial(text)
    return (trial if own_channel is None else replace(trial, channel=own_channel)).counts(first, stop)


@dataclass(frozen=True)
class Limits:
    """A run ends at the first of these that it reaches."""

    frame_errors: int = 100
    frames: int = 10_000
    seconds: float | None = None

    def __post_init__(self) -> None:
        whole_number("the number of frame errors", self.frame_errors, 1)
        whole_number("the number of frames", self.frames, 1)
        if self.seconds is not None:
            positive_number("the number of seconds", self.seconds)


@dataclass(frozen=True)
class TrialProgress:
    """Frames 0 to score.frames - 1 have been counted."""

    score: Score = field(default_factory=Score)
    seconds: float = 0.0
    failed_frames: tuple[int, ...] = ()  # the first hundred

    def stopped_on(self, limits: Limits) -> str | None:
        """Which limit has been reached, if any."""
        if self.score.frame_errors >= limits.frame_errors:
            return "frame errors"
        if self.score.frames >= limits.frames:
            return "frames"
        return "time" if self.seconds >= (limits.seconds or math.inf) else None


@dataclass(frozen=True)
class Pool:
    """Where jobs run, and how many to keep under way."""

    executor: Executor
    width: Callable[[], int]
    remote: bool = False


def job_size(code: SparcCode) -> int:
    """The frames to simulate in one go."""
    return 1 if code.operator == "gaussian" else max(1, _JOB_COLUMNS // (code.sent_sections * code.alphabet))


def run_trial(
    trial: Trial,
    limits: Limits,
    pool: Pool,
    progress: TrialProgress | None = None,
    on_progress: Callable[[TrialProgress], None] = lambda progress: None,
) -> TrialProgress:
    """Simulate frames, carrying on from `progress`, until a limit is reached."""
    progress, code = progress or TrialProgress(), trial.code
    own = trial.channel if pool.remote and isinstance(trial.to_fields()["channel"], dict) else None
    job = functools.partial(_counts, trial.text, own) if pool.remote else trial.counts
    size = job_size(code) * (4 if pool.remote else 1)
    jobs: deque[Future[list[list[int]]]] = deque()
    if not pool.remote:
        trial.counts(0, 0)  # compile and draw the matrix once, and off the clock
    submitted, origin = progress.score.frames, time.monotonic() - progress.seconds
    try:
        while not progress.stopped_on(limits):
            while len(jobs) < 2 * pool.width() and submitted < limits.frames:
                first, submitted = submitted, min(submitted + size, limits.frames)
                jobs.append(pool.executor.submit(job, first, submitted))
            counts, score = np.array(jobs.popleft().result()), progress.score
            failures = np.flatnonzero(counts[:, 0])[: limits.frame_errors - score.frame_errors]
            if score.frame_errors + len(failures) == limits.frame_errors:
                counts = counts[: failures[-1] + 1]
            failed = (*progress.failed_frames, *(score.frames + failures).tolist())[:KEPT_FAILURES]
            progress = TrialProgress(score + Score.of(counts, code), time.monotonic() - origin, failed)
            on_progress(progress)
    finally:
        for pending in jobs:
            pending.cancel()
    return progress
