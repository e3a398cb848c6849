"""Sorting the values that a block's `statistics` method returns, which are called its figures.

reporter.py sorts each block's figures with `BlockFigures`, and merges those that describe the whole link.
A "link" is what a viewer shows as one item: a flowgraph, or one of its branches (branches.py).

A "count" or "counter" is a total so far, and a "level" is a present value. A figure that is wrapped in
`Count` or `Level` is "typed", and is shown under the block's name. Any other figure is "bare": its name and
its Python type decide what it is, and whether it describes the whole link. docs/reference/statistics.md has
the rules as a table. "Our own receivers" are the blocks that derive from `MeasuresLink`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sparc_stream.monitoring.message import KINDS, LARGEST_NUMBER, RADIO_FIGURES, SPECTRUM
from sparc_stream.scores import Score

# A bare int is normally a counter, but a number with one of these names is a level of the link.
LINK_LEVELS = ("queue_bytes", "queued_frames", "joined_workers")
# A bare float is normally a level, but a float with one of these names is a counter.
_FLOAT_COUNTERS = ("pushed_back_seconds",)

# A link's source and its sink count the same data under these names, so their counts must not be added.
_COUNTED_AT_BOTH_ENDS = ("data_bytes",)

# The figures that a receiver measures on each frame. They go out of date when frames stop coming.
MEASUREMENTS = ("noise_variance", "equivalent_noise_variance", *RADIO_FIGURES)

# A bare figure with one of these names, and of the type given, describes the link whichever block reports it.
_LINK_FIGURE_TYPES: dict[str, type] = {
    "most_frames_per_second": float,
    "good_bits": float,
    "share_received": float,
    "overflow": str,
    "warning": str,
    "failure_cause": str,
    "shortfall": str,
}
# Any block may report these for the link too, unless the link has one of our own receivers. That receiver
# then overrules the other blocks, whose values are not used for the link.
_OVERRULABLE_FIGURE_TYPES: dict[str, type] = {
    **dict.fromkeys(MEASUREMENTS, float),
    "measured_frames": float,
    "locked": bool,
    "mirrored": bool,
}
# These describe the link only if they come from one of our own receivers, and may be of any type.
_RECEIVER_ONLY_FIGURES = (
    "code",
    "waveform",
    "frames_by_code",
    "fastest_preset",
    "notched_share",
    "signal_rate",
    *SPECTRUM,
)


@dataclass
class LinkFigures:
    """The figures that describe a whole link, from one block or merged from several."""

    counters: dict[str, float] = field(default_factory=dict)
    levels: dict[str, float] = field(default_factory=dict)
    scores: dict[str, Score] = field(default_factory=dict)  # by the kind of error rate, as in `KINDS`
    named: dict[str, Any] = field(default_factory=dict)  # figures with a known meaning, such as `snr_db`

    def merged_with(self, downstream: "LinkFigures") -> "LinkFigures":
        """Counters add up. For any other figure that both have, the downstream block's value stands."""
        counters = self.counters | downstream.counters
        for name, count in self.counters.items():
            if name in downstream.counters and name not in _COUNTED_AT_BOTH_ENDS:
                counters[name] += count
        return LinkFigures(
            counters=counters,
            levels=self.levels | downstream.levels,
            scores=self.scores | downstream.scores,
            named=self.named | downstream.named,
        )

    def without_receiver_figures(self) -> "LinkFigures":
        """A copy without the figures in which one of our own receivers overrules other blocks."""
        named = {name: value for name, value in self.named.items() if name not in _OVERRULABLE_FIGURE_TYPES}
        return replace(self, named=named)


class BlockFigures:
    """One block's figures, sorted.

    `link` has the figures that describe the whole link. `counts`, `levels` and `texts` have the figures that
    are shown under the block's name.

    Args:
        statistics: The block's figures by name, with the typed ones unwrapped.
        wrappers: "count" or "level", for the name of each typed figure.
        is_receiver: Whether the block is one of our own receivers.
    """

    def __init__(self, statistics: Mapping[str, Any], wrappers: Mapping[str, str], is_receiver: bool) -> None:
        self.link = LinkFigures()
        self.counts: dict[str, float] = {}
        self.levels: dict[str, float] = {}
        self.texts: dict[str, str] = {}
        self.is_receiver = is_receiver
        for name, given in statistics.items():
            value = given.item() if isinstance(given, np.generic) else given
            if _is_absent(value):
                continue
            if name not in wrappers:
                self._add_bare(str(name), value)
            elif wrappers[name] == "count":
                self.counts[str(name)] = float(value)
            else:
                self.levels[str(name)] = float(value)

    def _add_bare(self, name: str, value: Any) -> None:
        scores = _as_scores(value) if name == "scores" else {}
        if scores:
            self.link.scores = scores
        elif _has_listed_type(name, value, _LINK_FIGURE_TYPES) or self._is_from_our_receiver(name):
            self.link.named[name] = value
        elif _has_listed_type(name, value, _OVERRULABLE_FIGURE_TYPES):
            self.link.named[name] = value
            if not self.is_receiver:  # keep the figure visible even if a receiver overrules it for the link
                self.levels[name] = float(value)
        elif isinstance(value, int | float):
            self._add_bare_number(name, value)
        else:
            self.texts[name] = str(value)

    def _is_from_our_receiver(self, name: str) -> bool:
        return self.is_receiver and name in _RECEIVER_ONLY_FIGURES

    def _add_bare_number(self, name: str, value: float) -> None:
        """Sort a bare number that `_add_bare` has not recognised. The first rule that fits applies.

        1. A bool is a level of the block only. So is a number that has the name of an overrulable figure
           but the wrong type, such as an int `snr_db`.
        2. A number that is named in `LINK_LEVELS` is a level of the link only.
        3. An int, or a float that is named in `_FLOAT_COUNTERS`, is a counter of the link unless negative.
        4. Any other number is a level of both the link and the block.
        """
        if isinstance(value, bool) or name in _OVERRULABLE_FIGURE_TYPES:
            self.levels[name] = float(value)
        elif name in LINK_LEVELS:
            self.link.levels[name] = value
        elif value >= 0 and (isinstance(value, int) or name in _FLOAT_COUNTERS):
            self.link.counters[name] = value
        else:
            self.link.levels[name] = value
            self.levels[name] = value


def _has_listed_type(name: str, value: object, types: Mapping[str, type]) -> bool:
    return name in types and type(value) is types[name]


def _is_absent(value: object) -> bool:
    """None, empty text, NaN and numbers too large for a message are all left out."""
    if isinstance(value, int | float):
        fits = abs(value) < LARGEST_NUMBER  # false for NaN too
        return not fits
    if isinstance(value, str):
        return value == ""
    return value is None


def _as_scores(value: Any) -> dict[str, Score]:
    """Read the error counts in a figure named "scores". A user's figure of another form gives {}."""
    try:
        return {kind: Score(**value[kind]) for kind in KINDS if kind in value}
    except TypeError:
        return {}
