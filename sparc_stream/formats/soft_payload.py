"""Payloads whose data is passed on as log-likelihood ratios, whether or not their frames pass the CRC."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Floats
from sparc_stream.formats.payload import FLAG_BITS, HEADER_BYTES, SEQUENCE_MODULUS, Piece

_LONGEST_FILL = 2**26  # bits that may stand in for missing frames
_LONGEST_PACKET = 2**24
_LONGEST_DOUBT = 16  # failed frames that may wait for a good one to show where they belong
_FARTHEST_SKIP = 256

Parts = Iterator[tuple[Floats, dict[str, Any]]]


class SoftStream:
    """Takes each frame's LLRs, with its piece if it passed, and gives its data's LLRs with PDU metadata.

    Only a good frame proves a gap. A failed one's header can say where in that gap it belongs.
    """

    def __init__(self, capacity: int, pdus: bool) -> None:
        self._bits, self._pdus = 8 * capacity, pdus
        self._due = 0
        self._doubtful: list[Floats] = []  # failed frames, from one that seems to follow a gap
        self._held: list[tuple[Floats, bool]] = []  # the frames of a packet, and whether each passed

    def add(self, llrs: Floats, piece: Piece | None) -> Parts:
        if piece is None and (self._doubtful or self._likeliest_skip(llrs, _FARTHEST_SKIP)):
            self._doubtful.append(llrs)
            if len(self._doubtful) == _LONGEST_DOUBT:
                yield from self._settle(None)
            return
        yield from self._settle(piece)
        yield from self._place(llrs, piece, (piece.sequence - self._due) % SEQUENCE_MODULUS if piece else 0)

    def flush(self) -> Parts:
        yield from self._settle(None)
        yield from self._end_packet()

    def _settle(self, piece: Piece | None) -> Parts:
        """Place the doubtful frames before this one."""
        while self._doubtful:
            spare = piece.sequence - self._due - len(self._doubtful) if piece else 0
            llrs = self._doubtful.pop(0)
            yield from self._place(llrs, None, self._likeliest_skip(llrs, min(spare, _FARTHEST_SKIP)))

    def _likeliest_skip(self, llrs: Floats, most: int) -> int:
        numbers = (self._due + np.arange(max(most, 0) + 1)).astype(">u4")
        return int(np.argmax(np.unpackbits(numbers.view(np.uint8)).reshape(-1, 32) @ llrs[:32]))

    def _place(self, llrs: Floats, piece: Piece | None, missed: int) -> Parts:
        data, flags = (
            llrs[8 * HEADER_BYTES :][: self._bits],
            {name: llrs[at] for name, at in FLAG_BITS.items()},
        )
        length = 8 * len(piece.data) if piece else _likeliest_length(data, flags["full"])
        last, packet = (piece.last, piece.packet) if piece else (flags["last"] > 0, flags["packet"] > 0)
        if missed or (piece and piece.first):
            yield from self._end_packet()
        self._due = (self._due + missed) % SEQUENCE_MODULUS
        if not self._pdus:  # erasures keep the bits that follow in their places
            erased = self._bits * (missed if missed < SEQUENCE_MODULUS // 2 else self._due)
            yield np.zeros(erased if erased <= _LONGEST_FILL else 0, np.float32), {}
        self._held.append((data[:length], piece is not None))
        self._due += 1
        if last or not (packet and self._pdus) or len(self._held) * self._bits > _LONGEST_PACKET:
            yield from self._end_packet()
        if piece and last and not packet:
            self._due = 0

    def _end_packet(self) -> Parts:
        if held := self._held:
            self._held = []
            parts, passed = zip(*held, strict=True)
            first = (self._due - len(held)) % SEQUENCE_MODULUS
            yield np.concatenate(parts), {"seq": first, "crc_ok": all(passed)}


def _likeliest_length(data: Floats, full: float) -> int:
    """In bits. A frame that is not full has a flag that says so, and a 1 and then zeros after its data."""
    for_zero, for_one = (np.log(2) - np.logaddexp(0, sign * data.astype(float)) for sign in (1, -1))
    evidence = (np.cumsum(for_zero[::-1])[::-1] - for_zero + for_one)[::8] - np.log(len(data) / 8)
    return 8 * int(evidence.argmax()) if evidence.max() > full else len(data)
