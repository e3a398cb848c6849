"""A stream on its way to the output: through any repair, then the reassembler, and then its lane."""

from collections import Counter

from sparc_stream.delivery.receiving.lanes import Lane
from sparc_stream.delivery.receiving.losses import Loss
from sparc_stream.delivery.receiving.outputs import Output
from sparc_stream.delivery.receiving.reassembler import Reassembler
from sparc_stream.delivery.repair.base import Quality, Ready, Repair
from sparc_stream.delivery.repair.file_repair import FileRepair
from sparc_stream.formats.repair_frames import FileFrame, WindowFrame


class Stream:
    """All the frames of versions 1 and 2, which do not say whose they are."""

    def __init__(self, lane: Lane, output: Output, totals: Counter[str]) -> None:
        self.lane = lane
        self.reassembler = Reassembler(output, totals)
        self.heard = 0.0  # when its last frame came
        self.interrupted = False  # whether another stream has been written in its midst
        self._output = output

    @property
    def has_begun(self) -> bool:
        return self.reassembler.previous is not None

    @property
    def useful_frames(self) -> int:
        return self.reassembler.pieces

    @property
    def has_output(self) -> bool:
        """Whether it waits for its turn."""
        return self.lane.has_waiting

    @property
    def is_whole(self) -> bool:
        return self.reassembler.ends_whole

    @property
    def ended(self) -> bool:
        """Whether no later frame can add to it."""
        return False

    def take_turn(self, from_mark: bool = False) -> None:
        self.lane.open(from_mark)

    def make_way(self) -> bool:
        """End its turn, if that does no harm."""
        if self.reassembler.at_rest:
            self.lane.is_open = False
        return not self.lane.is_open

    def stop_waiting(self) -> None:
        """Pass on what waits for frames that have not come."""
        self.reassembler.flush()

    def close(self) -> None:
        self.lane.discard()


class RepairedStream(Stream):
    """A live stream of version 3."""

    def __init__(self, repair: Repair, lane: Lane, output: Output, totals: Counter[str]) -> None:
        super().__init__(lane, output, totals)
        self.repair = repair
        self._stalled = False

    @property
    def has_begun(self) -> bool:
        return True

    @property
    def useful_frames(self) -> int:
        return self.repair.frames

    @property
    def is_under_way(self) -> bool:
        """A stream of PDUs is not, between two of them."""
        return self.has_output or not self.is_whole or self.repair.frames_needed > 0

    @property
    def is_whole(self) -> bool:
        return self.reassembler.ends_whole and self.repair.hash_fits is not False

    @property
    def ended(self) -> bool:
        return self.reassembler.previous is not None and self.reassembler.previous.ends_stream

    def add(self, frame: FileFrame | WindowFrame, quality: Quality) -> None:
        self.repair.add(frame, quality)
        self._pass_on(self.repair.ready())

    def release_held(self) -> None:
        """It has fallen silent, so its repair frames are waited for no longer."""
        pieces = self.reassembler.pieces
        self._pass_on(self.repair.rest())
        self._stalled |= self.reassembler.pieces > pieces

    def stop_waiting(self) -> None:
        self._pass_on(self.repair.rest())
        super().stop_waiting()

    def close(self) -> None:
        super().close()
        self.repair.close()

    def loss(self) -> Loss | None:
        """Once no more of it will be taken."""
        reassembler, repair = self.reassembler, self.repair
        written = self.lane.start is not None and reassembler.previous is not None
        wrong = reassembler.shortfall() or repair.frames_needed or repair.hash_fits is False
        if written and not (wrong or self.interrupted or self.lane.has_waiting):
            return None
        holes = self._holes()
        first_hole_closed = bool(holes) and holes[0][0] == 0 and not reassembler.fills_first_hole
        ended = repair.length is not None or reassembler.at_rest
        return Loss(
            repair.length,
            repair.frames_needed if ended else max(repair.frames_needed, 1),
            holes,
            output_offset=self.lane.start if written else None,
            ended=ended,
            wrong_hash=repair.hash_fits is False,
            holes_closed=written and (self.lane.holes_closed or first_hole_closed),
            interrupted=self.interrupted and reassembler.at_rest,
            cut_off=self.lane.has_waiting,
            stalled=self._stalled,
        )

    def _holes(self) -> list[tuple[int, int]]:
        return self.reassembler.holes

    def _pass_on(self, pieces: Ready) -> None:
        for piece, quality in pieces:
            self.reassembler.add(piece, quality)


class FileStream(RepairedStream):
    """A file of version 3. Its frames wait for its turn where they are stored anyway, and not in its lane."""

    repair: FileRepair

    @property
    def has_output(self) -> bool:
        return not self.lane.flows and self.repair.has_ready

    @property
    def is_whole(self) -> bool:
        return bool(self.repair.hash_fits)

    @property
    def ended(self) -> bool:
        return self.repair.hash_fits is not None

    def add(self, frame: FileFrame | WindowFrame, quality: Quality) -> None:
        assert isinstance(frame, FileFrame)
        self.repair.add(frame, quality)
        if self.lane.flows:
            self._pass_on(self.repair.ready())

    def take_turn(self, from_mark: bool = False) -> None:
        super().take_turn()
        self._pass_on(self.repair.ready())

    def make_way(self) -> bool:
        self._give_credit()
        return self.lane.reserve(self.repair.length * self._output.bytes_per_byte)

    def release_held(self) -> None:
        """A file's holes can be filled at any time, by another run."""

    def stop_waiting(self) -> None:
        if self.lane.flows and self.repair.has_data:
            self._give_credit()
            self._pass_on(self.repair.rest())

    def _give_credit(self) -> None:
        held_bytes = int(self.repair.share_received * self.repair.length)
        self.lane.credit = held_bytes * self._output.bytes_per_byte

    def _holes(self) -> list[tuple[int, int]]:
        nothing_came_out = self.reassembler.previous is None and self.repair.length > 0
        return [(0, self.repair.length)] if nothing_came_out else self.reassembler.holes
