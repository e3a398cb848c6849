"""`sparc-stream reproduce`: saves the figures of experiments/paper, each with its numbers."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sparc_stream.base.files import writable_path, write_text
from sparc_stream.cli import options
from sparc_stream.cli.exits import say
from sparc_stream.cli.output import print_json
from sparc_stream.errors import InputError


def reproduce(
    names: Annotated[
        list[str] | None,
        Argument(help="The figures to draw: tracking, potentials, phases or wave.", show_default="all four"),
    ] = None,
    full: Annotated[
        bool,
        Option(
            "--full/--quick",
            help="Simulate the paper's 100 instances, or only 10 and fewer sizes.",
            show_default="quick",
        ),
    ] = False,
    out: Annotated[Path, Option(metavar="FOLDER", help="The folder for NAME.png and NAME.json.")] = Path(
        "figures"
    ),
    workers: options.Workers = None,
    as_json: options.Json = False,
) -> None:
    """Draw the paper's figures by its own methods, and the decoding wave of a coupled code."""
    from sparc_stream.experiments.paper.figures import FIGURES, FULL, QUICK, FigureSettings
    from sparc_stream.experiments.plotting import save_figure
    from sparc_stream.experiments.pools import local_pool

    if not names:
        names = list(FIGURES)
    for name in names:
        if name not in FIGURES:
            raise InputError(f"the figures are {', '.join(FIGURES)}, got {name!r}")
    effort = FULL if full else QUICK
    with local_pool(workers) as pool:
        out.mkdir(parents=True, exist_ok=True)
        pictures = {name: writable_path(out / f"{name}.png") for name in names}
        for name, picture in pictures.items():
            draw = FIGURES[name]
            figure, numbers = draw(FigureSettings(effort, pool, say))
            save_figure(figure, picture)
            write_text(picture.with_suffix(".json"), json.dumps(numbers) + "\n")
            say(f"Wrote {picture}")
    if as_json:
        print_json({name: str(picture) for name, picture in pictures.items()})
