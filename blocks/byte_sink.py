"""The block that turns decided symbols back into the user's bytes.

The block checks each frame's CRC, and opens and closes the output. A `Delivery`, from
`sparc_stream.delivery.receiving`, does the rest: it rebuilds lost frames, orders the data and counts losses.
"""

import os
import threading
from typing import Any

import numpy as np

from sparc_stream.base.checks import true_or_false
from sparc_stream.base.fault_log import FaultLog
from sparc_stream.base.files import PathLike
from sparc_stream.blocks.support.failures import FailureCauses
from sparc_stream.blocks.support.ports import AIRTIME, SYMBOLS, check_size, code_runs, symbols_of
from sparc_stream.codes.book import CodeBook, Codes
from sparc_stream.codes.code import SparcCode
from sparc_stream.delivery.receiving.delivery import Delivery
from sparc_stream.delivery.repair.base import Quality
from sparc_stream.formats.endpoint import parse_endpoint
from sparc_stream.formats.payload import Payload, PayloadFormat
from sparc_stream.io.base import Writer
from sparc_stream.io.memory import MemoryWriter
from sparc_stream.io.opening import open_writer
from sparc_stream.runtime.block import Port, Sink
from sparc_stream.runtime.frames import Frames
from sparc_stream.runtime.roles import Concluding, Waiting


def payload_format_of(code: SparcCode) -> PayloadFormat:
    return PayloadFormat(code.sections, code.symbol_bits)


