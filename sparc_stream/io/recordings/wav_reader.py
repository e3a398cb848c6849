"""Samples from WAV files and their 64-bit forms, RF64 and BW64. Several files may lie end to end.

One channel is read as real samples, and two as I and Q. riff.py walks the file's chunks. We parse the files
ourselves, because libsndfile reads only one data chunk, trusts that chunk's stated size, and ignores the
*block alignment*, which is the header's figure for the bytes in one sample of all channels.

A *number* is one stored sample of one channel. A *piece* is a run of bytes of any length. The generators
yield None while they wait for input (see files/byte_stream.py).
"""

import struct
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparc_stream.base.arrays import ceil_div
from sparc_stream.errors import InputError
from sparc_stream.formats.samples import INT24, stored_as
from sparc_stream.io.files.byte_stream import ByteStream, Pieces
from sparc_stream.io.recordings import riff
from sparc_stream.io.recordings.other_formats import START_BYTES, refuse_other_formats
from sparc_stream.io.recordings.parts import Content, Doubt, Header, stated_bytes

# The codes for a fmt chunk's encoding. An extensible chunk gives the true encoding further on.
_PCM = 1
_FLOAT = 3
_EXTENSIBLE = 0xFFFE
_OTHER_ENCODINGS = {2: "ADPCM", 6: "ALAW", 7: "ULAW", 0x11: "IMA ADPCM", 0x31: "GSM", 0x55: "MP3"}
_NUMBERS: dict[tuple[int, int], np.dtype[Any]] = {  # by the encoding and the bytes in a number
    (_PCM, 1): np.dtype("u1"),
    (_PCM, 2): np.dtype("<i2"),
    (_PCM, 3): INT24,
    (_PCM, 4): np.dtype("<i4"),
    (_FLOAT, 4): np.dtype("<f4"),
    (_FLOAT, 8): np.dtype("<f8"),
}

_FMT = struct.Struct("<HHIIHH")  # encoding, channels, sample rate, bytes a second, block alignment, bits
_EXTENSIBLE_ENCODING = slice(24, 26)  # in an extensible fmt chunk, the start of the GUID is the encoding
_DS64_DATA_SIZE = slice(8, 16)  # RF64 and BW64 keep the data chunk's 64-bit size in their ds64 chunk
_PARSED_BYTES = 40  # enough of a fmt or ds64 chunk for all the fields above

# A recorder that cannot go back to the header writes a placeholder for the data's size: a number of bytes
# at or just below the largest that fits in a signed or unsigned field of 32 or 64 bits.
_LARGEST_SIZES = (2**31, 2**32, 2**63, 2**64)
_JUST_BELOW = 2**16


@dataclass(frozen=True)
class _Layout:
    """What a fmt chunk says."""

    header: Header
    low_three_bytes: bool  # each sample is the low three bytes of four, as arecord writes S24_LE
    doubt: Doubt | None


def content(stream: ByteStream) -> Content:
    """Yield the header and the samples of each WAV file in the stream."""
    while (yield from stream.peek(1)):
        layout, size = yield from _read_header(stream)
        yield layout.header
        if layout.doubt:
            yield layout.doubt
        pieces = _data_chunks(stream, size)
        if layout.low_three_bytes:
            pieces = _low_three_bytes(pieces, stream.name)
        yield from pieces


def _refusal(name: str, cause: str) -> InputError:
    return InputError(f"cannot read the WAV file {name}: {cause}")


def _read_header(stream: ByteStream) -> Generator[None, None, tuple[_Layout, int]]:
    """Go to the first sample. Returns the layout, and the stated size of the data chunk in bytes."""
    yield from stream.skip(riff.FILE_HEAD_BYTES)
    layout = None
    ds64_size = 0
    while True:
        head = yield from riff.chunk_head(stream)
        if head is None:
            raise _refusal(stream.name, "its chunks do not lead to a data chunk, so it is cut or damaged")
        if head.name == b"data":
            break
        body = yield from stream.peek(_PARSED_BYTES, after=riff.CHUNK_HEAD_BYTES)
        if head.name == b"fmt " and layout is None:
            layout = _parse_fmt(body[: head.size], stream.name)
        elif head.name == b"ds64":
            ds64_size = int.from_bytes(body[_DS64_DATA_SIZE], "little")
        yield from riff.skip_chunk(stream, head)
    if layout is None:
        raise _refusal(stream.name, "no fmt chunk before its samples says what they are")
    yield from stream.skip(riff.CHUNK_HEAD_BYTES)
    data_size = ds64_size if ds64_size else head.size
    return layout, data_size


