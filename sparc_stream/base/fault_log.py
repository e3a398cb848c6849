"""Reporting faults: things that go wrong without stopping a stream.

A block counts its faults in a `FaultLog`, and shows the counts among its statistics. A fault's *kind* is the
name of its counter, and its *cause* is a sentence for the user. A *shortfall* is a block's statement, in
words, of the data that it has lost or failed to deliver.
"""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

_log = logging.getLogger(__name__)

_MOST_WARNINGS = 50  # one log warns of this many different causes at most
# Two causes that differ only in their numbers or their quoted text count as the same cause.
_NUMBERS_AND_QUOTES = re.compile(r"[-+]?\d[\d.,]*|'.*'")


class FaultLog:
    """Counts each kind of fault, and logs a warning the first time that each cause occurs.

    The `kinds` are listed in `counts` from the start, at zero. A `silent` log keeps its counts and its
    `latest` cause, but logs nothing.
    """

    def __init__(self, *kinds: str, silent: bool = False) -> None:
        self.counts = Counter(dict.fromkeys(kinds, 0))
        self.latest = ""
        self._silent = silent
        self._warned: set[str] = set()

    def count(self, kind: str, cause: str, number: int = 1) -> None:
        """Add `number` faults of this kind, and warn of their cause. A number of zero does nothing."""
        if number:
            self.counts[kind] += number
            self.warn(cause)

    def warn(self, cause: str) -> None:
        """Record the cause as the latest, and log it if it is new. No fault is counted."""
        self.latest = cause
        gist = _NUMBERS_AND_QUOTES.sub("", cause)
        if gist not in self._warned and len(self._warned) < _MOST_WARNINGS and not self._silent:
            self._warned.add(gist)
            _log.warning("%s", cause)


def shortfall_of(losses: Mapping[str, object]) -> str | None:
    """Join the descriptions of the losses that occurred, or return None if none did.

    `losses` maps each description to a count or a flag, which is true if that loss occurred.
    """
    return joined_shortfalls(description for description, occurred in losses.items() if occurred)


def joined_shortfalls(shortfalls: Iterable[str | None]) -> str | None:
    """Join several shortfalls into one, or return None if there are none."""
    stated = [shortfall for shortfall in shortfalls if shortfall]
    return "; ".join(stated) if stated else None


def is_count(figure: object) -> bool:
    """Whether a built-in block's figure is a total so far.

    Released programs read these blocks' statistics as bare numbers, so the blocks cannot wrap them in `Count`
    and `Level`. They give every total as an int instead, and every measurement as a float.
    """
    return isinstance(figure, int) and not isinstance(figure, bool)


def merged_statistics(parts: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Merge the statistics of several built-in blocks into one dictionary.

    Counts of the same name are added. For any other name, the last value that is neither None nor "" is kept.
    """
    merged: dict[str, Any] = {}
    for statistics in parts:
        for name, value in statistics.items():
            earlier = merged.get(name)
            if is_count(value) and is_count(earlier):
                merged[name] = earlier + value
            elif name not in merged or value not in (None, ""):
                merged[name] = value
    return merged
