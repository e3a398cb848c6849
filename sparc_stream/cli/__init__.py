"""The `sparc-stream` command. Each command imports what it needs when it runs, so that --help is quick."""

import os
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from sparc_stream.base.hosts import require_posix
from sparc_stream.cli import (
    companion,
    design,
    link,
    monitor,
    radio,
    reproduce,
    sweep,
    thresholds,
    warm_up,
    worker,
)
from sparc_stream.cli.exits import run_guarded
from sparc_stream.cli.options import with_option_groups


class _BareSwitches:
    """Typer would show a switch as `--json <bool>`, as if it took a value."""

    def get_params(self, context: Any) -> Any:
        parameters = super().get_params(context)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class _Command(_BareSwitches, TyperCommand): ...


class _Group(_BareSwitches, TyperGroup): ...


app = typer.Typer(
    cls=_Group,
    help="Sparse superposition codes as streams: simulate, predict, design, encode, decode and watch them.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

# These are built on POSIX's pipes, terminals, signals or file permissions.
_REAL_LINK: list[Callable[..., None]] = [
    radio.encode,
    radio.decode,
    companion.companion,
    monitor.monitor,
    worker.worker,
    worker.keygen,
]
_SIMULATING: list[Callable[..., None]] = [
    link.link,
    sweep.sweep,
    sweep.replay,
    thresholds.thresholds,
    reproduce.reproduce,
]
_CHOOSING: list[Callable[..., None]] = [design.design, design.presets]
_INSTALLING: list[Callable[..., None]] = [warm_up.compile]
_PANELS = {
    "Simulate and predict": _SIMULATING,
    "Choose a code": _CHOOSING,
    "Run a real link": _REAL_LINK,
    "Install": _INSTALLING,
}
for _panel, _commands in _PANELS.items():
    for _command in _commands:
        app.command(cls=_Command, rich_help_panel=_panel)(with_option_groups(_command))


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("sparc-stream", version("sparc-stream"))
        raise typer.Exit


@app.callback()
def _before_any_command(
    context: typer.Context,
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    if context.invoked_subcommand in [command.__name__ for command in _REAL_LINK]:
        require_posix(f"sparc-stream {context.invoked_subcommand}", "run it under WSL")


def main() -> None:
    # Our matrices are small, and between them BLAS's idle threads would spin on the decoder's cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    run_guarded(lambda: app(prog_name="sparc-stream"))
