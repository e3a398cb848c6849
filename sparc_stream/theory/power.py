"""Rules for sharing a code's power unequally among its sections, to raise the code's threshold.

The strong sections decode first. Their interference is then gone, which lets the weaker sections decode.

A code has L sections of B columns. Here a *group*, or *run*, is a stretch of consecutive sections that have
the same power.
"""

import math

import numpy as np

from sparc_stream.base.checks import positive_number, whole_number
from sparc_stream.channels.base import Channel, valid_channel
from sparc_stream.errors import InputError

_MOST_GROUPS = 4096
# The cap on C, in bits per channel use. The powers then span a ratio of 2^15, which a code still allows.
_HIGHEST_CAPACITY = 7.5


def exponential_power(channel: Channel, groups: int = 64) -> tuple[float, ...]:
    """A power allocation that falls as 2^(-2·C·l/L) with the index l of the section.

    This allocation reaches the capacity C of AWGN as the section size B grows. At a practical B, it leaves
    the last sections too weak to decode.

    Args:
        channel: The channel, whose capacity in bits per channel use is C. A capacity above 7.5 counts as 7.5.
        groups: The number of different powers. Each applies to an equal run of consecutive sections.

    Returns:
        The runs' linear powers, with a mean of 1, for the `power` of a `SparcCode`.

    Example:
        >>> from sparc_stream import Awgn
        >>> exponential_power(Awgn(snr=15), groups=4)
        (2.1333, 1.0667, 0.53333, 0.26667)
    """
    positions = np.arange(whole_number("groups", groups, 1, _MOST_GROUPS)) / groups
    capacity = min(valid_channel(channel).capacity(), _HIGHEST_CAPACITY)
    return _normalised(np.exp2(-2 * capacity * positions).tolist())


def iterative_power(channel: Channel, rate: float, groups: int = 64) -> tuple[float, ...]:
    """Greig and Venkataramanan's iterative power allocation, extended from AWGN to any channel.

    Each run of sections in turn gets the power that it needs to decode, for a large section size, while the
    later runs still act as noise. As a share of the total, that power is 2·ln(2)·R/(groups·F(P)). P is the
    share that is not yet allocated, and F is `Channel.fisher_information`, in place of the original's 1/τ².
    Once an equal division of P would give each remaining run enough, P is divided equally.

    Args:
        channel: The channel.
        rate: R, the rate to allocate for, in bits per channel use. A rate below the code's own gives a
            flatter allocation. A rate for which the power runs out raises `InputError`.
        groups: The number of powers. Each applies to an equal run of consecutive sections.

    Returns:
        The runs' linear powers, with a mean of 1, for the `power` of a `SparcCode`.

    Example:
        >>> from sparc_stream import Awgn
        >>> [round(power, 2) for power in iterative_power(Awgn(snr=15), 1.4, groups=4)]
        [2.07, 1.07, 0.55, 0.32]
    """
    rate = positive_number("rate", rate)
    groups = whole_number("groups", groups, 1, _MOST_GROUPS)
    channel = valid_channel(channel)
    powers: list[float] = []
    # The power that is left belongs to the runs that are not yet decoded, so it is also the codeword's MSE.
    power_left = 1.0
    for groups_left in range(groups, 0, -1):
        information = max(float(channel.fisher_information(power_left)), 1e-300)
        needed = 2 * math.log(2) * rate / groups / information
        if needed * groups_left <= power_left:
            return _normalised(powers + [power_left / groups_left] * groups_left)
        if needed >= power_left:
            break
        powers.append(needed)
        power_left -= needed
    raise InputError(
        f"the iterative rule runs out of power at rate {rate:.4g} on {channel}; try a lower rate"
    )


def _normalised(powers: list[float]) -> tuple[float, ...]:
    """Scale to a mean of 1, and keep five digits, so that a code file is readable and machines agree."""
    return tuple(float(f"{power * len(powers) / sum(powers):.5g}") for power in powers)
