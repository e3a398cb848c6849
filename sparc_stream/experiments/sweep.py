"""A sweep: a trial at each value of a range, and the progress made on each."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

from sparc_stream.errors import InputError
from sparc_stream.experiments.ranges import Range
from sparc_stream.experiments.trials import Limits, Pool, Progress, Trial, run_trial
from sparc_stream.theory.prediction import predicted_ser


@dataclass
class Point:
    value: float
    trial: Trial
    progress: Progress = field(default_factory=Progress)

    @cached_property
    def predicted_ser(self) -> float:
        return predicted_ser(self.trial.code, self.trial.channel)


@dataclass
class Sweep:
    over: Range
    limits: Limits
    points: list[Point]

    def run(self, pool: Pool, on_progress: Callable[[], None]) -> None:
        """Take each point to its limit. If this is interrupted, the points keep what was counted."""

        def note(point: Point, progress: Progress) -> None:
            point.progress = progress
            on_progress()

        for point in self.points:
            if not point.progress.stopped_on(self.limits):
                run_trial(point.trial.fresh(), self.limits, pool, point.progress, partial(note, point))

    def carry_on_from(self, earlier: "Sweep") -> None:
        """Keep the counts of an earlier run of this sweep. The limits may differ, and points may be added."""
        mine = {point.value: point for point in self.points}
        for old in earlier.points:
            point = mine.get(old.value)
            if earlier.over.label != self.over.label or point is None or point.trial.text != old.trial.text:
                raise InputError(f"it holds another sweep, with {old.trial.code} on {old.trial.channel}")
            point.progress = old.progress

    def row(self, point: Point) -> dict[str, Any]:
        """A point's results, fit for JSON."""
        progress, code = point.progress, point.trial.code
        return {
            "value": point.value,
            "rate": code.rate,
            **progress.score.summary(),
            "info_bits_per_second": progress.score.bits / progress.seconds if progress.seconds else 0.0,
            "stopped_on": progress.stopped_on(self.limits),
            "predicted_ser": point.predicted_ser,
        }
