"""From a flowgraph's counters to a statistics message."""

import functools
import math
import secrets
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparc_stream.channels.base import Channel
from sparc_stream.channels.soft import Awgn, Bpsk, GaussianNoise
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.errors import InputError
from sparc_stream.monitoring.message import KINDS, RADIO_FIGURES, VERSION, Message
from sparc_stream.runtime.flowgraph import Flowgraph
from sparc_stream.scores import Score
from sparc_stream.theory.prediction import predicted_ser

_NOT_COUNTERS = ("noise_variance", "equivalent_noise_variance", *RADIO_FIGURES)

_PASSED_ON = ("locked", "noise_variance", *RADIO_FIGURES, "mirrored", "failure_cause")


@dataclass(frozen=True)
class _Reading:
    seconds: float
    blocks: dict[str, dict[str, Any]]
    scores: dict[str, Score]

    def total(self, name: str, counter: str) -> float:
        return self.blocks[name][counter] if self.blocks else 0


class Reporter:
    """Blocks keep running totals only. Figures over a window are differences between two readings."""

    def __init__(self, graph: Flowgraph, name: str, window: float) -> None:
        self._graph, self._name, self._window = graph, name, window
        self._run, self._number = secrets.token_hex(8), 0
        self._readings = deque([_Reading(0.0, {}, {})])

    def message(self) -> Message:
        snapshot = self._graph.statistics()
        figures, counters, scores = _merged([report["statistics"] for report in snapshot["blocks"].values()])
        now = _Reading(snapshot["seconds"], snapshot["blocks"], scores)
        while len(self._readings) > 1 and self._readings[1].seconds <= now.seconds - self._window:
            self._readings.popleft()
        then = self._readings[0]
        if now.seconds > self._readings[-1].seconds:
            self._readings.append(now)
        elapsed = max(now.seconds - then.seconds, 1e-9)

        def recent(name: str, counter: str) -> float:
            return max(now.total(name, counter) - then.total(name, counter), 0)

        windows = {kind: score - then.scores.get(kind, Score()) for kind, score in scores.items()}
        last = list(now.blocks)[-1]
        arrived = recent(last, "frames_in")
        decoded = windows.get("blind", Score())
        code, channel = self._first("code", CodeParameters), self._first("channel", Channel)
        self._number += 1
        return {
            "version": VERSION,
            "link": self._name,
            "run": self._run,
            "number": self._number,
            "state": snapshot["state"],
            "seconds": now.seconds,
            "code": str(code or ""),
            "channel": str(channel or ""),
            "predicted_ser": _prediction(
                code, _as_measured(channel, figures.get("equivalent_noise_variance"))
            ),
            "errors": {
                kind: {"total": scores[kind].summary(), "window": windows[kind].summary()} for kind in scores
            },
            "frames": now.total(last, "frames_in"),
            "frames_per_second": arrived / elapsed,
            "info_bits_per_second": arrived / elapsed * (code.message_bits if code else 0),
            "mean_iterations": decoded.mean_iterations if decoded.frames else None,
            "latency_seconds": recent(last, "age_seconds") / arrived if arrived else None,
            **{name: figures.get(name) for name in _PASSED_ON},
            "overflow": figures.get("overflow", ""),
            "counters": counters,
            "warning": figures.get("warning", ""),
            "blocks": [
                {
                    "name": name,
                    "fed_by": report["fed_by"],
                    "frames": max(report["frames_in"], report["frames_out"]),
                    "load": recent(name, "busy_seconds") / elapsed / max(report["workers"], 1),
                    "backlog": report["backlog"] + report["statistics"].get("queued_frames", 0),
                }
                for name, report in now.blocks.items()
            ],
        }

    def _first(self, attribute: str, kind: type) -> Any:
        """A simulator comes before its decoder, so the channel is the true one where that is known."""
        values = (getattr(block, attribute, None) for block in self._graph.blocks)
        return next((value for value in values if isinstance(value, kind)), None)


def _merged(reports: list[dict[str, Any]]) -> tuple[dict[str, Any], dict[str, float], dict[str, Score]]:
    """The blocks' statistics as single figures, summed counters, and a score of each kind."""
    figures: dict[str, Any] = {}
    counters: dict[str, float] = {}
    scores: dict[str, Score] = {}
    for report in reports:
        for kind, counts in report.get("scores", {}).items():
            scores[kind] = scores.get(kind, Score()) + Score(**counts)
        for name, given in report.items():
            value = given.item() if isinstance(given, np.generic) else given
            if type(value) in (int, float) and name not in _NOT_COUNTERS:
                if 0 <= value < 1e30:
                    counters[name] = counters.get(name, 0) + value
            elif value != "":
                figures.setdefault(name, value)
    return figures, counters, {kind: scores[kind] for kind in KINDS if kind in scores}


def _as_measured(channel: Channel | None, noise_variance: float | None) -> Channel | None:
    if isinstance(channel, GaussianNoise) and noise_variance is not None:
        kind = Bpsk if channel.binary_input else Awgn  # any fading is in the measurement
        return _at_tenths_of_db(kind, round(-100 * math.log10(max(noise_variance, 1e-9))))
    return channel


@functools.lru_cache(256)
def _at_tenths_of_db(kind: type[GaussianNoise], tenths: int) -> Channel:
    return kind(10 ** (tenths / 100))


@functools.lru_cache(256)
def _prediction(code: CodeParameters | None, channel: Channel | None) -> float | None:
    try:
        return predicted_ser(code, channel) if code and channel else None
    except InputError:  # a channel that is for decoding only has no law
        return None
