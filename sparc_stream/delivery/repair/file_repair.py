"""A file from its frames, which may come in any order, from several runs and in several codes."""

import hashlib
from collections import Counter
from collections.abc import Iterable

from sparc_stream.delivery.repair.base import Quality, Ready, Repair
from sparc_stream.delivery.repair.file_store import FileStore
from sparc_stream.delivery.repair.interleaver import Interleaver
from sparc_stream.formats.pieces import Piece
from sparc_stream.formats.repair_frames import DIGEST_BYTES, FileFrame


class FileRepair(Repair):
    """Each size of frame has its own store. The stores share their data, and the first gives the pieces."""

    length: int

    def __init__(self, frame: FileFrame, folder: str | None, totals: Counter[str]) -> None:
        super().__init__(totals)
        self.length = frame.length
        self._digest = frame.digest
        self._folder = folder
        self._stores: dict[int, FileStore] = {}  # by capacity
        self._first = self._latest = self._new_store(len(frame.body))
        self._quality = Quality()
        self._next = 0  # the number of the next piece to give

    def has_store_for(self, frame: FileFrame) -> bool:
        return len(frame.body) in self._stores

    @property
    def frames_needed(self) -> int:
        return self._latest.frames_needed

    @property
    def share_received(self) -> float:
        return 1 - self.frames_needed / self._latest.interleaver.data_frames

    @property
    def has_ready(self) -> bool:
        return self._next < self._first.interleaver.data_frames and self._first.has(self._next)

    @property
    def has_data(self) -> bool:
        return self._first.has_data

    def add(self, frame: FileFrame, quality: Quality) -> None:
        store = self._stores.get(len(frame.body)) or self._new_store(len(frame.body))
        self._latest = store
        self._quality = quality
        if frame.number < store.interleaver.all_frames and store.needs(frame.number):
            self.frames += 1
            gained = self._add_to(store, frame.number, frame.body)
            if len(self._stores) > 1:
                self._share(store, gained)
        else:
            self._totals["spare_frames"] += 1
        if self.hash_fits is None and not self._first.frames_needed:
            self.hash_fits = self._hash() == self._digest

    def ready(self) -> Ready:
        while self.has_ready:
            yield self._piece(self._next), self._quality

    def rest(self) -> Ready:
        end = self._first.interleaver.data_frames
        for number in self._first.data_numbers(self._next):
            yield self._piece(number), self._quality
        if self._next < end:  # an empty piece shows how much is missing before it
            self._next = end
            yield Piece(end, b"", first=False, last=True, link=None, offset=self.length), self._quality

    def close(self) -> None:
        for store in self._stores.values():
            store.close()

    def _piece(self, number: int) -> Piece:
        interleaver = self._first.interleaver
        self._next = number + 1
        last = self._next == interleaver.data_frames
        offset = number * interleaver.capacity
        return Piece(number, self._first.data(number), number == 0, last, link=None, offset=offset)

    def _hash(self) -> bytes:
        hashed = hashlib.sha256()
        for number in range(self._first.interleaver.data_frames):
            hashed.update(self._first.data(number))
        return hashed.digest()[:DIGEST_BYTES]

    def _new_store(self, capacity: int) -> FileStore:
        earlier = list(self._stores.values())
        store = self._stores[capacity] = FileStore(Interleaver(self.length, capacity), self._folder)
        self.blocks += store.interleaver.blocks
        for other in earlier:
            self._share(other, other.data_numbers())
        return store

    def _add_to(self, store: FileStore, number: int, body: bytes) -> list[int]:
        """Returns the data frames that the store has gained."""
        rebuilt = store.add(number, body)
        self._totals["repaired_frames"] += sum(not self._is_held_elsewhere(store, each) for each in rebuilt)
        return [number, *rebuilt] if number < store.interleaver.data_frames else rebuilt

    def _is_held_elsewhere(self, store: FileStore, number: int) -> bool:
        others = (other for other in self._stores.values() if other is not store)
        return any(other.read(store.interleaver.bytes_of(number)) is not None for other in others)

    def _share(self, store: FileStore, numbers: Iterable[int]) -> None:
        """Pass these data frames on to the other stores, and then whatever those gain by it."""
        news = [(store, numbers)]
        while news:
            giver, gained = news.pop()
            for number in gained:
                for taker in self._stores.values():
                    if passed_on := self._copy(giver, number, taker):
                        news.append((taker, passed_on))

    def _copy(self, giver: FileStore, number: int, taker: FileStore) -> list[int]:
        gained = []
        for overlapping in taker.interleaver.frames_with(giver.interleaver.bytes_of(number)):
            data = giver.read(taker.interleaver.bytes_of(overlapping)) if taker.needs(overlapping) else None
            if data is not None:
                gained += self._add_to(taker, overlapping, data.ljust(taker.interleaver.capacity, b"\0"))
        return gained
