"""Keeps each frame's LLRs at their place in the stream, although some frames fail and others never come.

Unlike output in bytes, soft output includes the frames that failed their CRC, for a later decoder to mend.
This module serves versions 1 and 2 of the payload (docs/reference/formats.md). Version 3, which has repair
frames, makes no use of failed frames; but until a frame passes its CRC, the version is not known.

Each sequence number is one place in the output, and a place whose frame never came gets LLRs of 0. A failed
frame's number cannot be trusted. So unless it is clearly the frame that is due next, it waits for a good
frame, since only a good frame proves how large the gap is. The failed frames' headers then suggest where in
the gap each belongs. Once 16 are waiting they are written end to end, so a bad channel still gives output.

Several streams may pass through, and each counts its frames from 0. A good frame whose number has gone
backwards is taken to begin another stream. If the frame that the first stream was due comes later, the first
stream is taken to have resumed. The `Reassembler`, which owns this object, has already dropped repeats.

Terms:
    piece: The contents of a frame that passed its CRC: its number, its flags and its data.
    stray: A failed frame for which the gap has no room. It is left out.
    displaced frame: A good frame whose place has already been given to a failed one. It is left out too,
        if the output is a stream of LLRs. In an output of PDUs, places do not matter, and it is kept.
    break: A point in the output at which a frame does not follow the last. It ends any PDU that has begun.
"""

from collections import Counter

import numpy as np

from sparc_stream.base.arrays import Floats
from sparc_stream.delivery.receiving import guesses
from sparc_stream.delivery.receiving.outputs import Output
from sparc_stream.delivery.repair.base import Quality
from sparc_stream.formats.pieces import SEQUENCE_MODULUS, Piece, sequence_distance

_MOST_ERASED_BITS = 2**26  # a longer gap gets no erasures at all, so that a false number cannot fill a disk
_MOST_WAITING_FRAMES = 16


class SoftPlacer:
    """Takes the LLRs of good and failed frames as they arrive, and passes them to `output`."""

    def __init__(self, output: Output, totals: Counter[str]) -> None:
        self.capacity = 0  # the bytes of data in a full frame; the Reassembler sets it once the code is known
        self._output = output
        self._totals = totals
        self._due = 0  # the number of the next place
        self._waiting: list[Floats] = []  # the LLRs of failed frames that have no place yet
        self._has_had_good_frame = False
        self._open_stream_end: Piece | None = None  # the latest good piece, unless it ended its stream
        # The latest piece of a stream that another broke into.
        self._interrupted_stream_end: Piece | None = None

    def add_good(self, piece: Piece, quality: Quality, llrs: Floats) -> None:
        """Take a frame that passed its CRC. `llrs` are those of the whole frame, with its header."""
        continues = (
            self._open_stream_end is not None
            and sequence_distance(piece.sequence, self._open_stream_end.sequence) > 0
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
            self._open_stream_end = None
            self._due = 0
        else:
            self._open_stream_end = piece

    def add_failed(self, llrs: Floats) -> None:
        if not self._waiting and guesses.is_clearly_due(llrs, self._due):
            self._place_failed(llrs, missed=0)
            return
        self._waiting.append(llrs)
        if len(self._waiting) == _MOST_WAITING_FRAMES:
            self.stop_waiting()

    def forget_failed(self) -> None:
        """Drop the waiting frames, for a stream that has proved to be of version 3."""
        self._waiting = []

    def stop_waiting(self) -> None:
        """Write the waiting frames end to end, when too many wait or when the input ends.

        If no good frame has come yet and most of the waiting ones look like version 3, they are dropped.
        """
        if not self._has_had_good_frame:
            of_version_3 = [llrs for llrs in self._waiting if guesses.seems_version_3(llrs)]
            if len(of_version_3) > len(self._waiting) / 2:
                self.forget_failed()
        self._place_waiting(room=len(self._waiting))

    def _place_waiting_before(self, piece: Piece, continues: bool) -> None:
        """Fit the waiting frames into the gap before a good piece.

        `continues` says whether the piece seems to belong to the same stream as the last good one.
        """
        room = sequence_distance(piece.sequence, self._due)
        between_streams = self._open_stream_end is None and self._due == 0
        # Frames that wait before the start of another stream may be the end of the last, so none is a stray.
        if continues or between_streams:
            self._discard_strays(max(room, 0))
        self._place_waiting(room)

    def _places_missed_before(self, piece: Piece, continues: bool) -> int:
        """How many empty places precede a good piece. It is negative if the piece's own place is taken.

        This also notes when one stream breaks into another, and when the first goes on.
        """
        if self._interrupted_stream_end is not None and piece.follows(self._interrupted_stream_end):
            self._interrupted_stream_end = None
            return 0
        missed = sequence_distance(piece.sequence, self._due)
        if missed < 0 and not continues:  # another stream, whose first frames may be missing
            self._interrupted_stream_end = self._open_stream_end
            return piece.sequence  # all the places before it, since a stream counts from 0
        return missed

    def _discard_strays(self, room: int) -> None:
        """Keep no more waiting frames than the `room` places can hold."""
        if len(self._waiting) > room:
            self._totals["stray_frames"] += len(self._waiting) - room
            self._waiting = guesses.best_fitting(self._waiting, self._due + np.arange(room))

    def _place_waiting(self, room: int) -> None:
        """Spread the waiting frames, in order, over the next `room` places, or more if they need more."""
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
        if sequence_distance(number, self._due) != 0:
            self._output.mark_break()
        erased_bits = 8 * self.capacity * missed
        if 0 < erased_bits <= _MOST_ERASED_BITS:
            self._output.put_erasures(erased_bits)
