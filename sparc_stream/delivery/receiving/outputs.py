"""The forms in which data leaves: as a stream or as PDUs, and as bytes or as the LLRs of their bits."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.delivery.receiving.lanes import Lane
from sparc_stream.delivery.repair.base import Quality

LLR = np.dtype("<f4")

_CERTAIN = 20  # the LLR of a bit that is known, as the decoders give it
_LONGEST_PACKET = 2**26  # bytes of output


class Part(NamedTuple):
    """One frame's data. If the frame has not `passed` its CRC, all of this is only the likeliest."""

    number: int
    items: Array
    first: bool
    last: bool
    packet: bool
    passed: bool
    quality: Quality


class Output(ABC):
    keeps_places: bool  # whether an item's place in the output says where it lay in the stream

    def __init__(self, lane: Lane, soft: bool, totals: Counter[str]) -> None:
        self.soft = soft
        self.bytes_per_byte = 8 * LLR.itemsize if soft else 1  # of output, for one of data
        self._lane = lane
        self._totals = totals

    def items_of(self, data: bytes) -> Array:
        """Those of data that is known for certain."""
        items = np.frombuffer(data, np.uint8)
        return np.where(np.unpackbits(items), _CERTAIN, -_CERTAIN).astype(LLR) if self.soft else items

    @abstractmethod
    def put(self, part: Part) -> None: ...

    def cut(self) -> None:  # noqa: B027
        """The next part, if there is one, does not follow the last."""

    def leave_hole(self, count: int) -> None:  # noqa: B027
        """So many bytes of data are missing here."""

    def erase(self, count: int) -> None:  # noqa: B027
        """Put so many LLRs of 0 here."""

    def report_failure(self, quality: Quality) -> None:  # noqa: B027
        """A frame has failed its CRC, and its data is left out."""


class StreamOutput(Output):
    keeps_places = True

    def put(self, part: Part) -> None:
        if part.first:
            self._lane.mark()
        if not self.soft:
            self._lane.write(part.items, {"seq": part.number})
        elif len(part.items):
            self._lane.write(part.items, {"seq": part.number, "crc_ok": part.passed})

    def leave_hole(self, count: int) -> None:
        self._lane.fill(count * self.bytes_per_byte)

    def erase(self, count: int) -> None:
        self._lane.write(np.zeros(count, LLR), {})


class PacketOutput(Output):
    """One PDU for each packet that was sent as a PDU, and one for each frame of a byte stream."""

    keeps_places = False

    def __init__(self, lane: Lane, soft: bool, totals: Counter[str]) -> None:
        super().__init__(lane, soft, totals)
        self._held: list[Part] = []

    def put(self, part: Part) -> None:
        if part.first or len(self._held) * part.items.nbytes > _LONGEST_PACKET:
            self.cut()
        if part.first:
            self._lane.mark()
        lacks_its_start = part.packet and not part.first and not self._held
        if lacks_its_start and not self.soft:
            self._totals["dropped_pieces"] += 1
            return
        self._held.append(part)
        if part.last or not part.packet:
            self._send()

    def cut(self) -> None:
        """Part of a packet is of use to a later decoder, but not as bytes."""
        if self.soft and self._held:
            self._send()
        self._totals["dropped_pieces"] += len(self._held)
        self._held = []

    def report_failure(self, quality: Quality) -> None:
        self._lane.write(np.empty(0, np.uint8), {"crc_ok": False, **_figures([quality])})

    def _send(self) -> None:
        parts = self._held
        self._held = []
        metadata = {"seq": parts[0].number, "crc_ok": all(part.passed for part in parts)}
        if not self.soft:
            metadata |= _figures([part.quality for part in parts])
        self._lane.write(np.concatenate([part.items for part in parts]), metadata)


def _figures(qualities: list[Quality]) -> dict[str, Any]:
    """A packet's: the most iterations of any of its frames, and the mean of all else that was measured."""
    figures: dict[str, Any] = {"iterations": int(max(each.iterations for each in qualities))}
    for name in ("estimated_ser", "snr_db", "frequency_offset", "frequency_offset_hz"):
        values = [getattr(each, name) for each in qualities]
        if measured := [value for value in values if not math.isnan(value)]:
            figures[name] = sum(measured) / len(measured)
    return figures
