"""`sparc-stream sweep`: its options, and how they become a new sweep or carry on a saved one.

A sweep is a `Curve` of points, each with a code and a channel. It is measured in experiments/sweeps, and
shown by sweep_table.py.
"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Context, Option

from sparc_stream.base.files import sole_writer
from sparc_stream.cli import options
from sparc_stream.cli.code_options import CodeOptions
from sparc_stream.cli.exits import say
from sparc_stream.cli.help_pages import Heading
from sparc_stream.cli.output import print_json
from sparc_stream.cli.sweep_table import live_table
from sparc_stream.errors import InputError

if TYPE_CHECKING:
    from sparc_stream.experiments.sweeps.curve import Curve

# The variables of --over that change the code, and the parameter that each sets. The others set the noise.
_CODE_PARAMETERS = {"rate": "rate", "B": "section_size"}


def sweep(
    *,
    context: Context,
    over: Annotated[
        str | None,
        Option(
            metavar="RANGE",
            help="What to vary, as first:last:step or a list: rate=0.5:0.7:0.05, snr=0:6:1dB, ebn0=2,3,4dB, "
            "epsilon=0:0.2:0.05, or B=4:256, which doubles.",
        ),
    ] = None,
    code_options: CodeOptions,
    trial_options: options.TrialOptions,
    out: Annotated[
        Path,
        Option("--out", metavar="OUT", help="Write OUT.json, OUT.csv and OUT.png, and resume from OUT.json."),
    ] = Path("sweep"),
    errors: Annotated[
        int | None,
        Heading.STOPPING.option(metavar="N", help="Stop at this many wrong frames.", show_default="100"),
    ] = None,
    frames: Annotated[
        int | None,
        Heading.STOPPING.option(metavar="N", help="Also stop at this many frames.", show_default="10000"),
    ] = None,
    seconds: Annotated[
        float | None, Heading.STOPPING.option(metavar="N", help="Also stop after this many seconds.")
    ] = None,
    restart: Annotated[
        bool, Heading.RUNNING.option("--restart", help="Discard the counts that are in OUT.json.")
    ] = False,
    overlay: Annotated[
        list[Path] | None,
        Option(metavar="JSON", help="Draw this saved sweep's SER in OUT.png too. Repeat for more."),
    ] = None,
    workers: options.Workers = None,
    scheduler: Annotated[
        str | None, Heading.RUNNING.option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Measure error rates over a range, beside their prediction. With no --over, carry on with OUT.json.

    For example:
    $ sparc-stream sweep --channel bec:0.1 --over rate=0.5:0.7:0.05
    """
    from sparc_stream.experiments.sweeps.files import (
        load_sweep,
        result_paths,
        set_aside_users_files,
        to_document,
    )
    from sparc_stream.experiments.sweeps.ranges import shared_label
    from sparc_stream.experiments.sweeps.sweep import measure, resume

    json_path, csv_path, plot_path = result_paths(out)
    context.with_resource(sole_writer(json_path, "sweep"))
    overlays = {_name_of(path): load_sweep(path) for path in overlay or ()}
    if over is None:
        curve = _saved_sweep(json_path, code_options, trial_options)
        if restart:
            _discard_counts(curve)
    else:
        curve = _new_sweep(over, code_options, trial_options)
        if not restart:
            resume(curve, json_path)

    # The call is only a check, which refuses an overlay of another variable before the measuring begins.
    shared_label([each.over for each in (curve, *overlays.values())])
    if not all(point.code._has_theory for point in curve.points):
        say("State evolution does not describe an outer code or a direct one, so those have no prediction.")
    if scheduler:
        options.warn_if_unused("with --scheduler", workers=workers)
    given_limits = options.without_none(frame_errors=errors, frames=frames, seconds=seconds)
    curve.limits = replace(curve.limits, **given_limits)
    set_aside_users_files(curve, out, writes_png=True)

    try:
        with live_table(curve, on_standard_error=as_json) as redraw:
            measure(curve, out, workers, scheduler, redraw)
    except KeyboardInterrupt:
        say(f"To carry on: sparc-stream sweep --out {_name_of(json_path)}")
        raise

    _save_plot(curve, _name_of(json_path), overlays, plot_path)
    say(f"Wrote {json_path}, {csv_path} and {plot_path}")
    if as_json:
        print_json(to_document(curve))


def _name_of(json_path: Path) -> str:
    """A sweep's name, as given to --out: the path of its file without the extension."""
    return str(json_path.with_suffix(""))


def _new_sweep(over: str, code_options: CodeOptions, trial_options: options.TrialOptions) -> "Curve":
    from sparc_stream.experiments.sweeps.curve import Curve
    from sparc_stream.experiments.sweeps.point import Point
    from sparc_stream.experiments.sweeps.ranges import parse_range
    from sparc_stream.experiments.trials import Limits

    swept = parse_range(over)
    code_parameter = _CODE_PARAMETERS.get(swept.variable)
    channel_text = trial_options.channel_text
    if code_parameter:
        value_given = getattr(code_options, code_parameter)
        options.warn_if_unused("since --over varies it", **{code_parameter: value_given})
    elif channel_text and ":" in channel_text:
        say("warning: --channel gives only the channel's name, since --over varies its noise")
    if swept.variable == "snr" and not swept.decibels:
        say(f"Without dB, snr is a ratio of powers. For decibels, give --over {over.strip()}dB")

    if not channel_text:
        channel_text = code_options.usual_channel()
    points = []
    for value in swept.values:
        changes = {code_parameter: value} if code_parameter else {}
        code, channel = code_options.build(swept.channel_at(channel_text, value), **changes)
        points.append(Point(value, trial_options.build(code, channel)))
    return Curve(swept, Limits(), points)


def _saved_sweep(json_path: Path, code_options: CodeOptions, trial_options: options.TrialOptions) -> "Curve":
    from sparc_stream.experiments.sweeps.files import load_sweep

    if not json_path.exists() or code_options.any_given or not trial_options.are_defaults:
        raise InputError(
            "a new sweep needs --over, such as --over rate=0.5:0.7:0.05; a saved one needs only --out, "
            "and keeps its own code, channel, seed and decoder"
        )
    options.warn_if_unused(
        "on a saved sweep",
        channel=trial_options.channel_text,
        seed=trial_options.seed,
        decoder=trial_options.algorithm,
    )
    return load_sweep(json_path)


def _discard_counts(curve: "Curve") -> None:
    from sparc_stream.experiments.trials import TrialProgress

    for point in curve.points:
        # The call is only a check. It raises for a channel that a user's program defined, since this command
        # could not measure that channel's counts again.
        point.channel.capacity()
        point.progress = TrialProgress()


def _save_plot(curve: "Curve", name: str, overlays: dict[str, "Curve"], path: Path) -> None:
    from sparc_stream.experiments.plotting import save_figure
    from sparc_stream.experiments.sweeps.plot import plot_overlay, plot_sweep

    figure = plot_overlay({name: curve} | overlays) if overlays else plot_sweep(curve)
    save_figure(figure, path)
