"""Temporary storage, which moves from memory to a nameless file when it grows past 1 MiB.

Senders and receivers keep data here that must wait, and that may be as large as the user's whole file.
"""

import contextlib
import tempfile

from sparc_stream.base.files import named_errors

_MOST_BYTES_IN_MEMORY = 2**20


class Scratch:
    """Bytes that are appended, and can be read back in any order. Any file goes in `folder`, or TMPDIR."""

    def __init__(self, folder: str | None = None) -> None:
        self.size = 0  # the bytes appended so far
        self._name_in_errors = f"a temporary file in {folder or 'TMPDIR'}"
        self._file = tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY, dir=folder)  # noqa: SIM115
        self._position = 0  # the file's read and write position

    def append(self, data: bytes) -> None:
        try:
            if self._position != self.size:  # a seek flushes the file's buffer, so seek only after a read
                self._file.seek(self.size)
            self._file.write(data)
        except OSError:
            with named_errors(self._name_in_errors):  # entered only here, to keep each append cheap
                raise
        self.size += len(data)
        self._position = self.size

    def read(self, start: int, count: int) -> bytes:
        """Return `count` bytes from the offset `start`, or fewer if the data ends first."""
        self._file.seek(start)
        data = self._file.read(count)
        self._position = start + len(data)
        return data

    def close(self) -> None:
        with contextlib.suppress(OSError):  # closing flushes the buffer, which fails on a full disk
            self._file.close()
