"""What `Block` keeps only for programs that were written against the first release."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from sparc_stream.base.arrays import Array
from sparc_stream.formats.endpoint import Address


class ReleasedHooks:
    """Its members are inherited, and so stay out of the API reference."""

    listen: Address | None = None

    def recipe(self) -> dict[str, Any]:
        """What a worker that joins at `listen` needs to build this block, fit for JSON."""
        raise NotImplementedError(f"{type(self).__name__} cannot run on other workers")

    def record(self, meta: Mapping[str, Array]) -> None:
        """See the metadata of each batch that has left: in order, and on one thread at a time."""

    def serve(self, takers: list[Any]) -> None:
        """Learn which blocks read the output, before the graph is checked."""


def overridden_hook(block: ReleasedHooks, name: str) -> Callable[[Any], None] | None:
    """The block's own `record` or `serve`, if it has one.

    Later programs were free to use those names for something else. So a method is taken for the hook only
    if it has the hook's parameter, or one parameter and a call to the method that it overrides.
    """
    method = getattr(block, name)
    original = getattr(ReleasedHooks, name)
    if not inspect.ismethod(method) or method.__func__ is original:
        return None
    parameters = list(inspect.signature(method).parameters)
    if parameters == list(inspect.signature(original).parameters)[1:]:
        return method
    names_used = inspect.unwrap(method.__func__).__code__.co_names
    return method if len(parameters) == 1 and {"super", name} <= set(names_used) else None
