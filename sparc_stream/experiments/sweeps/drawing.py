"""Drawing one error rate of a sweep on an axis, with state evolution's prediction laid over it."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sparc_stream.channels.base import Channel
from sparc_stream.channels.soft import GaussianNoise
from sparc_stream.channels.text import parse_channel
from sparc_stream.codes.code import SparcCode
from sparc_stream.errors import InputError
from sparc_stream.experiments.sweeps.point import Point
from sparc_stream.experiments.sweeps.ranges import OTHER, Range
from sparc_stream.theory.evolution import Ensemble

# Matplotlib's legends leave out labels that start with an underscore.
THEORY_LABEL = "_SER, state evolution"
BOUND_LABEL = "_no errors: upper bound"

_PREDICTIONS = 80  # about this many predictions are added between the points, over the whole curve
_HIGHEST_BOTTOM = 1e-4  # the axis of error rates reaches down to this at least


def draw_rate(
    over: Range,
    points: list[Point],
    axes: Axes | None,
    rate: str,
    label: str | None,
    theory: bool,
    style: dict[str, Any],
) -> Axes:
    """Do the work of `Curve.plot`, which describes the arguments. Earlier curves on `axes` stay in view."""
    if rate not in ("ser", "fer", "ber"):
        raise InputError(f"the rate to plot is ser, fer or ber, got {rate!r}")
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.gca()
    if label is None:
        label = without_formulas(title_of(over, points))
    bottom = _HIGHEST_BOTTOM
    if axes.has_data() and axes.get_yscale() == "log":
        bottom = min(bottom, axes.get_ylim()[0])

    points = sorted(points, key=lambda point: point.value)
    values = np.array([point.value for point in points], float)
    measured = np.array([getattr(point.score, rate) for point in points], float)
    low, high = np.transpose([getattr(point.score, f"{rate}_interval") for point in points])
    has_errors = measured > 0
    bar_lengths = np.abs([measured - low, high - measured])[:, has_errors]
    bar_style: dict[str, Any] = {"marker": "o", "ms": 4, "lw": 1, "capsize": 2, "label": label} | style
    bars = axes.errorbar(values[has_errors], measured[has_errors], bar_lengths, **bar_style)
    colour = bars.lines[0].get_color()
    is_clean = measured == 0
    if is_clean.any():
        axes.plot(values[is_clean], high[is_clean], "v", color=colour, label=BOUND_LABEL)
    if theory and rate == "ser":
        _draw_prediction(axes, over, points, colour)

    axes.set(xlabel=without_formulas(over.label), ylabel=f"{rate.upper()}, with 95% limits", yscale="log")
    # Leave room below the lowest error rate and the lowest upper bound, and above a rate of 1.
    axes.set_ylim(min([bottom, *measured[has_errors] / 10, *high[is_clean] / 3]), 1.5)
    if over.variable == "B":
        axes.set_xscale("log", base=2)
    return axes


def without_formulas(text: str) -> str:
    """Escape dollar signs, since Matplotlib reads the text between two of them as a formula."""
    return text.replace("$", r"\$")


def title_of(over: Range, points: list[Point]) -> str:
    """A title with the decoder, the channel, and those of the code's parameters that all the points share."""
    features = [_features(point.code) for point in points]
    shared = [feature for feature in features[0] if all(feature in each for each in features)]
    return f"{points[0].trial.decoder.upper()} on {_shared_channel(over, points)}: {', '.join(shared)}"


def _features(code: SparcCode) -> list[str]:
    features = [f"L={code.sections}", f"B={code.section_size}", f"R={code.rate:.3g}"]
    if code.coupling:
        features.append(f"coupling {code.coupling}")
    if code.signed:
        features.append("signed")
    if code.operator == "direct":
        features.append("direct (no prediction)")
    elif code.outer:
        features.append("outer code (no prediction)")
    return features


def _shared_channel(over: Range, points: list[Point]) -> str:
    """The channel's text if every point has the same. Otherwise its name, with the Eb/N0 if that is fixed."""
    first = str(points[0].channel)
    if all(str(point.channel) == first for point in points):
        return first
    name = first.partition(":")[0]
    # The SNR is linear and the rate R is in bits per real sample, so Eb/N0 = SNR/(2R). With no SNR it is 0.
    ebn0s = [(getattr(point.channel, "snr", None) or 0) / point.code.rate / 2 for point in points]
    if over.variable in ("rate", "B") and ebn0s[0] > 0 and np.allclose(ebn0s, ebn0s[0]):
        return f"{name} at Eb/N0 = {10 * np.log10(ebn0s[0]):z.3g} dB"
    return name


def _draw_prediction(axes: Axes, over: Range, points: list[Point], colour: Any) -> None:
    """Draw the predicted section error rate (SER) as a dashed line.

    Where possible it is also predicted between the points, so that the line shows where the threshold lies.
    """
    points = [point for point in points if point.code._has_theory]
    if not points:
        return
    predictions = [(point.value, point.predicted_ser or 0.0) for point in points]
    if over.variable != OTHER:  # OTHER is a user's own variable, whose effect between points is unknown
        for left, right in pairwise(points):
            predictions += _predictions_between(over, left, right, _PREDICTIONS // len(points))
    values, sers = np.transpose(sorted(predictions))
    marker = "." if len(predictions) == len(points) else ""
    # A logarithmic axis cannot show an SER of 0, so that is drawn far below the axis.
    axes.plot(values, np.maximum(sers, 1e-30), "--", marker=marker, lw=1, color=colour, label=THEORY_LABEL)


def _predictions_between(over: Range, left: Point, right: Point, count: int) -> list[tuple[float, float]]:
    """Predict `count` pairs of a value and its SER, evenly spaced between two points.

    The list is empty if the two codes differ in their section size, coupling or powers.
    """
    if _structure(left.code) != _structure(right.code):
        return []
    predictions = []
    for share in np.linspace(0, 1, count + 2)[1:-1].tolist():
        value = left.value + share * (right.value - left.value)
        rate = left.code.rate + share * (right.code.rate - left.code.rate)
        if over.variable == "rate":
            channel = _channel_between(left.channel, right.channel, share)
        else:
            channel = parse_channel(over.channel_at(str(left.channel), value), rate)
        predictions.append((value, Ensemble.of(left.code, channel).limit(rate).ser))
    return predictions


def _structure(code: SparcCode) -> object:
    return code.section_size, code.coupling, code.power


def _channel_between(left: Channel, right: Channel, share: float) -> Channel:
    """The channel at a `share` of the way from `left` to `right`, in a sweep over the rate.

    At a fixed Eb/N0 the linear SNR is proportional to the rate, so it is interpolated. Any channel without
    Gaussian noise is the same at every rate.
    """
    if isinstance(left, GaussianNoise) and isinstance(right, GaussianNoise):
        return type(left)((1 - share) / left.noise_variance + share / right.noise_variance)
    return left
