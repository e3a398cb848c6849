"""The interfaces of all readers and writers. They move items, and know nothing of frames or codes.

Terms:
    item: One element of a stream, as it is stored: a byte, a real sample, or a pair of I and Q.
    vector: A group of `vlen` items, which a GNU Radio block treats as one element.
    tag: GNU Radio's key and value, attached to one position in a stream.
    PDU: GNU Radio's packet, which is an array of items with a dictionary of metadata.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.formats.samples import SampleType
from sparc_stream.formats.tags import Tag

WAIT_SECONDS = 0.05  # the longest that a read blocks

_ZEROS_AT_ONCE = 2**16  # items; a long run of zeros is written in parts, to bound memory


@dataclass(frozen=True)
class Chunk:
    """The items of one read, and what is known about their position in the stream."""

    items: Array  # one-dimensional, and of the dtype `Reader.kind.item`
    offset: int  # the first item's index in the stream: by the sender's count if it sends one, else by ours
    tags: list[Tag] = field(default_factory=list)  # their offsets count items, as `offset` does
    after_gap: bool = False  # whether items were lost just before these, or the sender restarted
    vlen: int = 1  # the items in each of the sender's vectors; a length in a tag counts vectors


class Reader(ABC):
    """A source of items. Call `read` until `ended` is true, and then `close`."""

    kind: SampleType  # the items' type; a file's header may change it, before the first chunk
    sample_rate: float | None = None  # in hertz, once a header has stated it
    ended = False

    @abstractmethod
    def read(self) -> Chunk | None:
        """Return the next items, or None if none came within about `WAIT_SECONDS` or the input has ended."""

    def close(self) -> None:  # noqa: B027
        """Close the file or socket."""


class Writer(ABC):
    """A destination for items. Call `finish` if the stream ends well, and `close` in any case."""

    can_overwrite = False  # whether `overwrite` works, as it does in a regular file but not in a pipe

    @abstractmethod
    def write(self, items: Array, metadata: Mapping[str, Any]) -> None:
        """Write one frame or packet. A socket may send `metadata` as tags or in a PDU; a file ignores it."""

    def write_padding(self, items: Array, metadata: Mapping[str, Any]) -> None:
        """Write items that carry no data, and so do not count as a loss if they cannot be delivered."""
        self.write(items, metadata)

    def write_zeros(self, count: int, item: np.dtype[Any]) -> None:
        """Write `count` zeros of the dtype `item`, to stand in for missing items."""
        for first in range(0, count, _ZEROS_AT_ONCE):
            self.write_padding(np.zeros(min(count - first, _ZEROS_AT_ONCE), item), {})

    def overwrite(self, position: int, items: Array) -> None:
        """Replace what was written from byte `position` on. Call this only if `can_overwrite` is true."""
        raise NotImplementedError

    def flush(self) -> None:  # noqa: B027
        """Send any items that are held back, padding an incomplete vector with zeros."""

    def settle(self) -> None:  # noqa: B027
        """Pass on what has been queued or buffered, since the stream may now pause. It adds no padding."""

    def finish(self) -> None:  # noqa: B027
        """End the stream, and wait until all that was written has been delivered."""

    def close(self) -> None:  # noqa: B027
        """Close the file or socket, whether or not the stream was finished."""
