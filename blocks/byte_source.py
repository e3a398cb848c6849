"""The user's bytes as messages."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from sparc_stream.base.checks import optional_positive
from sparc_stream.base.fault_log import FaultLog, shortfall_of
from sparc_stream.base.files import PathLike
from sparc_stream.blocks.ports import ENDS_BURST, symbols_of
from sparc_stream.codes.code import SparcCode
from sparc_stream.edges.base import Reader
from sparc_stream.edges.memory import MemoryReader
from sparc_stream.edges.opening import QUIET_READS, chunks, open_reader
from sparc_stream.formats.endpoint import parse_endpoint
from sparc_stream.formats.payload import PayloadFormat, Piece, Splitter
from sparc_stream.formats.samples import BYTES
from sparc_stream.runtime.block import Source
from sparc_stream.runtime.frames import Frames

_LONGEST_HOLD = 0.5  # seconds that a byte may wait for its frame to fill, however steadily others follow


class ByteSource(Source):
    """Send bytes, in frames that each have a sequence number and a CRC. Out: symbols.

    Args:
        code: The code. A frame spends 12 of its bytes on the header and the CRC.
        data: The bytes themselves, or a file, "-" or a socket to read them from.
        idle_exit: End the stream once the input has been silent for this many seconds.

    Example:
        >>> from sparc_stream import Flowgraph, blocks
        >>> code, graph, sink = SparcCode(64, 16, 0.5), Flowgraph(), blocks.ArraySink()
        >>> graph.connect(ByteSource(code, bytes(50)), sink)
        >>> graph.run()
        >>> sink.data.shape
        (3, 64)
    """

    ends_itself = True

    def __init__(self, code: SparcCode, data: bytes | PathLike, *, idle_exit: float | None = None) -> None:
        self.output = symbols_of(code)
        self._format = PayloadFormat(code.sections, code.symbol_bits)
        given = isinstance(data, bytes | bytearray | memoryview)
        self._origin = bytes(data) if given else parse_endpoint(data, output=False)  # type: ignore[arg-type]
        self._idle_exit = optional_positive("idle_exit", idle_exit)
        self._reader: Reader | None = None
        self._reset()

    def _reset(self) -> None:
        self._faults, self._bytes = FaultLog("bad_messages"), 0

    @property
    def shortfall(self) -> str | None:
        """What was meant to be sent and is known not to have been, if anything."""
        skipped, gaps = self._faults.counts["bad_messages"], self._faults.counts["gaps"]
        losses = {
            f"{skipped} of the input's messages could not be read": skipped,
            f"the input's item count jumped, so bytes are missing (gaps: {gaps})": gaps,
        }
        return shortfall_of(losses)

    def start(self) -> None:
        self._reset()
        origin = self._origin
        self._reader = (
            MemoryReader(origin) if isinstance(origin, bytes) else open_reader(origin, BYTES, self._faults)
        )

    def generate(self, batch: int) -> Iterator[Frames]:
        for pieces, then_quiet in self._pieces():
            ends = np.arange(len(pieces)) == len(pieces) - then_quiet
            for first in range(0, len(pieces), batch):
                part = pieces[first : first + batch]
                yield Frames(
                    self._format.to_symbols(part),
                    [piece.sequence for piece in part],
                    {ENDS_BURST: ends[first : first + batch]},
                )

    def _pieces(self) -> Iterator[tuple[list[Piece], bool]]:
        """Runs of pieces, and whether each is all that there is to send for now."""
        assert self._reader
        packets = not isinstance(self._origin, bytes) and self._origin.pdu
        splitter, quiet = Splitter(self._format.capacity, packets), 0
        held_since = 0.0
        due = 0  # the offset of the input's next byte
        holes = 0
        for chunk in chunks(self._reader, self._idle_exit, self.stopping):
            quiet = quiet + 1 if chunk is None else 0
            if chunk is not None:
                if self._holes() > holes:
                    holes = self._holes()
                    yield list(splitter.skip(chunk.offset - due)), False
                due = chunk.offset + len(chunk.items)
                self._bytes += len(chunk.items)
                fresh = not splitter.holding
                pieces = [*splitter.feed(chunk.items.tobytes()), *([splitter.end()] if packets else [])]
                yield pieces, packets
                held_since = time.monotonic() if fresh or pieces else held_since
            if quiet == QUIET_READS or time.monotonic() - held_since > _LONGEST_HOLD:
                yield list(splitter.flush()), True
        stopped = self.stopping.is_set() and not self._reader.ended
        # Falling idle is how a socket's data usually ends, but a pipe's writer would have closed it.
        if not (stopped or self._reader.ended) and (isinstance(self._origin, str) or not self._bytes):
            self._faults.warn(f"the idle limit ends the stream after {self._bytes:,} bytes of input")
        if not packets:
            if self._holes() > holes:
                yield list(splitter.skip(0)), False
            # A stream that was stopped early gets no last frame, so the receiver knows that it is incomplete.
            yield list(splitter.flush()) if stopped else [splitter.end()], True

    def _holes(self) -> int:
        return self._faults.counts["bad_messages"] + self._faults.counts["gaps"]

    def close(self) -> None:
        if self._reader:
            self._reader.close()

    def statistics(self) -> dict[str, Any]:
        return {**self._faults.counts, "data_bytes": self._bytes, "warning": self._faults.latest}
