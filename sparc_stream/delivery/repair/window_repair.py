"""Rebuilds the lost frames of a `LiveStream`, one window at a time.

A window is up to 255 consecutive data frames, which are followed by their repair frames. A frame's "point" is
its index in the window, and its "body" is the part that the erasure code covers. With K data frames, which
lie at the points 0 to K - 1, any K frames give all the data. K is the window's "size". Only the repair frames
state it, since the sender does not know it until the window closes.

A piece is the user's data in one data frame. A piece is "released" when it is queued for `take_ready`.
"""

import hashlib
from collections import Counter, deque
from dataclasses import replace

from sparc_stream.delivery.repair.base import Pieces, Quality, Repair
from sparc_stream.delivery.repair.erasure_code import interpolate
from sparc_stream.formats.pieces import SEQUENCE_MODULUS, Piece, sequence_distance
from sparc_stream.formats.repair_frames import WindowFrame, body_as_piece


class WindowRepair(Repair):
    """Repairs the stream to which `frame` belongs. The frame itself must still be given to `add`.

    The pieces after a lost frame are held until that frame is rebuilt, or until a later window begins.
    """

    def __init__(self, frame: WindowFrame, totals: Counter[str]) -> None:
        super().__init__(totals)
        # How many more frames the earlier windows needed. A receiver that joins late has missed all the data
        # frames before its first window.
        self._needed_by_earlier_windows = frame.start
        self._ready: deque[tuple[Piece, Quality]] = deque()
        self._hashed = hashlib.sha256()  # the running hash of the data that has been released
        self._pieces_released = 0
        self._begin_window(frame.start)

    def _begin_window(self, start: int) -> None:
        self._start = start  # the sequence number of the window's first frame
        self._size: int | None = None  # K, once a repair frame has stated it
        self._bodies: dict[int, bytes] = {}  # by point
        self._qualities: dict[int, Quality] = {}  # by point
        self._next_point = 0  # the point of the next piece to release

    @property
    def frames_needed(self) -> int:
        size = self._size
        if size is None:  # the window reaches at least as far as the frames that have come
            size = max(self._bodies, default=-1) + 1
        return self._needed_by_earlier_windows + max(size - len(self._bodies), 0)

    def add(self, frame: WindowFrame, quality: Quality) -> None:
        frames_ahead = sequence_distance(frame.start, self._start)
        if frames_ahead > 0:
            self._leave_window(frames_ahead)
            self._begin_window(frame.start)
        is_of_past_window = frames_ahead < 0
        if is_of_past_window or not self._needs(frame):
            self._totals["spare_frames"] += 1
            return

        self.useful_frames += 1
        self._bodies[frame.point] = frame.body
        self._qualities[frame.point] = quality
        if frame.size:  # only a repair frame states a size
            self._size = frame.size
        if self._size is not None and len(self._bodies) >= self._size:
            self._rebuild(self._size, quality)
        while self._next_point in self._bodies and self._is_data(self._next_point):
            self._release(self._next_point)

    def take_ready(self) -> Pieces:
        while self._ready:
            yield self._ready.popleft()

    def take_rest(self) -> Pieces:
        self._release_held()
        return self.take_ready()

    def _leave_window(self, frames_ahead: int) -> None:
        """Give up on this window, because the next one heard starts `frames_ahead` data frames later.

        Windows that were missed altogether may lie between the two.
        """
        self._release_held()
        frames_had = len(self._bodies)
        if self._size is not None:
            frames_had = min(frames_had, self._size)
        self._needed_by_earlier_windows += max(frames_ahead - frames_had, 0)

    def _is_data(self, point: int) -> bool:
        """Whether a frame at this point is a data frame. No repair frame has come while K is unknown."""
        return self._size is None or point < self._size

    def _needs(self, frame: WindowFrame) -> bool:
        """Whether a frame of the current window is new, agrees with the earlier frames, and can be of use."""
        if frame.point in self._bodies:
            return False
        if not frame.size:  # a data frame
            return self._is_data(frame.point)
        if self._size is not None and frame.size != self._size:  # an earlier repair frame disagrees
            return False
        return any(point not in self._bodies for point in range(self._next_point, frame.size))

    def _rebuild(self, size: int, quality: Quality) -> None:
        """Compute the lost frames that are still awaited. They get the `quality` of the latest frame."""
        lost = [point for point in range(self._next_point, size) if point not in self._bodies]
        if not lost:
            return
        known = list(self._bodies)[:size]
        rebuilt = interpolate(known, [self._bodies[point] for point in known], lost)
        for point, body in zip(lost, rebuilt, strict=True):
            self._bodies[point] = body
            self._qualities[point] = quality
        self._totals["repaired_frames"] += len(lost)

    def _release_held(self) -> None:
        """Release all the data frames that are present, skipping the lost ones."""
        for point in sorted(self._bodies):
            if point >= self._next_point and self._is_data(point):
                self._release(point)

    def _release(self, point: int) -> None:
        """Make a data frame's piece ready to be taken."""
        self._next_point = point + 1
        piece = body_as_piece(self._bodies[point], (self._start + point) % SEQUENCE_MODULUS)
        if piece is None:  # its padding is not valid
            return
        if piece.ends_stream:  # the last frame has the stream's hash in place of data
            self._check_hash(piece)
            piece = replace(piece, data=b"")
        self._hashed.update(piece.data)
        self._pieces_released += 1
        self._ready.append((piece, self._qualities[point]))

    def _check_hash(self, last: Piece) -> None:
        """Compare the data with the hash in the last piece. If any piece is missing, there is no verdict."""
        none_is_missing = self._pieces_released % SEQUENCE_MODULUS == last.sequence
        if none_is_missing:
            self.hash_matches = len(last.data) > 0 and self._hashed.digest().startswith(last.data)
