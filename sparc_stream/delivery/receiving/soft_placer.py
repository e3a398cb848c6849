"""Keeps each frame's LLRs at their place in the stream, although some frames fail and others never come.

Soft output also has the frames that failed their CRC, for a later decoder to mend. This module serves
versions 1 and 2 of the payload, since version 3 makes no use of failed frames.

Each sequence number is one place in the output, and a place whose frame never came gets LLRs of 0. A failed
frame's number cannot be trusted. So unless it is clearly the frame that is due next, it waits for a good
frame, since only a good frame proves how large the gap is. The failed frames' headers then suggest where in
the gap each belongs.

Terms:
    stray: A failed frame for which the gap has no room. It is left out.
    displaced frame: A good frame whose place has already been given to a failed one.
"""

from collections import Counter

import numpy as np

from sparc_stream.base.arrays import Floats
from sparc_stream.delivery.receiving import guesses
from sparc_stream.delivery.receiving.outputs import Output
from sparc_stream.delivery.repair.base import Quality
from sparc_stream.formats.pieces import SEQUENCE_MODULUS, Piece, sequence_distance

_MOST_ERASED_BITS = 2**26  # a longer gap is closed up
_MOST_WAITING_FRAMES = 16


class SoftPlacer:
    """Takes the LLRs of good and failed frames as they arrive, and passes them to `output`."""

    def __init__(self, output: Output, totals: Counter[str]) -> None:
        self.capacity = 0  # the bytes of data in a full frame; the owner sets it before any frame comes
        self._output = output
        self._totals = totals
        self._due = 0  # the number of the next place
        self._waiting: list[Floats] = []  # the LLRs of failed frames that have no place yet
        self._has_had_good_frame = False
        self._unfinished: Piece | None = None  # the latest good piece, unless it ended its stream
        self._interrupted: Piece | None = None  # the latest piece of a stream that another broke into

    def add_good(self, piece: Piece, quality: Quality, llrs: Floats) -> None:
        continues = (
            self._unfinished is not None and sequence_distance(piece.sequence, self._unfinished.sequence) > 0
        )
        self._place_waiting_before(piece, continues)

        missed = self._places_missed_before(piece, continues)
        if missed < 0 and self._output.keeps_places:  # leaving it out keeps the later bits in their places
            self._totals["displaced_frames"] += 1
        else:
            self._skip_to(piece.sequence, missed)
            self._output.put_piece(piece, quality, guesses.data_llrs(llrs, len(piece.data)))
            self._due = piece.sequence + 1

        self._has_had_good_frame = True
        if piece.ends_stream:
            self._unfinished = None
            self._due = 0
        else:
            self._unfinished = piece

    def add_failed(self, llrs: Floats) -> None:
        if not self._waiting and guesses.is_clearly_due(llrs, self._due):
            self._place_failed(llrs, missed=0)
            return
        self._waiting.append(llrs)
        if len(self._waiting) == _MOST_WAITING_FRAMES:
            self.stop_waiting()

    def forget_failed(self) -> None:
        self._waiting = []

    def stop_waiting(self) -> None:
        """Write the waiting frames end to end.

        They are dropped instead if no good frame has shown the version, and most seem to be of version 3.
        """
        if not self._has_had_good_frame:
            of_version_3 = [llrs for llrs in self._waiting if guesses.seems_version_3(llrs)]
            if len(of_version_3) > len(self._waiting) / 2:
                self.forget_failed()
        self._place_waiting(room=0)

    def _place_waiting_before(self, piece: Piece, continues: bool) -> None:
        """Fit the waiting frames into the gap before a good piece, which perhaps `continues` its stream."""
        room = sequence_distance(piece.sequence, self._due)
        between_streams = self._unfinished is None and self._due == 0
        # In any other case, the waiting frames may be the end of an earlier stream, and so are all kept.
        if continues or between_streams:
            self._discard_strays(max(room, 0))
        self._place_waiting(room)

    def _places_missed_before(self, piece: Piece, continues: bool) -> int:
        """How many empty places precede a good piece. It is negative if the piece's own place is taken.

        This also notes when one stream breaks into another, and when the first goes on.
        """
        if self._interrupted is not None and piece.follows(self._interrupted):
            self._interrupted = None
            return 0
        missed = sequence_distance(piece.sequence, self._due)
        if missed < 0 and not continues:  # another stream, whose first frames may be missing
            self._interrupted = self._unfinished
            return piece.sequence
        return missed

    def _discard_strays(self, room: int) -> None:
        """Keep no more waiting frames than the `room` places can hold."""
        if len(self._waiting) > room:
            self._totals["stray_frames"] += len(self._waiting) - room
            self._waiting = guesses.best_fitting(self._waiting, self._due + np.arange(room))

    def _place_waiting(self, room: int) -> None:
        """Spread the waiting frames, in order, over the next `room` places; or end to end if too few."""
        while self._waiting:
            spare_places = max(room - len(self._waiting), 0)
            candidates = self._due + np.arange(min(spare_places, guesses.FARTHEST_SKIP) + 1)
            llrs = self._waiting.pop(0)
            missed = int(guesses.likelihoods(llrs, candidates).argmax())
            self._place_failed(llrs, missed)
            room -= missed + 1

    def _place_failed(self, llrs: Floats, missed: int) -> None:
        """Write a failed frame, after `missed` empty places."""
        number = (self._due + missed) % SEQUENCE_MODULUS
        self._skip_to(number, missed)
        self._output.put(guesses.likeliest_frame(llrs, self.capacity, number))
        self._due = number + 1

    def _skip_to(self, number: int, missed: int) -> None:
        """Make ready to write the frame with this number, by erasing the `missed` places before it."""
        if number != self._due:
            self._output.mark_break()
        erased_bits = 8 * self.capacity * missed
        if 0 < erased_bits <= _MOST_ERASED_BITS:
            self._output.put_erasures(erased_bits)
