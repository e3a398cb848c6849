"""Frames from a radio, a recording or a pipe."""

import threading
import time
from collections.abc import Iterator
from itertools import islice
from typing import Any

from sparc_stream.base.checks import positive_number, real_number, whole_number
from sparc_stream.base.fault_log import FaultLog, shortfall_of
from sparc_stream.base.files import PathLike
from sparc_stream.blocks.ports import samples_of
from sparc_stream.channels.base import Channel, valid_channel
from sparc_stream.codes.code import SparcCode
from sparc_stream.edges.opening import QUIET_READS, chunks, open_sample_reader
from sparc_stream.errors import InputError
from sparc_stream.formats.endpoint import SocketEndpoint, parse_endpoint
from sparc_stream.formats.samples import SampleType
from sparc_stream.monitoring.setup import Receiving
from sparc_stream.radio.framing import LENGTH_TAG, sample_type_for, valid_framing, waveform_for
from sparc_stream.radio.receiver import FAULTS, Received, Receiver, check_channel, load_kernels
from sparc_stream.runtime.backlog import Backlog
from sparc_stream.runtime.block import Source
from sparc_stream.runtime.frames import Frames

QUEUE_BYTES = 2**26
_FRAMES_AT_ONCE = 64  # from one chunk, before the decoder is told of them
_FILE_QUEUE_BYTES = 2**23  # in place of that: a file loses nothing by waiting


class SampleSource(Source, Receiving):
    """Read samples from a file, "-" or a socket, and find and equalise the frames in them. Out: samples.

    It adds the same meta as `Demodulator`. A thread of its own reads the input into a queue.

    Args:
        code: The code.
        channel: The channel that the decoder is given, usually a bare `awgn`.
        where: The file, "-", or a socket such as "pull+tcp://127.0.0.1:5555?tags".
        waveform: "plain", "pilots" or "ofdm", as at the sender.
        sample_type: "complex64", "cs16", "cs8", "cu8", "float32", "int16", "int8" or "bits". A file's
            header or extension can give it; the default is float32 for "plain", or else complex64.
        sample_rate: In hertz, so that the statistics can give the frequency offset in hertz too.
        framing: How a "plain" frame is marked: "preamble", "tag", "pdu" or "aligned".
        tag_key: The key of the tag that starts each frame, with "tag" framing.
        gain: The signal's amplitude, for the framings that have no preamble to measure it on.
        queue_bytes: The size of the queue of frames that wait for the decoder.
        overflow: What to do when that is full: "block" the sender, or "drop" the oldest frames.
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
        self.output = samples_of(code)
        self._code, self._channel = code, valid_channel(channel)
        self._endpoint = parse_endpoint(where, output=False)
        self._kind = sample_type_for(sample_type, self._endpoint, waveform, channel)
        self._framing = valid_framing(framing, self._endpoint), tag_key, real_number("gain", gain)
        self._waveform, self._type_stated = (
            waveform_for(waveform, code, self._kind, framing),
            bool(sample_type),
        )
        check_channel(channel, waveform)
        self._rate = None if sample_rate is None else positive_number("sample_rate", sample_rate)
        if not 1e-30 < abs(gain) < 1e30 or (gain != 1 and framing == "preamble"):
            raise InputError(f"gain cannot be zero, and is only for framings with no preamble, got {gain}")
        if overflow not in ("block", "drop"):
            raise InputError(f"overflow must be block or drop, got {overflow!r}")
        self._overflow = overflow
        self._idle_exit = None if idle_exit is None else positive_number("idle_exit", idle_exit)
        queue_bytes = whole_number("queue_bytes", queue_bytes, 1)
        if isinstance(self._endpoint, str) and overflow == "block" and queue_bytes == QUEUE_BYTES:
            queue_bytes = _FILE_QUEUE_BYTES
        self._queue_bytes = queue_bytes
        self._reset()

    def _reset(self) -> None:
        self._backlog = Backlog(self._queue_bytes, drop=self._overflow == "drop")
        self._header_rate: float | None = None
        self._faults = FaultLog("bad_messages", "gaps", *FAULTS, "disconnections", "dropped_frames")
        self._receiver = self._receiver_for(self._kind)
        self._thread: threading.Thread | None = None
        self._busy_seconds = 0.0
        self._error: Exception | None = None

    @property
    def shortfall(self) -> str | None:
        """What was seen and not passed on, if anything. A sink cannot miss a stream that never reached it."""
        counts, marked = self._faults.counts, self._framing[0] != "aligned"
        losses = {
            f"frames were dropped ({counts['dropped_frames']})": counts["dropped_frames"],
            f"frames were cut short ({counts['cut_frames']})": marked and counts["cut_frames"],
            "the recording is damaged": counts["damaged_files"],
        }
        return shortfall_of(losses)

    def start(self) -> None:
        self._reset()
        endpoint = self._endpoint
        if isinstance(endpoint, SocketEndpoint) and endpoint.pattern == "sub" and not endpoint.tags:  # noqa: SIM102
            if self._framing[0] == "aligned":
                self._faults.warn(
                    "a PUB socket drops messages unseen, and aligned frames then slip; add ?tags"
                )
        load_kernels(self._waveform, self._channel, self._kind)
        self._reader = open_sample_reader(endpoint, self._kind, self._type_stated, self._faults)
        self._thread = threading.Thread(target=self._drain, name="drain", daemon=True)
        self._thread.start()

    def _receiver_for(self, kind: SampleType) -> Receiver:
        if kind.width != self._waveform.width:  # a file's header has overruled the type
            self._waveform = waveform_for(self._waveform.name, self._code, kind, self._framing[0])
        return Receiver(self._waveform, self._channel, kind, self._faults, *self._framing)

    def _received(self) -> Iterator[Iterator[Received]]:
        """The frames that each chunk completes."""
        kind, quiet = None, 0
        for chunk in chunks(self._reader, self._idle_exit, self.stopping):
            quiet = 0 if chunk else quiet + 1
            if chunk and kind is None:
                kind, self._header_rate = self._reader.kind, self._reader.sample_rate
                self._receiver = self._receiver_for(kind)
            if chunk:
                yield self._receiver.feed(chunk)
            elif quiet == QUIET_READS:
                yield self._receiver.pause()
            self._busy_seconds = time.thread_time()
        yield self._receiver.end()

    def _drain(self) -> None:
        try:
            cause = "the decoder is behind and the queue is full; dropping the oldest frames"
            for found in self._received():
                while frames := [(each.samples, each.meta) for each in islice(found, _FRAMES_AT_ONCE)]:
                    self._faults.count("dropped_frames", cause, self._backlog.put(frames))
        except Exception as error:
            self._error = error
        finally:
            self._backlog.close()
            self._reader.close()

    def generate(self, batch: int) -> Iterator[Frames]:
        while frames := self._backlog.take(batch):
            yield frames
        if self._error:
            raise self._error

    def close(self) -> None:
        self.stopping.set()
        self._backlog.close()
        if self._thread:
            self._thread.join()

    def statistics(self) -> dict[str, Any]:
        return {
            **self._faults.counts,
            "busy_seconds": self._busy_seconds,
            **self._receiver.figures(self._rate or self._header_rate),
            "overflow": self._overflow,
            "shortfall": self.shortfall,
            "queue_bytes": self._backlog.bytes,
            "queued_frames": len(self._backlog),
            "pushed_back_seconds": self._backlog.waited_seconds,
            "warning": self._faults.latest,
        }
