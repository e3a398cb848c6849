"""Version 3 of the payload, whose frames can stand in for each other. See docs/formats.md."""

import struct
from typing import NamedTuple

from sparc_stream.formats.pieces import Piece, padded, unpadded

DIGEST_BYTES = 8
WINDOW_FRAMES = 255  # of data, at most
OFFSET_MODULUS = 2**40
HEADER_BYTES = 18  # before the data, in both kinds of frame

_OF_FILE, _OF_WINDOW = 0x08, 0x09  # in the fifth byte, where version 1 would have an impossible length
_FILE_HEADER = struct.Struct(">IB5s8s")
_WINDOW_HEADER = struct.Struct(">IBBHI")
_PLACE = struct.Struct(">B5s")  # flags and offset. They are part of a window's body, and so are repaired too
_FIRST, _LAST, _PACKET, _FULL = 0x80, 0x40, 0x20, 0x08


class FileFrame(NamedTuple):
    """A frame of a file whose length and hash were known before it was sent."""

    digest: bytes
    length: int
    number: int
    body: bytes

    def pack(self) -> bytes:
        return _FILE_HEADER.pack(self.number, _OF_FILE, self.length.to_bytes(5), self.digest) + self.body


class WindowFrame(NamedTuple):
    """A frame of a live stream."""

    stream: int  # drawn at random
    start: int  # the sequence number of its window's first frame
    size: int  # the data frames in its window, if it is a repair frame; otherwise 0
    point: int  # its place in the window
    body: bytes

    def pack(self) -> bytes:
        return _WINDOW_HEADER.pack(self.start, _OF_WINDOW, self.size, self.point, self.stream) + self.body


def is_version_3(contents: bytes) -> bool:
    return contents[4] in (_OF_FILE, _OF_WINDOW)


def capacity_of(contents_bytes: int) -> int:
    """The bytes of data in a frame that has so many before its CRC. The erasure code takes them in pairs."""
    return (contents_bytes - HEADER_BYTES) // 2 * 2


def unpack(contents: bytes) -> FileFrame | WindowFrame | None:
    """None if the frame is impossible."""
    capacity = capacity_of(len(contents))
    if capacity < 1:
        return None
    end = HEADER_BYTES + capacity
    if contents[4] == _OF_FILE:
        number, _, length, digest = _FILE_HEADER.unpack_from(contents)
        return FileFrame(digest, int.from_bytes(length), number, contents[_FILE_HEADER.size : end])
    start, _, size, point, stream = _WINDOW_HEADER.unpack_from(contents)
    possible = point >= size if size else point < WINDOW_FRAMES
    return WindowFrame(stream, start, size, point, contents[_WINDOW_HEADER.size : end]) if possible else None


def piece_as_body(piece: Piece, capacity: int) -> bytes:
    assert piece.offset is not None
    marks = {
        _FIRST: piece.first,
        _LAST: piece.last,
        _PACKET: piece.packet,
        _FULL: len(piece.data) == capacity,
    }
    flags = sum(bit for bit, is_set in marks.items() if is_set)
    return _PLACE.pack(flags, (piece.offset % OFFSET_MODULUS).to_bytes(5)) + padded(piece.data, capacity)


def body_as_piece(body: bytes, sequence: int) -> Piece | None:
    """None if its padding is not valid."""
    flags, offset = _PLACE.unpack_from(body)
    data = unpadded(body[_PLACE.size :], full=bool(flags & _FULL))
    if data is None:
        return None
    first, last, packet = (bool(flags & bit) for bit in (_FIRST, _LAST, _PACKET))
    return Piece(sequence, data, first, last, packet, link=None, offset=int.from_bytes(offset))
