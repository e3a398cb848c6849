"""Option groups: dataclasses whose fields are options, so that commands can share them and pass them on.

Typer knows only flat lists of parameters. So `with_option_groups` gives typer a wrapper of each command,
whose signature has each group's fields in place of the group.
"""

import functools
import inspect
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command so that typer sees each group's fields, and the command gets the filled-in group."""
    groups: dict[str, Any] = {}  # the dataclass of each parameter that is a group
    flat_parameters: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        group: Any = parameter.annotation
        if is_dataclass(parameter.annotation):
            groups[parameter.name] = group
            flat_parameters += inspect.signature(group).parameters.values()
        else:
            flat_parameters.append(parameter)

    @functools.wraps(command)
    def flat_command(**values: Any) -> None:
        filled_groups = {}
        for name, group in groups.items():
            own_values = {field.name: values.pop(field.name) for field in fields(group)}
            filled_groups[name] = group(**own_values)
        command(**filled_groups, **values)

    # The parameters are made keyword-only, so that one without a default may follow one with a default.
    keywords = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in flat_parameters]
    flat_command.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    flat_command.__annotations__ = {parameter.name: parameter.annotation for parameter in keywords}
    return flat_command
