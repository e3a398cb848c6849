"""Version 3 of the payload, in which repair frames can replace lost data frames.

See docs/reference/formats.md.

A frame is a header and a *body*, and the erasure code covers only the bodies. A file is sent as `FileFrame`s.
A live stream is sent as `WindowFrame`s: it is cut into *windows* of data frames, and each window is followed
by its own repair frames.

A file is divided into blocks of the erasure code by `delivery.repair.interleaver`, and each window is one
block. A frame's *point* is its index in its block, where the data frames come first. The *contents* of a
frame are all its bytes before the CRC, which `payload` adds and checks. *Capacity* is the bytes of data in a
full frame.
"""

import struct
from typing import NamedTuple

from sparc_stream.formats.pieces import Piece, padded, unpadded

DIGEST_BYTES = 8  # how much of a file's SHA-256 each frame carries
WINDOW_FRAMES = 255  # the most data frames in a window
OFFSET_MODULUS = 2**40  # a live stream's byte offsets are sent in 5 bytes
HEADER_BYTES = 18  # all that precedes the data, in both kinds of frame; it includes any _BODY_HEADER

# The fifth byte gives the kind of frame. No earlier frame can have these two values: version 2 sets the bit
# 0x10, and in version 1 they would mean an impossible length.
_KIND_AT = 4
_OF_FILE = 0x08
_OF_WINDOW = 0x09

_FILE_HEADER = struct.Struct(">IB5s8s")  # number, kind, length, digest
_WINDOW_HEADER = struct.Struct(">IBBHI")  # start, kind, size, point, stream

# The body of a window's data frame starts with the piece's flags and offset, so that they are repaired too.
_BODY_HEADER = struct.Struct(">B5s")
_FIRST = 0x80
_LAST = 0x40
_PACKET = 0x20
_FULL = 0x08


class FileFrame(NamedTuple):
    """A frame of a file whose length and hash were known before it was sent."""

    digest: bytes  # the start of the file's SHA-256
    length: int  # the file's length in bytes
    number: int  # the frame's index in the file's frames: first the data frames, then the repair frames
    body: bytes

    def pack(self) -> bytes:
        return _FILE_HEADER.pack(self.number, _OF_FILE, self.length.to_bytes(5), self.digest) + self.body


class WindowFrame(NamedTuple):
    """A frame of a live stream."""

    stream: int  # a random number that tells the stream from others
    start: int  # the sequence number of the window's first frame
    size: int  # in a repair frame, the number of data frames in the window; in a data frame, 0
    point: int  # the frame's index in the window
    body: bytes

    def pack(self) -> bytes:
        return _WINDOW_HEADER.pack(self.start, _OF_WINDOW, self.size, self.point, self.stream) + self.body


def is_version_3(contents: bytes) -> bool:
    return contents[_KIND_AT] in (_OF_FILE, _OF_WINDOW)


def capacity_of(contents_bytes: int) -> int:
    """The bytes of data in a frame with `contents_bytes` before its CRC.

    The number is even, because the erasure code works on 16-bit words.
    """
    return (contents_bytes - HEADER_BYTES) // 2 * 2


def unpack(contents: bytes) -> FileFrame | WindowFrame | None:
    """Read a frame's contents. Returns None if no sender could have written them."""
    capacity = capacity_of(len(contents))
    if capacity < 1:
        return None
    end = HEADER_BYTES + capacity
    if contents[_KIND_AT] == _OF_FILE:
        number, _, length, digest = _FILE_HEADER.unpack_from(contents)
        return FileFrame(digest, int.from_bytes(length), number, contents[_FILE_HEADER.size : end])
    start, _, size, point, stream = _WINDOW_HEADER.unpack_from(contents)
    is_repair = size > 0
    if is_repair and point < size:  # repair frames lie after their window's data frames
        return None
    if not is_repair and point >= WINDOW_FRAMES:
        return None
    return WindowFrame(stream, start, size, point, contents[_WINDOW_HEADER.size : end])


def piece_as_body(piece: Piece, capacity: int) -> bytes:
    """The body of the `WindowFrame` that carries this piece."""
    assert piece.offset is not None
    flags = 0
    if piece.first:
        flags |= _FIRST
    if piece.last:
        flags |= _LAST
    if piece.packet:
        flags |= _PACKET
    if len(piece.data) == capacity:
        flags |= _FULL
    offset = (piece.offset % OFFSET_MODULUS).to_bytes(5)
    return _BODY_HEADER.pack(flags, offset) + padded(piece.data, capacity)


def body_as_piece(body: bytes, sequence: int) -> Piece | None:
    """The inverse of `piece_as_body`, given the piece's number. Returns None if the padding is not valid."""
    flags, offset = _BODY_HEADER.unpack_from(body)
    data = unpadded(body[_BODY_HEADER.size :], full=bool(flags & _FULL))
    if data is None:
        return None
    return Piece(
        sequence,
        data,
        first=bool(flags & _FIRST),
        last=bool(flags & _LAST),
        packet=bool(flags & _PACKET),
        link=None,
        offset=int.from_bytes(offset),
    )
