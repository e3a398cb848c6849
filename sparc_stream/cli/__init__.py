"""The `sparc-stream` command line.

Each command is one function, in the module of its name. The function's docstring is the text of --help, and
its parameters are the options. A parameter whose type is a dataclass stands for a group of options; see
option_groups.py. A command imports NumPy, Numba and the rest of the package only when it runs, so that
--help is quick.
"""

import os
from collections.abc import Callable
from typing import Annotated, Any

import typer

from sparc_stream.base.hosts import require_posix
from sparc_stream.cli import (
    companion,
    compile,
    decode,
    design,
    encode,
    keygen,
    link,
    monitor,
    presets,
    replay,
    reproduce,
    sweep,
    thresholds,
    worker,
)
from sparc_stream.cli.exits import run_guarded, say
from sparc_stream.cli.help_pages import CommandWithTidyHelp, GroupWithTidyHelp
from sparc_stream.cli.option_groups import with_option_groups
from sparc_stream.cli.stream_options import SOCKETS_HELP

# These commands are built on POSIX's pipes, terminals, signals or file permissions.
_POSIX_ONLY = ("encode", "decode", "companion", "monitor", "worker", "keygen")
_HELP_FOOTERS = {"encode": SOCKETS_HELP, "decode": SOCKETS_HELP}

app = typer.Typer(
    cls=GroupWithTidyHelp,
    help="Sparse superposition codes as streams: simulate, predict, design, encode, decode and watch them.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class _Command(CommandWithTidyHelp):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Warn if --in is repeated. Like any option it keeps its last value, which leaves a file unread."""
        inputs = [argument for argument in args if argument.partition("=")[0] == "--in"]
        if len(inputs) > 1:
            say("warning: --in was repeated, and only the last is read; join several files with cat")
        return super().parse_args(ctx, args)


def _add_commands(heading: str, *commands: Callable[..., None]) -> None:
    for command in commands:
        footer = _HELP_FOOTERS.get(command.__name__)
        add = app.command(cls=_Command, rich_help_panel=heading, epilog=footer)
        add(with_option_groups(command))


_add_commands(
    "Simulate and predict", link.link, sweep.sweep, replay.replay, thresholds.thresholds, reproduce.reproduce
)
_add_commands("Choose a code", design.design, presets.presets)
_add_commands(
    "Run a real link",
    encode.encode,
    decode.decode,
    companion.companion,
    monitor.monitor,
    worker.worker,
    keygen.keygen,
)
_add_commands("Install", compile.compile)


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
    if context.invoked_subcommand in _POSIX_ONLY:
        require_posix(f"sparc-stream {context.invoked_subcommand}", "run it under WSL")


def main() -> None:
    # Our matrices are too small to need BLAS's threads, which would spin on the decoder's cores while idle.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    run_guarded(lambda: app(prog_name="sparc-stream"))
