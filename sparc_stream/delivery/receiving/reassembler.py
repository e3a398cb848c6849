"""Follows the sequence numbers of a stream's pieces, counts what is missing, and tells the output where.

Each `Stream` has a `Reassembler`. It never reorders pieces: in version 3 the `Repair` has put them in order,
and in versions 1 and 2 they are written as they arrive.

A piece is the user's data in one frame, and a hole is a range of bytes that never arrived. What becomes of
a hole depends on the version of the payload:

    Version 3: Each piece has its offset in the stream, so a hole is known to the byte, and gets zeros.
    Versions 1 and 2, as bytes: Only the number of missing frames is known, so the hole gets no zeros.
    Versions 1 and 2, as LLRs: A `SoftPlacer` takes the missing frames to have been full.

Output as LLRs, with one for each bit of the data, is called "soft".
"""

from array import array
from collections import Counter

from sparc_stream.base.arrays import Floats
from sparc_stream.base.fault_log import joined_shortfalls
from sparc_stream.delivery.receiving.outputs import Output
from sparc_stream.delivery.receiving.soft_placer import SoftPlacer
from sparc_stream.delivery.repair.base import Quality
from sparc_stream.formats.pieces import Piece, sequence_distance
from sparc_stream.formats.repair_frames import OFFSET_MODULUS

_MOST_HOLES = 2**18  # the most holes that are listed; the last then grows to take in all later holes


class Reassembler:
    """Takes pieces in the order in which they are to be written, and passes them to `output`."""

    def __init__(self, output: Output, totals: Counter[str]) -> None:
        self.previous: Piece | None = None  # the latest piece
        self.pieces_taken = 0
        # The bytes of data since the latest stream or packet began, or None if any of them are missing.
        self.unbroken_bytes: int | None = None
        self.fills_first_hole = True  # whether a hole before the first piece gets zeros
        self._output = output
        self._soft_placer = SoftPlacer(output, totals)
        self._totals = totals  # the counts of all streams together
        self._own_counts: Counter[str] = Counter()  # the faults of this stream alone
        self._next_offset = 0  # in version 3, the offset in the stream of the byte that is due next
        self._hole_starts = array("Q")
        self._hole_stops = array("Q")

    @property
    def holes(self) -> list[tuple[int, int]]:
        """In version 3, the offset of each hole's first byte, and of the byte after its last."""
        return list(zip(self._hole_starts, self._hole_stops, strict=True))

    @property
    def missing_frames(self) -> int:
        return self._own_counts["missing_frames"]

    @property
    def at_boundary(self) -> bool:
        """Whether the latest piece ended its stream or packet, or no piece has come yet."""
        return self.previous is None or self.previous.last

    @property
    def ends_whole(self) -> bool:
        """Whether the latest piece ended a stream or a packet of which nothing is missing."""
        return self.previous is not None and self.previous.last and self.unbroken_bytes is not None

    def is_repeat(self, piece: Piece) -> bool:
        """Whether the piece is an unwanted copy of the latest piece.

        A message of only one frame is never a repeat, since the user may have sent it twice on purpose.
        """
        is_one_frame_message = piece.sequence == 0 and piece.last
        return piece == self.previous and not is_one_frame_message

    def add(self, piece: Piece, quality: Quality, llrs: Floats | None = None) -> None:
        """Take a piece that passed its CRC or was rebuilt. Soft output gives its whole frame's `llrs`."""
        follows = self.previous is not None and piece.follows(self.previous)
        if not follows:
            self._count_break(piece)
        self._count_bytes(piece, follows)
        if llrs is not None and piece.offset is None:  # only version 3 has offsets
            self._soft_placer.add_good(piece, quality, llrs)
        else:
            if not follows:
                self._output.mark_break()
            self._write(piece, quality)
        self.previous = piece
        self.pieces_taken += 1

    def add_failed(self, quality: Quality, llrs: Floats | None) -> None:
        """Take a frame that failed its CRC. Only soft output, which gives `llrs`, can use its data."""
        if llrs is None:
            self._output.report_failure(quality)
        else:
            self._soft_placer.add_failed(llrs)

    def set_soft_capacity(self, capacity: int) -> None:
        """Say how many bytes of data the next frames with LLRs can hold."""
        if capacity != self._soft_placer.capacity:
            self.flush()  # the frames that wait are of the old size
            self._soft_placer.capacity = capacity

    def forget_failed(self) -> None:
        """Drop the failed frames that the `SoftPlacer` has not yet written."""
        self._soft_placer.forget_failed()

    def flush(self) -> None:
        """Write the failed frames that wait for a good frame, and end any unfinished packet."""
        self._soft_placer.stop_waiting()
        self._output.mark_break()

    def shortfall(self) -> str | None:
        """What the sequence numbers show to be wrong, in words for the user; or None if nothing is."""
        restarted = self._own_counts["cut_packets"] > 0
        causes = []
        if count := self.missing_frames:
            missing = "1 frame is missing" if count == 1 else f"{count} frames are missing"
            # After a step back in the numbers, frames that were counted as missing may have come after all.
            causes.append(f"up to {missing}" if restarted else missing)
        if restarted:
            causes.append("the sender restarted midway, or frames came out of order")
        if self._own_counts["spliced_streams"]:
            causes.append("the frames are from different streams")
        if not self.at_boundary:
            causes.append("the last frame did not arrive")
        return joined_shortfalls(causes)

    def _count(self, name: str, number: int = 1) -> None:
        self._own_counts[name] += number
        self._totals[name] += number

    def _count_break(self, piece: Piece) -> None:
        """Count what has gone wrong, given that the piece does not follow the previous one."""
        previous = self.previous
        if previous is None or previous.ends_stream:  # a new stream, whose numbers start at 0
            self._count("missing_frames", piece.sequence)
            return
        skipped = sequence_distance(piece.sequence, previous.sequence + 1)
        if skipped > 0:
            self._count("missing_frames", skipped)
        elif skipped == 0:  # the number is right, but the flags or the checksum of the earlier data are not
            self._count("spliced_streams")
        else:  # the sender has started again from 0
            if not previous.last:
                self._count("cut_packets")  # this total counts byte streams that are cut short, too
            self._count("missing_frames", piece.sequence)

    def _count_bytes(self, piece: Piece, follows: bool) -> None:
        self._totals["data_bytes"] += len(piece.data)
        if piece.first:
            self.unbroken_bytes = len(piece.data)
        elif follows and self.unbroken_bytes is not None:
            self.unbroken_bytes += len(piece.data)
        else:
            self.unbroken_bytes = None

    def _write(self, piece: Piece, quality: Quality) -> None:
        """Pass a piece to the output, after any hole that the piece's offset reveals."""
        if piece.offset is None:
            self._output.put_piece(piece, quality)
            return
        # A frame states its offset modulo OFFSET_MODULUS, so the hole is the distance forwards to it.
        hole_size = (piece.offset - self._next_offset) % OFFSET_MODULUS
        if hole_size:
            self._list_hole(self._next_offset, self._next_offset + hole_size)
            if self.previous is not None or self.fills_first_hole:
                self._output.leave_hole(hole_size)
        self._next_offset += hole_size + len(piece.data)
        if piece.data or piece.packet:  # an empty piece only marks the end, unless it is an empty packet
            self._output.put_piece(piece, quality)

    def _list_hole(self, start: int, stop: int) -> None:
        if len(self._hole_starts) < _MOST_HOLES:
            self._hole_starts.append(start)
            self._hole_stops.append(stop)
        else:
            self._hole_stops[-1] = stop % 2**64  # enough false offsets could overflow the array's type
