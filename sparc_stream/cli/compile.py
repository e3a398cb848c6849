"""`sparc-stream compile`: fills the cache of kernels, by running flowgraphs/warm_up.py."""

from sparc_stream.cli.exits import say
from sparc_stream.errors import SparcError


def compile() -> None:
    """Compile all the kernels for this processor now, so that no later run has to wait for that."""
    from sparc_stream.flowgraphs.warm_up import warm_up
    from sparc_stream.kernels.compiler.cache import unsaved_kernels

    warm_up()
    if unsaved_kernels:
        raise SparcError(f"{len(unsaved_kernels)} kernels could not be cached, so each run will compile them")
    say("All the kernels are in the cache.")
