"""Compatibility with the programs and files of earlier releases. New code should use none of this.

The first release is commit 3492b02, and the second is 6b0f4e9. The tests are in tests/released.

In this module:

- `ReleasedHooks` has the members that `Block` had in the first release, and `overridden_hook` finds a block's
  overrides of them. runtime/topology.py calls `serve`, and runtime/execution/pump.py calls `record`.
- `OLD_READY` and `OLD_BATCH_MAGIC` let a worker recognise a stream of the first two releases, and say so.

The rest lies elsewhere, either where an old program looks for it or inside the code that it affects:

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

# A remote worker asks a stream's dispatcher for work with a `ready` message that names its protocol. The
# dispatcher of the first two releases ignores that message, and would leave the worker waiting for ever. So
# a worker also sends the old, bare `ready`, and recognises an old dispatcher by the magic bytes of its job.
OLD_READY = [b"ready"]
OLD_BATCH_MAGIC = b"SPF1"


class ReleasedHooks:
    """The base class of `Block`. Inheriting these members keeps them out of the API reference.

    Our own decoders still use `listen` and `recipe`, but neither is documented for users' blocks.
    """

    listen: Address | None = None
    """Where workers in other processes may join the block's threads."""

    def recipe(self) -> dict[str, Any]:
        """What a worker that joins at `listen` needs to build this block, fit for JSON."""
        raise NotImplementedError(f"{type(self).__name__} cannot run on other workers")

    def record(self, meta: Mapping[str, Array]) -> None:
        """Receive the metadata of each batch that the block has sent: in order, on one thread at a time."""

    def serve(self, takers: list[Any]) -> None:
        """Receive `takers`, the blocks that read this block's output, before the graph is checked."""


def overridden_hook(block: ReleasedHooks, name: str) -> Callable[[Any], None] | None:
    """Return the block's override of the hook `name`, which is "record" or "serve", or None if it has none.

    The second release had no such hooks, so a block written for it may use either name for something else.
    A method therefore counts as the hook only if its parameter is named as the hook's parameter is, or if it
    has one parameter and calls the method that it overrides.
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
