"""Things that go wrong without stopping a stream."""

import logging
import re
from collections import Counter
from collections.abc import Mapping

_log = logging.getLogger(__name__)

_MOST_WARNINGS = 50


class FaultLog:
    """Counts each kind of fault, and warns once about each cause."""

    def __init__(self, *kinds: str) -> None:
        self.counts = Counter(dict.fromkeys(kinds, 0))
        self.latest = ""
        self._warned: set[str] = set()

    def count(self, kind: str, cause: str, number: int = 1) -> None:
        if number:
            self.counts[kind] += number
            self.warn(cause)

    def warn(self, cause: str) -> None:
        self.latest = cause
        gist = re.sub(r"[-+]?\d[\d.,]*|'.*'", "", cause)
        if gist not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(gist)
            _log.warning("%s", cause)


def shortfall_of(losses: Mapping[str, object]) -> str | None:
    """The words of each loss that occurred, as one text; None if none did."""
    return "; ".join(text for text, occurred in losses.items() if occurred) or None
