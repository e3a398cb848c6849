"""The forms in which a stream's data leaves: as a continuous stream or as PDUs (packets).

Either form holds bytes or, if the output is "soft", a float32 LLR, ln P(1)/P(0), for each bit. The stream's
`Reassembler` or `SoftPlacer` gives an `Output` the frames in order. The output writes to the stream's `Lane`,
which is its access to the writer that all streams share.

A piece is the user's data in one frame, with its sequence number and flags. A hole is a range of bytes
that never arrived. Version 3 is the format of payload that has repair frames.
"""

import math
from abc import ABC, abstractmethod
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.delivery.receiving.lanes import Lane
from sparc_stream.delivery.repair.base import Quality
from sparc_stream.formats.pieces import Piece

LLR_TYPE = np.dtype("<f4")

_CERTAIN_LLR = 20  # the magnitude of a known bit's LLR, as the decoders give it
_MOST_PACKET_BYTES = 2**26  # in bytes of output; a longer packet is broken off, which bounds the memory


class OutputFrame(NamedTuple):
    """One frame's data, ready to be written. Unless `crc_ok`, its number, length and flags are guesses."""

    number: int  # the sequence number
    items: Array  # bytes or LLRs
    first: bool  # whether the frame begins its stream, or its packet
    last: bool  # whether the frame ends its stream, or its packet
    packet: bool  # whether the frame was sent as part of a PDU
    crc_ok: bool
    quality: Quality


class Output(ABC):
    """Takes a stream's frames in order, and is told what is missing between them.

    The methods that report something missing do nothing by default. Each form of output overrides those that
    matter to it.
    """

    keeps_places: bool  # whether an item's position in the output shows its position in the stream

    def __init__(self, lane: Lane, soft: bool, totals: Counter[str]) -> None:
        self.lane = lane
        self._soft = soft
        self._totals = totals

    def size_of(self, data_bytes: int) -> int:
        """The bytes of output that this much data becomes."""
        return data_bytes * 8 * LLR_TYPE.itemsize if self._soft else data_bytes

    def put_piece(self, piece: Piece, quality: Quality, data_llrs: Array | None = None) -> None:
        """Write a piece that passed its CRC or was rebuilt. With no `data_llrs`, its bits are certain."""
        items = self._certain_items(piece.data) if data_llrs is None else data_llrs
        crc_ok = True
        self.put(OutputFrame(piece.sequence, items, piece.first, piece.last, piece.packet, crc_ok, quality))

    @abstractmethod
    def put(self, frame: OutputFrame) -> None:
        """Write one frame's data, or hold it until the rest of its packet has come."""

    def mark_break(self) -> None:  # noqa: B027
        """Note that the next frame, if there is one, does not follow on from the previous frame."""

    def leave_hole(self, data_bytes: int) -> None:  # noqa: B027
        """Note that exactly `data_bytes` of data are missing here. Only version 3 can tell this."""

    def put_erasures(self, bits: int) -> None:  # noqa: B027
        """Write LLRs of 0 in place of the bits of frames that never came."""

    def report_failure(self, quality: Quality) -> None:  # noqa: B027
        """Note that a frame has failed its CRC, and that its data is left out."""

    def _certain_items(self, data: bytes) -> Array:
        """The data as bytes or, in soft output, as LLRs of full confidence."""
        items = np.frombuffer(data, np.uint8)
        if not self._soft:
            return items
        return np.where(np.unpackbits(items), _CERTAIN_LLR, -_CERTAIN_LLR).astype(LLR_TYPE)


class StreamOutput(Output):
    """The frames' data end to end, with zeros for what is known to be missing."""

    keeps_places = True

    def put(self, frame: OutputFrame) -> None:
        if frame.first:
            self.lane.mark_start()
        if not self._soft:
            self.lane.write(frame.items, {"seq": frame.number})
        elif len(frame.items):
            self.lane.write(frame.items, {"seq": frame.number, "crc_ok": frame.crc_ok})

    def leave_hole(self, data_bytes: int) -> None:
        self.lane.leave_hole(self.size_of(data_bytes))

    def put_erasures(self, bits: int) -> None:
        self.lane.write(np.zeros(bits, LLR_TYPE), {})


class PacketOutput(Output):
    """Writes one PDU for each packet that was sent as a PDU, and one for each frame of a byte stream.

    In output of bytes, an incomplete packet is dropped, and its frames are counted as `dropped_pieces`. In
    soft output it is sent, since a later decoder can use it.
    """

    keeps_places = False

    def __init__(self, lane: Lane, soft: bool, totals: Counter[str]) -> None:
        super().__init__(lane, soft, totals)
        self._packet: list[OutputFrame] = []  # the frames of the packet under way

    def put(self, frame: OutputFrame) -> None:
        if frame.first:
            self.mark_break()
            self.lane.mark_start()
        elif len(self._packet) * frame.items.nbytes > _MOST_PACKET_BYTES:
            self.mark_break()
        lacks_its_start = frame.packet and not frame.first and not self._packet
        if lacks_its_start and not self._soft:
            self._totals["dropped_pieces"] += 1
            return
        self._packet.append(frame)
        if frame.last or not frame.packet:
            self._send_packet()

    def mark_break(self) -> None:
        if not self._packet:
            return
        if self._soft:
            self._send_packet()
        else:
            self._totals["dropped_pieces"] += len(self._packet)
            self._packet = []

    def report_failure(self, quality: Quality) -> None:
        """Write an empty PDU, whose metadata tells the reader of the failed frame."""
        self.lane.write(np.empty(0, np.uint8), {"crc_ok": False, **_quality_metadata([quality])})

    def _send_packet(self) -> None:
        frames = self._packet
        self._packet = []
        metadata = {"seq": frames[0].number, "crc_ok": all(frame.crc_ok for frame in frames)}
        if not self._soft:
            metadata |= _quality_metadata([frame.quality for frame in frames])
        self.lane.write(np.concatenate([frame.items for frame in frames]), metadata)


def _quality_metadata(qualities: list[Quality]) -> dict[str, Any]:
    """Combine the qualities of a packet's frames: the most iterations, and the mean of each other figure."""
    metadata: dict[str, Any] = {"iterations": int(max(quality.iterations for quality in qualities))}
    for name in ("estimated_ser", "snr_db", "frequency_offset", "frequency_offset_hz"):
        values = [getattr(quality, name) for quality in qualities]
        measured = [value for value in values if not math.isnan(value)]
        if measured:
            metadata[name] = sum(measured) / len(measured)
    return metadata
