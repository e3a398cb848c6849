"""Things that go wrong without stopping a stream."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

_log = logging.getLogger(__name__)

_MOST_WARNINGS = 50


class FaultLog:
    """Counts each kind of fault, and warns once about each cause."""

    def __init__(self, *kinds: str, silent: bool = False) -> None:
        self.counts = Counter(dict.fromkeys(kinds, 0))
        self.latest = ""
        self._silent = silent
        self._warned: set[str] = set()

    def count(self, kind: str, cause: str, number: int = 1) -> None:
        if number:
            self.counts[kind] += number
            self.warn(cause)

    def warn(self, cause: str) -> None:
        self.latest = cause
        gist = re.sub(r"[-+]?\d[\d.,]*|'.*'", "", cause)
        if gist not in self._warned and len(self._warned) < _MOST_WARNINGS and not self._silent:
            self._warned.add(gist)
            _log.warning("%s", cause)


def shortfall_of(losses: Mapping[str, object]) -> str | None:
    """The words of each loss that occurred, as one text; None if none did."""
    return "; ".join(text for text, occurred in losses.items() if occurred) or None


def joined_shortfalls(shortfalls: Iterable[str | None]) -> str | None:
    return "; ".join(filter(None, shortfalls)) or None


def merged_statistics(parts: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Those of our own blocks in a chain. Counts add up; of anything else, the last value stands."""
    merged: dict[str, Any] = {}
    for statistics in parts:
        for name, value in statistics.items():
            earlier = merged.get(name)
            if type(value) is int and type(earlier) is int:
                merged[name] = earlier + value
            elif name not in merged or value not in (None, ""):
                merged[name] = value
    return merged
