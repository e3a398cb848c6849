"""Rebuilds a file from its frames, which may come in any order, and from several sendings of the file.

Different sendings may use codes whose frames differ in size. Repair frames add up only within one size, so
each size has a `FileStore` of its own. The stores copy the file's bytes to each other, so that one sending
can fill another's holes.

A `FileStream` owns the `FileRepair`, and takes the file from it in pieces, each of which is the data of one
frame. A frame's "number" is its index in the order of sending, within its own size (see interleaver.py).

A frame's "body" is the part that the erasure code covers, and its length is the frame's size, or "capacity".
A "hole" is a range of the file's bytes that has not arrived.
"""

import hashlib
from collections import Counter
from collections.abc import Iterable

from sparc_stream.delivery.repair.base import Pieces, Quality, Repair
from sparc_stream.delivery.repair.file_store import FileStore
from sparc_stream.delivery.repair.interleaver import Interleaver
from sparc_stream.formats.pieces import Piece
from sparc_stream.formats.repair_frames import DIGEST_BYTES, FileFrame


class FileRepair(Repair):
    """Repairs the file to which `frame` belongs. The frame itself must still be given to `add`."""

    length: int

    def __init__(self, frame: FileFrame, scratch_folder: str | None, totals: Counter[str]) -> None:
        super().__init__(totals)
        self.length = frame.length
        self._digest = frame.digest  # the start of the file's SHA-256
        self._scratch_folder = scratch_folder
        self._stores: dict[int, FileStore] = {}  # keyed by capacity: the bytes of data in a frame
        self._main_store = self._new_store(len(frame.body))  # all pieces are given out from this store
        self._latest_store = self._main_store  # progress is reported for the size that was heard last
        self._latest_quality = Quality()  # reported for every piece, since the stores keep no qualities
        self._next_number = 0  # the number, in the main store, of the next piece to give out

    def has_store_for(self, frame: FileFrame) -> bool:
        return len(frame.body) in self._stores

    @property
    def frames_needed(self) -> int:
        return self._latest_store.frames_needed

    @property
    def share_received(self) -> float:
        """The share of the needed frames that have come, from 0 to 1, in the size that was heard last."""
        return 1 - self.frames_needed / self._latest_store.interleaver.data_frames

    @property
    def has_ready(self) -> bool:
        """Whether the next piece can be given out."""
        store = self._main_store
        return self._next_number < store.interleaver.data_frames and store.has(self._next_number)

    @property
    def has_data(self) -> bool:
        """Whether any piece of the file is known."""
        return self._main_store.has_data

    def add(self, frame: FileFrame, quality: Quality) -> None:
        store = self._stores.get(len(frame.body))
        if store is None:
            store = self._new_store(len(frame.body))
        self._latest_store = store
        self._latest_quality = quality
        if frame.number < store.interleaver.all_frames and store.needs(frame.number):
            self.useful_frames += 1
            gained = self._add_to(store, frame.number, frame.body)
            if len(self._stores) > 1:
                self._copy_to_other_stores(store, gained)
        else:
            self._totals["spare_frames"] += 1
        if self.hash_matches is None and self._main_store.frames_needed == 0:
            self.hash_matches = self._digest_of_data() == self._digest

    def take_ready(self) -> Pieces:
        while self.has_ready:
            yield self._take_piece(self._next_number), self._latest_quality

    def take_rest(self) -> Pieces:
        for number in self._main_store.data_numbers(first=self._next_number):
            yield self._take_piece(number), self._latest_quality
        end = self._main_store.interleaver.data_frames
        # The file's end is missing. An empty piece at the file's length shows the reassembler how large that
        # hole is.
        if self._next_number < end:
            self._next_number = end
            end_marker = Piece(end, b"", first=False, last=True, link=None, offset=self.length)
            yield end_marker, self._latest_quality

    def close(self) -> None:
        for store in self._stores.values():
            store.close()

    def _take_piece(self, number: int) -> Piece:
        interleaver = self._main_store.interleaver
        self._next_number = number + 1
        return Piece(
            number,
            self._main_store.data(number),
            first=number == 0,
            last=number == interleaver.data_frames - 1,
            link=None,
            offset=number * interleaver.capacity,
        )

    def _digest_of_data(self) -> bytes:
        hashed = hashlib.sha256()
        for number in range(self._main_store.interleaver.data_frames):
            hashed.update(self._main_store.data(number))
        return hashed.digest()[:DIGEST_BYTES]

    def _new_store(self, capacity: int) -> FileStore:
        """Add a store, and give it the data that the earlier stores have."""
        earlier_stores = list(self._stores.values())
        store = FileStore(Interleaver(self.length, capacity), self._scratch_folder)
        self._stores[capacity] = store
        self.blocks += store.interleaver.blocks
        for earlier in earlier_stores:
            self._copy_to_other_stores(earlier, earlier.data_numbers())
        return store

    def _add_to(self, store: FileStore, number: int, body: bytes) -> list[int]:
        """Give a store a frame. Returns the numbers of the data frames that are new or rebuilt."""
        rebuilt = store.add(number, body)
        for rebuilt_number in rebuilt:
            if not self._another_store_has(store, rebuilt_number):  # bytes count as repaired only once
                self._totals["repaired_frames"] += 1
        is_data = number < store.interleaver.data_frames
        return [number, *rebuilt] if is_data else rebuilt

    def _another_store_has(self, store: FileStore, number: int) -> bool:
        """Whether another store has all the bytes of this store's data frame `number`."""
        span = store.interleaver.bytes_of(number)
        return any(other.read(span) is not None for other in self._stores.values() if other is not store)

    def _copy_to_other_stores(self, store: FileStore, numbers: Iterable[int]) -> None:
        """Copy these data frames to the other stores, and then copy whatever frames those stores rebuild."""
        pending = [(store, numbers)]
        while pending:
            giver, giver_numbers = pending.pop()
            for number in giver_numbers:
                for taker in self._stores.values():
                    if gained := self._copy(giver, number, taker):
                        pending.append((taker, gained))

    def _copy(self, giver: FileStore, number: int, taker: FileStore) -> list[int]:
        """Give `taker` each of its data frames that overlaps `giver`'s frame `number`.

        A frame is copied only if `taker` needs it and `giver` has all its bytes. Returns the numbers of the
        data frames that `taker` has gained.
        """
        gained = []
        for taker_number in taker.interleaver.frames_with(giver.interleaver.bytes_of(number)):
            if not taker.needs(taker_number):
                continue
            data = giver.read(taker.interleaver.bytes_of(taker_number))
            if data is not None:
                body = data.ljust(taker.interleaver.capacity, b"\0")
                gained += self._add_to(taker, taker_number, body)
        return gained
