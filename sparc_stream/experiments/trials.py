"""Simulating one code on one channel until enough is known.

Frames are counted strictly in order and up to the exact frame that ends the run, so the counts do not
depend on how many workers there are or where they run.
"""

import copy
import functools
import json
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
WRONG_SECTIONS = 0  # the column of a `tally`

_JOB_COLUMNS = 2**20  # frames × L·q in one job: about 20 ms of work
_REMOTE_JOB_FACTOR = 4  # a cluster's jobs are longer, since each takes time to reach its worker
_JOBS_PER_THREAD = 2  # so that no thread waits for its next


@dataclass(frozen=True)
class Trial:
    """A code, a channel, a seed and a decoder, which together fix the outcome of each numbered frame."""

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
        errors = posteriors  # once the 1 of each symbol that was sent has been taken off
        errors[:, np.arange(len(sent)), sent] -= 1
        return np.einsum("tlb,tlb->tl", errors, errors, dtype=float), wrong

    @functools.cached_property
    def _decoder(self) -> GampDecoder:
        return decoder_named(self.decoder)(self.code, self.channel)

    def fresh(self) -> "Trial":
        """An equal trial, whose matrix and working memory go when it does."""
        return replace(self, code=copy.copy(self.code))

    def to_fields(self) -> dict[str, Any]:
        return {
            "code": code_to_fields(self.code),
            "channel": copy.copy(self._channel_field),
            "seed": self.seed,
            "decoder": self.decoder,
        }

    @functools.cached_property
    def _channel_field(self) -> str | dict[str, str]:
        """Cached, since a user's own channel is simulated to get its checksums."""
        return channel_to_field(self.channel)

    @property
    def has_users_channel(self) -> bool:
        return isinstance(self._channel_field, dict)

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> Self:
        return cls(
            code_from_fields(fields["code"]),
            channel_from_field(fields["channel"]),
            fields["seed"],
            fields["decoder"],
        )


@functools.lru_cache(1)
def _trial_from_json(text: str) -> Trial:
    return Trial.from_fields(json.loads(text))


def _remote_counts(text: str, users_channel: Channel | None, first: int, stop: int) -> list[list[int]]:
    """A job for a cluster. A worker draws the matrix once for each text; Dask carries a user's channel."""
    trial = _trial_from_json(text)
    if users_channel is not None:
        trial = replace(trial, channel=users_channel)
    return trial.counts(first, stop)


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
    failed_frames: tuple[int, ...] = ()  # the numbers of the first `KEPT_FAILURES`

    def stopped_on(self, limits: Limits) -> str | None:
        """Which limit has been reached, if any."""
        if self.score.frame_errors >= limits.frame_errors:
            return "frame errors"
        if self.score.frames >= limits.frames:
            return "frames"
        if limits.seconds is not None and self.seconds >= limits.seconds:
            return "time"
        return None

    def after(self, counts: Array, code: SparcCode, limits: Limits, seconds: float) -> "TrialProgress":
        """With the tally of the next frames added, up to the frame that reaches the limit on errors."""
        errors_left = limits.frame_errors - self.score.frame_errors
        failures = np.flatnonzero(counts[:, WRONG_SECTIONS])[:errors_left]
        if len(failures) == errors_left:
            counts = counts[: failures[-1] + 1]
        failed_frames = (*self.failed_frames, *(self.score.frames + failures).tolist())
        return TrialProgress(self.score + Score.of(counts, code), seconds, failed_frames[:KEPT_FAILURES])


@dataclass(frozen=True)
class Pool:
    """Where jobs run."""

    executor: Executor
    threads: Callable[[], int]  # a cluster's number can change
    remote: bool = False  # whether jobs run in other processes, and so must carry their trial with them


def job_size(code: SparcCode) -> int:
    """The frames to simulate in one go."""
    if code.operator == "gaussian":
        return 1
    return max(1, _JOB_COLUMNS // (code.sent_sections * code.alphabet))


def run_trial(
    trial: Trial,
    limits: Limits,
    pool: Pool,
    progress: TrialProgress | None = None,
    on_progress: Callable[[TrialProgress], None] = lambda progress: None,
) -> TrialProgress:
    """Simulate frames, carrying on from `progress`, until a limit is reached."""
    if progress is None:
        progress = TrialProgress()
    job: Callable[[int, int], list[list[int]]]
    if pool.remote:
        users_channel = trial.channel if trial.has_users_channel else None
        job = functools.partial(_remote_counts, json.dumps(trial.to_fields()), users_channel)
        size = _REMOTE_JOB_FACTOR * job_size(trial.code)
    else:
        job = trial.counts
        size = job_size(trial.code)
        trial.counts(0, 0)  # compile and draw the matrix once, and off the clock

    jobs: deque[Future[list[list[int]]]] = deque()
    next_frame = progress.score.frames
    began = time.monotonic() - progress.seconds
    try:
        while not progress.stopped_on(limits):
            while len(jobs) < _JOBS_PER_THREAD * pool.threads() and next_frame < limits.frames:
                stop = min(next_frame + size, limits.frames)
                jobs.append(pool.executor.submit(job, next_frame, stop))
                next_frame = stop
            counts = np.array(jobs.popleft().result())
            progress = progress.after(counts, trial.code, limits, time.monotonic() - began)
            on_progress(progress)
    finally:
        for pending in jobs:
            pending.cancel()
    return progress
