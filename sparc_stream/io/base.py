"""The interfaces of all readers and writers. They move items, and know nothing of frames or codes.

An *item* is one element of a stream: a byte, a real sample, or a pair of I and Q.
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

_ZEROS_AT_ONCE = 2**16


@dataclass(frozen=True)
class Chunk:
    """Some items, and what is known about their place in the stream."""

    items: Array
    offset: int  # of the first item: the sender's count if it sends one, otherwise ours
    tags: list[Tag] = field(default_factory=list)
    after_gap: bool = False
    vlen: int = 1  # the items in each of the sender's vectors; a length in a tag counts vectors


class Reader(ABC):
    """A source of items. Call `read` until `ended` is true, and then `close`."""

    kind: SampleType  # a file's header may change it, before the first chunk
    sample_rate: float | None = None
    ended = False

    @abstractmethod
    def read(self) -> Chunk | None:
        """The next items, or None if none came within about `WAIT_SECONDS`."""

    def close(self) -> None:  # noqa: B027
        """Release whatever is held."""


class Writer(ABC):
    """A destination for items. Call `finish` if the stream ends well, and `close` in any case."""

    can_overwrite = False

    @abstractmethod
    def write(self, items: Array, metadata: Mapping[str, Any]) -> None:
        """Send one frame or packet. Its metadata becomes tags or PDU metadata, where there are any."""

    def write_padding(self, items: Array, metadata: Mapping[str, Any]) -> None:
        """Send items that carry no data, and so are no loss if they cannot be delivered."""
        self.write(items, metadata)

    def write_zeros(self, count: int, item: np.dtype[Any]) -> None:
        """Write `count` zero items in the place of missing ones."""
        for first in range(0, count, _ZEROS_AT_ONCE):
            self.write_padding(np.zeros(min(count - first, _ZEROS_AT_ONCE), item), {})

    def overwrite(self, position: int, items: Array) -> None:
        """Replace what was written from byte `position` on. Only a writer that `can_overwrite` does this."""
        raise NotImplementedError

    def flush(self) -> None:  # noqa: B027
        """Send any items that are held back, padding an incomplete vector with zeros."""

    def settle(self) -> None:  # noqa: B027
        """Pass on what has been queued or buffered, since the stream may now pause. It adds no padding."""

    def finish(self) -> None:  # noqa: B027
        """End the stream, and wait until all that was written has been delivered."""

    def close(self) -> None:  # noqa: B027
        """Release whatever is held."""
