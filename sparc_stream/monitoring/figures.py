"""A block's statistics, sorted by what each one is."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sparc_stream.monitoring.message import KINDS, LARGEST_NUMBER, RADIO_FIGURES, SPECTRUM
from sparc_stream.scores import Score

# A bare int is a count and a bare float a level, except for these.
LEVELS = ("queue_bytes", "queued_frames", "joined_workers")
TOTALS = ("pushed_back_seconds",)
_SAME_DATA = {"data_bytes"}  # counted at both ends of a chain

MEASUREMENTS = ("noise_variance", "equivalent_noise_variance", *RADIO_FIGURES)
# Bare figures with these names and types describe the whole link. The first are a receiver's.
_RECEIVER: dict[str, type] = {
    **dict.fromkeys((*MEASUREMENTS, "measured_frames"), float),
    **dict.fromkeys(("locked", "mirrored"), bool),
}
# These describe the link only if they come from one of our own receivers.
_FOUND = "code", "waveform", "frames_by_code", "fastest_preset", "notched_share", "signal_rate", *SPECTRUM
_LINK: dict[str, type] = {
    "most_frames_per_second": float,
    "good_bits": float,
    "share_received": float,
    **dict.fromkeys(("overflow", "warning", "failure_cause", "shortfall"), str),
}


@dataclass
class Figures:
    """What a block says about its link."""

    counters: dict[str, float] = field(default_factory=dict)  # totals so far
    levels: dict[str, float] = field(default_factory=dict)  # present values
    scores: dict[str, Score] = field(default_factory=dict)  # by the way that errors are known
    named: dict[str, Any] = field(default_factory=dict)  # those with a field of their own in the message

    def then(self, later: "Figures") -> "Figures":
        """With those of a block further down. Counters add up; of anything else, the later block's stands."""
        counters = self.counters | later.counters
        for name in self.counters.keys() & later.counters.keys() - _SAME_DATA:
            counters[name] += self.counters[name]
        return Figures(
            counters, self.levels | later.levels, self.scores | later.scores, self.named | later.named
        )

    def without_receiver(self) -> "Figures":
        return replace(self, named={name: self.named[name] for name in self.named.keys() - _RECEIVER.keys()})


class BlockFigures:
    """Sorts a block's statistics into those that describe its `link`, and those shown under its own name.

    `kinds` has "count" or "level" for the typed ones, which are always its own.
    """

    def __init__(self, statistics: Mapping[str, Any], kinds: Mapping[str, str], is_receiver: bool) -> None:
        self.link = Figures()
        self.counts: dict[str, float] = {}
        self.levels: dict[str, float] = {}
        self.texts: dict[str, str] = {}
        self._is_receiver = is_receiver
        for name, given in statistics.items():
            value = given.item() if isinstance(given, np.generic) else given
            if _is_absent(value):
                continue
            if name in kinds:
                own = self.counts if kinds[name] == "count" else self.levels
                own[str(name)] = float(value)
            else:
                self._add_bare(str(name), value)

    def _add_bare(self, name: str, value: Any) -> None:
        if name == "scores" and (scores := _scores(value)):
            self.link.scores = scores
        elif type(value) is _LINK.get(name) or (self._is_receiver and name in _FOUND):
            self.link.named[name] = value
        elif isinstance(value, bool | float) and type(value) is _RECEIVER.get(name):
            self.link.named[name] = value
            if not self._is_receiver:  # the link may have a receiver whose figure overrules it
                self.levels[name] = float(value)
        elif not isinstance(value, int | float):
            self.texts[name] = str(value)
        elif isinstance(value, bool) or name in _RECEIVER:
            self.levels[name] = float(value)
        elif value >= 0 and (name in TOTALS or (isinstance(value, int) and name not in LEVELS)):
            self.link.counters[name] = value
        else:
            self.link.levels[name] = value
            if name not in LEVELS:
                self.levels[name] = value


def _is_absent(value: object) -> bool:
    if isinstance(value, int | float):
        return not abs(value) < LARGEST_NUMBER  # or is NaN
    return value is None or (isinstance(value, str) and not value)


def _scores(value: Any) -> dict[str, Score]:
    try:
        return {kind: Score(**value[kind]) for kind in KINDS if kind in value}
    except TypeError:  # the block means something else by that name
        return {}
