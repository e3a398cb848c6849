"""Decided symbols back to the user's bytes."""

from typing import Any

import numpy as np

from sparc_stream.base.fault_log import FaultLog
from sparc_stream.base.files import PathLike
from sparc_stream.blocks.failures import FailureCauses
from sparc_stream.blocks.ports import SYMBOLS, check_size, code_runs, symbols_of
from sparc_stream.codes.book import CodeBook, Codes
from sparc_stream.codes.code import SparcCode
from sparc_stream.edges.base import Writer
from sparc_stream.edges.memory import MemoryWriter
from sparc_stream.edges.opening import open_writer
from sparc_stream.formats.delivery import Delivery, Reassembler
from sparc_stream.formats.endpoint import parse_endpoint
from sparc_stream.formats.payload import PayloadFormat, Piece
from sparc_stream.runtime.block import Port, Sink
from sparc_stream.runtime.frames import Frames


def format_of(code: SparcCode) -> PayloadFormat:
    return PayloadFormat(code.sections, code.symbol_bits)


class ByteSink(Sink):
    """Recover the bytes that a `ByteSource` sent. In: symbols.

    A frame that fails its CRC is counted and left out; on a PDU socket it gives an empty PDU that says so.

    Args:
        code: The code; or None or a list, as for `Demodulator`, if each frame says which it has.
        where: A file, "-" or a socket to write to. With None, the bytes are kept in `data`.
        whole: Whether a file appears only once the stream has ended.

    Example:
        >>> from sparc_stream import Flowgraph, blocks
        >>> code, graph = SparcCode(64, 16, 0.5), Flowgraph()
        >>> graph.connect(blocks.ByteSource(code, b"hello"), sink := ByteSink(code))
        >>> graph.run()
        >>> sink.data, sink.shortfall
        (b'hello', None)
    """

    def __init__(self, code: Codes = None, where: PathLike | None = None, *, whole: bool = False) -> None:
        self._book = CodeBook(code)
        self.input: Port = symbols_of(self._book.only) if self._book.only else Port(SYMBOLS)
        for each in self._book:
            format_of(each)  # refuses a code whose frames are too small
        self._endpoint = None if where is None else parse_endpoint(where, output=True)
        self._whole = whole
        self._reset()

    def _reset(self) -> None:
        self._faults = FaultLog("undelivered_frames")
        self._delivery = Delivery()
        self._causes = FailureCauses(self._faults)
        self._good_bits = 0
        self._packets = Reassembler() if self._endpoint and self._endpoint.pdu else None
        self._memory = MemoryWriter()
        self._writer: Writer = self._memory

    @property
    def data(self) -> bytes:
        """What has arrived, if the sink was given nowhere to write."""
        return bytes(self._memory.data)

    @property
    def shortfall(self) -> str | None:
        """Why the data is incomplete; None if all of it has come."""
        if lost := self._faults.counts["undelivered_frames"]:
            return f"{lost} frames were decoded but not taken from the output"
        return self._delivery.shortfall()

    def start(self) -> None:
        self._reset()
        if self._endpoint is not None:
            self._writer = open_writer(self._endpoint, self._whole, self._faults, self.stopping)

    def work(self, frames: Frames) -> None:
        check_size(frames, self.input)
        for code, run in code_runs(frames, self._book):
            self._deliver(code, run)
        self._writer.settle()

    def _deliver(self, code: SparcCode, frames: Frames) -> None:
        iterations, estimates = (
            frames.meta.get(name, np.zeros(len(frames))) for name in ("iterations", "estimated_ser")
        )
        pieces = self._checked(code, frames, format_of(code).from_symbols(frames.data))
        for piece, spent, estimate in zip(pieces, iterations, estimates, strict=True):
            fresh = self._delivery.admit(piece)
            if self._packets and (fresh or piece is None):
                for data, metadata in self._packets.add(piece, int(spent), float(estimate)):
                    self._writer.write(np.frombuffer(data, np.uint8), metadata)
            elif fresh and piece:
                self._writer.write(np.frombuffer(piece.data, np.uint8), {"seq": piece.sequence})

    def _checked(self, code: SparcCode, frames: Frames, pieces: list[Piece | None]) -> list[Piece | None]:
        failed = np.array([piece is None for piece in pieces], dtype=bool)
        self._good_bits += int(np.count_nonzero(~failed)) * code.message_bits
        self._causes.examine(code, frames.meta, failed, "a frame failed its CRC")
        if failed.any() and not self._causes.cause:
            self._faults.warn(
                "a frame failed its CRC: the channel is too noisy for this code, or the codes differ"
            )
        return pieces

    def finish(self) -> None:
        if self._delivery.good_frames or not self._writes_a_path:  # or an old file is left alone
            self._writer.finish()

    @property
    def _writes_a_path(self) -> bool:
        return self._endpoint is not None and not self._endpoint.is_socket

    def close(self) -> None:
        self._writer.close()

    def statistics(self) -> dict[str, Any]:
        packets = {"dropped_pieces": self._packets.dropped} if self._packets else {}
        words = {
            "warning": self._faults.latest,
            "failure_cause": self._causes.cause,
            "shortfall": self.shortfall,
            "good_bits": float(self._good_bits),
        }
        return {**self._delivery.counts(), **packets, **self._faults.counts, **words}
