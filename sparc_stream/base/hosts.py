"""What differs between Linux, macOS and Windows. Importing it needs nothing that Windows lacks."""

import contextlib
import os
import socket
import stat
import sys
from collections.abc import Iterator
from pathlib import Path

from sparc_stream.errors import InputError

try:
    import fcntl
    import termios
except ImportError:
    POSIX = False
else:
    POSIX = True

_PIPE_BYTES = 2**20  # the most that Linux gives any user
_SO_NWRITE = 0x1024  # macOS's socket option for the bytes in a send buffer


def require_posix(what: str, remedy: str) -> None:
    if not POSIX:
        raise InputError(f"{what} needs Linux or macOS; on Windows, {remedy}")


def processors() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def unsent_bytes(descriptor: int) -> int:
    """What a socket has been given and its peer has not taken; 0 where the system does not say."""
    if not POSIX:
        return 0
    if sys.platform == "darwin":
        connection = socket.socket(fileno=descriptor)
        try:
            return connection.getsockopt(socket.SOL_SOCKET, _SO_NWRITE)
        finally:
            connection.detach()  # the descriptor is the caller's
    request = getattr(termios, "TIOCOUTQ", None)
    if request is None:
        return 0
    return int.from_bytes(fcntl.ioctl(descriptor, request, bytes(4)), sys.byteorder)


def widen_pipe(descriptor: int) -> None:
    """Where the system allows it. A pipe's usual 64 KiB is about one frame, and each read costs time."""
    if POSIX and hasattr(fcntl, "F_SETPIPE_SZ"):
        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)


@contextlib.contextmanager
def lock_file(path: Path) -> Iterator[None]:
    """Make a file and hold it, or raise BlockingIOError if it is held. A process that dies lets go of it."""
    if POSIX:
        descriptor = _locked(path)
        try:
            yield
        finally:
            path.unlink(missing_ok=True)  # while it is still held
            os.close(descriptor)
        return
    with contextlib.suppress(OSError):
        path.unlink()  # Windows refuses, if its holder is alive
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL)
    except FileExistsError:
        raise BlockingIOError from None
    try:
        yield
    finally:
        os.close(descriptor)
        with contextlib.suppress(OSError):
            path.unlink()


def _locked(path: Path) -> int:
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise
        except OSError:  # some network file systems have no locks, which is no reason to refuse the work
            return descriptor
        if os.fstat(descriptor).st_nlink:  # or else its last holder has just removed it
            return descriptor
        os.close(descriptor)


def can_overwrite(descriptor: int) -> bool:
    """Whether it is a file that can be written at any place, and that no messages go to."""
    if not POSIX:
        return False
    appends = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_APPEND
    if appends or not stat.S_ISREG(os.fstat(descriptor).st_mode):
        return False
    try:
        return not os.path.sameopenfile(descriptor, 2)
    except OSError:  # standard error is closed
        return True
