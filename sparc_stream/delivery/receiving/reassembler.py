"""Follows the numbers of one sender's pieces, in any version of the payload, and puts each in its place."""

from array import array
from collections import Counter

import numpy as np

from sparc_stream.base.arrays import Floats
from sparc_stream.base.fault_log import shortfall_of
from sparc_stream.delivery.receiving import guesses
from sparc_stream.delivery.receiving.outputs import Output, Part
from sparc_stream.delivery.repair.base import Quality
from sparc_stream.formats.pieces import SEQUENCE_MODULUS, Piece, ahead
from sparc_stream.formats.repair_frames import OFFSET_MODULUS

_LONGEST_ERASURE = 2**26  # bits that may stand in for missing frames
_LONGEST_DOUBT = 16  # failed frames that may wait for a good one to show where they belong
_MOST_HOLES = 2**18  # that are listed; the last then grows to take in all later ones


class Reassembler:
    """Counts what is missing, and tells the output where.

    A piece of version 3 has its offset, so a hole before it is known to the byte. In the earlier versions
    only the number of frames is known: a hole is closed up, or in soft output is taken to be of full frames.

    Soft output also has the frames that failed their CRC. Only a good frame proves a gap. A failed one's
    header can say where in that gap it belongs, and one for which the gap has no room is a stray.
    """

    def __init__(self, output: Output, totals: Counter[str]) -> None:
        self.previous: Piece | None = None
        self.pieces = 0  # that it has been given
        self.unbroken_bytes: int | None = None  # since the last `first` piece, if none has gone missing
        self.fills_first_hole = True
        self._output = output
        self._totals = totals
        self._counts: Counter[str] = Counter()
        self._due = 0  # the number of the next place
        self._offset = 0  # of the next byte
        self._hole_edges = array("Q")  # the start and the end of each
        self._capacity = 0  # of the frames that come with LLRs
        self._doubtful: list[Floats] = []  # failed frames, from one that is not clearly the one due
        self._interrupted: Piece | None = None  # the last piece of a stream that another broke into

    @property
    def holes(self) -> list[tuple[int, int]]:
        return list(zip(self._hole_edges[::2], self._hole_edges[1::2], strict=True))

    @property
    def missing_frames(self) -> int:
        return self._counts["missing_frames"]

    @property
    def at_rest(self) -> bool:
        """Whether it stands between two streams or packets."""
        return self.previous is None or self.previous.last

    @property
    def ends_whole(self) -> bool:
        """Whether the last piece ended a stream or a packet of which nothing is missing."""
        return self.previous is not None and self.previous.last and self.unbroken_bytes is not None

    def is_repeat(self, piece: Piece) -> bool:
        sent_twice = piece.sequence == 0 and piece.last  # a message that fits one frame
        return piece == self.previous and not sent_twice

    def add(self, piece: Piece, quality: Quality, llrs: Floats | None = None) -> None:
        follows = self.previous is not None and piece.follows(self.previous)
        if not follows:
            self._count_break(piece)
        self._count_bytes(piece, follows)
        if piece.offset is not None:
            self._place_by_offset(piece, quality, follows)
        elif llrs is not None:
            self._place_among_failed(piece, quality, llrs)
        else:
            if not follows:
                self._output.cut()
            self._put(piece, quality, self._output.items_of(piece.data))
        self.previous = piece
        self.pieces += 1
        if piece.ends_stream:
            self._due = 0

    def add_failed(self, quality: Quality, llrs: Floats | None) -> None:
        if llrs is None:
            self._output.report_failure(quality)
        elif not self._doubtful and guesses.is_clearly_due(llrs, self._due):
            self._place_failed(llrs, 0)
        else:
            self._doubtful.append(llrs)
            if len(self._doubtful) == _LONGEST_DOUBT:
                self._stop_doubting()

    def resize(self, capacity: int) -> None:
        """LLRs are of frames with so many bytes of data from here on. Those that wait are of the old size."""
        if capacity != self._capacity:
            self.flush()
            self._capacity = capacity

    def forget_failed(self) -> None:
        """The frames that wait have turned out to be of version 3, which has no use for them."""
        self._doubtful = []

    def flush(self) -> None:
        self._stop_doubting()
        self._output.cut()

    def shortfall(self) -> str | None:
        """What the numbers show to be wrong, if anything."""
        count = self.missing_frames
        restarts = self._counts["cut_packets"]
        missing = "1 frame is" if count == 1 else f"{count} frames are"
        if restarts:  # some may have come before their turn
            missing = f"up to {missing}"
        faults = {
            f"{missing} missing": count,
            "the sender restarted midway, or frames came out of order": restarts,
            "the frames are from different streams": self._counts["spliced_streams"],
            "the last frame did not arrive": not self.at_rest,
        }
        return shortfall_of(faults)

    def _count(self, name: str, number: int = 1) -> None:
        self._counts[name] += number
        self._totals[name] += number

    def _count_break(self, piece: Piece) -> None:
        previous = self.previous
        if previous is None or previous.ends_stream:
            self._count("missing_frames", piece.sequence)  # of a new stream
            return
        skipped = ahead(piece.sequence, previous.sequence + 1)
        if skipped < 0:  # the sender has started again
            if not previous.last:
                self._count("cut_packets")
            skipped = piece.sequence
        elif not skipped:
            self._count("spliced_streams")
        self._count("missing_frames", skipped)

    def _count_bytes(self, piece: Piece, follows: bool) -> None:
        self._totals["data_bytes"] += len(piece.data)
        if piece.first:
            self.unbroken_bytes = len(piece.data)
        elif follows and self.unbroken_bytes is not None:
            self.unbroken_bytes += len(piece.data)
        else:
            self.unbroken_bytes = None

    def _put(self, piece: Piece, quality: Quality, items: Floats) -> None:
        self._output.put(Part(piece.sequence, items, piece.first, piece.last, piece.packet, True, quality))
        self._due = piece.sequence + 1

    def _place_by_offset(self, piece: Piece, quality: Quality, follows: bool) -> None:
        assert piece.offset is not None
        if not follows:
            self._output.cut()
        if missing := (piece.offset - self._offset) % OFFSET_MODULUS:
            self._note_hole(self._offset, self._offset + missing)
            if self.previous or self.fills_first_hole:
                self._output.leave_hole(missing)
        self._offset += missing + len(piece.data)
        if piece.data or piece.packet:
            self._put(piece, quality, self._output.items_of(piece.data))

    def _note_hole(self, start: int, stop: int) -> None:
        if len(self._hole_edges) < 2 * _MOST_HOLES:
            self._hole_edges.extend((start, stop))
        else:
            self._hole_edges[-1] = stop % 2**64

    def _place_among_failed(self, piece: Piece, quality: Quality, llrs: Floats) -> None:
        open_stream = None if self.previous is None or self.previous.ends_stream else self.previous
        continues = open_stream is not None and ahead(piece.sequence, open_stream.sequence) > 0
        room = ahead(piece.sequence, self._due)
        if continues or (open_stream is None and self._due == 0):  # or else they may be a stream's last
            self._discard_strays(max(room, 0))
        self._place_doubtful(room)

        missed = ahead(piece.sequence, self._due)
        if self._interrupted and piece.follows(self._interrupted):
            missed = 0
            self._interrupted = None
        elif missed < 0 and not continues:  # another stream, whose first frames may be missing
            missed = piece.sequence
            self._interrupted = open_stream
        if missed < 0 and self._output.keeps_places:  # leaving it out keeps the later bits in their places
            self._totals["displaced_frames"] += 1
            return
        self._skip_to(piece.sequence, missed)
        self._put(piece, quality, guesses.data_llrs(llrs, len(piece.data)))

    def _discard_strays(self, room: int) -> None:
        """Keep no more doubtful frames than there is room for."""
        if len(self._doubtful) > room:
            self._totals["stray_frames"] += len(self._doubtful) - room
            self._doubtful = guesses.best_fitting(self._doubtful, self._due + np.arange(room))

    def _stop_doubting(self) -> None:
        """With no good frame to go by, the failed ones say which version they are of."""
        if self.previous is None and 2 * sum(map(guesses.seems_version_3, self._doubtful)) > len(
            self._doubtful
        ):
            self.forget_failed()
        self._place_doubtful(room=0)

    def _place_doubtful(self, room: int) -> None:
        """Spread them, in order, over so many places; or end to end, if that is too few."""
        while self._doubtful:
            spare = min(max(room - len(self._doubtful), 0), guesses.FARTHEST_SKIP)
            llrs = self._doubtful.pop(0)
            missed = int(guesses.likelihoods(llrs, self._due + np.arange(spare + 1)).argmax())
            room -= missed + 1
            self._place_failed(llrs, missed)

    def _place_failed(self, llrs: Floats, missed: int) -> None:
        number = (self._due + missed) % SEQUENCE_MODULUS
        self._skip_to(number, missed)
        self._output.put(guesses.likeliest_part(llrs, self._capacity, number))
        self._due = number + 1

    def _skip_to(self, number: int, missed: int) -> None:
        if number != self._due:
            self._output.cut()
        erased = 8 * self._capacity * missed
        if 0 < erased <= _LONGEST_ERASURE:
            self._output.erase(erased)
