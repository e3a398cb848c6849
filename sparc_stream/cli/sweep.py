"""sparc-stream sweep and replay"""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from sparc_stream.base.checks import whole_number
from sparc_stream.base.files import sole_writer
from sparc_stream.cli import options
from sparc_stream.cli.exits import say
from sparc_stream.cli.output import print_json
from sparc_stream.errors import InputError

if TYPE_CHECKING:
    from rich.table import Table

    from sparc_stream.experiments.sweeps.curve import Curve

_DEFAULTS = options.DEFAULT_CHANNEL, 0, "gamp"


def sweep(
    context: Context,
    code_options: options.CodeOptions,
    over: Annotated[
        str | None,
        Option(
            help="What to vary, as first:last:step or a list: rate=0.5:0.7:0.05, snr=0:6:1dB, ebn0=2,3,4dB, "
            "epsilon=0:0.2:0.05, or B=4:256, which doubles.",
            show_default=False,
        ),
    ] = None,
    channel_text: options.MaybeChannelText = None,
    out: Annotated[
        Path, Option(help="Write OUT.json, OUT.csv and OUT.png, and resume from OUT.json.")
    ] = Path("sweep"),
    errors: Annotated[
        int | None, Option(help="Stop a point at this many wrong frames.", show_default="100")
    ] = None,
    frames: Annotated[
        int | None, Option(help="Also stop a point at this many frames.", show_default="10000")
    ] = None,
    seconds: Annotated[float | None, Option(help="Also stop a point after this many seconds.")] = None,
    restart: Annotated[bool, Option("--restart", help="Discard the counts that are in OUT.json.")] = False,
    overlay: Annotated[
        list[Path] | None,
        Option(metavar="JSON", help="Draw this saved sweep's SER in OUT.png too. Repeat for more."),
    ] = None,
    seed: options.MaybeSeed = None,
    algorithm: options.MaybeAlgorithm = None,
    workers: options.Workers = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    as_json: options.Json = False,
) -> None:
    """Measure error rates over a range, beside their prediction. With no --over, carry on with OUT.json."""
    from sparc_stream.experiments.sweeps.files import load_sweep, result_paths, set_aside_others, to_document
    from sparc_stream.experiments.sweeps.ranges import shared_label
    from sparc_stream.experiments.sweeps.sweep import measure, resume
    from sparc_stream.experiments.trials import TrialProgress

    json_path, csv_path, plot_path = result_paths(out)
    context.with_resource(sole_writer(json_path, "sweep"))
    others = {str(path.with_suffix("")): load_sweep(path) for path in overlay or ()}
    if over is not None:
        work = _planned(over, code_options, channel_text, seed or 0, algorithm)
        if not restart:
            resume(work, json_path)
    elif (
        not json_path.exists()
        or code_options != options.CodeOptions()
        or any(
            given not in (None, usual)
            for given, usual in zip((channel_text, seed, algorithm), _DEFAULTS, strict=True)
        )
    ):
        raise InputError(
            "a new sweep needs --over, such as --over rate=0.5:0.7:0.05; a saved one needs only --out, "
            "and keeps its own code, channel, seed and decoder"
        )
    else:
        options.warn_if_unused("on a saved sweep", channel=channel_text, seed=seed, decoder=algorithm)
        work = load_sweep(json_path)
        for point in work.points * restart:
            point.channel.capacity()  # refuses a user's own, whose counts could not be made again
            point.progress = TrialProgress()
    shared_label([curve.over for curve in (work, *others.values())])  # refused before the work, not after
    if not all(point.code._has_theory for point in work.points):
        say("State evolution does not describe an outer code or a direct one, so those have no prediction.")
    if scheduler:
        options.warn_if_unused("with --scheduler", workers=workers)
    limits = {"frame_errors": errors, "frames": frames, "seconds": seconds}
    work.limits = replace(work.limits, **{name: value for name, value in limits.items() if value is not None})  # type: ignore[arg-type]
    set_aside_others(work, out, draws=True)

    try:
        with _live_table(work, as_json) as redraw:
            measure(work, out, workers, scheduler, redraw)
    except KeyboardInterrupt:
        say(f"To carry on: sparc-stream sweep --out {json_path.with_suffix('')}")
        raise

    from sparc_stream.experiments.plotting import save_figure
    from sparc_stream.experiments.sweeps.plot import plot_overlay, plot_sweep

    save_figure(
        plot_overlay({str(json_path.with_suffix("")): work} | others) if others else plot_sweep(work),
        plot_path,
    )
    say(f"Wrote {json_path}, {csv_path} and {plot_path}")
    if as_json:
        print_json(to_document(work))


