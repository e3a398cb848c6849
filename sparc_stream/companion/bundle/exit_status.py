"""Failing the program that runs the flowgraph, for which GNU Radio gives a block no way."""

import ctypes

FAILED, INCOMPLETE = 1, 3  # as the command's

_statuses: set[int] = set()  # that have been set


def exit_with(status: int) -> None:
    """Make this the program's exit status, whenever it ends. A failure outranks the loss that follows it.

    Python's own exit hooks cannot set a status, except by skipping the shutdown in which sinks close their
    files. The C library's hooks run after that shutdown, the latest first.
    """
    if status == INCOMPLETE and _statuses:
        return
    _statuses.add(status)
    library = ctypes.CDLL(None)
    at_exit = library["__cxa_atexit"]
    at_exit(library["_exit"], ctypes.c_void_p(status), None)
    at_exit(library["fflush"], None, None)
