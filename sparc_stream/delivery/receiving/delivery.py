"""Sorts the frames that a sink gets into their streams, and says whether the data is complete.

`ByteSink` and `LlrSink` each own a `Delivery`, and give it every decoded frame. `sparc_stream.delivery`
defines the common terms, and docs/reference/formats.md the versions of the payload.

A frame of version 3 names its stream, which is a file or a live stream and has repair frames. Frames of
versions 1 and 2 name no stream, so they all go to one "unrepaired" stream. A frame that fails its CRC is
taken to be of the same version as the last good frame.

Terms:
    piece: The user's data in one frame, with its sequence number and flags.
    file, live stream: A stream of version 3 whose length and hash were known before it was sent, or were not.
    turn: The right to write to the writer, which one stream has at a time (see turns.py).
    whole: A stream is whole if it has ended with nothing missing or wrong.
    concluded: With `until_whole`, the first whole stream has been written. Later frames are only counted.
    spare frame: A good frame that added nothing, because its data was already known or no longer awaited.
    shortfall: A phrase for the user that says why the data is incomplete.
"""

import shutil
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Floats
from sparc_stream.base.fault_log import FaultLog, joined_shortfalls
from sparc_stream.delivery.receiving.lanes import Destination, Lane
from sparc_stream.delivery.receiving.losses import LossLog
from sparc_stream.delivery.receiving.outputs import LLR_TYPE, Output, PacketOutput, StreamOutput
from sparc_stream.delivery.receiving.streams import FileStream, LiveStream, Stream, UnrepairedStream
from sparc_stream.delivery.receiving.turns import Turns
from sparc_stream.delivery.receiving.unclaimed import UnclaimedFailures
from sparc_stream.delivery.repair.base import Quality
from sparc_stream.delivery.repair.file_repair import FileRepair
from sparc_stream.delivery.repair.interleaver import Interleaver, longest_file
from sparc_stream.delivery.repair.window_repair import WindowRepair
from sparc_stream.formats.payload import Payload
from sparc_stream.formats.pieces import Piece
from sparc_stream.formats.repair_frames import FileFrame, WindowFrame
from sparc_stream.io.base import Writer

# A stream has fallen silent if no frame of it has come for _PATIENCE_SECONDS plus the airtime of
# _PATIENCE_FRAMES frames.
_PATIENCE_SECONDS = 5.0
_PATIENCE_FRAMES = 64

# These totals are reported even while they are zero.
_ALWAYS_REPORTED = (
    "good_frames",
    "crc_failures",
    "missing_frames",
    "repeated_frames",
    "cut_packets",  # the sequence numbers went back in the middle of a stream or packet
    "spliced_streams",  # a frame had the next sequence number, but belonged to another stream
    "data_bytes",
    "repaired_frames",
    "spare_frames",
)
# Any one of these totals above zero means that data has been lost.
_SIGNS_OF_LOSS = "missing_frames", "cut_packets", "spliced_streams", "refused_frames"


