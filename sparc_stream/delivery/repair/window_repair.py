"""A live stream from its frames, one window at a time."""

import hashlib
from collections import Counter, deque
from dataclasses import replace

from sparc_stream.delivery.repair.base import Quality, Ready, Repair
from sparc_stream.delivery.repair.erasure_code import interpolate
from sparc_stream.formats.pieces import SEQUENCE_MODULUS, Piece, ahead
from sparc_stream.formats.repair_frames import WindowFrame, body_as_piece


class WindowRepair(Repair):
    """Pieces behind a lost frame wait until it is rebuilt, or until a later window begins."""

    def __init__(self, frame: WindowFrame, totals: Counter[str]) -> None:
        super().__init__(totals)
        self._needed_earlier = frame.start  # by the windows before this one
        self._ready: deque[tuple[Piece, Quality]] = deque()
        self._hashed = hashlib.sha256()
        self._released = 0  # pieces
        self._begin_window(frame.start)

    def _begin_window(self, start: int) -> None:
        self._start = start
        self._size = 0  # until a repair frame tells it
        self._frames: dict[int, tuple[bytes, Quality]] = {}  # by point
        self._next = 0  # the point of the next piece to release

    @property
    def frames_needed(self) -> int:
        least_size = self._size or max(self._frames, default=-1) + 1
        return self._needed_earlier + max(least_size - len(self._frames), 0)

    def add(self, frame: WindowFrame, quality: Quality) -> None:
        advance = ahead(frame.start, self._start)
        if advance > 0:
            self._release_held()
            self._needed_earlier += max(advance - min(len(self._frames), self._size or advance), 0)
            self._begin_window(frame.start)
        if advance < 0 or not self._needs(frame):
            self._totals["spare_frames"] += 1
            return
        self.frames += 1
        self._size = self._size or frame.size
        self._frames[frame.point] = frame.body, quality
        if self._size and len(self._frames) >= self._size:
            self._rebuild(quality)
        while self._next in self._frames and self._is_data(self._next):
            self._release(self._next)

    def ready(self) -> Ready:
        while self._ready:
            yield self._ready.popleft()

    def rest(self) -> Ready:
        self._release_held()
        return self.ready()

    def _is_data(self, point: int) -> bool:
        return not self._size or point < self._size

    def _needs(self, frame: WindowFrame) -> bool:
        if frame.point in self._frames:
            return False
        if not frame.size:
            return self._is_data(frame.point)
        size = self._size or frame.size
        return frame.size == size and any(point not in self._frames for point in range(self._next, size))

    def _rebuild(self, quality: Quality) -> None:
        lost = [point for point in range(self._next, self._size) if point not in self._frames]
        if not lost:
            return
        known = list(self._frames)[: self._size]
        bodies = interpolate(known, [self._frames[point][0] for point in known], lost)
        self._frames |= {point: (body, quality) for point, body in zip(lost, bodies, strict=True)}
        self._totals["repaired_frames"] += len(lost)

    def _release_held(self) -> None:
        for point in sorted(self._frames):
            if point >= self._next and self._is_data(point):
                self._release(point)

    def _release(self, point: int) -> None:
        self._next = point + 1
        body, quality = self._frames[point]
        piece = body_as_piece(body, (self._start + point) % SEQUENCE_MODULUS)
        if piece is None:
            return
        if piece.ends_stream:  # its data is the hash
            if self._released % SEQUENCE_MODULUS == piece.sequence:
                self.hash_fits = bool(piece.data) and self._hashed.digest().startswith(piece.data)
            piece = replace(piece, data=b"")
        self._hashed.update(piece.data)
        self._released += 1
        self._ready.append((piece, quality))
