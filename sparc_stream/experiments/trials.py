"""Simulating one code on one channel, until a limit on frame errors, frames or time is reached.

Sweeps and code design call `run_trial`. It divides the numbered frames of a `Trial` into *jobs*, which are
ranges of consecutive frames, and hands the jobs to a `Pool` of workers.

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

KEPT_FAILURES = 100  # the most failed frames whose numbers are recorded, for `sparc-stream replay`
WRONG_SECTIONS = 0  # the column of a `tally` that has each frame's count of wrong sections

_JOB_COLUMNS = 2**20  # frames × sections × symbols in the alphabet, in one job: about 20 ms of work
_REMOTE_JOB_FACTOR = 4  # a cluster's jobs are longer, since each takes time to reach its worker
_JOBS_PER_THREAD = 2  # one job runs while another is queued, so that no thread has to wait


@dataclass(frozen=True)
class Trial:
    """A code, a channel, a seed and a decoder, which together fix the outcome of each numbered frame."""

    code: SparcCode
    channel: Channel
    seed: int = 0
    decoder: str = "gamp"

    def __post_init__(self) -> None:
        # These calls are made only for the errors that they raise.
        seed_number("seed", self.seed)
        decoder_named(self.decoder)(self.code, self.channel)
        if not isinstance(self.channel, StoredChannel):
            self.channel.capacity()  # refuses a channel that is for decoding only

    def counts(self, first: int, stop: int) -> list[list[int]]:
        """Simulate the frames from `first` to before `stop`, and return their `tally`.

        It has a row for each frame: the wrong sections, wrong bits, iterations and converged flag.
        """
        sent, received, variances = simulate(self.code, self.channel, self.seed, np.arange(first, stop))
        result = self._decoder.decode(received, noise_variance=variances, posteriors=False)
        return tally(sent, result.symbols, vars(result)).tolist()

    def trace(self, number: int, **options: Any) -> tuple[Array, Array]:
        """Decode the frame with this number, and follow every iteration. `options` go to the decoder.

        Returns two arrays of shape (iterations, L): each section's squared error, and whether it is wrong.
        """
        [sent], received, variances = simulate(self.code, self.channel, self.seed, np.array([number]))
        decoder = decoder_named(self.decoder)(self.code, self.channel, **options)
        posteriors = decoder.trace(received, noise_variance=variances)
        wrong = posteriors.argmax(axis=2) != sent
        # The error is the posterior minus the one-hot vector that was sent. It overwrites the posteriors.
        errors = posteriors
        errors[:, np.arange(len(sent)), sent] -= 1
        return np.einsum("tlb,tlb->tl", errors, errors, dtype=float), wrong

    @functools.cached_property
    def _decoder(self) -> GampDecoder:
        return decoder_named(self.decoder)(self.code, self.channel)

    def fresh(self) -> "Trial":
        """An equal trial with its own matrix and decoder, whose memory is freed when the copy is dropped."""
        return replace(self, code=copy.copy(self.code))

    def to_fields(self) -> dict[str, Any]:
        """The trial in types that JSON can hold, for a sweep's file or a cluster's job."""
        return {
            "code": code_to_fields(self.code),
            "channel": copy.copy(self._channel_field),
            "seed": self.seed,
            "decoder": self.decoder,
        }

    @functools.cached_property
    def _channel_field(self) -> str | dict[str, str]:
        """The channel's stored form. It is cached, since a user's channel is simulated for its checksums."""
        return channel_to_field(self.channel)

    @property
    def has_users_channel(self) -> bool:
        """Whether the channel is of a class that the user wrote, which `from_fields` cannot rebuild."""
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
    """Run one job on a cluster's worker. `text` is the trial's fields as JSON.

    The worker caches the latest trial, so it draws the matrix only once. The text cannot hold a user's own
    channel, so Dask sends that separately, as `users_channel`.
    """
    trial = _trial_from_json(text)
    if users_channel is not None:
        trial = replace(trial, channel=users_channel)
    return trial.counts(first, stop)


@dataclass(frozen=True)
class Limits:
    """A run of a trial ends as soon as it reaches any one of these limits."""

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
    """The results of a trial so far, which cover the frames numbered from 0 to `score.frames - 1`."""

    score: Score = field(default_factory=Score)
    seconds: float = 0.0
    failed_frames: tuple[int, ...] = ()  # the numbers of the first frames that failed, up to `KEPT_FAILURES`

    def stopped_on(self, limits: Limits) -> str | None:
        """The name of the limit that has been reached, or None."""
        if self.score.frame_errors >= limits.frame_errors:
            return "frame errors"
        if self.score.frames >= limits.frames:
            return "frames"
        if limits.seconds is not None and self.seconds >= limits.seconds:
            return "time"
        return None

    def after(self, counts: Array, code: SparcCode, limits: Limits, seconds: float) -> "TrialProgress":
        """Return the progress with `counts`, the tally of the next frames, added. `seconds` is the new total.

        Any frames after the one that reaches the limit on frame errors are left out.
        """
        errors_left = limits.frame_errors - self.score.frame_errors
        failures = np.flatnonzero(counts[:, WRONG_SECTIONS])[:errors_left]
        if len(failures) == errors_left:
            counts = counts[: failures[-1] + 1]
        failed_frames = (*self.failed_frames, *(self.score.frames + failures).tolist())
        return TrialProgress(self.score + Score.of(counts, code), seconds, failed_frames[:KEPT_FAILURES])


@dataclass(frozen=True)
class Pool:
    """The workers that run jobs. pools.py makes a pool of local threads, or one for a Dask cluster."""

    executor: Executor
    threads: Callable[[], int]  # returns the number of threads, which on a cluster can change
    remote: bool = False  # whether jobs run in other processes, and so must carry their trial with them


def job_size(code: SparcCode) -> int:
    """The number of frames in one job."""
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
        frames_per_job = _REMOTE_JOB_FACTOR * job_size(trial.code)
    else:
        job = trial.counts
        frames_per_job = job_size(trial.code)
        trial.counts(0, 0)  # compile the kernels and draw the matrix once, before the timing starts

    jobs: deque[Future[list[list[int]]]] = deque()
    next_frame = progress.score.frames
    began = time.monotonic() - progress.seconds
    try:
        while not progress.stopped_on(limits):
            while len(jobs) < _JOBS_PER_THREAD * pool.threads() and next_frame < limits.frames:
                stop = min(next_frame + frames_per_job, limits.frames)
                jobs.append(pool.executor.submit(job, next_frame, stop))
                next_frame = stop
            counts = np.array(jobs.popleft().result())
            progress = progress.after(counts, trial.code, limits, time.monotonic() - began)
            on_progress(progress)
    finally:
        for pending in jobs:
            pending.cancel()
    return progress
