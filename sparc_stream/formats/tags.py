"""Reads and writes GNU Radio's tag header, for sockets with the option `?tags`.

When Pass Tags is on, GNU Radio's ZeroMQ stream blocks put this header before each message's items, which are
its samples or bytes. The header holds a magic number with a version, the stream offset of the message's first
item, the number of tags, and the tags. Each tag is an offset and three PMTs (see `pmt`): its key, its value
and its source.
"""

import contextlib
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sparc_stream.errors import InputError
from sparc_stream.formats.pmt import MAX_VALUES, Cursor, serialise_pmt

_MAGIC = b"\xf0\x5f\x01"  # the last byte is the version
_OFFSET_AND_COUNT = "<QQ"
_TAG_OFFSET = "<Q"
_FIXED_BYTES = len(_MAGIC) + struct.calcsize(_OFFSET_AND_COUNT)


@dataclass(frozen=True)
class Tag:
    """A label on one item of a stream."""

    offset: int  # counted in items from the start of the stream
    key: Any
    value: Any
    source: Any = False  # the name of the block that made the tag, or False


class TagHeader(NamedTuple):
    offset: int  # the index in the stream of the message's first item
    tags: list[Tag]
    size: int  # the header's length in bytes; the items follow it


def has_header(message: bytes) -> bool:
    """Whether a message starts as a header does. Random bytes do so less than once in 10^20 messages."""
    if not message.startswith(_MAGIC) or len(message) < _FIXED_BYTES:
        return False
    _, tag_count = struct.unpack_from(_OFFSET_AND_COUNT, message, len(_MAGIC))
    return bool(tag_count < MAX_VALUES)


def parse_header(message: bytes) -> TagHeader:
    """Read the header. If it makes no sense, try again as GNU Radio 3.8 wrote it, with floats as doubles."""
    if not message.startswith(_MAGIC):
        raise InputError("a message has no tag header; turn Pass Tags on at the sender, or drop ?tags here")
    try:
        header = _parse(Cursor(message))
    except InputError as error:
        try:
            return _parse(Cursor(message, widened=True))
        except InputError:
            raise error from None
    if not _sources_are_plausible(header.tags):
        # A vector of doubles that is read as floats ends too soon, so its second half may have been taken for
        # the tag's source.
        with contextlib.suppress(InputError):
            widened = _parse(Cursor(message, widened=True))
            if _sources_are_plausible(widened.tags):
                return widened
    return header


def _sources_are_plausible(tags: list[Tag]) -> bool:
    """Whether each tag's source is a block's name, or absent."""
    return all(tag.source is False or isinstance(tag.source, str) for tag in tags)


def _parse(cursor: Cursor) -> TagHeader:
    cursor.take(len(_MAGIC))
    offset, tag_count = cursor.unpack(_OFFSET_AND_COUNT)
    tags = []
    for _ in range(tag_count):
        (tag_offset,) = cursor.unpack(_TAG_OFFSET)
        tags.append(Tag(tag_offset, key=cursor.value(), value=cursor.value(), source=cursor.value()))
    return TagHeader(offset, tags, cursor.position)


def serialise_header(offset: int, tags: Sequence[Tag]) -> bytes:
    """Write the header of a message whose first item has the index `offset` in the stream."""
    parts = [_MAGIC, struct.pack(_OFFSET_AND_COUNT, offset, len(tags))]
    for tag in tags:
        parts.append(struct.pack(_TAG_OFFSET, tag.offset))
        parts += [serialise_pmt(tag.key), serialise_pmt(tag.value), serialise_pmt(tag.source)]
    return b"".join(parts)
