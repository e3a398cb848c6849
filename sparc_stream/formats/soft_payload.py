"""Payloads whose data is passed on as log-likelihood ratios, whether or not their frames pass the CRC."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Floats
from sparc_stream.formats.payload import FLAG_BITS, HEADER_BYTES, SEQUENCE_MODULUS, Piece

_LONGEST_FILL = 2**26  # bits that may stand in for missing frames
_LONGEST_PACKET = 2**24


class SoftStream:
    """Takes each frame's LLRs, with its piece if it passed, and gives its data's LLRs with PDU metadata."""

    def __init__(self, capacity: int, pdus: bool) -> None:
        self._bits, self._pdus = 8 * capacity, pdus
        self._due = 0
        self._held: list[tuple[Floats, bool]] = []  # the frames of a packet, and whether each passed

    def add(self, llrs: Floats, piece: Piece | None) -> Iterator[tuple[Floats, dict[str, Any]]]:
        flags = {name: llrs[place] for name, place in FLAG_BITS.items()}
        data = llrs[8 * HEADER_BYTES :][: self._bits]
        if piece is None:
            data, last, packet = (
                data[: _likeliest_length(data, flags["full"])],
                flags["last"] > 0,
                flags["packet"] > 0,
            )
        else:
            data, last, packet = data[: 8 * len(piece.data)], piece.last, piece.packet
            missed = (piece.sequence - self._due) % SEQUENCE_MODULUS
            if piece.first or missed:
                yield from self.flush()
            if not self._pdus:  # erasures keep the bits that follow in their places
                missed = missed if missed < SEQUENCE_MODULUS // 2 else piece.sequence
                yield np.zeros(missed * self._bits * (missed * self._bits <= _LONGEST_FILL), np.float32), {}
            self._due = piece.sequence
        self._held.append((data, piece is not None))
        self._due += 1
        if last or not (packet and self._pdus) or len(self._held) * self._bits > _LONGEST_PACKET:
            yield from self.flush()
        if piece and last and not packet:
            self._due = 0

    def flush(self) -> Iterator[tuple[Floats, dict[str, Any]]]:
        if held := self._held:
            self._held = []
            parts, passed = zip(*held, strict=True)
            yield (
                np.concatenate(parts),
                {"seq": (self._due - len(held)) % SEQUENCE_MODULUS, "crc_ok": all(passed)},
            )


def _likeliest_length(data: Floats, full: float) -> int:
    """In bits. A frame that is not full has a flag that says so, and a 1 and then zeros after its data."""
    for_zero, for_one = (np.log(2) - np.logaddexp(0, sign * data.astype(float)) for sign in (1, -1))
    evidence = (np.cumsum(for_zero[::-1])[::-1] - for_zero + for_one)[::8] - np.log(len(data) / 8)
    return 8 * int(evidence.argmax()) if evidence.max() > full else len(data)
