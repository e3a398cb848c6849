"""Error floors: predicting an outer code's from its graph, and looking for any code's by simulation."""

import copy
import time
from dataclasses import dataclass

import numpy as np

from sparc_stream.base.arrays import Doubles
from sparc_stream.channels.base import Channel
from sparc_stream.channels.discrete import Bec, Bsc, ZChannel
from sparc_stream.channels.soft import SNR_RANGE, Awgn, Bpsk, Rayleigh
from sparc_stream.codes.code import SparcCode
from sparc_stream.codes.construction import Construction
from sparc_stream.codes.direct import DirectConstruction
from sparc_stream.codes.outer import GROUP
from sparc_stream.experiments.trials import Pool, Trial, job_size
from sparc_stream.scores.intervals import binomial_interval

FEW_WRONG = 0.01  # of a frame's sections. A frame that has stalled has many more

_EASIER_DB = 1.0
_EASIER_SHARE = 0.7  # of a channel's erasures or flips
_MOST_FRAMES = 50_000
_HIGH_FLOOR = 1e-4


@dataclass(frozen=True)
class Floor:
    """What a search for an error floor found."""

    channel: str
    """One that is a little better than the code needs; or a user's own as it is, which has no such form."""

    frames: int

    frame_errors: int
    """On a user's own channel, only the frames with few wrong sections count."""

    undetected_errors: int
    """Those of them that were flagged as converged."""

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
    """Simulate the trial's code on a better channel, for 50,000 frames or for about so long."""
    easier = _easier(trial.channel)
    trial = Trial(trial.code, easier or trial.channel, trial.seed, trial.decoder)
    most_wrong = trial.code.sections if easier else max(FEW_WRONG * trial.code.sections, 2)
    size = job_size(trial.code)
    deadline = time.monotonic() + seconds
    frames = errors = undetected = 0
    while frames == 0 or (frames < _MOST_FRAMES and time.monotonic() < deadline):
        firsts = range(frames, min(frames + 4 * pool.width() * size, _MOST_FRAMES), size)
        stops = [min(first + size, _MOST_FRAMES) for first in firsts]
        wrong_sections, _, _, converged = np.concatenate(
            list(pool.executor.map(trial.counts, firsts, stops))
        ).T
        counted = (wrong_sections > 0) & (wrong_sections <= most_wrong)
        frames = stops[-1]
        errors += int(counted.sum())
        undetected += int(converged[counted].sum())
    return Floor(str(trial.channel), frames, errors, undetected)


def _easier(channel: Channel) -> Channel | None:
    easier = copy.copy(channel)
    if type(easier) in (Awgn, Rayleigh, Bpsk):
        assert isinstance(easier, Awgn | Bpsk)
        easier.snr = min(10 ** (_EASIER_DB / 10) / easier.noise_variance, SNR_RANGE[1])
        return easier
    if type(easier) in (Bec, Bsc, ZChannel):
        assert isinstance(easier, Bec | Bsc | ZChannel)
        flips_most = isinstance(easier, Bsc) and easier.epsilon > 0.5  # and so is best when it flips all
        epsilon = easier.epsilon
        easier.epsilon = 1 - _EASIER_SHARE * (1 - epsilon) if flips_most else _EASIER_SHARE * epsilon
        return easier
    return None


def weak_words(code: SparcCode, channel: Channel) -> tuple[float, float]:
    """What sets the error floor, from each section's Bhattacharyya parameter z once the others are known.

    The first result is the rate at which paths through sections of degree 2 multiply, each weighted by
    its z: cycles of w sections spoil a share of frames that goes as its w-th power. The second estimates
    the share that is spoilt by one section of degree 0, or by two of degree 1 in one check.
    """
    built, q = code._construction, code.alphabet
    graph = built.graph
    z = _direct_z(built, channel) if isinstance(built, DirectConstruction) else _superposed_z(built, channel)
    degrees, checks = np.diff(graph.first_edges), np.empty(len(graph.groups), int)
    checks[graph.members] = np.repeat(np.arange(len(graph.first_members) - 1), np.diff(graph.first_members))
    single, double = (z[graph.groups] * (degrees[graph.groups] == degree) for degree in (1, 2))
    following = np.arange(len(checks)) + 1  # and from the last edge of a group of sections, back to its first
    siblings = np.where(
        following == graph.first_edges[graph.groups + 1], graph.first_edges[graph.groups], following
    )
    paths, totals = np.ones(len(checks)), []
    for _ in range(24):
        paths = (double * (np.bincount(checks, paths)[checks] - paths))[siblings]
        totals.append(paths.sum() + 1e-300)
    words = GROUP * (q - 1) * (z[degrees == 0].sum() + np.sum(np.bincount(checks, single) ** 2))
    return (totals[-1] / totals[-13]) ** (1 / 12), 0.1 * float(words)  # Q(x) is a tenth of its bound there


def _superposed_z(built: Construction, channel: Channel) -> Doubles:
    """Each group's, as a mean over the wrong symbols."""
    code, q = built.code, built.code.alphabet
    information = float(channel.fisher_information(4 / code.sent_sections))
    snr = (built.levels.reshape(-1, GROUP).max(axis=1) * built.scale[0]) ** 2 * code.length * information
    return ((q - 2) * np.exp(-snr / 4) + np.exp(-snr / 2)) / (q - 1)


def _direct_z(built: DirectConstruction, channel: Channel) -> Doubles:
    """The same, from a sample's own, which comes in once for each sample in which two symbols differ."""
    outputs, width = channel._output_grid()
    with np.errstate(divide="ignore"):
        overlap = np.exp((channel.log_likelihood(outputs, 1.0) + channel.log_likelihood(outputs, -1.0)) / 2)
    sample_z = overlap.sum() * width
    wrong_symbols = np.arange(1, built.code.alphabet)
    differs = np.bitwise_count(built.layout.rows[:, None] & wrong_symbols) % 2
    by_count = np.mean(sample_z ** np.cumsum(differs, axis=0), axis=1)
    return by_count[built.sample_counts.reshape(-1, GROUP).max(axis=1) - 1]
