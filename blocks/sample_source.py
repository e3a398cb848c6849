"""The block that reads a signal from a radio's socket, a recording or a pipe, and gives the frames in it.

The blocks inside it are no part of the graph. A thread of this block calls them in turn, as the runtime
would, and puts the frames in a queue, from which `generate` takes them.
"""

import threading
import time
from collections.abc import Iterable, Iterator
from typing import Any

from sparc_stream.base.fault_log import joined_shortfalls, merged_statistics
from sparc_stream.base.files import PathLike
from sparc_stream.blocks.frame_queue import FrameQueue
from sparc_stream.blocks.support.front_end import front_end
from sparc_stream.channels.base import Channel, valid_channel
from sparc_stream.codes.code import SparcCode, valid_code
from sparc_stream.io.opening import QUIET_READS
from sparc_stream.monitoring.setup import MeasuresLink
from sparc_stream.radio.waveforms.framing import LENGTH_TAG
from sparc_stream.runtime.backlog import QUEUE_BYTES
from sparc_stream.runtime.block import Source
from sparc_stream.runtime.frames import Frames

_FILE_QUEUE_BYTES = 2**23  # the default queue is smaller for a file, which loses nothing by waiting


class SampleSource(Source, MeasuresLink):
    """Read a signal from a file, standard input or a socket, and find and equalise its frames. Out: samples.

    This is an `IqSource`, a `Demodulator` and a `FrameQueue` in one block, with an `InterferenceFilter` for
    the waveforms that have pilots.

    Args:
        code: The code.
        channel: The channel that the decoder is given, usually `awgn` with no stated SNR.
        where: The file, "-" for standard input, or a socket such as "pull+tcp://127.0.0.1:5555?tags".
        waveform: "plain", "pilots" or "ofdm", as at the sender.
        sample_type: "complex64", "cs16", "cs8", "cu8", "float32", "int16", "int8" or "bits". A file's
            header or extension can give it; the default is float32 for "plain", or else complex64.
        sample_rate: The rate in hertz, so that the statistics can give the frequency offset in hertz too.
        framing: How a "plain" frame is marked: "preamble", "tag", "pdu" or "aligned".
        tag_key: The key of the tag that starts each frame, with "tag" framing.
        gain: The linear factor by which the codewords' amplitude has been scaled. It is only for the
            framings that have no preamble on which to measure it.
        queue_bytes: The most memory for frames that wait for the decoder, in bytes.
        overflow: When that queue is full, "block" makes the sender wait, and "drop" discards the oldest
            frames.
        idle_exit: End the stream once the input has been silent for this many seconds.

    Example:
        >>> from sparc_stream import Awgn, Flowgraph, blocks
        >>> code, graph, sink = SparcCode(64, 16, 0.5), Flowgraph(), blocks.ArraySink()
        >>> code.encode([[0] * 64] * 3).tofile("codewords.f32")
        >>> graph.connect(SampleSource(code, Awgn(), "codewords.f32", framing="aligned"), sink)
        >>> graph.run()
        >>> sink.data.shape
        (3, 512)
    """

    ends_itself = True

    def __init__(
        self,
        code: SparcCode,
        channel: Channel,
        where: PathLike,
        *,
        waveform: str = "plain",
        sample_type: str | None = None,
        sample_rate: float | None = None,
        framing: str = "preamble",
        tag_key: str = LENGTH_TAG,
        gain: float = 1.0,
        queue_bytes: int = QUEUE_BYTES,
        overflow: str = "block",
        idle_exit: float | None = None,
    ) -> None:
        self._source, _, self._filter, self._demodulator = front_end(
            valid_code(code),
            valid_channel(channel),
            where,
            waveform=waveform,
            sample_type=sample_type,
            sample_rate=sample_rate,
            framing=framing,
            tag_key=tag_key,
            gain=gain,
            idle_exit=idle_exit,
        )
        has_default_queue = queue_bytes == QUEUE_BYTES and overflow == "block"
        if has_default_queue and self._source._endpoint.is_file:
            queue_bytes = _FILE_QUEUE_BYTES
        self._queue = FrameQueue(queue_bytes, overflow)
        self._parts = self._source, self._demodulator, self._queue
        self.output = self._demodulator.output
        self._thread: threading.Thread | None = None
        self._busy_seconds = 0.0
        self._error: Exception | None = None

    @property
    def shortfall(self) -> str | None:
        """A text that says which frames were seen but not passed on, or None.

        Check this as well as the sink's `shortfall`, since a sink cannot know of a stream that is lost here.
        """
        return joined_shortfalls(part.shortfall for part in reversed(self._parts))

    def start(self) -> None:
        self._busy_seconds = 0.0
        self._error = None
        self._source.stopping = self.stopping
        if self._filter:
            self._filter.start()
        for part in reversed(self._parts):  # the input opens last, once the kernels are loaded
            part.start()
        self._thread = threading.Thread(target=self._fill_queue, name="drain", daemon=True)
        self._thread.start()

    def _fill_queue(self) -> None:
        """Receive frames on the block's second thread, so that a slow decoder does not stall the input."""
        try:
            self._receive_until_the_end()
        except Exception as error:
            self._error = error  # for `generate` to raise
        finally:
            self._queue.close()
            self._source.close()

    def _receive_until_the_end(self) -> None:
        quiet_reads = 0
        for row in self._source._rows_and_silences():
            if row is None:
                quiet_reads += 1
                if quiet_reads == QUIET_READS:
                    self._pass_on_pause()
            else:
                quiet_reads = 0
                self._demodulate(self._filter.work(row) if self._filter else [row])
        if self._filter:
            self._demodulate(self._filter.finish())
        self._enqueue(self._demodulator.finish())

    def _pass_on_pause(self) -> None:
        if self._filter:
            self._demodulate(self._filter.input_paused())
        self._enqueue(self._demodulator.input_paused())

    def _demodulate(self, rows: Iterable[Frames]) -> None:
        for row in rows:
            self._enqueue(self._demodulator.work(row))

    def _enqueue(self, batches: Iterable[Frames]) -> None:
        for frames in batches:
            # A frame's latency counts from its "born" time, and so includes its wait in the queue.
            self._queue.work(frames.with_data(frames.data, born=[time.monotonic()] * len(frames)))
        self._busy_seconds = time.thread_time()

    def generate(self, batch: int) -> Iterator[Frames]:
        yield from self._queue.release(batch)
        if self._error:
            raise self._error

    def close(self) -> None:
        self.stopping.set()
        self._queue.close()
        if self._thread:
            self._thread.join()

    def statistics(self) -> dict[str, Any]:
        own = {"busy_seconds": self._busy_seconds, "shortfall": self.shortfall}
        parts = [self._filter, *self._parts] if self._filter else [*self._parts]
        return merged_statistics(part.statistics() for part in parts) | own
