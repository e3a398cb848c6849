"""The right reader or writer for an endpoint."""

import contextlib
import math
import threading
import time
from collections.abc import Iterator

from sparc_stream.base.fault_log import FaultLog
from sparc_stream.errors import InputError
from sparc_stream.formats.endpoint import Endpoint, SocketEndpoint
from sparc_stream.formats.samples import SampleType
from sparc_stream.io.base import Chunk, Reader, Writer
from sparc_stream.io.files.raw import FileReader, FileWriter
from sparc_stream.io.recordings import sigmf_files
from sparc_stream.io.recordings.reader import RecordingReader
from sparc_stream.io.sockets.reader import SocketReader
from sparc_stream.io.sockets.writer import SocketWriter

QUIET_READS = 4  # in a row that bring nothing, after which a stream has paused
_FIRST_DATA_SECONDS = 10.0  # the least that a peer is given to start up, whatever the idle limit


class IdleLimit:
    """Expires when no data has come for so many seconds, or never if that is None."""

    def __init__(self, seconds: float | None) -> None:
        self._seconds = math.inf if seconds is None else seconds
        self._deadline = time.monotonic() + max(self._seconds, _FIRST_DATA_SECONDS)

    def renew(self) -> None:
        self._deadline = time.monotonic() + self._seconds

    @property
    def expired(self) -> bool:
        return time.monotonic() > self._deadline


def open_reader(endpoint: Endpoint, kind: SampleType, faults: FaultLog) -> Reader:
    if isinstance(endpoint, SocketEndpoint):
        return SocketReader(endpoint, kind, faults)
    return FileReader(endpoint, kind, faults)


def open_writer(endpoint: Endpoint, whole: bool, faults: FaultLog, stopping: threading.Event) -> Writer:
    if isinstance(endpoint, SocketEndpoint):
        return SocketWriter(endpoint, faults, stopping)
    return FileWriter(endpoint, whole)


def open_sample_reader(endpoint: Endpoint, kind: SampleType, stated: bool, faults: FaultLog) -> Reader:
    """Like `open_reader`, but a file's header is read as one."""
    if isinstance(endpoint, SocketEndpoint):
        return SocketReader(endpoint, kind, faults, stated)
    return RecordingReader(endpoint, kind, stated, faults)


def rate_in_header(endpoint: Endpoint, kind: SampleType) -> float | None:
    """A file's own sample rate, if it can be had quickly and without using the file up."""
    if isinstance(endpoint, SocketEndpoint) or not endpoint.is_file or sigmf_files.is_archive(endpoint):
        return None
    try:
        with contextlib.closing(RecordingReader(endpoint, kind, False, FaultLog(silent=True))) as reader:
            reader.read()
            return reader.sample_rate
    except InputError:  # the real reading will say so
        return None


def open_sample_writer(
    endpoint: Endpoint,
    kind: SampleType,
    whole: bool,
    sample_rate: float | None,
    description: str,
    faults: FaultLog,
    stopping: threading.Event,
) -> Writer:
    """Like `open_writer`, but a WAV or SigMF file gets its header."""
    if isinstance(endpoint, str) and sigmf_files.NAME.search(endpoint):
        return sigmf_files.SigmfWriter(endpoint, kind, whole, sample_rate, description)
    if isinstance(endpoint, str) and endpoint.suffix == ".wav":
        from sparc_stream.io.recordings.wav_writer import WavWriter  # loads a shared library

        return WavWriter(endpoint, kind, whole, sample_rate)
    if endpoint.suffix == ".npy":
        faults.warn(f"{endpoint} gets bare samples with no .npy header; read it with numpy.fromfile")
    return open_writer(endpoint, whole, faults, stopping)


def records_rate(endpoint: Endpoint) -> bool:
    """Whether samples that are written there get a header with their rate."""
    return isinstance(endpoint, str) and (
        endpoint.suffix == ".wav" or bool(sigmf_files.NAME.search(endpoint))
    )


def chunks(reader: Reader, idle_exit: float | None, stopping: threading.Event) -> Iterator[Chunk | None]:
    """Read until the input ends, falls idle, or the graph stops. None means that nothing has come yet."""
    idle = IdleLimit(idle_exit)
    while not reader.ended and not stopping.is_set():
        chunk = reader.read()
        if chunk is None and idle.expired:
            return
        yield chunk
        if chunk is not None and len(chunk.items):
            idle.renew()
