"""The system calls that differ between Linux, macOS and Windows. This module can be imported on all three."""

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

_STANDARD_ERROR = 2  # the file descriptor
_PIPE_BYTES = 2**20  # the largest pipe that Linux allows an ordinary user
_SO_NWRITE = 0x1024  # macOS's socket option for the bytes in a send buffer


def require_posix(what: str, remedy: str) -> None:
    """On Windows, raise an `InputError` that names the feature `what` and gives the `remedy`."""
    if not POSIX:
        raise InputError(f"{what} needs Linux or macOS; on Windows, {remedy}")


def processors() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def unsent_bytes(descriptor: int) -> int:
    """The bytes in a socket's send buffer that its peer has not taken; 0 where the system does not say."""
    if not POSIX:
        return 0
    if sys.platform == "darwin":
        connection = socket.socket(fileno=descriptor)
        try:
            return connection.getsockopt(socket.SOL_SOCKET, _SO_NWRITE)
        finally:
            connection.detach()  # leaves the caller's descriptor open
    request = getattr(termios, "TIOCOUTQ", None)
    if request is None:
        return 0
    return int.from_bytes(fcntl.ioctl(descriptor, request, bytes(4)), sys.byteorder)


def widen_pipe(descriptor: int) -> None:
    """Enlarge a pipe's buffer if possible: the usual 64 KiB is about one frame, and each read costs time."""
    if POSIX and hasattr(fcntl, "F_SETPIPE_SZ"):
        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)


def lock_file(path: Path) -> contextlib.AbstractContextManager[None]:
    """Create a lock file, and hold it during a `with` statement.

    Entering raises BlockingIOError if the lock is already held. The lock of a process that dies is released.
    """
    return _posix_lock(path) if POSIX else _windows_lock(path)


@contextlib.contextmanager
def _posix_lock(path: Path) -> Iterator[None]:
    descriptor = _open_and_lock(path)
    try:
        yield
    finally:
        path.unlink(missing_ok=True)  # before the lock is released, so that no one else holds the file
        os.close(descriptor)


@contextlib.contextmanager
def _windows_lock(path: Path) -> Iterator[None]:
    """Windows refuses to delete an open file, so a lock file that can be deleted has no living holder."""
    with contextlib.suppress(OSError):
        path.unlink()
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


def _open_and_lock(path: Path) -> int:
    """Return the descriptor of the locked file, or raise BlockingIOError if the lock is already held."""
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise
        except OSError:  # some network file systems have no locks, which is no reason to refuse the work
            return descriptor
        still_exists = os.fstat(descriptor).st_nlink > 0
        if still_exists:
            return descriptor
        os.close(descriptor)  # the last holder deleted the file after we opened it, so start again


def can_overwrite(descriptor: int) -> bool:
    """Whether the descriptor is a regular file that can be written at any position.

    A file that standard error also goes to does not count, since messages would shift the data.
    """
    if not POSIX:
        return False
    appends = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_APPEND
    if appends or not stat.S_ISREG(os.fstat(descriptor).st_mode):
        return False
    try:
        return not os.path.sameopenfile(descriptor, _STANDARD_ERROR)
    except OSError:  # standard error is closed
        return True
