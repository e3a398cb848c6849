"""`Count` and `Level`, with which a block tells monitors what kind of figure each statistic is."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from sparc_stream.errors import InputError


@dataclass(frozen=True)
class Count:
    """A running total in a block's `statistics`, such as the number of frames that were dropped.

    Monitors list it under the block that reports it, even if a figure of the link has the same name.

    Args:
        value: The total, which never falls during a run. It need not be a whole number.

    Example:
        >>> from sparc_stream import Block
        >>> class Squelch(Block):
        ...     muted_seconds = 1.5
        ...
        ...     def statistics(self):
        ...         return {"muted_seconds": Count(self.muted_seconds)}
        >>> Squelch().statistics()["muted_seconds"].value
        1.5
    """

    value: float

    def __post_init__(self) -> None:
        if not isinstance(self.value, Real) or not self.value >= 0:  # this refuses NaN too
            raise InputError(f"a Count is a number that is not negative, got {self.value!r}; try a Level")


@dataclass(frozen=True)
class Level:
    """A present value in a block's `statistics`, such as a gain. Unlike a `Count`, it may rise and fall.

    Monitors list it under the block that reports it, even if a figure of the link has the same name.

    Args:
        value: The value, which may be a whole number. None or NaN means that there is no value at present.

    Example:
        >>> from sparc_stream import Block
        >>> class Agc(Block):
        ...     gain_db = -3
        ...
        ...     def statistics(self):
        ...         return {"gain_db": Level(self.gain_db)}
        >>> Agc().statistics()["gain_db"].value
        -3
    """

    value: float | None

    def __post_init__(self) -> None:
        if self.value is not None and not isinstance(self.value, Real | np.bool_):
            raise InputError(f"a Level is a number or None, got {self.value!r}")


def values_and_kinds(statistics: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """Split a block's statistics into two dicts that JSON can carry.

    Returns:
        The values, with every `Count` and `Level` unwrapped; and the kinds, which map the name of each such
        statistic to "count" or "level".
    """
    values = dict(statistics)
    kinds = {}
    for name, figure in statistics.items():
        if isinstance(figure, Count | Level):
            values[name] = figure.value
            kinds[name] = "count" if isinstance(figure, Count) else "level"
    return values, kinds
