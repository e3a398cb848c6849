"""Reading and writing files and pipes of bare items, with no header.

An *item* is one stored element of a stream: a byte, a real sample, or a pair of I and Q. A *piece* is a run
of bytes of any length, and a piece of None means that no input has come for a while.
"""

import os
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.base.files import Draft, named_errors, writable_path
from sparc_stream.base.hosts import can_overwrite
from sparc_stream.formats.samples import SampleType
from sparc_stream.io.base import Chunk, Reader, Writer
from sparc_stream.io.files.byte_stream import ByteStream, Pieces

_WORTH_A_WRITE = 2**16  # gathered bytes are written once there are this many


class FileReader(Reader):
    """Reads a path, or standard input for "-", as its bytes become available."""

    def __init__(self, path: str, kind: SampleType, faults: FaultLog) -> None:
        self.kind = kind
        self._faults = faults
        self._name = "standard input" if path == "-" else path
        self._leftover = b""  # the start of an item whose other bytes have yet to come
        self._offset = 0  # the items read so far
        self._stream: ByteStream | None = None
        self._pieces = self._open(path)

    def _open(self, path: str) -> Pieces:
        """Open the input, and return the bytes of its items. `RecordingReader` overrides this."""
        self._stream = ByteStream(path, self.kind.item.itemsize)
        return self._stream.pieces()

    def read(self) -> Chunk | None:
        fresh = next(self._pieces, b"")
        if fresh is None:
            return None
        if fresh == b"":
            self.ended = True
            self._report_leftover()
            return None
        data = self._leftover + fresh
        items = np.frombuffer(data, self.kind.item, len(data) // self.kind.item.itemsize)
        chunk = Chunk(items, self._offset)
        self._leftover = data[items.nbytes :]
        self._offset += len(items)
        return chunk

    def _report_leftover(self) -> None:
        """Report an incomplete last item, which suggests a wrong sample type unless the file is damaged."""
        if self._leftover and not self._faults.counts["damaged_files"]:
            cause = f"{self._name} ends inside a {self.kind.name} item; check the sample type"
            self._faults.count("bad_messages", cause)

    def close(self) -> None:
        self._pieces = iter(())  # dropping the generators makes them close whatever they have opened
        if self._stream:
            self._stream.close()


class FileWriter(Writer):
    """Writes a path, or standard output for "-". With `whole`, a file appears only once it is finished.

    For a regular file, small writes are gathered until `settle`, since each system call gives up the GIL to
    other threads. A pipe gets each write at once. The pipe's reader may stall, and the caller would then
    count as written some bytes that had only been gathered.
    """

    def __init__(self, path: str, whole: bool) -> None:
        self._name = "standard output" if path == "-" else path
        self._draft = Draft(path) if whole and path != "-" else None
        self._descriptor: int | None = None
        self._gathered = bytearray()
        self._start = 0  # the file position of our first byte; standard output may already hold other bytes
        if path == "-":
            sys.stdout.flush()
            self._descriptor = os.dup(1)
            self.can_overwrite = can_overwrite(self._descriptor)
            if self.can_overwrite:
                self._start = os.lseek(self._descriptor, 0, os.SEEK_CUR)
        else:
            target = writable_path(path)
            self.can_overwrite = target.is_file() or not target.exists()

    def _open_descriptor(self) -> int:
        """Open the file on first use, so that a run that cannot start leaves an older file intact."""
        if self._draft:
            # Use the draft's own descriptor. A copy would stay open, and Windows cannot rename an open file.
            return self._draft.file.fileno()
        if self._descriptor is None:
            flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC
            flags |= getattr(os, "O_BINARY", 0)  # or else Windows changes line ends
            self._descriptor = os.open(self._name, flags, 0o666)
        return self._descriptor

    def write(self, items: Array, metadata: Mapping[str, Any]) -> None:
        self._gathered += items.tobytes()
        if len(self._gathered) >= _WORTH_A_WRITE or not self.can_overwrite:
            self.settle()

    def settle(self) -> None:
        data = memoryview(self._gathered)
        self._gathered = bytearray()
        with named_errors(self._name):
            while data:
                data = data[os.write(self._open_descriptor(), data) :]

    def flush(self) -> None:
        self.settle()

    def write_zeros(self, count: int, item: np.dtype[Any]) -> None:
        if not self.can_overwrite:
            super().write_zeros(count, item)
            return
        self.settle()
        with named_errors(self._name):  # leave a sparse hole, which takes no space on most file systems
            end = os.lseek(self._open_descriptor(), count * item.itemsize, os.SEEK_CUR)
            os.ftruncate(self._open_descriptor(), end)

    def overwrite(self, position: int, items: Array) -> None:
        self.settle()
        descriptor = self._open_descriptor()
        end = os.lseek(descriptor, 0, os.SEEK_CUR)
        os.lseek(descriptor, self._start + position, os.SEEK_SET)
        self.write(items, {})
        self.settle()
        os.lseek(descriptor, end, os.SEEK_SET)

    def finish(self) -> None:
        self.settle()
        self._open_descriptor()  # an empty stream creates its file too
        if self._draft:
            self._draft.commit()

    def close(self) -> None:
        try:
            self.settle()
        finally:
            if self._descriptor is not None:
                os.close(self._descriptor)
            if self._draft:
                self._draft.close()
