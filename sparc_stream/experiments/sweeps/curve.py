"""`Curve`, which holds a sweep's points, and gives their results as a table or a plot."""

import logging
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from sparc_stream.errors import InputError
from sparc_stream.experiments.sweeps.point import Point
from sparc_stream.experiments.sweeps.ranges import Range
from sparc_stream.experiments.trials import Limits

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_log = logging.getLogger(__name__)


@dataclass(repr=False)
class Curve:
    """Error rates over a range of values, as `sweep` and `load_sweep` return them.

    Attributes:
        points: For each value, an object with its `value`, `code`, `channel`, `score` and `predicted_ser`.
            The `score` is a `Score`. `predicted_ser` is the section error rate that state evolution predicts,
            or None for an outer code or the direct operator.

    Example:
        >>> from sparc_stream import Bec, SparcCode, sweep
        >>> curve = sweep({0.05: (SparcCode(64, 16, 0.5), Bec(0.05))}, frames=20)
        >>> curve.points[0].score.frames, curve.rows()[0]["fer"]
        (20, 0.0)
    """

    over: Range  # the variable that is swept, and its values
    limits: Limits  # when the simulation of a point stops
    points: list[Point]

    def rows(self) -> list[dict[str, Any]]:
        """The results as a table.

        Returns:
            A list with a flat dict for each point, of its results and its parameters. `pandas.DataFrame`
            accepts the list.
        """
        return [self._row(point) for point in self.points]

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        rate: str = "ser",
        label: str | None = None,
        theory: bool = True,
        **style: Any,
    ) -> "Axes":
        """Draw an error rate with its 95% limits. A point with no errors is a triangle at its upper limit.

        Args:
            ax: A Matplotlib axis, which several curves may share. The default is pyplot's current one.
            rate: "ser", "fer" or "ber": the section, frame or bit error rate.
            label: The curve's name in a legend. The default describes the code and the channel.
            theory: Whether to add the SER that state evolution predicts, as a dashed line. It is drawn only
                if `rate` is "ser", and an outer code has no prediction.
            style: Keywords for Matplotlib's `errorbar`.

        Returns:
            The axis.
        """
        from sparc_stream.experiments.sweeps.drawing import draw_rate  # Matplotlib is slow to import

        return draw_rate(self.over, self.points, ax, rate, label, theory, style)

    def __repr__(self) -> str:
        return f"<Curve over {self.over.label}: {', '.join(f'{point.value:g}' for point in self.points)}>"

    def _carry_on_from(self, earlier: "Curve") -> None:
        """Take over the counts of an earlier run of this sweep, or raise InputError if it is another sweep.

        This curve may have other limits and further points, but must have every earlier point unchanged.
        """
        if not self.over.agrees_with(earlier.over):
            raise InputError(f"it holds another sweep, over {earlier.over.label}")
        by_value = {point.value: point for point in self.points}
        for old in earlier.points:
            point = by_value.get(old.value)
            if point is None:
                raise InputError(f"it holds another sweep, with a point at {old.value:g} that would be lost")
            then = old.trial.to_fields()
            now = point.trial.to_fields()
            _allow_for_unknown_draws(then["channel"], now["channel"], old)
            changed = [name for name in now if now[name] != then[name]]
            if changed:
                raise InputError(
                    f"it holds another sweep, which differs in its {' and '.join(changed)} at {old.value:g}: "
                    f"it has {old.code} on {old.channel}"
                )
            point.progress = old.progress

    def _results(self, point: Point) -> dict[str, Any]:
        """What has been measured at a point, in types that JSON can hold."""
        progress = point.progress
        return {
            "value": point.value,
            "rate": point.code.rate,
            **progress.score.summary(),
            "info_bits_per_second": progress.score.bits / progress.seconds if progress.seconds else 0.0,
            "stopped_on": progress.stopped_on(self.limits),
            "predicted_ser": point.predicted_ser,
        }

    def _row(self, point: Point) -> dict[str, Any]:
        row: dict[str, Any] = {"variable": self.over.column_name}
        for name, value in self._results(point).items():
            if name.endswith("_interval"):
                rate = name.removesuffix("_interval")
                row[f"{rate}_low"], row[f"{rate}_high"] = value
            else:
                row[name] = value
        code = point.code
        fields = point.trial.to_fields()
        return row | {
            "channel": str(point.channel) if point.trial.has_users_channel else fields["channel"],
            "seed": fields["seed"],
            "decoder": fields["decoder"],
            "sections": code.sections,
            "section_size": code.section_size,
            "code_seed": code.seed,
            "operator": code.operator,
            "coupling": str(code.coupling) if code.coupling else None,
            "power": " ".join(map(str, code.power or ())),
            "signed": code.signed,
            "outer_checks": code.checks,
        }


def _allow_for_unknown_draws(then: Any, now: Any, point: Point) -> None:
    """Let a sweep resume when the noise of a user's own channel cannot be compared with the stored one.

    `then` and `now` are the channel's fields in the file and in this run. Their "draws" is a checksum of the
    noise that the channel draws. If either lacks it, this function removes it from both, in place. It warns
    if the point's counts are then going to be resumed.
    """
    are_users_channels = isinstance(then, dict) and isinstance(now, dict)
    if not are_users_channels or ("draws" in then and "draws" in now):
        return
    then.pop("draws", None)
    now.pop("draws", None)
    if then == now and point.score.frames:
        _log.warning(
            "Resuming the counts at %g, though it cannot be checked that %s still draws the same noise; "
            "if it does not, restart.",
            point.value,
            point.channel,
        )
