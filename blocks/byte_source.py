"""The user's bytes as messages."""

import contextlib
import time
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from sparc_stream.base.checks import optional_positive, true_or_false
from sparc_stream.base.fault_log import FaultLog, shortfall_of
from sparc_stream.base.files import PathLike
from sparc_stream.blocks.support.ports import ENDS_BURST, symbols_of
from sparc_stream.codes.code import SparcCode
from sparc_stream.delivery.repair.erasure_code import load_kernels
from sparc_stream.delivery.scratch import Scratch
from sparc_stream.delivery.sending.file_sender import FileSender, Original, check_length
from sparc_stream.delivery.sending.live_input import LiveInput, Run, in_short_bursts
from sparc_stream.delivery.sending.shares import parse_share
from sparc_stream.delivery.sending.window_sender import WindowSender
from sparc_stream.errors import InputError
from sparc_stream.formats.endpoint import parse_endpoint
from sparc_stream.formats.payload import Payload, PayloadFormat
from sparc_stream.formats.pieces import Piece
from sparc_stream.formats.samples import BYTES
from sparc_stream.io.base import Chunk, Reader
from sparc_stream.io.files.whole import WholeBytes, WholeFile, is_whole_file
from sparc_stream.io.memory import MemoryReader
from sparc_stream.io.opening import chunks, open_reader
from sparc_stream.runtime.block import Source
from sparc_stream.runtime.frames import Frames


class ByteSource(Source):
    """Send bytes, in frames that each have a sequence number and a CRC. Out: symbols.

    Args:
        code: The code. A frame spends 12 of its bytes on the header and the CRC, or 22 with repair frames.
        data: The bytes themselves, or a file, "-" or a socket to read them from.
        idle_exit: End the stream once the input has been silent for this many seconds.
        repair: The share of repair frames to add, such as 0.25 or "25%". Any of them can stand in for any
            frame that is lost. From a pipe or a socket, they follow each window of up to 255 frames.
        loop: Go on sending repair frames until the graph is stopped. A pipe or a socket is first read to
            its end.

    Example:
        >>> from sparc_stream import Flowgraph, blocks
        >>> code, graph, sink = SparcCode(64, 16, 0.5), Flowgraph(), blocks.ArraySink()
        >>> graph.connect(ByteSource(code, bytes(50)), sink)
        >>> graph.run()
        >>> sink.data.shape
        (3, 64)
    """

    ends_itself = True

    def __init__(
        self,
        code: SparcCode,
        data: bytes | PathLike,
        *,
        idle_exit: float | None = None,
        repair: float | str | None = None,
        loop: bool = False,
    ) -> None:
        self.output = symbols_of(code)
        self.endless = self._loop = true_or_false("loop", loop)
        self._format = PayloadFormat(code.sections, code.symbol_bits)
        given = isinstance(data, bytes | bytearray | memoryview)
        self._origin = bytes(data) if given else parse_endpoint(data, output=False)  # type: ignore[arg-type]
        self._packets = not isinstance(self._origin, bytes) and self._origin.pdu
        self._idle_exit = optional_positive("idle_exit", idle_exit)
        self._share = None if repair is None else parse_share(repair)
        self._repairs = self._loop or self._share is not None
        self._capacity = self._format.repair_capacity() if self._repairs else self._format.capacity
        if self._loop and self._packets:
            raise InputError("a loop repeats one file, and PDUs are not one; give repair in its place")
        self._longest_burst: int | None = None  # in frames, for a sink that holds each burst until its end
        self._opened = contextlib.ExitStack()
        self._reset()

    def _reset(self) -> None:
        self._faults = FaultLog("bad_messages")
        self._bytes = 0
        self._reader: Reader | None = None
        self._original: Original | None = None
        self._sender: FileSender | WindowSender | None = None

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
        if isinstance(origin, bytes):
            if self._repairs:
                self._original = WholeBytes(origin)
            else:
                self._reader = MemoryReader(origin)
        elif self._repairs and isinstance(origin, str) and is_whole_file(origin):
            self._original = self._opened.enter_context(contextlib.closing(WholeFile(origin)))
        else:
            reader = open_reader(origin, BYTES, self._faults)
            self._reader = self._opened.enter_context(contextlib.closing(reader))
        if self._repairs:
            load_kernels()

    def generate(self, batch: int) -> Iterator[Frames]:
        sent = 0
        runs = self._runs()
        if self._longest_burst is not None:
            runs = in_short_bursts(runs, self._longest_burst)
        for run in runs:
            ends = np.zeros(len(run.payloads), bool)
            ends[-1:] = run.then_quiet
            numbers = [
                each.sequence if isinstance(each, Piece) else sent + k for k, each in enumerate(run.payloads)
            ]
            sent += len(numbers)
            for first in range(0, len(numbers), batch):
                part = slice(first, first + batch)
                yield Frames(
                    self._format.to_symbols(run.payloads[part]), numbers[part], {ENDS_BURST: ends[part]}
                )

    def _runs(self) -> Iterator[Run[Payload]]:
        if self._original:
            return self._file_runs(self._original)
        if self._loop:
            return self._file_runs(self._whole_input())
        if self._share is not None:
            self._sender = WindowSender(self._capacity, self._share)
            return _in_windows(self._pieces(), self._sender)
        return self._pieces()

    def _chunks(self) -> Iterator[Chunk | None]:
        assert self._reader
        for chunk in chunks(self._reader, self._idle_exit, self.stopping):
            if chunk is not None:
                self._bytes += len(chunk.items)
            yield chunk
        # Falling idle is how a socket's data usually ends, but a pipe's writer would have closed it.
        fell_idle = not (self.stopping.is_set() or self._reader.ended)
        if fell_idle and (isinstance(self._origin, str) or not self._bytes):
            self._faults.warn(f"the idle limit ends the stream after {self._bytes:,} bytes of input")

    def _pieces(self) -> Iterator[Run[Piece]]:
        assert self._reader
        live = LiveInput(self._capacity, self._packets, self._faults)
        yield from live.runs(self._chunks())
        yield from live.last_runs(stopped=self.stopping.is_set() and not self._reader.ended)

    def _whole_input(self) -> Original:
        scratch = self._opened.enter_context(contextlib.closing(Scratch()))
        for chunk in filter(None, self._chunks()):
            check_length(self._bytes, self._capacity)
            scratch.append(chunk.items.tobytes())
        if self.shortfall:
            raise InputError(f"the input cannot be sent as a whole file: {self.shortfall}")
        return scratch

    def _file_runs(self, original: Original) -> Iterator[Run[Payload]]:
        sender = self._sender = FileSender(original, self._capacity, None if self._loop else self._share)
        made = 0
        for frames in sender.runs():
            if self.stopping.is_set():
                return
            if isinstance(original, WholeFile):
                original.check_unchanged()
            made += len(frames)
            self._bytes = sender.sent_bytes
            yield Run(frames, then_quiet=made == sender.frames)

    def close(self) -> None:
        self._opened.close()

    def statistics(self) -> dict[str, Any]:
        repair = {"repair_frames": self._sender.repair_frames} if self._sender else {}
        return {**self._faults.counts, "data_bytes": self._bytes, **repair, "warning": self._faults.latest}


def _in_windows(runs: Iterable[Run[Piece]], sender: WindowSender) -> Iterator[Run[Payload]]:
    asked = time.monotonic()
    for run in runs:
        yield Run(list(sender.protect(run.payloads, waited=time.monotonic() - asked)), run.then_quiet)
        asked = time.monotonic()
    yield Run(list(sender.finish()), then_quiet=True)
