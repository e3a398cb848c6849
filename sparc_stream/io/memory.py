"""A reader and a writer of bytes in memory, for blocks that are given no file or socket."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.formats.samples import BYTES
from sparc_stream.io.base import Chunk, Reader, Writer
from sparc_stream.io.files.byte_stream import READ_ITEMS


class MemoryReader(Reader):
    kind = BYTES

    def __init__(self, data: bytes) -> None:
        self._items = np.frombuffer(data, np.uint8)
        self._offset = 0

    def read(self) -> Chunk:
        chunk = Chunk(self._items[self._offset : self._offset + READ_ITEMS], self._offset)
        self._offset += READ_ITEMS
        self.ended = self._offset >= len(self._items)
        return chunk


class MemoryWriter(Writer):
    can_overwrite = True

    def __init__(self) -> None:
        self.data = bytearray()

    def write(self, items: Array, metadata: Mapping[str, Any]) -> None:
        self.data += items.tobytes()

    def overwrite(self, position: int, items: Array) -> None:
        self.data[position : position + items.nbytes] = items.tobytes()
