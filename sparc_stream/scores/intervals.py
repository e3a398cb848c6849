"""Confidence limits on error rates, which allow for errors coming in clusters."""

import math

from scipy.special import betaincinv

Interval = tuple[float, float]

_TAIL = 0.025  # intervals are two-sided, at 95%


def binomial_interval(errors: float, trials: float) -> Interval:
    """Clopper and Pearson's limits on the probability of an error, for independent trials."""
    low = betaincinv(errors, trials - errors + 1, _TAIL) if errors > 0 else 0.0
    high = betaincinv(errors + 1, trials - errors, 1 - _TAIL) if errors < trials else 1.0
    return float(low), float(high)


def clustered_interval(frames: int, trials: int, errors: float, squares: float) -> Interval:
    """Limits on the mean of each frame's share of errors, which assume nothing about how shares are spread.

    Gaffke's bound weights the frames at random, with one more that is wholly wrong for the upper limit and
    wholly right for the lower. Each weighted mean is approximated by a beta distribution.
    Where every frame is wholly right or wholly wrong, these are Clopper and Pearson's limits.

    Args:
        frames: The number of frames.
        trials, errors: The number of sections or bits in all the frames, and how many were wrong.
        squares: The sum of the squares of each frame's errors.
    """
    if not frames:
        return 0.0, 1.0
    frame_size = trials / frames

    def limit(extra_share: int, quantile: float) -> float:
        mean = (errors / frame_size + extra_share) / (frames + 1)
        mean_square = (squares / frame_size**2 + extra_share) / (frames + 1)
        variance = (mean_square - mean**2) / (frames + 2)
        if variance <= 0 or not 0 < mean < 1:
            return min(max(mean, 0), 1)
        concentration = max(mean * (1 - mean) / variance - 1, frames + 1)  # the beta distribution's α + β
        return float(betaincinv(mean * concentration, (1 - mean) * concentration, quantile))

    return limit(extra_share=0, quantile=_TAIL), limit(extra_share=1, quantile=1 - _TAIL)


def rate_text(rate: float, interval: Interval, limits: bool = True) -> str:
    """Format an error rate, with its limits if asked. With no errors, only the upper limit is known."""
    if math.isnan(rate):
        return "no frames"
    low, high = interval
    if rate == 0:
        return f"< {high:.2g}"
    if limits:
        return f"{rate:.3g} [{low:.2g}, {high:.2g}]"
    return f"{rate:.3g}"
