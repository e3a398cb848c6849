"""Temporary storage, which moves from memory to a nameless file when it grows."""

import contextlib
import tempfile

from sparc_stream.base.files import named_errors

_MOST_BYTES_IN_MEMORY = 2**20


class Scratch:
    """Bytes that are appended, and can be read back in any order. The file is in `folder`, or in TMPDIR."""

    def __init__(self, folder: str | None = None) -> None:
        self.size = 0
        self._name_in_errors = f"a temporary file in {folder or 'TMPDIR'}"
        self._file = tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY, dir=folder)  # noqa: SIM115
        self._position = 0

    def append(self, data: bytes) -> None:
        try:
            if self._position != self.size:  # seeking would flush the buffer each time
                self._file.seek(self.size)
            self._file.write(data)
        except OSError:
            with named_errors(self._name_in_errors):  # entered only here, to keep each append cheap
                raise
        self.size += len(data)
        self._position = self.size

    def read(self, start: int, count: int) -> bytes:
        self._file.seek(start)
        data = self._file.read(count)
        self._position = start + len(data)
        return data

    def close(self) -> None:
        with contextlib.suppress(OSError):  # a full disk cannot take what is left in the buffer
            self._file.close()
