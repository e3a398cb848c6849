"""The layout of --help.

The few options that most people need are declared with typer's own `Option`, and come first. Every other
option is declared under a `Heading`.
"""

from enum import Enum
from typing import Any

from typer import Option
from typer.core import TyperCommand, TyperGroup


class Heading(Enum):
    """The headings under which --help groups options, in the order in which it shows them."""

    TUNING = "Sample rate and carrier"
    LIVE = "Live streams"
    LEVELS = "Levels and bursts"
    RADIO = "Simulated radio"
    STOPPING = "When a point stops"
    LIMITS = "Limits on the code"
    SEARCH = "What to search"
    RECEIVER = "Receiver"
    FRAMING = "Waveform and framing"
    TESTING = "Test pattern"
    RUNNING = "How it runs"
    MONITORING = "Monitoring"
    DECODER = "Decoder"
    CODE = "A code of your own, in place of --code"
    MATRIX = "The coding matrix of your own code"

    def option(self, *flags: str, **settings: Any) -> Any:
        """Declare an option under this heading. The arguments are those of typer's `Option`."""
        return Option(*flags, rich_help_panel=self.value, **settings)


class _BareSwitches:
    """A mixin that shows no value after a switch. Typer would show `--json <bool>`, as if it took one."""

    def get_params(self, context: Any) -> Any:
        parameters = super().get_params(context)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class GroupWithTidyHelp(_BareSwitches, TyperGroup):
    """The top level, which lists the commands."""


class CommandWithTidyHelp(_BareSwitches, TyperCommand):
    """A command whose help has its headings in the order of `Heading`, and its defaults in the text."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        self.params.sort(key=_place_of_heading)
        for parameter in self.params:
            _move_default_into_text(parameter)
        super().format_help(ctx, formatter)


def _place_of_heading(parameter: Any) -> int:
    titles = [None, *(heading.value for heading in Heading)]
    return titles.index(parameter.rich_help_panel)


def _move_default_into_text(parameter: Any) -> None:
    """Append the default to the help. Typer would give it a line of its own, as in `[default: (512)]`."""
    is_switch = getattr(parameter, "is_flag", False)
    if isinstance(parameter.show_default, str):
        parameter.help += f" Default: {parameter.show_default}."
    elif parameter.show_default and parameter.default is not None and not is_switch:
        parameter.help += f" Default: {parameter.default}."
    parameter.show_default = False
