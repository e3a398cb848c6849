"""Walking the RIFF chunks of a WAV file, including the wrong sizes and padding that some writers leave.

A chunk is a *head* (a name of four characters, and a size), that many bytes, and a pad byte if the size is
odd. A `place` is a distance in bytes ahead of the stream's position.
"""

import re
from collections.abc import Generator
from dataclasses import dataclass

from sparc_stream.io.files.byte_stream import ByteStream

FILE_HEAD_BYTES = 12
CHUNK_HEAD_BYTES = 8

_LONGEST_WALK = 2**24  # the most bytes to look ahead, since all of them are held in memory
_FILE_NAMES = (b"RIFF", b"RF64", b"BW64")
_USUAL_NAMES = (*_FILE_NAMES, b"fmt ", b"data", b"fact", b"PEAK", b"LIST", b"JUNK", b"bext", b"auxi", b"id3 ")
_FIXED_SIZES = {b"fact": 4, b"ds64": 28}  # the usual sizes of these chunks, whatever their heads say
_NAME = re.compile(rb"[ -~]{4}")  # four printable characters
_LIST_TYPE_BYTES = 4


@dataclass(frozen=True)
class ChunkHead:
    name: bytes
    size: int


def starts_wav(start: bytes) -> bool:
    return start[:4] in _FILE_NAMES and start[8:12] == b"WAVE"


def chunk_head(stream: ByteStream, place: int = 0) -> Generator[None, None, ChunkHead | None]:
    """The head that lies `place` bytes ahead, or None if those bytes cannot be one."""
    raw = yield from stream.peek(CHUNK_HEAD_BYTES, after=place)
    if len(raw) < CHUNK_HEAD_BYTES or not _NAME.match(raw):
        return None
    return ChunkHead(raw[:4], int.from_bytes(raw[4:], "little"))


def skip_chunk(stream: ByteStream, head: ChunkHead) -> Generator[None, None, None]:
    """Go from the start of this chunk to the start of the next."""
    true_end = yield from _end_despite_size(stream, head)
    if true_end is not None:
        yield from stream.skip(true_end)
        return
    yield from stream.skip(CHUNK_HEAD_BYTES + head.size)
    padding = yield from _pad_bytes(stream, head.size, place=0)
    yield from stream.skip(padding)


def metadata_bytes(stream: ByteStream, data_size: int) -> Generator[None, None, int | None]:
    """At the end of a data chunk, measure the metadata before the next data chunk, file, or end of input.

    Returns None if whole chunks do not lead exactly to one of those three. What follows is then not metadata.
    Samples almost never pass for such chunks.
    """
    place = yield from _pad_bytes(stream, data_size, place=0)
    while True:
        start = yield from stream.peek(FILE_HEAD_BYTES, after=place)
        if not start or starts_wav(start):
            return place
        head = yield from chunk_head(stream, place)
        if head is None:
            return None
        if head.name == b"data":
            return place
        place += CHUNK_HEAD_BYTES + head.size
        if place > _LONGEST_WALK:
            return None
        last_byte = yield from stream.peek(1, after=place - 1)
        if not last_byte:
            return None
        place += yield from _pad_bytes(stream, head.size, place)


def _pad_bytes(stream: ByteStream, size: int, place: int) -> Generator[None, None, int]:
    """The padding of a chunk that ends `place` bytes ahead. Some writers omit it, and some do not zero it."""
    if size % 2 == 0:
        return 0
    following = yield from stream.peek(5, after=place)  # a pad byte and the next chunk's name
    if not following:
        return 0
    name_starts_here = _NAME.match(following) is not None and not following.startswith(b" ")
    usual_name_after_pad = following[1:] in _USUAL_NAMES
    if name_starts_here and not usual_name_after_pad:
        return 0
    return 1


def _end_despite_size(stream: ByteStream, head: ChunkHead) -> Generator[None, None, int | None]:
    """Where a chunk really ends, if its contents show that; otherwise None.

    Some writers get these chunks' sizes wrong. libsndfile reads their files, so users expect us to.
    """
    if head.name == b"LIST":
        return (yield from _data_chunk_inside_list(stream, head))
    if head.name in _FIXED_SIZES:
        end = CHUNK_HEAD_BYTES + _FIXED_SIZES[head.name]
        following = yield from chunk_head(stream, end)
        if following and following.name in _USUAL_NAMES:
            return end
    return None


def _data_chunk_inside_list(stream: ByteStream, head: ChunkHead) -> Generator[None, None, int | None]:
    """Where the data chunk starts, if a LIST's stated size is so large that it reaches into the samples."""
    list_end = CHUNK_HEAD_BYTES + head.size
    place = CHUNK_HEAD_BYTES + _LIST_TYPE_BYTES
    while place < min(list_end, _LONGEST_WALK):
        entry = yield from chunk_head(stream, place)
        if entry is None:
            break
        entry_end = place + CHUNK_HEAD_BYTES + entry.size
        if entry.name == b"data" and entry_end > list_end:
            return place
        place = entry_end + entry.size % 2
    return None
