"""All that is kept only for the programs and files of earlier releases. New code should use none of it.

The first release is commit 3492b02, and the second is 6b0f4e9. The tests are in tests/released.

In this module:

- `ReleasedHooks` has the members that `Block` had in the first release, and `overridden_hook` finds a block's
  own versions. runtime/topology.py calls `serve`, and runtime/execution/pump.py calls `record`.
- `OLD_READY` and `OLD_BATCH_MAGIC` let a worker recognise a stream of the first two releases, and say so.

Elsewhere, because each must stand where the old program looks for it, or inside the code that it varies:

- flowgraphs/cli.py is the first release's module for the command line.
- `Sink.reference` and `Sink.take_reference`, in runtime/block.py, are the first release's unpaired second
  input, which named inputs have replaced. runtime/topology.py adds that input, runtime/execution/intake.py
  delivers its frames, and blocks/ser_sink.py pairs them for a subclass that overrides its methods.
- monitoring/schema.py has defaults for the fields that the first release's statistics message lacks.
- monitoring/reporter.py lists levels among the message's `counters`, where the first release had them.
- companion/install.py deletes the two files that the second release installed in place of a package.
- experiments/sweeps/files.py writes version 1 of a sweep file where it can, for the first release to read.
- formats/payload.py and the delivery package read payloads of version 1, which nothing writes any longer.
"""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from sparc_stream.base.arrays import Array
from sparc_stream.formats.endpoint import Address

# The dispatcher of the first two releases ignores a `ready` that names a protocol, and would leave a worker
# waiting for ever. So a worker also sends their bare `ready`, and knows them by the job that it then gets.
OLD_READY = [b"ready"]
OLD_BATCH_MAGIC = b"SPF1"


class ReleasedHooks:
    """The base class of `Block`. Inheriting these members keeps them out of the API reference.

    Our own decoders still use `listen` and `recipe`, but the two are no longer offered to users' blocks.
    """

    listen: Address | None = None
    """Where workers in other processes may join the block's threads."""

    def recipe(self) -> dict[str, Any]:
        """What a worker that joins at `listen` needs to build this block, fit for JSON."""
        raise NotImplementedError(f"{type(self).__name__} cannot run on other workers")

    def record(self, meta: Mapping[str, Array]) -> None:
        """See the metadata of each batch that has left: in order, and on one thread at a time."""

    def serve(self, takers: list[Any]) -> None:
        """Learn which blocks read the output, before the graph is checked."""


def overridden_hook(block: ReleasedHooks, name: str) -> Callable[[Any], None] | None:
    """The block's own `record` or `serve`, if it has one.

    The second release left those names free for other uses. So a method is taken for the hook only if its
    parameter has the hook's name, or if it has one parameter and calls the method that it overrides.
    """
    method = getattr(block, name)
    hook = getattr(ReleasedHooks, name)
    if not inspect.ismethod(method) or method.__func__ is hook:
        return None
    parameters = list(inspect.signature(method).parameters)
    _self, *hook_parameters = inspect.signature(hook).parameters
    if parameters == hook_parameters:
        return method
    names_used = inspect.unwrap(method.__func__).__code__.co_names
    calls_super = "super" in names_used and name in names_used
    return method if len(parameters) == 1 and calls_super else None
