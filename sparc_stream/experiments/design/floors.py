"""Looking for a code's error floor, which is the last step of `design_code`.

The code is simulated on a slightly better channel than it was designed for. That puts it past its
waterfall, so the frame errors that remain are taken to be its floor.

A user's own channel has no known better form, and is simulated as it is. The frames that stall are then told
apart by their many wrong sections, and are not counted.
"""

import copy
import time
from dataclasses import dataclass, replace

import numpy as np

from sparc_stream.channels.base import Channel
from sparc_stream.channels.discrete import Bec, Bsc, ZChannel
from sparc_stream.channels.soft import SNR_RANGE, Awgn, Bpsk, Rayleigh
from sparc_stream.experiments.trials import Pool, Trial, job_size
from sparc_stream.scores.intervals import binomial_interval

# An error floor spoils less than this share of a frame's sections. A frame that has stalled has many more
# wrong sections.
FEW_WRONG = 0.01

_EASIER_DB = 1.0  # the better channel has this much more SNR
_EASIER_SHARE = 0.7  # or it has this share of the erasures or flips
_MOST_FRAMES = 50_000
_JOBS_PER_THREAD = 4  # the jobs that each thread runs between two checks of the time
_HIGH_FLOOR = 1e-4  # a frame error rate above this is reported as a floor


@dataclass(frozen=True)
class Floor:
    """What a search for an error floor found."""

    channel: str
    """The channel that was simulated: a better one than the design's, unless that is a user's own."""

    frames: int

    frame_errors: int
    """The wrong frames. On a user's own channel, only those with few wrong sections count."""

    undetected_errors: int
    """The frame errors that the decoder flagged as converged."""

    @property
    def found(self) -> bool:
        """Whether more than one frame in 10,000 was wrong."""
        return self.frame_errors > _HIGH_FLOOR * self.frames

    def __str__(self) -> str:
        counts = f"{self.frame_errors} of {self.frames:,} frames wrong on {self.channel}"
        if self.frame_errors:
            counts += f", {self.undetected_errors} of them flagged as converged"
        if self.found:
            return f"about {self.frame_errors / self.frames:.1g}: {counts}"
        _, limit = binomial_interval(self.frame_errors, self.frames)
        return f"below {limit:.2g} with 95% limits: {counts}"


def look_for_floor(trial: Trial, pool: Pool, seconds: float) -> Floor:
    """Simulate the trial's code on a better channel, for 50,000 frames or for about `seconds` at most."""
    easier = _easier(trial.channel)
    most_wrong: float = trial.code.sections  # a frame with more wrong sections is not counted
    if easier is None:
        most_wrong = max(FEW_WRONG * trial.code.sections, 2)
    else:
        trial = replace(trial, channel=easier)
    frames_per_job = job_size(trial.code)
    deadline = time.monotonic() + seconds
    frames = 0
    errors = 0
    undetected = 0
    while frames == 0 or (frames < _MOST_FRAMES and time.monotonic() < deadline):
        frames_per_round = _JOBS_PER_THREAD * pool.threads() * frames_per_job
        firsts = range(frames, min(frames + frames_per_round, _MOST_FRAMES), frames_per_job)
        stops = [min(first + frames_per_job, _MOST_FRAMES) for first in firsts]
        tallies = list(pool.executor.map(trial.counts, firsts, stops))
        wrong_sections, _, _, converged = np.concatenate(tallies).T
        counted = (wrong_sections > 0) & (wrong_sections <= most_wrong)
        frames = stops[-1]
        errors += int(counted.sum())
        undetected += int(converged[counted].sum())
    return Floor(str(trial.channel), frames, errors, undetected)


def _easier(channel: Channel) -> Channel | None:
    """A slightly better copy of a built-in channel, or None for a user's own, which may be a subclass."""
    easier = copy.copy(channel)
    if type(easier) in (Awgn, Rayleigh, Bpsk):
        assert isinstance(easier, Awgn | Bpsk)
        easier.snr = min(10 ** (_EASIER_DB / 10) / easier.noise_variance, SNR_RANGE[1])
        return easier
    if type(easier) in (Bec, Bsc, ZChannel):
        assert isinstance(easier, Bec | Bsc | ZChannel)
        if isinstance(easier, Bsc) and easier.epsilon > 0.5:  # more flips make such a channel better
            easier.epsilon = 1 - _EASIER_SHARE * (1 - easier.epsilon)
        else:
            easier.epsilon = _EASIER_SHARE * easier.epsilon
        return easier
    return None
