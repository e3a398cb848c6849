"""Failing the program that runs the flowgraph, for which GNU Radio gives a block no way."""

import ctypes


def exit_with(status: int) -> None:
    """Make this the program's exit status, whenever it ends. Of several calls, the last counts.

    Python's own exit hooks cannot set a status, except by skipping the shutdown in which sinks close their
    files. The C library's hooks run after that shutdown, the latest first.
    """
    library = ctypes.CDLL(None)
    at_exit = library["__cxa_atexit"]
    at_exit(library["_exit"], ctypes.c_void_p(status), None)
    at_exit(library["fflush"], None, None)
