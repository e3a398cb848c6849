"""Adds repair frames to a `ByteSource`'s live stream, whose length is not known in advance.

Each piece, which is the user's data for one frame, leaves at once as a data frame. Consecutive data frames
form a "window", whose repair frames follow when the window closes. A window closes when it is full, when it
has waited too long for input, where the input has lost data, and at the end of the stream.

A frame's "point" is its index in its window, and its "body" is the part that the erasure code covers. See
docs/reference/formats.md.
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
    """Turns one stream's pieces into data frames and repair frames.

    Args:
        capacity: The bytes of data in a full frame.
        share: The number of repair frames for each data frame. The count is rounded up in each window.
    """

    def __init__(self, capacity: int, share: Fraction) -> None:
        self.repair_frames = 0  # how many have been made so far
        self._capacity = capacity
        self._share = share
        self._stream_identity = secrets.randbits(32)
        self._hashed = hashlib.sha256()  # the running hash of the stream's data
        self._data_frames = 0  # how many have been made so far, in all windows
        self._window_start = 0  # the sequence number of the open window's first frame
        self._window_bodies: list[bytes] = []  # the bodies of the open window's data frames
        self._window_waited = 0.0  # seconds that the open window has waited for input

    def protect(self, pieces: Iterable[Piece], waited: float) -> Iterator[WindowFrame]:
        """Yield the frames to send for these pieces, for which the caller has waited `waited` seconds."""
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
        """Yield the repair frames of the last window.

        The last window may be very short, and would then be where a long stream fails most often. So it gets
        extra repair frames.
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
        if number != self._number_after_window():  # numbers were skipped, because the input lost data
            yield from self._close_window()
            self._window_start = number
        self._hashed.update(piece.data)
        self._data_frames += 1
        body = piece_as_body(piece, self._capacity)
        point = len(self._window_bodies)
        # A size of 0 marks a data frame. Only repair frames state how many data frames the window has.
        yield WindowFrame(self._stream_identity, self._window_start, size=0, point=point, body=body)
        self._window_bodies.append(body)
        if len(self._window_bodies) == WINDOW_FRAMES:
            yield from self._close_window()

    def _number_after_window(self) -> int:
        return (self._window_start + len(self._window_bodies)) % SEQUENCE_MODULUS

    def _close_window(self, as_if_at_least: int = 0) -> Iterator[WindowFrame]:
        """Yield the open window's repair frames, and begin the next window.

        A window with fewer than `as_if_at_least` data frames gets as many repair frames as one of that size.
        """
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
