"""Sorts the frames that a sink gets into their streams, and says whether the data is complete."""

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
from sparc_stream.delivery.receiving.outputs import LLR, Output, PacketOutput, StreamOutput
from sparc_stream.delivery.receiving.streams import FileStream, RepairedStream, Stream
from sparc_stream.delivery.receiving.turns import Turns
from sparc_stream.delivery.repair.base import Quality
from sparc_stream.delivery.repair.file_repair import FileRepair
from sparc_stream.delivery.repair.interleaver import Interleaver, longest_file
from sparc_stream.delivery.repair.window_repair import WindowRepair
from sparc_stream.formats.payload import Payload
from sparc_stream.formats.pieces import Piece
from sparc_stream.formats.repair_frames import FileFrame, WindowFrame
from sparc_stream.io.base import Writer

# A live stream is waited for so many seconds, and for the airtime of so many frames.
_PATIENCE_SECONDS = 5.0
_PATIENCE_FRAMES = 64

_COUNTS = (
    "good_frames",
    "crc_failures",
    "missing_frames",
    "repeated_frames",
    "cut_packets",
    "spliced_streams",
    "data_bytes",
    "repaired_frames",
    "spare_frames",
)


class Delivery:
    """With `until_whole`, nothing is written until a stream is whole, and then only that one."""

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
        self.totals = Counter(dict.fromkeys(_COUNTS, 0))
        if packets:
            self.totals["dropped_pieces"] = 0
        if soft:
            self.totals.update(stray_frames=0, displaced_frames=0)
        self.concluded = False  # whether the stream that `until_whole` waits for has come
        self.share_received: float | None = None  # of the file that was heard last
        self.airtime = 0.0  # of a frame, in seconds, if that is known
        self._destination = Destination(writer, LLR if soft else np.dtype(np.uint8), scratch_folder)
        self._faults = faults
        self._soft = soft
        self._output_class = PacketOutput if packets else StreamOutput
        self._until_whole = until_whole
        self._clock = clock
        self._plain = Stream(*self._lane_and_output(), self.totals)
        self.losses = LossLog()
        self._turns = Turns(self._plain, self.losses, open=not until_whole)
        self._hears_version_3 = False  # whether the last good frame was of it
        self._has_heard_version_3 = False

    @property
    def is_verified(self) -> bool:
        """Whether hashes or repair frames account for all the data, so that no lost frame matters."""
        only_version_3 = self._has_heard_version_3 and self._plain.reassembler.previous is None
        return self.concluded or (only_version_3 and not self.shortfall())

    @property
    def has_data(self) -> bool:
        """Whether anything has come out, even if it is an empty stream."""
        return bool(self._destination.size or self._plain.reassembler.previous or self._turns.any_whole)

    @property
    def lacks_repair_frames(self) -> bool:
        """Whether frames are missing from a stream that was sent with none."""
        return not self.concluded and self._plain.reassembler.missing_frames > 0

    @property
    def has_lost_data(self) -> bool:
        """Whether some data is already known to be lost for good. An end that is still due is no loss."""
        if self.concluded:
            return False
        failed_for_good = self.totals["crc_failures"] and not self._has_heard_version_3
        counts = [self.totals[name] for name in ("missing_frames", "cut_packets", "spliced_streams")]
        return bool(failed_for_good or any(counts) or self.losses.count or self.totals["refused_frames"])

    def resize(self, capacity: int) -> None:
        """The frames that come with LLRs have so many bytes of data from here on."""
        self._plain.reassembler.resize(capacity)

    def add(self, payload: Payload | None, quality: Quality, llrs: Floats | None = None) -> None:
        """Take a frame, or None for one that failed its CRC."""
        if self.concluded:
            self.totals.update(["crc_failures"] if payload is None else ["good_frames", "spare_frames"])
            return
        if payload is None:
            stream = self._add_failed(quality, llrs)
        elif isinstance(payload, Piece):
            stream = self._add_plain(payload, quality, llrs)
        else:
            stream = self._add_repairable(payload, quality)
        if stream is None:
            return
        if self._until_whole:
            self._conclude_if_whole(stream)
        else:
            self._turns.advance()
        stream.heard = self._clock()

    def check_patience(self) -> None:
        """Stop waiting for streams that have fallen silent. Only a live input needs this."""
        if not self._until_whole:
            patience = _PATIENCE_SECONDS + _PATIENCE_FRAMES * self.airtime
            self._turns.stop_waiting_for(self._clock() - patience)

    def finish(self) -> None:
        """No more frames will come. Write whatever there is."""
        if self.concluded:
            return
        if self._until_whole:
            self.totals["ignored_streams"] = self._turns.keep_fullest()
        self._turns.finish()

    def close(self) -> None:
        for stream in self._turns.streams():
            stream.close()

    def shortfall(self) -> str | None:
        """Why the data is incomplete, or None if all of it has come."""
        if self.concluded:
            return None
        causes = [self._plain_shortfall(), *self.losses.texts()]
        if any(stream.is_under_way for stream in list(self._turns.repaired.values())):
            causes.append("a stream with repair frames is still under way")
        if refused := self.totals["refused_frames"]:
            causes.append(f"{refused:,} of the frames were of a file that is too large")
        return joined_shortfalls(causes)

    def _plain_shortfall(self) -> str | None:
        failures = self.totals["crc_failures"]
        reassembler = self._plain.reassembler
        if causes := reassembler.shortfall():
            return causes
        if self._plain.interrupted:
            return "a stream has another in its midst"
        if self._has_heard_version_3:  # whose frames are expected to fail now and then
            return None
        if reassembler.previous is None:
            few = {0: "no frame was found", 1: "the only frame failed its CRC"}
            return few.get(failures, f"all {failures} frames failed their CRC")
        # No gap shows the loss of a stream whose every frame failed.
        return (
            f"{failures} of the frames failed their CRC, and may have been a whole stream"
            if failures
            else None
        )

    def statistics(self) -> dict[str, Any]:
        counts = {**self.totals.copy(), "incomplete_streams": self.losses.count}
        return counts | {"share_received": self.share_received}

    def _add_failed(self, quality: Quality, llrs: Floats | None) -> Stream | None:
        self.totals["crc_failures"] += 1
        if self._hears_version_3:
            return None
        self._plain.reassembler.add_failed(quality, llrs)
        return self._plain

    def _add_plain(self, piece: Piece, quality: Quality, llrs: Floats | None) -> Stream | None:
        self._hears_version_3 = False
        if self._plain.reassembler.is_repeat(piece):
            self.totals["repeated_frames"] += 1
            return None
        self.totals["good_frames"] += 1
        self._plain.reassembler.add(piece, quality, llrs)
        return self._plain

    def _add_repairable(self, frame: FileFrame | WindowFrame, quality: Quality) -> Stream | None:
        self.totals["good_frames"] += 1
        if not self._hears_version_3:
            self._hears_version_3 = self._has_heard_version_3 = True
            self._plain.reassembler.forget_failed()
        if isinstance(frame, FileFrame):
            return self._add_to_file(frame, quality)
        return self._add_to_live_stream(frame, quality)

    def _add_to_live_stream(self, frame: WindowFrame, quality: Quality) -> Stream | None:
        key, streams = (frame.stream, len(frame.body)), self._turns.repaired
        self.share_received = None
        if self._turns.has_ended(key):
            self.totals["spare_frames"] += 1
            return None
        if key not in streams:
            self._turns.make_room(key, blocks=0)
            streams[key] = RepairedStream(
                WindowRepair(frame, self.totals), *self._lane_and_output(), self.totals
            )
            # Someone who tunes in to a stream through a pipe wants no zeros for all that went before.
            streams[key].reassembler.fills_first_hole = self._destination.writer.can_overwrite
        streams[key].add(frame, quality)
        return streams[key]

    def _add_to_file(self, frame: FileFrame, quality: Quality) -> Stream | None:
        key, streams = (frame.digest, frame.length), self._turns.repaired
        stream = streams.get(key)
        has_store = isinstance(stream, FileStream) and stream.repair.has_store_for(frame)
        if self._turns.has_ended(key) or (stream and stream.ended):
            self.totals["spare_frames"] += 1
            self.share_received = 1.0
            return None
        if not has_store:
            if refusal := self._why_too_large(frame):
                self.totals["refused_frames"] += 1
                self._faults.warn(f"a file of {frame.length:,} bytes is refused: {refusal}")
                return None
            self._turns.make_room(key, Interleaver(frame.length, len(frame.body)).blocks)
        if key not in streams:
            repair = FileRepair(frame, self._destination.scratch_folder, self.totals)
            streams[key] = FileStream(repair, *self._lane_and_output(), self.totals)
        stream = streams[key]
        assert isinstance(stream, FileStream)
        stream.add(frame, quality)
        self.share_received = stream.repair.share_received
        return stream

    def _why_too_large(self, frame: FileFrame) -> str | None:
        longest = longest_file(len(frame.body))
        if frame.length > longest:
            return f"the limit with this code is {longest:,}"
        folder = self._destination.scratch_folder or tempfile.gettempdir()
        free = shutil.disk_usage(folder).free
        return f"{folder} has room for only {free:,}" if frame.length > free else None

    def _lane_and_output(self) -> tuple[Lane, Output]:
        lane = Lane(self._destination)
        return lane, self._output_class(lane, self._soft, self.totals)

    def _conclude_if_whole(self, stream: Stream) -> None:
        if stream.is_whole:
            stream.take_turn(from_mark=True)
            self.concluded = self._turns.any_whole = True
            self.totals["data_bytes"] = stream.reassembler.unbroken_bytes or 0
            self.totals["ignored_streams"] = len(self._turns.others_than(stream))
        elif isinstance(stream, FileStream) and stream.ended:  # a broadcast may yet bring a true copy
            self._faults.warn("a file does not match its hash, and is collected again")
            self._turns.retire(stream)