def _parse_fmt(body: bytes, name: str) -> _Layout:
    if len(body) < _FMT.size:
        raise _refusal(name, "its fmt chunk is cut short")
    encoding, channels, rate, _, alignment, bits = _FMT.unpack_from(body)
    extensible = encoding == _EXTENSIBLE
    if extensible:
        encoding = int.from_bytes(body[_EXTENSIBLE_ENCODING], "little")

    # Only 24-bit samples are ever stored in wider slots. Any other alignment that leaves room to spare is
    # the writer's mistake, such as a stereo alignment in a mono file.
    number_bytes = ceil_div(bits, 8)
    widened = number_bytes == 3 and alignment == 4 * channels
    doubt = None
    if alignment > number_bytes * channels and not widened:
        doubt = Doubt(
            f"the WAV file {name} has a block alignment of {alignment} bytes, too large for {channels} × "
            f"{bits} bits; its samples are read as lying end to end"
        )
    if widened and extensible:
        number_bytes = 4  # the 24 bits are in the high bytes, so they can be read as a 32-bit sample

    number = _NUMBERS.get((encoding, number_bytes))
    if number is None or channels not in (1, 2):
        raise _refusal(
            name,
            f"it has {channels} channels of {_encoding_name(encoding, bits)}, "
            "where one or two of PCM (8 to 32 bits) or float (32 or 64) are due; convert it",
        )
    header = Header("WAV", stored_as(number, channels), rate)
    return _Layout(header, low_three_bytes=widened and not extensible, doubt=doubt)


def _encoding_name(encoding: int, bits: int) -> str:
    names = {_PCM: f"{bits}-bit PCM", _FLOAT: f"{bits}-bit float", **_OTHER_ENCODINGS}
    return names.get(encoding, f"the encoding {encoding:#06x}")


def _is_placeholder(size: int) -> bool:
    return any(0 <= largest - size <= _JUST_BELOW for largest in _LARGEST_SIZES)


def _data_chunks(stream: ByteStream, size: int) -> Pieces:
    """Yield the samples in all of one file's data chunks, and leave the stream at the end of that file.

    The stream must stand at the first sample of the first data chunk, whose stated size is `size`.
    """
    while True:
        if _is_placeholder(size):
            yield from stream.pieces(size)  # the input may end sooner, and that is no damage
        else:
            yield from stated_bytes(stream, size, "WAV")
        metadata = yield from riff.metadata_bytes(stream, size)
        if metadata is None:
            yield from _samples_past_stated_size(stream, size)
            return
        yield from stream.skip(metadata)
        head = yield from riff.chunk_head(stream)
        if head is None or head.name != b"data":
            return
        yield from stream.skip(riff.CHUNK_HEAD_BYTES)
        size = head.size


def _samples_past_stated_size(stream: ByteStream, size: int) -> Pieces:
    """Take the rest of the input as samples, unless a file of another format starts there.

    A recorder that was killed, or wrote to a pipe, or passed 4 GiB leaves a size that is too small.
    """
    following = yield from stream.peek(START_BYTES, after=size % 2)  # after any pad byte
    if not following.startswith(b"ID3"):  # some programs append an ID3 tag, which does not mean MP3 here
        refuse_other_formats(following, f"the rest of {stream.name}")
    yield from stream.pieces()


def _low_three_bytes(pieces: Pieces, name: str) -> Pieces:
    """Turn 24-bit samples in slots of four bytes into packed ones, by dropping each slot's top byte.

    The top byte must be padding. Some programs fill all four bytes under the same header, and their files are
    refused.
    """
    leftover = b""
    for piece in pieces:
        if piece is None:
            yield None
            continue
        data = leftover + piece
        whole = len(data) - len(data) % 4
        leftover = data[whole:]
        # A row for each slot, with its lowest byte first.
        numbers = np.frombuffer(data, np.uint8, whole).reshape(-1, 4)
        top = numbers[:, 3]
        negative = numbers[:, 2] >= 0x80
        padding = (top == 0) | ((top == 0xFF) & negative)  # zero, or an extension of the sign
        if not padding.all():
            raise _refusal(
                name,
                "it has 24 bits in 4 bytes, but not in the low three as arecord writes them; "
                "save it as 32-bit PCM or as float",
            )
        if whole:
            yield numbers[:, :3].tobytes()
    if leftover:
        yield leftover  # so that a file which ends inside a sample is reported
