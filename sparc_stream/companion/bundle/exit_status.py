"""Sets the exit status of the program that runs the flowgraph, which GNU Radio does not let a block do.

A `Bridge` uses this when its child process fails or loses data.
"""

import ctypes

# The exit statuses of the sparc-stream command.
SUCCEEDED = 0
FAILED = 1
INCOMPLETE = 3  # data was lost

_statuses_set: set[int] = set()


def exit_with(status: int) -> None:
    """Make this the program's exit status, whenever the program ends.

    Python's own exit hooks cannot set a status, except by skipping the shutdown in which sinks close their
    files. The C library's hooks run after that shutdown, so C's `_exit(status)` is registered as such a hook.
    """
    if status == INCOMPLETE and _statuses_set:
        return  # one block's failure makes others lose data, and the failure is what should be reported
    _statuses_set.add(status)
    libc = ctypes.CDLL(None)
    register_hook = libc["__cxa_atexit"]  # takes a function, its argument, and a library or NULL
    # The hook that is registered last runs first. So `fflush` runs before `_exit`, which does not flush C's
    # streams itself. For the same reason, the latest call of this function decides the status.
    register_hook(libc["_exit"], ctypes.c_void_p(status), None)
    register_hook(libc["fflush"], None, None)
