"""The receiving side of payloads: what has come, what has not, and packets put together again."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from sparc_stream.base.fault_log import shortfall_of
from sparc_stream.formats.payload import SEQUENCE_MODULUS, Piece

_LONGEST_PACKET = 2**26


@dataclass
class Delivery:
    """Follows the pieces that arrive, and counts those that do not."""

    good_frames: int = 0
    crc_failures: int = 0
    missing_frames: int = 0  # gaps in the sequence numbers, whether the frames failed or never came
    repeated_frames: int = 0
    cut_packets: int = 0  # files or packets whose sender restarted before their end
    spliced_streams: int = 0  # frames with the number that was due, but of another stream
    data_bytes: int = 0
    _previous: Piece | None = None

    def admit(self, piece: Piece | None) -> bool:
        """Count a frame, and say whether its data is to be passed on."""
        if piece is None:
            self.crc_failures += 1
            return False
        previous = self._previous
        self._previous = piece
        if piece == previous and not (piece.sequence == 0 and piece.last):  # that is a message sent twice
            self.repeated_frames += 1
            return False
        if not (previous and piece.follows(previous)):
            self._count_break(previous, piece)
        self.good_frames += 1
        self.data_bytes += len(piece.data)
        return True

    def _count_break(self, previous: Piece | None, piece: Piece) -> None:
        if previous is None or (previous.last and not previous.packet):
            self.missing_frames += piece.sequence  # of a new stream
            return
        skipped = (piece.sequence - previous.sequence - 1) % SEQUENCE_MODULUS
        if skipped >= SEQUENCE_MODULUS // 2:  # the sender has started again
            self.cut_packets += not previous.last
            skipped = piece.sequence
        elif not skipped:
            self.spliced_streams += 1
        self.missing_frames += skipped

    def shortfall(self) -> str | None:
        """Why the data is incomplete, or None if all of it has come."""
        if self._previous is None:
            few = {0: "no frame was found", 1: "the only frame failed its CRC"}
            return few.get(self.crc_failures, f"all {self.crc_failures} frames failed their CRC")
        missing = "1 frame is" if self.missing_frames == 1 else f"{self.missing_frames} frames are"
        missing = f"up to {missing}" if self.cut_packets else missing  # some may have come before their turn
        faults = {
            f"{missing} missing": self.missing_frames,
            "the sender restarted midway, or frames came out of order": self.cut_packets,
            "the frames are from different streams": self.spliced_streams,
            "the last frame did not arrive": not self._previous.last,
        }
        if (causes := shortfall_of(faults)) or not self.crc_failures:
            return causes
        # No gap shows the loss of a stream whose every frame failed.
        return f"{self.crc_failures} of the frames failed their CRC, and may have been a whole stream"

    def counts(self) -> dict[str, int]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}


class Reassembler:
    """Makes PDUs: one for each packet that was sent as a PDU, and one for each frame of a byte stream."""

    def __init__(self) -> None:
        self.dropped = 0  # good pieces of packets that lost another
        self._held: list[tuple[Piece, int, float]] = []

    def add(self, piece: Piece | None, iterations: int, ser: float) -> Iterator[tuple[bytes, dict[str, Any]]]:
        """The PDU that a frame completes, if any. A failed frame, None, gives an empty one."""
        held = self._held
        follows = piece and held and piece.follows(held[-1][0])
        if not piece or piece.first or not follows or len(held) * len(piece.data) > _LONGEST_PACKET:
            self.dropped += len(held)
            held.clear()
        if piece is None:
            yield b"", {"crc_ok": False, "iterations": iterations, "estimated_ser": ser}
        elif piece.packet and not piece.first and not held:
            self.dropped += 1
        else:
            held.append((piece, iterations, ser))
            if piece.last or not piece.packet:
                pieces, spent, estimates = zip(*held, strict=True)
                held.clear()
                figures = {"iterations": max(spent), "estimated_ser": sum(estimates) / len(estimates)}
                yield (
                    b"".join(each.data for each in pieces),
                    {"seq": pieces[0].sequence, "crc_ok": True, **figures},
                )