def _planned(
    over: str, code_options: options.CodeOptions, channel: str | None, seed: int, algorithm: str | None
) -> "Curve":
    from sparc_stream.decoders.amp import suited_decoder
    from sparc_stream.experiments.sweeps.curve import Curve, Point
    from sparc_stream.experiments.sweeps.ranges import parse_range
    from sparc_stream.experiments.trials import Limits, Trial

    values, points = parse_range(over), []
    parameter = {"rate": "rate", "B": "section_size"}.get(values.variable)
    if parameter:
        options.warn_if_unused("since --over varies it", **{parameter: getattr(code_options, parameter)})
    elif ":" in (channel or ""):
        say("warning: --channel gives only the channel's name, since --over varies its noise")
    if values.variable == "snr" and not values.decibels:
        say(f"Without dB, snr is a ratio of powers. For decibels, give --over {over.strip()}dB")
    channel = channel or code_options.usual_channel()
    for value in values.values:
        code, there = code_options.build(
            values.channel_at(channel, value),
            **({parameter: value} if parameter else {}),
        )
        points.append(Point(value, Trial(code, there, seed, suited_decoder(code, algorithm))))
    return Curve(values, Limits(), points)


def _table(work: "Curve") -> "Table":
    from rich import box
    from rich.table import Table
    from rich.text import Text

    from sparc_stream.scores.intervals import rate_text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in (
        Text(work.over.label),
        "frames",
        "wrong",
        "SER [95%]",
        "FER [95%]",
        "BER",
        "iter.",
        "Mbit/s",
        "stop",
    ):
        table.add_column(heading, justify="right", overflow="fold")
    for row in map(work._results, work.points):
        if not row["frames"]:
            table.add_row(f"{row['value']:g}")
            continue
        cells = [
            f"{row['frames']:,}",
            f"{row['frame_errors']:,}",
            *(rate_text(row[name], row[f"{name}_interval"], name != "ber") for name in ("ser", "fer", "ber")),
            f"{row['mean_iterations']:.1f}",
            f"{row['info_bits_per_second'] / 1e6:.3g}",
            row["stopped_on"] or "…",
        ]
        table.add_row(f"{row['value']:g}", *cells)
    return table


@contextlib.contextmanager
def _live_table(work: "Curve", as_json: bool) -> Iterator[Callable[[], None]]:
    from rich.console import Console
    from rich.live import Live

    console = Console(stderr=as_json)
    console.width = console.width if console.is_terminal else 140
    with Live(_table(work), console=console, auto_refresh=False, redirect_stdout=False) as live:
        try:
            yield lambda: live.update(_table(work), refresh=True)
        finally:
            live.update(_table(work))
    if not console.is_terminal:
        console.line()


def replay(
    code_options: options.CodeOptions,
    sweep_file: Annotated[
        Path | None, Argument(help="A sweep's JSON file. --channel, --seed and --decoder overrule its own.")
    ] = None,
    at: Annotated[
        float | None,
        Option(
            help="The value of the sweep's point to take the frame from.",
            show_default="the first with a failure",
        ),
    ] = None,
    frame: Annotated[
        int | None, Option(help="The number of the frame to decode.", show_default="the first that failed")
    ] = None,
    channel_text: options.MaybeChannelText = None,
    seed: options.MaybeSeed = None,
    algorithm: options.MaybeAlgorithm = None,
    as_json: options.Json = False,
) -> None:
    """Decode one frame of a sweep or a link again, and show each iteration."""
    from sparc_stream import parse_channel
    from sparc_stream.decoders.amp import suited_decoder
    from sparc_stream.experiments.sweeps.files import load_sweep
    from sparc_stream.experiments.trials import Trial

    if sweep_file is None:
        options.warn_if_unused("without a sweep's file", at=at)
        code, there = code_options.build(channel_text or code_options.usual_channel())
        trial = Trial(code, there, seed or 0, suited_decoder(code, algorithm))
    elif code_options != options.CodeOptions():
        raise InputError("a sweep's file gives the code; drop the code's options, or the file")
    else:
        points = load_sweep(sweep_file).points
        if channel_text is None:
            points[0].channel.capacity()  # refuses a user's own, which only their program has
        chosen = [
            p for p in points if (p.progress.failed_frames if at is None else math.isclose(p.value, at))
        ]
        if not chosen:
            raise InputError(
                f"choose a point with --at, from {', '.join(f'{point.value:g}' for point in points)}"
            )
        trial, failed = chosen[0].trial, chosen[0].progress.failed_frames
        channel = channel_text and parse_channel(channel_text, trial.code.rate)
        changes: dict[str, Any] = {"channel": channel, "seed": seed, "decoder": algorithm}
        trial = replace(trial, **{name: value for name, value in changes.items() if value is not None})
        frame = failed[0] if frame is None and failed else frame
    if frame is None:
        raise InputError("no failed frame is on record; choose one with --frame")
    errors, wrong = trial.trace(whole_number("--frame", frame, 0, 2**62))
    mse, counts = errors.mean(axis=1).tolist(), wrong.sum(axis=1).tolist()
    if as_json:
        ending = {
            "iterations": len(mse),
            "section_errors": counts[-1],
            "wrong_sections": wrong[-1].nonzero()[0].tolist(),
        }
        print_json({**trial.to_fields(), "frame": frame, **ending, "mse": mse})
        return
    print(f"Frame {frame} of seed {trial.seed}: {trial.code}, on {trial.channel}, with {trial.decoder}")
    print("iteration       MSE  wrong sections")
    for iteration, (error, count) in enumerate(zip(mse, counts, strict=True), 1):
        print(f"{iteration:9}  {error:8.5f}  {count:14}")