class Delivery:
    """Takes the payloads of decoded frames, and writes their data.

    Args:
        writer: Where the data goes.
        faults: Where warnings go.
        soft: Write an LLR for each bit of the data, in place of the bytes.
        packets: Write PDUs, in place of one continuous stream.
        until_whole: Write nothing until a stream is whole, and then write only that stream.
        scratch_folder: Where waiting data is stored. The default is TMPDIR.
        clock: Gives the time in seconds.
    """

    def __init__(
        self,
        writer: Writer,
        faults: FaultLog,
        *,
        soft: bool = False,
        packets: bool = False,
        until_whole: bool = False,
        scratch_folder: str | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.totals = Counter(dict.fromkeys(_ALWAYS_REPORTED, 0))  # every stream adds to these
        if packets:
            self.totals["dropped_pieces"] = 0  # the frames of incomplete packets; see outputs.py
        if soft:
            self.totals.update(stray_frames=0, displaced_frames=0)  # soft_placer.py defines both
        self.losses = LossLog()
        self.concluded = False  # whether the stream that `until_whole` waits for has come
        # How much of the latest file has come, as a share from 0 to 1 of the frames that it needs. This is
        # None before any file, and after a live stream's frame.
        self.share_received: float | None = None
        self.airtime = 0.0  # the duration of one frame in seconds, which the sink sets; 0 if unknown
        self._destination = Destination(writer, LLR_TYPE if soft else np.dtype(np.uint8), scratch_folder)
        self._faults = faults
        self._soft = soft
        self._output_class = PacketOutput if packets else StreamOutput
        self._until_whole = until_whole
        self._clock = clock
        self._unrepaired = UnrepairedStream(self._new_output(), self.totals)
        self._turns = Turns(self._unrepaired, self.losses, all_wait=until_whole)
        self._last_good_was_version_3 = False
        self._has_heard_version_3 = False
        self._unclaimed = UnclaimedFailures()

    def add(self, payload: Payload | None, quality: Quality, llrs: Floats | None = None) -> None:
        """Take one decoded frame.

        Args:
            payload: The frame's payload, or None if its CRC failed.
            quality: The receiver's measurements of the frame.
            llrs: For soft output, ln P(1)/P(0) for each bit of the whole frame, with its header.
        """
        if self.concluded:
            self._count_after_conclusion(payload)
            return
        if payload is None:
            stream = self._add_failed(quality, llrs)
        elif isinstance(payload, Piece):
            stream = self._add_unrepaired(payload, quality, llrs)
        else:
            stream = self._add_version_3(payload, quality)
        if stream is None:  # no stream had a use for the frame
            return
        if self._until_whole:
            self._conclude_if_whole(stream)
        else:
            self._turns.advance()
        stream.last_heard = self._clock()

    def set_soft_capacity(self, capacity: int) -> None:
        """Set the bytes of data in a full frame, for soft output. A failed frame does not reveal this."""
        self._unrepaired.reassembler.set_soft_capacity(capacity)

    def check_patience(self) -> None:
        """Stop waiting for streams that have fallen silent. A sink calls this unless it reads a recording."""
        if not self._until_whole:
            patience = _PATIENCE_SECONDS + _PATIENCE_FRAMES * self.airtime
            self._turns.skip_silent_streams(silent_since=self._clock() - patience)

    def finish(self) -> None:
        """Write whatever data is still waiting, because no more frames will come."""
        if self.concluded:
            return
        if self._until_whole:
            self.totals["ignored_streams"] = self._turns.keep_only_fullest()
        self._turns.finish()
        if self._has_heard_version_3 and self._unclaimed.count:
            self._faults.warn(
                f"{self._unclaimed.count:,} of the frames that failed their CRC came before or after the "
                "streams that were heard; if they were of another stream, it is lost"
            )

    def close(self) -> None:
        """Release the streams' temporary files. Data that is still waiting is lost."""
        for stream in self._turns.streams():
            stream.close()

    @property
    def is_verified(self) -> bool:
        """Whether hashes or repair frames account for all the data, so that no lost frame matters."""
        if self.concluded:
            return True
        only_version_3 = self._has_heard_version_3 and not self._unrepaired.has_begun
        return only_version_3 and not self.shortfall()

    @property
    def has_data(self) -> bool:
        """Whether any data has been written. A stream that came but was empty counts too."""
        return self._destination.size > 0 or self._unrepaired.has_begun or self._turns.any_came_whole

    @property
    def lacks_repair_frames(self) -> bool:
        """Whether frames are missing from a stream that was sent with no repair frames."""
        return not self.concluded and self._unrepaired.reassembler.missing_frames > 0

    @property
    def has_lost_data(self) -> bool:
        """Whether some data is already known to be lost for good. An unfinished stream is not yet a loss."""
        if self.concluded:
            return False
        if self.totals["crc_failures"] and not self._has_heard_version_3:
            return True
        return self.losses.count > 0 or any(self.totals[name] for name in _SIGNS_OF_LOSS)

    def shortfall(self) -> str | None:
        """Why the data is incomplete, or None if all of it has come."""
        if self.concluded:
            return None
        causes = [self._unrepaired_shortfall(), *self.losses.descriptions()]
        repaired = list(self._turns.repaired.values())  # a copy, since a monitor's thread may be the caller
        if any(stream.is_under_way for stream in repaired):
            causes.append("a stream with repair frames is still under way")
        if refused := self.totals["refused_frames"]:
            causes.append(f"{refused:,} of the frames were of a file that is too large")
        return joined_shortfalls(causes)

    def statistics(self) -> dict[str, Any]:
        return {
            **self.totals.copy(),
            "incomplete_streams": self.losses.count,
            "share_received": self.share_received,
        }

    def _unrepaired_shortfall(self) -> str | None:
        """What the unrepaired stream lacks or, if version 3 was never heard, what failed frames suggest."""
        if causes := self._unrepaired.reassembler.shortfall():
            return causes
        if self._unrepaired.interrupted:
            return "a stream has another in its midst"
        if self._has_heard_version_3:  # repair frames make up for failed frames, so `finish` only warns
            return None
        failures = self.totals["crc_failures"]
        if not self._unrepaired.has_begun:
            return _why_no_good_frame(failures)
        if failures:  # a stream whose frames all failed leaves no gap in the sequence numbers
            return f"{failures} of the frames failed their CRC, and may have been a whole stream"
        return None

    def _count_after_conclusion(self, payload: Payload | None) -> None:
        if payload is None:
            self.totals["crc_failures"] += 1
        else:
            self.totals["good_frames"] += 1
            self.totals["spare_frames"] += 1

    # Each of the `_add_` methods returns the stream that took the frame, or None if none did.

    def _add_failed(self, quality: Quality, llrs: Floats | None) -> Stream | None:
        self.totals["crc_failures"] += 1
        self._unclaimed.add_failed()
        if self._last_good_was_version_3:
            return None
        self._unrepaired.reassembler.add_failed(quality, llrs)
        return self._unrepaired

    def _add_unrepaired(self, piece: Piece, quality: Quality, llrs: Floats | None) -> Stream | None:
        self._last_good_was_version_3 = False
        self._unclaimed.add_good(self._unrepaired, frames_before=piece.sequence)
        if self._unrepaired.reassembler.is_repeat(piece):
            self.totals["repeated_frames"] += 1
            return None
        self.totals["good_frames"] += 1
        self._unrepaired.reassembler.add(piece, quality, llrs)
        return self._unrepaired

    def _add_version_3(self, frame: FileFrame | WindowFrame, quality: Quality) -> Stream | None:
        self.totals["good_frames"] += 1
        if not self._last_good_was_version_3:
            self._last_good_was_version_3 = True
            self._has_heard_version_3 = True
            # Any failed frames that are waiting were probably of version 3 too.
            self._unrepaired.reassembler.forget_failed()
        if isinstance(frame, FileFrame):
            self._unclaimed.add_good(frame.digest, frames_before=frame.number)
            return self._add_to_file(frame, quality)
        self._unclaimed.add_good(frame.stream, frames_before=frame.start + frame.point)
        return self._add_to_live_stream(frame, quality)

    def _add_to_live_stream(self, frame: WindowFrame, quality: Quality) -> Stream | None:
        key = frame.stream, len(frame.body)  # the erasure code cannot mix frames of different sizes
        self.share_received = None
        if self._turns.has_ended(key):
            self.totals["spare_frames"] += 1
            return None
        if key not in self._turns.repaired:
            self._turns.make_room(key, new_blocks=0)
            self._turns.repaired[key] = self._new_live_stream(frame)
        stream = self._turns.repaired[key]
        assert isinstance(stream, LiveStream)
        stream.add(frame, quality)
        return stream

    def _add_to_file(self, frame: FileFrame, quality: Quality) -> Stream | None:
        key = frame.digest, frame.length
        stream = self._turns.repaired.get(key)
        if self._turns.has_ended(key) or (stream is not None and stream.ended):
            self.totals["spare_frames"] += 1
            self.share_received = 1.0
            return None

        # A file needs a `FileStore` for each size of frame in which it is heard, so check the limits before
        # each new store.
        has_store = isinstance(stream, FileStream) and stream.repair.has_store_for(frame)
        if not has_store:
            if refusal := self._why_too_large(frame):
                self.totals["refused_frames"] += 1
                self._faults.warn(f"a file of {frame.length:,} bytes is refused: {refusal}")
                return None
            self._turns.make_room(key, Interleaver(frame.length, len(frame.body)).blocks)

        if key not in self._turns.repaired:  # the file is new, or has just been given up to make room
            repair = FileRepair(frame, self._destination.scratch_folder, self.totals)
            self._turns.repaired[key] = FileStream(repair, self._new_output(), self.totals)
        stream = self._turns.repaired[key]
        assert isinstance(stream, FileStream)
        stream.add(frame, quality)
        self.share_received = stream.repair.share_received
        return stream

    def _why_too_large(self, frame: FileFrame) -> str | None:
        """Why the frame's file must be refused, or None if the file can be taken."""
        longest = longest_file(len(frame.body))
        if frame.length > longest:
            return f"the limit with this code is {longest:,}"
        folder = self._destination.scratch_folder or tempfile.gettempdir()
        free = shutil.disk_usage(folder).free
        if frame.length > free:
            return f"{folder} has room for only {free:,}"
        return None

    def _new_live_stream(self, frame: WindowFrame) -> LiveStream:
        stream = LiveStream(WindowRepair(frame, self.totals), self._new_output(), self.totals)
        # A user who joins a stream late and reads it from a pipe wants no zeros for the missed part.
        stream.reassembler.fills_first_hole = self._destination.writer.can_overwrite
        return stream

    def _new_output(self) -> Output:
        return self._output_class(Lane(self._destination), self._soft, self.totals)

    def _conclude_if_whole(self, stream: Stream) -> None:
        """For `until_whole`: write the stream if its latest frame has made it whole."""
        if stream.is_whole:
            stream.take_turn(from_last_start=True)
            self.concluded = True
            self._turns.any_came_whole = True
            self.totals["data_bytes"] = stream.reassembler.unbroken_bytes or 0
            self.totals["ignored_streams"] = len(self._turns.others_than(stream))
        elif isinstance(stream, FileStream) and stream.ended:  # a sender that loops may yet bring a true copy
            self._faults.warn("a file does not match its hash, and is collected again")
            self._turns.retire(stream)


def _why_no_good_frame(failures: int) -> str:
    if failures == 0:
        return "no frame was found"
    if failures == 1:
        return "the only frame failed its CRC"
    return f"all {failures} frames failed their CRC"
