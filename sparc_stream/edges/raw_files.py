"""Files and pipes of bare items."""

import os
import select
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from sparc_stream.arrays import Array
from sparc_stream.edges.base import WAIT_SECONDS, Chunk, Reader, Writer
from sparc_stream.errors import InputError
from sparc_stream.faults import Faults
from sparc_stream.files import Draft, named_errors, writable_path
from sparc_stream.formats.samples import SampleType

READ_BYTES = 2**18


class FileReader(Reader):
    """Reads a path, or standard input for "-", as its bytes become available."""

    def __init__(self, path: str, kind: SampleType, faults: Faults) -> None:
        self.kind, self._faults = kind, faults
        self._name = "standard input" if path == "-" else path
        self._leftover, self._offset = b"", 0
        try:  # without blocking, as a named pipe may have no writer yet
            self._descriptor = os.dup(0) if path == "-" else os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        except OSError as error:
            raise InputError(f"cannot read {self._name}: {error.strerror}") from error
        self._poll = select.poll()
        self._poll.register(self._descriptor, select.POLLIN)

    def read(self) -> Chunk | None:
        if not self._poll.poll(WAIT_SECONDS * 1000):
            return None
        with named_errors(self._name):
            fresh = os.read(self._descriptor, READ_BYTES)
        if not fresh:
            self.ended = True
            cause = f"{self._name} ends inside a {self.kind.name} item; check the sample type"
            self._faults.count("bad_messages", cause, bool(self._leftover))
            return None
        data = self._leftover + fresh
        items = np.frombuffer(data, self.kind.item, len(data) // self.kind.item.itemsize)
        self._leftover, self._offset = data[items.nbytes :], self._offset + len(items)
        return Chunk(items, self._offset - len(items))

    def close(self) -> None:
        os.close(self._descriptor)


class FileWriter(Writer):
    """Writes a path, or standard output for "-". With `whole`, a file appears only once it is finished."""

    def __init__(self, path: str, whole: bool) -> None:
        self._name = "standard output" if path == "-" else path
        self._draft = Draft(path) if whole and path != "-" else None
        self._descriptor: int | None = None
        if path == "-":
            sys.stdout.flush()
            self._descriptor = os.dup(1)
        elif self._draft:
            self._descriptor = os.dup(self._draft.file.fileno())
        else:
            writable_path(
                path
            )  # opened on first use, so that a run that cannot start leaves an old file alone

    def write(self, items: Array, metadata: Mapping[str, Any]) -> None:
        with named_errors(self._name):
            if self._descriptor is None:
                self._descriptor = os.open(self._name, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o666)
            data = memoryview(items.tobytes())
            while data:
                data = data[os.write(self._descriptor, data) :]

    def finish(self) -> None:
        self.write(np.empty(0), {})
        if self._draft:
            self._draft.commit()

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
        if self._draft:
            self._draft.close()
