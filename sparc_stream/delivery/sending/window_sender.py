"""A live stream's pieces as data frames, with repair frames after each window of them."""

import hashlib
import math
import secrets
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction

from sparc_stream.delivery.repair.erasure_code import interpolate
from sparc_stream.formats.pieces import SEQUENCE_MODULUS, Piece
from sparc_stream.formats.repair_frames import WINDOW_FRAMES, WindowFrame, piece_as_body

LONGEST_WAIT = 1.0  # seconds that a window waits for input, in all

_LEAST_LAST_WINDOW = 64  # a long stream's last window is repaired as if it had so many frames


class WindowSender:
    """Adds `share` times as many repair frames as there are data frames, rounded up in each window."""

    def __init__(self, capacity: int, share: Fraction) -> None:
        self.repair_frames = 0  # so far
        self._capacity = capacity
        self._share = share
        self._stream = secrets.randbits(32)
        self._hashed = hashlib.sha256()
        self._data_frames = 0
        self._start = 0  # the number of the window's first frame
        self._bodies: list[bytes] = []
        self._waited = 0.0

    def protect(self, pieces: Iterable[Piece], waited: float) -> Iterator[WindowFrame]:
        """The frames to send, now that these pieces have come after so many seconds."""
        if self._bodies:
            self._waited += waited
        for piece in pieces:
            if piece.ends_stream:
                yield from self._end_with(piece)
            else:
                yield from self._add(piece)
        if self._waited >= LONGEST_WAIT:
            yield from self._close_window(len(self._bodies))

    def finish(self) -> Iterator[WindowFrame]:
        """A long stream would otherwise fail most often in its last window, which may be very short."""
        return self._close_window(max(len(self._bodies), min(self._data_frames, _LEAST_LAST_WINDOW)))

    def _end_with(self, piece: Piece) -> Iterator[WindowFrame]:
        """The last frame of a byte stream has its hash in place of data."""
        assert piece.offset is not None
        if piece.data:
            yield from self._add(replace(piece, last=False))
            end = piece.offset + len(piece.data)
            piece = replace(piece, sequence=piece.sequence + 1, offset=end, first=False)
        yield from self._add(replace(piece, data=self._hashed.digest()[: self._capacity]))
        yield from self.finish()

    def _add(self, piece: Piece) -> Iterator[WindowFrame]:
        number = piece.sequence % SEQUENCE_MODULUS
        if number != (self._start + len(self._bodies)) % SEQUENCE_MODULUS:  # the input had a hole
            yield from self._close_window(len(self._bodies))
            self._start = number
        self._hashed.update(piece.data)
        self._data_frames += 1
        body = piece_as_body(piece, self._capacity)
        yield WindowFrame(self._stream, self._start, 0, len(self._bodies), body)
        self._bodies.append(body)
        if len(self._bodies) == WINDOW_FRAMES:
            yield from self._close_window(WINDOW_FRAMES)

    def _close_window(self, as_if_frames: int) -> Iterator[WindowFrame]:
        size = len(self._bodies)
        points = range(size, size + math.ceil(self._share * as_if_frames))
        if size and points:
            self.repair_frames += len(points)
            for point, body in zip(points, interpolate(range(size), self._bodies, points), strict=True):
                yield WindowFrame(self._stream, self._start, size, point, body)
        self._start = (self._start + size) % SEQUENCE_MODULUS
        self._bodies = []
        self._waited = 0.0
