"""Payloads whose data is passed on as log-likelihood ratios, whether or not their frames pass the CRC."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.formats.payload import FLAG_BITS, HEADER_BYTES, SEQUENCE_MODULUS, Piece

_LONGEST_FILL = 2**26  # bits that may stand in for missing frames
_LONGEST_PACKET = 2**24
_LONGEST_DOUBT = 16  # failed frames that may wait for a good one to show where they belong
_FARTHEST_SKIP = 256
_NUMBER_BITS = 32
_CLEARLY_DUE = 26  # of those, that must agree for a failed frame to go out without waiting

Parts = Iterator[tuple[Floats, dict[str, Any]]]


class SoftStream:
    """Takes each frame's LLRs, with its piece if it passed, and gives its data's LLRs with PDU metadata.

    Only a good frame proves a gap. A failed one's header can say where in that gap it belongs, and one for
    which the gap has no room is a stray.
    """

    def __init__(self, pdus: bool) -> None:
        self.stray_frames = 0
        self.displaced_frames = 0  # good ones, whose places had been given to strays
        self._bits = 0  # of data in a frame
        self._pdus = pdus
        self._due = 0
        self._latest: Piece | None = None  # the last good piece of a stream that has not ended
        self._interrupted: Piece | None = None  # the same, of the stream that another broke into
        self._doubtful: list[Floats] = []  # failed frames, from one that is not clearly the one due
        self._held: list[tuple[Floats, bool]] = []  # the frames of a packet, and whether each passed

    def resize(self, capacity: int) -> Parts:
        """Take frames of so many bytes of data from here on. Those that wait are of the old size."""
        if 8 * capacity != self._bits:
            yield from self.flush()
            self._bits = 8 * capacity

    def add(self, llrs: Floats, piece: Piece | None) -> Parts:
        if piece is not None:
            yield from self._add_good(llrs, piece)
        elif not self._doubtful and self._is_clearly_due(llrs):
            yield from self._place(llrs, None, 0)
        else:
            self._doubtful.append(llrs)
            if len(self._doubtful) == _LONGEST_DOUBT:
                yield from self._place_doubtful(room=0)

    def flush(self) -> Parts:
        yield from self._place_doubtful(room=0)
        yield from self._end_packet()

    def _add_good(self, llrs: Floats, piece: Piece) -> Parts:
        continues = self._latest is not None and _ahead(piece.sequence, self._latest.sequence) > 0
        room = _ahead(piece.sequence, self._due)
        if continues or (self._latest is None and self._due == 0):  # or else they may be a stream's last
            self._discard_strays(max(room, 0))
        yield from self._place_doubtful(room)

        missed = _ahead(piece.sequence, self._due)
        if self._interrupted and piece.follows(self._interrupted):
            missed = 0
            self._interrupted = None
        elif missed < 0 and not continues:  # another stream, whose first frames may be missing
            missed = piece.sequence
            self._interrupted = self._latest
        if missed < 0 and not self._pdus:  # leaving it out keeps the later bits in their places
            self.displaced_frames += 1
        else:
            yield from self._place(llrs, piece, missed)

        self._latest = piece
        if piece.last and not piece.packet:
            self._latest = None
            self._due = 0

    def _is_clearly_due(self, llrs: Floats) -> bool:
        nearby = np.arange(max(self._due - _FARTHEST_SKIP, 0), self._due + _FARTHEST_SKIP + 1)
        agreeing = np.count_nonzero(_signs_of(np.array([self._due]))[0] * llrs[:_NUMBER_BITS] > 0)
        likeliest = nearby[_likelihoods(llrs, nearby).argmax()]
        return bool(agreeing >= _CLEARLY_DUE and likeliest == self._due)

    def _discard_strays(self, room: int) -> None:
        """Keep no more doubtful frames than there is room for: those whose numbers fit it best."""
        strays = len(self._doubtful) - room
        if strays <= 0:
            return
        numbers = self._due + np.arange(room)
        fits = [_likelihoods(np.sign(llrs), numbers).max(initial=-np.inf) for llrs in self._doubtful]
        kept = sorted(np.argsort(fits, kind="stable")[strays:])
        self._doubtful = [self._doubtful[k] for k in kept]
        self.stray_frames += strays

    def _place_doubtful(self, room: int) -> Parts:
        """Spread them, in order, over so many places; or end to end, if that is too few."""
        while self._doubtful:
            spare = min(max(room - len(self._doubtful), 0), _FARTHEST_SKIP)
            llrs = self._doubtful.pop(0)
            missed = int(_likelihoods(llrs, self._due + np.arange(spare + 1)).argmax())
            room -= missed + 1
            yield from self._place(llrs, None, missed)

    def _place(self, llrs: Floats, piece: Piece | None, missed: int) -> Parts:
        data = llrs[8 * HEADER_BYTES :][: self._bits]
        if piece:
            length = 8 * len(piece.data)
            last, packet = piece.last, piece.packet
        else:
            length = _likeliest_length(data, llrs[FLAG_BITS["full"]])
            last, packet = llrs[FLAG_BITS["last"]] > 0, llrs[FLAG_BITS["packet"]] > 0
        number = piece.sequence if piece else (self._due + missed) % SEQUENCE_MODULUS
        if number != self._due or (piece and piece.first):
            yield from self._end_packet()
        if not self._pdus:  # erasures keep the bits that follow in their places
            erased = self._bits * missed
            yield np.zeros(erased if erased <= _LONGEST_FILL else 0, np.float32), {}
        self._held.append((data[:length], piece is not None))
        self._due = number + 1
        if last or not (packet and self._pdus) or len(self._held) * self._bits > _LONGEST_PACKET:
            yield from self._end_packet()

    def _end_packet(self) -> Parts:
        if held := self._held:
            self._held = []
            parts, passed = zip(*held, strict=True)
            first = (self._due - len(held)) % SEQUENCE_MODULUS
            yield np.concatenate(parts), {"seq": first, "crc_ok": all(passed)}


def _ahead(number: int, other: int) -> int:
    """How far one sequence number is ahead of another, by the shorter way round."""
    half = SEQUENCE_MODULUS // 2
    return (number - other + half) % SEQUENCE_MODULUS - half


def _signs_of(numbers: Array) -> Array:
    """The bits of each sequence number as ±1, highest first."""
    return np.unpackbits(numbers.astype(">u4").view(np.uint8)).reshape(-1, _NUMBER_BITS) * 2.0 - 1


def _likelihoods(llrs: Floats, numbers: Array) -> Array:
    """How well a frame's header fits each of these sequence numbers."""
    return _signs_of(numbers) @ llrs[:_NUMBER_BITS]


def _likeliest_length(data: Floats, full: float) -> int:
    """In bits. A frame that is not full has a flag that says so, and a 1 and then zeros after its data."""
    for_zero, for_one = (np.log(2) - np.logaddexp(0, sign * data.astype(float)) for sign in (1, -1))
    evidence = (np.cumsum(for_zero[::-1])[::-1] - for_zero + for_one)[::8] - np.log(len(data) / 8)
    return 8 * int(evidence.argmax()) if evidence.max() > full else len(data)
