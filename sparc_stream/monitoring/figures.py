"""A block's statistics, sorted by what each one is. Whatever has the wrong type for its name is left out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sparc_stream.monitoring.message import KINDS, RADIO_FIGURES
from sparc_stream.scores import Score

LEVELS = ("queue_bytes", "queued_frames", "joined_workers")  # whole numbers that also fall
TOTALS = ("pushed_back_seconds",)  # and fractions that only rise
_SAME_DATA = {"data_bytes"}  # counted at both ends of a chain

_RECEIVER: dict[str, type] = {
    **dict.fromkeys(
        ("noise_variance", "equivalent_noise_variance", "most_frames_per_second", *RADIO_FIGURES), float
    ),
    **dict.fromkeys(("locked", "mirrored"), bool),
    **dict.fromkeys(("overflow", "warning", "failure_cause", "shortfall"), str),
}


@dataclass
class Figures:
    counters: dict[str, float] = field(default_factory=dict)  # totals so far
    levels: dict[str, float] = field(default_factory=dict)  # present values
    scores: dict[str, Score] = field(default_factory=dict)  # by the way that errors are known
    named: dict[str, Any] = field(default_factory=dict)  # those with a field of their own in the message

    @classmethod
    def of(cls, statistics: Mapping[str, Any]) -> "Figures":
        figures = cls()
        for name, given in statistics.items():
            value = given.item() if isinstance(given, np.generic) else given
            if type(value) in (int, float) and not abs(value) < 1e30:
                continue
            if name == "scores" and isinstance(value, Mapping):
                figures.scores = {kind: Score(**value[kind]) for kind in KINDS if kind in value}
            elif name in _RECEIVER:
                figures.named |= {name: value} if type(value) is _RECEIVER[name] and value != "" else {}
            elif (type(value) is int and value >= 0 and name not in LEVELS) or name in TOTALS:
                figures.counters[str(name)] = value
            elif type(value) in (int, float):
                figures.levels[str(name)] = value
        return figures

    def then(self, later: "Figures") -> "Figures":
        """With those of a block further down. Counters add up; of anything else, the later block's stands."""
        counters = self.counters | later.counters
        for name in self.counters.keys() & later.counters.keys() - _SAME_DATA:
            counters[name] += self.counters[name]
        return Figures(
            counters, self.levels | later.levels, self.scores | later.scores, self.named | later.named
        )
