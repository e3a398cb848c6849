"""Two methods that `Block` had in the first release. A block that was written to override one still hears."""

import inspect
from collections.abc import Callable
from typing import Any

_PARAMETERS = {"serve": ["takers"], "record": ["meta"]}


def released_hook(block: object, name: str) -> Callable[[Any], None] | None:
    """`serve(takers)` learns which blocks read the output; `record(meta)` sees each batch that has left.

    They are known by their parameters, so that other blocks are free to use the names.
    """
    method = getattr(block, name, None)
    return (
        method
        if inspect.ismethod(method) and list(inspect.signature(method).parameters) == _PARAMETERS[name]
        else None
    )
