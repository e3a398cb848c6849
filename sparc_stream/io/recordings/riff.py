"""Walking the RIFF chunks of a WAV file, including the wrong sizes and padding that some writers leave.

wav_reader.py uses these functions. Those that read a `ByteStream` are generators, which yield None while they
wait for input, and are called with `yield from`.

A RIFF *chunk*, which has nothing to do with `io.base.Chunk`, is a *head* (a name of four characters, and a
size), then that many bytes, and then a pad byte if the size is odd. The argument `ahead` is a distance in
bytes from the stream's present position.
"""

import re
from collections.abc import Generator
from dataclasses import dataclass

from sparc_stream.io.files.byte_stream import ByteStream

FILE_HEAD_BYTES = 12  # "RIFF", the file's size, and "WAVE"
CHUNK_HEAD_BYTES = 8

_LONGEST_WALK = 2**24  # the most bytes to look ahead, since all of them are held in memory
_FILE_NAMES = (b"RIFF", b"RF64", b"BW64")  # a WAV file's first four bytes
# Where a size or a pad byte is in doubt, one of these names shows where the next chunk starts.
_USUAL_NAMES = (*_FILE_NAMES, b"fmt ", b"data", b"fact", b"PEAK", b"LIST", b"JUNK", b"bext", b"auxi", b"id3 ")
_FIXED_SIZES = {b"fact": 4, b"ds64": 28}  # the usual sizes of these chunks, whatever their heads say
_NAME = re.compile(rb"[ -~]{4}")  # four printable characters
_LIST_TYPE_BYTES = 4  # a LIST chunk starts with its type, such as "INFO", and then holds further chunks


@dataclass(frozen=True)
class ChunkHead:
    name: bytes
    size: int


def starts_wav(start: bytes) -> bool:
    return start[:4] in _FILE_NAMES and start[8:12] == b"WAVE"


def chunk_head(stream: ByteStream, ahead: int = 0) -> Generator[None, None, ChunkHead | None]:
    """The head that starts `ahead` bytes on, or None if the bytes there cannot be a head."""
    raw = yield from stream.peek(CHUNK_HEAD_BYTES, after=ahead)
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
    padding = yield from _pad_bytes(stream, head.size, ahead=0)
    yield from stream.skip(padding)


def metadata_bytes(stream: ByteStream, data_size: int) -> Generator[None, None, int | None]:
    """Return the size in bytes of the metadata that follows a data chunk of `data_size` bytes.

    The stream must stand at the end of that chunk's samples. The metadata, with any pad byte, reaches to the
    next data chunk, the next WAV file, or the end of the input. If whole chunks do not lead exactly to one of
    those three, what follows is not metadata, and the result is None. Samples almost never pass this test.
    """
    ahead = yield from _pad_bytes(stream, data_size, ahead=0)
    while True:
        start = yield from stream.peek(FILE_HEAD_BYTES, after=ahead)
        if not start or starts_wav(start):
            return ahead
        head = yield from chunk_head(stream, ahead)
        if head is None:
            return None
        if head.name == b"data":
            return ahead
        ahead += CHUNK_HEAD_BYTES + head.size
        if ahead > _LONGEST_WALK:
            return None
        last_byte = yield from stream.peek(1, after=ahead - 1)
        if not last_byte:  # the input ends inside this chunk
            return None
        ahead += yield from _pad_bytes(stream, head.size, ahead)


def _pad_bytes(stream: ByteStream, size: int, ahead: int) -> Generator[None, None, int]:
    """The number of pad bytes, 0 or 1, after a chunk of this size that ends `ahead` bytes on.

    Some writers omit the pad byte, and some do not zero it. So it is taken to be missing if a chunk's name
    seems to start in its position, unless a usual name starts one byte later.
    """
    if size % 2 == 0:
        return 0
    following = yield from stream.peek(5, after=ahead)  # a pad byte and the next chunk's name
    if not following:
        return 0
    name_starts_here = _NAME.match(following) is not None and not following.startswith(b" ")
    usual_name_after_pad = following[1:] in _USUAL_NAMES
    if name_starts_here and not usual_name_after_pad:
        return 0
    return 1


def _end_despite_size(stream: ByteStream, head: ChunkHead) -> Generator[None, None, int | None]:
    """The distance in bytes to the true end of this chunk, if its contents show that; otherwise None.

    Some writers get the sizes of LIST, fact and ds64 chunks wrong. libsndfile reads their files, so users
    expect us to read them too.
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
    ahead = CHUNK_HEAD_BYTES + _LIST_TYPE_BYTES
    while ahead < min(list_end, _LONGEST_WALK):
        entry = yield from chunk_head(stream, ahead)
        if entry is None:
            break
        entry_end = ahead + CHUNK_HEAD_BYTES + entry.size
        if entry.name == b"data" and entry_end > list_end:
            return ahead
        ahead = entry_end + entry.size % 2
    return None
