"""One point of a sweep: the value of its variable, the trial at that value, and the counts so far."""

from dataclasses import dataclass, field
from functools import cached_property

from sparc_stream.channels.base import Channel
from sparc_stream.codes.code import SparcCode
from sparc_stream.experiments.trials import Trial, TrialProgress
from sparc_stream.scores import Score
from sparc_stream.theory.prediction import predicted_ser


@dataclass(repr=False)
class Point:
    value: float
    trial: Trial
    progress: TrialProgress = field(default_factory=TrialProgress)

    @property
    def code(self) -> SparcCode:
        return self.trial.code

    @property
    def channel(self) -> Channel:
        return self.trial.channel

    @property
    def score(self) -> Score:
        return self.progress.score

    @cached_property
    def predicted_ser(self) -> float | None:
        """The section error rate that state evolution predicts; None for an outer code or a direct code."""
        return predicted_ser(self.code, self.channel) if self.code._has_theory else None

    def __repr__(self) -> str:
        return f"<Point {self.value:g}: {self.score!r}>"
