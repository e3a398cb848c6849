"""Power allocations. Strong sections decode first, and so clear the way for weak ones."""

import math

import numpy as np

from sparc_stream.base.checks import positive_number, whole_number
from sparc_stream.channels.base import Channel, valid_channel
from sparc_stream.errors import InputError

_MOST_GROUPS = 4096
_HIGHEST_CAPACITY = 7.5  # bits. The powers then span 2^15, which is within what a code allows


def exponential_power(channel: Channel, groups: int = 64) -> tuple[float, ...]:
    """A power allocation that falls as 2^(-2·C·l/L) along the sections l.

    It reaches the capacity C of AWGN as B grows, but starves the last sections at a practical B.

    Args:
        channel: The channel, which gives C.
        groups: The number of equal runs of sections that share a power.

    Returns:
        The runs' powers, with a mean of 1, for the `power` of a `SparcCode`.

    Example:
        >>> from sparc_stream import Awgn
        >>> exponential_power(Awgn(snr=15), groups=4)
        (2.1333, 1.0667, 0.53333, 0.26667)
    """
    positions = np.arange(whole_number("groups", groups, 1, _MOST_GROUPS)) / groups
    capacity = min(valid_channel(channel).capacity(), _HIGHEST_CAPACITY)
    return _normalised(np.exp2(-2 * capacity * positions).tolist())


def iterative_power(channel: Channel, rate: float, groups: int = 64) -> tuple[float, ...]:
    """Greig and Venkataramanan's power allocation, with the channel's Fisher information in place of 1/τ².

    Each run of sections in turn gets the power that it needs, for large B, while those after it are still
    noise. Once an even share of what is left would be more than that, the rest is flat.

    Args:
        channel: The channel.
        rate: The rate to allocate for, in bits per channel use. One below the code's own is flatter.
        groups: The number of equal runs of sections that share a power.

    Returns:
        The runs' powers, with a mean of 1, for the `power` of a `SparcCode`.

    Example:
        >>> from sparc_stream import Awgn
        >>> [round(power, 2) for power in iterative_power(Awgn(snr=15), 1.4, groups=4)]
        [2.07, 1.07, 0.55, 0.32]
    """
    rate = positive_number("rate", rate)
    groups = whole_number("groups", groups, 1, _MOST_GROUPS)
    channel = valid_channel(channel)
    powers: list[float] = []
    power_left = 1.0  # it belongs to the runs that are not yet decoded, so it is also the codeword's MSE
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
