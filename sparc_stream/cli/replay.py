"""`sparc-stream replay`: finds one frame of a sweep or a link again, and reports each of its iterations.

A `Trial` is a code, a channel, a seed and a decoder. A trial and a frame's number together fix the frame's
message and noise, so nothing else need be stored to decode the frame again.
"""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from sparc_stream.base.checks import whole_number
from sparc_stream.cli import options
from sparc_stream.cli.code_options import CodeOptions
from sparc_stream.cli.output import print_json
from sparc_stream.errors import InputError

if TYPE_CHECKING:
    from sparc_stream.experiments.sweeps.point import Point
    from sparc_stream.experiments.trials import Trial

_HIGHEST_FRAME_NUMBER = 2**62


def replay(
    *,
    sweep_file: Annotated[
        Path | None, Argument(help="A sweep's JSON file. --channel, --seed and --decoder overrule its own.")
    ] = None,
    at: Annotated[
        float | None,
        Option(
            metavar="VALUE",
            help="The sweep's point to take the frame from.",
            show_default="the first with a failure",
        ),
    ] = None,
    frame: Annotated[
        int | None,
        Option(metavar="N", help="The number of the frame to decode.", show_default="the first that failed"),
    ] = None,
    code_options: CodeOptions,
    trial_options: options.TrialOptions,
    as_json: options.Json = False,
) -> None:
    """Decode one frame of a sweep or a link again, and show each iteration.

    For example, the first frame that failed in a sweep, and frame 7 of a link:
    $ sparc-stream replay sweep.json
    $ sparc-stream replay --code r1 --channel awgn:6dB --frame 7
    """
    if sweep_file is None:
        options.warn_if_unused("without a sweep's file", at=at)
        trial = _trial_from_options(code_options, trial_options)
    elif code_options.any_given:
        raise InputError("a sweep's file gives the code; drop the code's options, or the file")
    else:
        point = _saved_point(sweep_file, at, needs_its_channel=trial_options.channel_text is None)
        trial = _overruled(point.trial, trial_options)
        if frame is None and point.progress.failed_frames:
            frame = point.progress.failed_frames[0]
    if frame is None:
        raise InputError("no failed frame is on record; choose one with --frame")
    _print_iterations(trial, whole_number("--frame", frame, 0, _HIGHEST_FRAME_NUMBER), as_json)


def _trial_from_options(code_options: CodeOptions, trial_options: options.TrialOptions) -> "Trial":
    code, channel = code_options.build(trial_options.channel_text or code_options.usual_channel())
    return trial_options.build(code, channel)


def _saved_point(sweep_file: Path, at: float | None, needs_its_channel: bool) -> "Point":
    """The sweep's point whose value is `at`; or, by default, its first point with a failed frame."""
    from sparc_stream.experiments.sweeps.files import load_sweep

    points = load_sweep(sweep_file).points
    if needs_its_channel:
        # The call is only a check. It raises for a channel that a user's program defined, since only that
        # program can simulate the channel.
        points[0].channel.capacity()
    if at is None:
        matches = [point for point in points if point.progress.failed_frames]
    else:
        matches = [point for point in points if math.isclose(point.value, at)]
    if not matches:
        values = ", ".join(f"{point.value:g}" for point in points)
        raise InputError(f"choose a point with --at, from {values}")
    return matches[0]


def _overruled(trial: "Trial", given: options.TrialOptions) -> "Trial":
    """The saved trial, with any --channel, --seed or --decoder in place of its own."""
    from sparc_stream import parse_channel

    changes = options.without_none(seed=given.seed, decoder=given.algorithm)
    if given.channel_text is not None:
        changes["channel"] = parse_channel(given.channel_text, trial.code.rate)
    return replace(trial, **changes)


def _print_iterations(trial: "Trial", frame: int, as_json: bool) -> None:
    # Both arrays have a row for each iteration and a column for each section.
    squared_errors, is_wrong = trial.trace(frame)
    mse = squared_errors.mean(axis=1).tolist()
    wrong_counts = is_wrong.sum(axis=1).tolist()
    if as_json:
        print_json(
            {
                **trial.to_fields(),
                "frame": frame,
                "iterations": len(mse),
                "section_errors": wrong_counts[-1],
                "wrong_sections": is_wrong[-1].nonzero()[0].tolist(),
                "mse": mse,
            }
        )
        return
    print(f"Frame {frame} of seed {trial.seed}: {trial.code}, on {trial.channel}, with {trial.decoder}")
    print("iteration       MSE  wrong sections")
    for iteration, (error, count) in enumerate(zip(mse, wrong_counts, strict=True), start=1):
        print(f"{iteration:9}  {error:8.5f}  {count:14}")
