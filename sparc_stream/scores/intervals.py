"""Confidence limits on error rates, for `Score` and for the tables that show it.

Frames are assumed to fail independently, so the frame error rate has binomial limits. Wrong sections and bits
cluster in the frames that fail, so their limits treat each frame as one observation.
"""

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
    """Limits on a section or bit error rate, which assume nothing about how errors cluster within frames.

    The error rate is the mean over frames of each frame's share of errors. Gaffke's bound adds one imaginary
    frame, which is wholly wrong for the upper limit and wholly right for the lower. It then takes a quantile
    of the shares' mean under uniformly random weights. Here that mean is approximated by a beta distribution.
    If every frame is wholly right or wholly wrong, the result equals Clopper and Pearson's limits.

    Args:
        frames: The number of frames.
        trials, errors: The number of sections or bits in all the frames, and how many were wrong.
        squares: The square of each frame's number of errors, summed over the frames.
    """
    if not frames:
        return 0.0, 1.0
    frame_size = trials / frames

    def limit(extra_share: int, quantile: float) -> float:
        """`extra_share` is the imaginary frame's share of errors: 0 or 1."""
        mean = (errors / frame_size + extra_share) / (frames + 1)
        mean_square = (squares / frame_size**2 + extra_share) / (frames + 1)
        variance = (mean_square - mean**2) / (frames + 2)
        if variance <= 0 or not 0 < mean < 1:
            return min(max(mean, 0), 1)
        concentration = max(mean * (1 - mean) / variance - 1, frames + 1)  # the beta distribution's α + β
        return float(betaincinv(mean * concentration, (1 - mean) * concentration, quantile))

    return limit(extra_share=0, quantile=_TAIL), limit(extra_share=1, quantile=1 - _TAIL)


def rate_text(rate: float, interval: Interval, limits: bool = True) -> str:
    """Format an error rate, with its limits if asked. A rate of 0 is shown as its upper limit."""
    if math.isnan(rate):
        return "no frames"
    low, high = interval
    if rate == 0:
        return f"< {high:.2g}"
    if limits:
        return f"{rate:.3g} [{low:.2g}, {high:.2g}]"
    return f"{rate:.3g}"
