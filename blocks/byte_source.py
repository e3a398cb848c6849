"""The block that cuts the user's bytes into frames, and gives each frame's symbols.

A *piece* is the part of the data that one frame carries, with its sequence number and flags. A *repair frame*
carries parity of an erasure code, from which a receiver can rebuild lost frames. The block sends in one of
three ways, with the classes of `sparc_stream.delivery.sending`:

    With no repair frames: The input is cut into pieces as it comes.
    As a live stream: The input is cut likewise, and repair frames follow each window of consecutive pieces.
        This way is for pipes and sockets.
    As a file: All the data is known beforehand, and the repair frames follow all the data frames.
"""

import contextlib
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from sparc_stream.base.checks import optional_positive, true_or_false
from sparc_stream.base.fault_log import FaultLog, joined_shortfalls
from sparc_stream.base.files import PathLike
from sparc_stream.blocks.support.ports import ENDS_BURST, symbols_of
from sparc_stream.codes.code import SparcCode
from sparc_stream.delivery.repair.erasure_code import load_kernels
from sparc_stream.delivery.scratch import Scratch
from sparc_stream.delivery.sending.file_sender import FileSender, SeekableBytes, check_length
from sparc_stream.delivery.sending.live_input import LiveInput, PayloadGroup, in_short_bursts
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
from sparc_stream.io.opening import open_reader, read_chunks
from sparc_stream.runtime.block import Source
from sparc_stream.runtime.frames import Frames


