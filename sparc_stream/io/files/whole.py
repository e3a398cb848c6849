"""Bytes that are all there from the start, and so can be read more than once and in any order.

The `ByteSource` block uses these classes when its input is a regular file or bytes in memory. Unlike a pipe,
such an input has a known size.
"""

import os
import stat
from typing import NamedTuple

from sparc_stream.base.files import named_errors
from sparc_stream.errors import InputError


def is_whole_file(path: str) -> bool:
    """Whether the path is a regular file. "-" counts if standard input has been redirected from a file."""
    try:
        status = os.fstat(0) if path == "-" else os.stat(path)
    except OSError:
        return False
    made_up_on_reading = path.startswith(("/proc/", "/sys/"))  # such a file's stated size is not true
    return stat.S_ISREG(status.st_mode) and not made_up_on_reading


class _Version(NamedTuple):
    """The properties that are compared to tell whether a file has changed."""

    size: int
    modified_ns: int


class WholeFile:
    """A file, or for "-" the unread part of standard input. The file must not change while it is open."""

    def __init__(self, path: str) -> None:
        self._name = "standard input" if path == "-" else path
        try:
            self._file = open(os.dup(0) if path == "-" else path, "rb", buffering=0)  # noqa: SIM115
        except OSError as error:
            raise InputError(f"cannot read {self._name}: {error.strerror}") from error
        self._start = self._file.tell()
        self._version = self._current_version()
        self.size = max(self._version.size - self._start, 0)

    def read(self, start: int, count: int) -> bytes:
        """Return `count` bytes from byte `start` on, or fewer at the end of the file."""
        try:
            self._file.seek(self._start + start)
            return self._file.read(min(count, self.size - start))
        except OSError:
            with named_errors(self._name):  # entered only on failure, to keep each read cheap
                raise

    def check_unchanged(self) -> None:
        if self._current_version() != self._version:
            raise InputError(f"{self._name} has changed while it was being sent; send a copy of it")

    def close(self) -> None:
        self._file.close()

    def _current_version(self) -> _Version:
        status = os.fstat(self._file.fileno())
        return _Version(status.st_size, status.st_mtime_ns)


class WholeBytes:
    """Bytes in memory, with the `size` and `read` of a `WholeFile`."""

    def __init__(self, data: bytes) -> None:
        self.size = len(data)
        self._data = data

    def read(self, start: int, count: int) -> bytes:
        return self._data[start : start + count]
