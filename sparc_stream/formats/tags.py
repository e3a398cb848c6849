"""The header that GNU Radio's ZeroMQ stream blocks put before the items when pass_tags is on."""

import contextlib
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sparc_stream.errors import InputError
from sparc_stream.formats.pmt import MAX_VALUES, Cursor, serialise_pmt

_MAGIC = b"\xf0\x5f\x01"  # and the version
_COUNTS = "<QQ"  # the index of the first item; the number of tags


@dataclass(frozen=True)
class Tag:
    offset: int  # counted in items from the start of the stream
    key: Any
    value: Any
    source: Any = False


def has_header(message: bytes) -> bool:
    """Whether a message starts as a header does. Samples do so less than once in 10^20 messages."""
    return (
        message[:3] == _MAGIC and len(message) >= 19 and int.from_bytes(message[11:19], "little") < MAX_VALUES
    )


def parse_header(message: bytes) -> tuple[int, list[Tag], int]:
    """The index of the first item, the tags, and where the items start."""
    if not message.startswith(_MAGIC):
        raise InputError("a message has no tag header; turn Pass Tags on at the sender, or drop ?tags here")
    try:
        offset, tags, start = _parse(Cursor(message))
    except InputError as error:
        try:
            return _parse(Cursor(message, widened=True))
        except InputError:
            raise error from None
    if not _from_blocks(tags):
        # No block has such a name, so this may be the second half of a vector from GNU Radio 3.8.
        with contextlib.suppress(InputError):
            widened = _parse(Cursor(message, widened=True))
            if _from_blocks(widened[1]):
                return widened
    return offset, tags, start


def _from_blocks(tags: list[Tag]) -> bool:
    """Whether each tag's source is a block's name, or absent."""
    return all(tag.source is False or isinstance(tag.source, str) for tag in tags)


def _parse(cursor: Cursor) -> tuple[int, list[Tag], int]:
    cursor.take(len(_MAGIC))
    offset, count = cursor.unpack(_COUNTS)
    tags = [Tag(cursor.unpack("<Q")[0], cursor.value(), cursor.value(), cursor.value()) for _ in range(count)]
    return offset, tags, cursor.position


def serialise_header(offset: int, tags: Sequence[Tag]) -> bytes:
    parts = [_MAGIC, struct.pack(_COUNTS, offset, len(tags))]
    for tag in tags:
        parts += [struct.pack("<Q", tag.offset), *map(serialise_pmt, (tag.key, tag.value, tag.source))]
    return b"".join(parts)