class ByteSource(Source):
    """Send bytes, in frames that each have a sequence number and a CRC. Out: symbols.

    Args:
        code: The code. A frame spends 12 of its bytes on the header and the CRC, or 22 with repair frames.
        data: The bytes themselves; or a file, "-" for standard input, or a socket to read them from.
        idle_exit: End the stream once the input has been silent for this many seconds.
        repair: How many repair frames to add for each data frame, such as 0.25 or "25%". Any repair frame
            can stand in for any frame that is lost. If the input is a pipe or a socket, the repair frames
            follow each window of up to 255 frames.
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
        self._loop = true_or_false("loop", loop)
        self.endless = self._loop
        self._format = PayloadFormat(code.sections, code.symbol_bits)
        self._origin = (
            bytes(data)
            if isinstance(data, bytes | bytearray | memoryview)
            else parse_endpoint(data, output=False)
        )
        self._packets = not isinstance(self._origin, bytes) and self._origin.pdu
        self._idle_exit = optional_positive("idle_exit", idle_exit)
        self._share = None if repair is None else parse_share(repair)
        self._adds_repair_frames = self._loop or self._share is not None
        # The bytes of data that fit in one frame.
        self._capacity = self._format.repair_capacity() if self._adds_repair_frames else self._format.capacity
        if self._loop and self._packets:
            raise InputError("a loop repeats one file, and PDUs are not one; give repair in its place")
        # The most frames in a burst. `SendingEnd` sets this limit if its sink holds each burst in memory.
        self._longest_burst: int | None = None
        self._opened = contextlib.ExitStack()
        self._reset()

    def _reset(self) -> None:
        self._faults = FaultLog("bad_messages")
        self._data_bytes = 0
        # `start` sets one of the next two: a reader that gives the input in order, or a seekable whole file.
        self._reader: Reader | None = None
        self._whole_file: SeekableBytes | None = None
        self._sender: FileSender | WindowSender | None = None

    @property
    def shortfall(self) -> str | None:
        """A text that says which input is known to have been lost, or None."""
        causes = []
        if skipped := self._faults.counts["bad_messages"]:
            causes.append(f"{skipped} of the input's messages could not be read")
        if gaps := self._faults.counts["gaps"]:
            causes.append(f"the input's item count jumped, so bytes are missing (gaps: {gaps})")
        return joined_shortfalls(causes)

    def start(self) -> None:
        self._reset()
        origin = self._origin
        if isinstance(origin, bytes):
            if self._adds_repair_frames:
                self._whole_file = WholeBytes(origin)
            else:
                self._reader = MemoryReader(origin)
        elif self._adds_repair_frames and isinstance(origin, str) and is_whole_file(origin):
            self._whole_file = self._opened.enter_context(contextlib.closing(WholeFile(origin)))
        else:
            reader = open_reader(origin, BYTES, self._faults)
            self._reader = self._opened.enter_context(contextlib.closing(reader))
        if self._adds_repair_frames:
            load_kernels()

    def generate(self, batch: int) -> Iterator[Frames]:
        groups = self._payload_groups()
        if self._longest_burst is not None:
            groups = in_short_bursts(groups, self._longest_burst)
        sent = 0
        for payloads, then_quiet in groups:
            if not payloads:
                continue
            numbers = _frame_numbers(payloads, sent)
            ends_burst = np.zeros(len(payloads), bool)
            ends_burst[-1] = then_quiet
            sent += len(payloads)
            for first in range(0, len(payloads), batch):
                part = slice(first, first + batch)
                symbols = self._format.to_symbols(payloads[part])
                yield Frames(symbols, numbers[part], {ENDS_BURST: ends_burst[part]})

    def _payload_groups(self) -> Iterator[PayloadGroup[Payload]]:
        if self._whole_file is not None:
            return self._file_groups(self._whole_file)
        if self._loop:
            return self._file_groups(self._read_whole_input())
        if self._share is not None:
            self._sender = WindowSender(self._capacity, self._share)
            return _with_window_repair(self._piece_groups(), self._sender)
        return self._piece_groups()

    def _chunks(self) -> Iterator[Chunk | None]:
        """Yield the reader's chunks of bytes, and None for each read that brings nothing."""
        assert self._reader
        for chunk in read_chunks(self._reader, self._idle_exit, self.stopping):
            if chunk is not None:
                self._data_bytes += len(chunk.items)
            yield chunk
        # A socket's data usually ends at the idle limit, so that needs a warning only if no data came.
        # A pipe's writer closes the pipe when it is done, so there the limit may have cut the data short.
        fell_idle = not self.stopping.is_set() and not self._reader.ended
        is_pipe = isinstance(self._origin, str)
        if fell_idle and (is_pipe or self._data_bytes == 0):
            self._faults.warn(f"the idle limit ends the stream after {self._data_bytes:,} bytes of input")

    def _piece_groups(self) -> Iterator[PayloadGroup[Piece]]:
        assert self._reader
        live = LiveInput(self._capacity, self._packets, self._faults)
        yield from live.groups(self._chunks())
        yield from live.last_groups(stopped=self.stopping.is_set() and not self._reader.ended)

    def _read_whole_input(self) -> SeekableBytes:
        """Store all that a pipe or a socket brings, so that it can be sent as a file."""
        scratch = self._opened.enter_context(contextlib.closing(Scratch()))
        for chunk in self._chunks():
            if chunk is not None:
                check_length(self._data_bytes, self._capacity)
                scratch.append(chunk.items.tobytes())
        if self.shortfall:
            raise InputError(f"the input cannot be sent as a whole file: {self.shortfall}")
        return scratch

    def _file_groups(self, file: SeekableBytes) -> Iterator[PayloadGroup[Payload]]:
        sender = FileSender(file, self._capacity, share=None if self._loop else self._share)
        self._sender = sender
        sent = 0
        for frames in sender.groups():
            if self.stopping.is_set():
                return
            if isinstance(file, WholeFile):
                file.check_unchanged()
            sent += len(frames)
            self._data_bytes = sender.sent_bytes
            yield PayloadGroup(frames, then_quiet=sent == sender.total_frames)

    def close(self) -> None:
        self._opened.close()

    def statistics(self) -> dict[str, Any]:
        statistics: dict[str, Any] = {**self._faults.counts, "data_bytes": self._data_bytes}
        if self._sender is not None:
            statistics["repair_frames"] = self._sender.repair_frames
        statistics["warning"] = self._faults.latest
        return statistics


def _frame_numbers(payloads: Sequence[Payload], sent_before: int) -> list[int]:
    """The frames' sequence numbers in the graph.

    A payload that is a plain `Piece` keeps the piece's number, which jumps where input was lost. With repair
    frames, the frames are numbered in the order in which they are sent.
    """
    return [
        payload.sequence if isinstance(payload, Piece) else count
        for count, payload in enumerate(payloads, sent_before)
    ]


def _with_window_repair(
    groups: Iterable[PayloadGroup[Piece]], sender: WindowSender
) -> Iterator[PayloadGroup[Payload]]:
    """Add the repair frames of a live stream to the pieces.

    The sender is told only of the time that is spent in waiting for input, and not of the time for which the
    downstream blocks hold this generator up.
    """
    waiting_since = time.monotonic()
    for pieces, then_quiet in groups:
        waited = time.monotonic() - waiting_since
        yield PayloadGroup(list(sender.protect(pieces, waited)), then_quiet)
        waiting_since = time.monotonic()
    yield PayloadGroup(list(sender.finish()), then_quiet=True)