class ByteSink(Waiting, Concluding, Sink):
    """Recover the bytes that a `ByteSource` sent. In: symbols.

    A frame that fails its CRC is counted and left out. On a PDU socket, an empty PDU reports the failure.
    If the sender adds repair frames, lost frames are rebuilt from them, and any hole that remains is filled
    with zeros.

    Args:
        code: The code. Behind a `Demodulator`, it may also be None or a list, as given to that block.
        where: A file, "-" for standard output, or a socket. With None, the bytes are kept in `data`.
        whole: Whether the input is a recording, and not a live stream. An output file then appears only once
            the stream has ended, and the sink waits for a lost frame's repair with no time limit.
        until_whole: Write only the first stream that is complete, and then end the graph, unless another
            sink still takes frames.

    Example:
        >>> from sparc_stream import Flowgraph, blocks
        >>> code, graph = SparcCode(64, 16, 0.5), Flowgraph()
        >>> graph.connect(blocks.ByteSource(code, b"hello"), sink := ByteSink(code))
        >>> graph.run()
        >>> sink.data, sink.shortfall
        (b'hello', None)
    """

    _soft = False  # whether the output is LLRs; `LlrSink` sets it

    def __init__(
        self,
        code: Codes = None,
        where: PathLike | None = None,
        *,
        whole: bool = False,
        until_whole: bool = False,
    ) -> None:
        self._book = CodeBook(code)
        self.input: Port = symbols_of(self._book.only) if self._book.only else Port(SYMBOLS)
        for known_code in self._book:
            payload_format_of(known_code)  # refuses a code whose frames are too small
        self._endpoint = None if where is None else parse_endpoint(where, output=True)
        self._input_is_recording = whole
        self._until_whole = true_or_false("until_whole", until_whole)
        self._reset()

    def _reset(self) -> None:
        self._faults = FaultLog("undelivered_frames")
        self._causes = FailureCauses(self._faults)
        self._good_bits = 0
        self._finished = False
        self._closed = threading.Event()
        self._memory = MemoryWriter()
        self._use_writer(self._memory)

    def _use_writer(self, writer: Writer) -> None:
        self._writer = writer
        self._delivery = Delivery(
            writer,
            self._faults,
            soft=self._soft,
            packets=self._endpoint is not None and self._endpoint.pdu,
            until_whole=self._until_whole,
            scratch_folder=self._output_folder() if writer.can_overwrite else None,
        )

    def _output_folder(self) -> str | None:
        """The output file's folder, or None if there is no such folder that can be written to.

        Temporary files go there, since that folder must have room for the data anyway, and TMPDIR may not.
        """
        if not isinstance(self._endpoint, str) or self._endpoint == "-":
            return None
        folder = os.path.dirname(os.path.realpath(self._endpoint))
        return folder if os.access(folder, os.W_OK) else None

    @property
    def data(self) -> bytes:
        """The bytes that have arrived, if `where` is None."""
        return bytes(self._memory.data)

    @property
    def shortfall(self) -> str | None:
        """Why the data is incomplete; None if all of it has come."""
        if lost := self._faults.counts["undelivered_frames"]:
            return f"{lost} frames were decoded but not taken from the output"
        return self._delivery.shortfall()

    @property
    def losses(self) -> list[dict[str, Any]]:
        """After the run, what is missing from each stream with repair frames, as `decode --json` gives it."""
        return self._delivery.losses.as_json()

    @property
    def _concluded(self) -> bool:
        return self._delivery.concluded

    def start(self) -> None:
        self._reset()
        if self._endpoint is not None:
            writer = open_writer(self._endpoint, self._input_is_recording, self._faults, self.stopping)
            self._use_writer(writer)

    def work(self, frames: Frames) -> None:
        check_size(frames, self.input)
        if AIRTIME in frames.meta:  # the delivery waits longer for a silent stream if its frames are slow
            self._delivery.airtime = float(frames.meta[AIRTIME].max(initial=0))
        for code, run in code_runs(frames, self._book):
            self._deliver(code, run)
        self.input_idle()  # the time limits must also be kept while frames never stop coming

    def input_idle(self) -> None:
        if not self._input_is_recording:
            self._delivery.check_patience()
        self._writer.settle()

    def _deliver(self, code: SparcCode, frames: Frames) -> None:
        payloads = payload_format_of(code).from_symbols(frames.data)
        for payload, quality in zip(payloads, _qualities(frames), strict=True):
            self._delivery.add(payload, quality)
        self._diagnose(code, frames, payloads)

    def _diagnose(self, code: SparcCode, frames: Frames, payloads: list[Payload | None]) -> None:
        """Count the good frames' bits, and warn of the cause if any frame has failed its CRC."""
        failed = np.array([payload is None for payload in payloads], dtype=bool)
        self._good_bits += int(np.count_nonzero(~failed)) * code.message_bits
        self._causes.examine(code, frames.meta, failed, "a frame failed its CRC")
        if failed.any() and not self._causes.cause:
            self._faults.warn(
                "a frame failed its CRC: the channel is too noisy for this code, or the codes differ"
            )

    def finish(self) -> None:
        self._finished = True
        self._delivery.finish()
        writes_a_path = self._endpoint is not None and not self._endpoint.is_socket
        if writes_a_path and not self._delivery.has_data:
            return  # finishing would replace an earlier file with an empty one
        self._writer.finish()

    def close(self) -> None:
        try:
            # If the graph was abandoned, data may still be waiting, and a live input cannot be read again.
            if not self._finished and not self._input_is_recording:
                self._delivery.finish()
        finally:
            self._delivery.close()
            self._writer.close()
            self._closed.set()

    def _await_close(self) -> None:
        """Wait until `close` has written out the data of a live input. `ReceivingEnd` calls this.

        Writing out a large, unfinished file takes longer than a stopped graph waits for its blocks.
        """
        if self._writer.can_overwrite and not self._input_is_recording:
            self._closed.wait()

    def statistics(self) -> dict[str, Any]:
        return {
            **self._delivery.statistics(),
            **self._faults.counts,
            "warning": self._faults.latest,
            "failure_cause": self._causes.cause,
            "shortfall": self.shortfall,
            "good_bits": float(self._good_bits),  # monitors know this figure by its name and its type
        }


def _qualities(frames: Frames) -> list[Quality]:
    """Each frame's measurements from its meta, with the default for any that the meta lacks."""
    columns = []
    for name, default in Quality._field_defaults.items():
        if name in frames.meta:
            columns.append(frames.meta[name].tolist())
        else:
            columns.append([default] * len(frames))
    return [Quality(*values) for values in zip(*columns, strict=True)]
