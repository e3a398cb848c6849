"""An input's bytes as pieces, each of which leaves without waiting long for more."""

import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

from sparc_stream.base.fault_log import FaultLog
from sparc_stream.formats.pieces import Piece, Splitter
from sparc_stream.io.base import Chunk
from sparc_stream.io.opening import QUIET_READS

_LONGEST_HOLD = 0.5  # seconds that a frame or a burst may wait to be filled, however steadily bytes follow

Item = TypeVar("Item", covariant=True)


class Run(NamedTuple, Generic[Item]):
    """Payloads to send together."""

    payloads: Sequence[Item]
    then_quiet: bool  # whether they are all that there is to send for now


class LiveInput:
    """`faults` are the reader's, and show where the input has a hole."""

    def __init__(self, capacity: int, packets: bool, faults: FaultLog) -> None:
        self._packets = packets
        self._faults = faults
        self._splitter = Splitter(capacity, packets)
        self._holes_passed = 0

    def runs(self, chunks: Iterable[Chunk | None]) -> Iterator[Run[Piece]]:
        """While the input is silent, it gives empty runs."""
        splitter = self._splitter
        quiet_reads = 0
        held_since = 0.0
        due = 0  # the offset of the input's next byte
        for chunk in chunks:
            quiet_reads = quiet_reads + 1 if chunk is None else 0
            if chunk is not None:
                yield from self._skip_any_hole(chunk.offset - due)
                due = chunk.offset + len(chunk.items)
                was_empty = not splitter.holding
                pieces = list(splitter.feed(chunk.items.tobytes()))
                if self._packets:
                    pieces.append(splitter.end())
                yield Run(pieces, then_quiet=self._packets)
                if was_empty or pieces:
                    held_since = time.monotonic()
            if quiet_reads == QUIET_READS or time.monotonic() - held_since > _LONGEST_HOLD:
                yield Run(list(splitter.flush()), then_quiet=True)

    def last_runs(self, stopped: bool) -> Iterator[Run[Piece]]:
        """A stream that was `stopped` early gets no last frame, which tells the receiver so."""
        if not self._packets:
            yield from self._skip_any_hole(0)
            yield Run(list(self._splitter.flush()) if stopped else [self._splitter.end()], then_quiet=True)

    def _skip_any_hole(self, lost_bytes: int) -> Iterator[Run[Piece]]:
        holes = self._faults.counts["bad_messages"] + self._faults.counts["gaps"]
        if holes > self._holes_passed:
            self._holes_passed = holes
            yield Run(list(self._splitter.skip(lost_bytes)), then_quiet=False)


def in_short_bursts(runs: Iterable[Run[Item]], most_frames: int) -> Iterator[Run[Item]]:
    """The same payloads, with a burst also ended once it is so long, or has waited long for its input."""
    frames = 0  # in the burst under way
    waited = 0.0
    asked = time.monotonic()
    for run in runs:
        if frames:
            waited += time.monotonic() - asked
        rest = run.payloads
        while rest:
            room = most_frames - frames
            payloads, rest = rest[:room], rest[room:]
            frames += len(payloads)
            is_due = run.then_quiet or waited > _LONGEST_HOLD
            ends = frames == most_frames or (is_due and not rest)
            yield Run(payloads, then_quiet=ends)
            if ends:
                frames = 0
                waited = 0.0
        asked = time.monotonic()
