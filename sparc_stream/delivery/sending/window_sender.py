"""Sends a live stream, whose length is not known in advance, with repair frames.

Each piece, which is the user's data for one frame, leaves at once as a data frame. Consecutive data frames
form a "window", whose repair frames follow when it closes. A window closes when it is full, when it has
waited too long for input, at a hole in the input, and at the end of the stream. A frame's "point" is its
index in its window. See docs/formats.md.
"""

import hashlib
import math
import secrets
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction

from sparc_stream.delivery.repair.erasure_code import interpolate
from sparc_stream.formats.pieces import SEQUENCE_MODULUS, Piece
from sparc_stream.formats.repair_frames import WINDOW_FRAMES, WindowFrame, piece_as_body

_LONGEST_WAIT = 1.0  # seconds that a window waits for input, in all
_LEAST_LAST_WINDOW = 64  # a long stream's last window is repaired as if it had at least this many frames


class WindowSender:
    """Adds `share` times as many repair frames as there are data frames, rounded up in each window."""

    def __init__(self, capacity: int, share: Fraction) -> None:
        self.repair_frames = 0  # so far
        self._capacity = capacity
        self._share = share
        self._stream_identity = secrets.randbits(32)
        self._hashed = hashlib.sha256()  # of the stream's data so far
        self._data_frames = 0  # so far
        self._window_start = 0  # the sequence number of the open window's first frame
        self._window_bodies: list[bytes] = []
        self._window_waited = 0.0

    def protect(self, pieces: Iterable[Piece], waited: float) -> Iterator[WindowFrame]:
        """Give the frames to send for these pieces, which have come after a wait of `waited` seconds."""
        if self._window_bodies:
            self._window_waited += waited
        for piece in pieces:
            if piece.ends_stream:
                yield from self._end_with(piece)
            else:
                yield from self._add(piece)
        if self._window_waited >= _LONGEST_WAIT:
            yield from self._close_window()

    def finish(self) -> Iterator[WindowFrame]:
        """Give the repair frames of the last window.

        It may be very short, and would then be where a long stream fails most often. So it gets extra.
        """
        return self._close_window(as_if_at_least=min(self._data_frames, _LEAST_LAST_WINDOW))

    def _end_with(self, last: Piece) -> Iterator[WindowFrame]:
        """Send a byte stream's last piece, and then a frame that has the stream's hash in place of data."""
        assert last.offset is not None
        hash_piece = last
        if last.data:
            yield from self._add(replace(last, last=False))
            end = last.offset + len(last.data)
            hash_piece = replace(last, sequence=last.sequence + 1, offset=end, first=False)
        yield from self._add(replace(hash_piece, data=self._hashed.digest()[: self._capacity]))
        yield from self.finish()

    def _add(self, piece: Piece) -> Iterator[WindowFrame]:
        number = piece.sequence % SEQUENCE_MODULUS
        if number != self._number_after_window():  # the input had a hole
            yield from self._close_window()
            self._window_start = number
        self._hashed.update(piece.data)
        self._data_frames += 1
        body = piece_as_body(piece, self._capacity)
        point = len(self._window_bodies)
        yield WindowFrame(self._stream_identity, self._window_start, size=0, point=point, body=body)
        self._window_bodies.append(body)
        if len(self._window_bodies) == WINDOW_FRAMES:
            yield from self._close_window()

    def _number_after_window(self) -> int:
        return (self._window_start + len(self._window_bodies)) % SEQUENCE_MODULUS

    def _close_window(self, as_if_at_least: int = 0) -> Iterator[WindowFrame]:
        """Give the window's repair frames, counting its data frames as `as_if_at_least` or more."""
        size = len(self._window_bodies)
        count = math.ceil(self._share * max(size, as_if_at_least))
        if size > 0 and count > 0:
            self.repair_frames += count
            points = range(size, size + count)
            bodies = interpolate(range(size), self._window_bodies, points)
            for point, body in zip(points, bodies, strict=True):
                yield WindowFrame(self._stream_identity, self._window_start, size, point, body)
        self._window_start = self._number_after_window()
        self._window_bodies = []
        self._window_waited = 0.0
