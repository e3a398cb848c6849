"""Opening the right reader or writer for an endpoint, and reading until the input ends.

An *endpoint* is a file, a pipe or a socket, as formats/endpoint.py parses it. The blocks that move bytes use
`open_reader` and `open_writer`. The blocks that move samples use `open_sample_reader` and
`open_sample_writer`, which also handle the headers of recordings. Throughout, `kind` is the type of the
items, and `faults` logs the problems that do not end the stream.

An *item* is one stored element of a stream: a byte, a real sample, or a pair of I and Q. A *chunk* is the
items of one read.
"""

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

QUIET_READS = 4  # a stream has paused once this many reads in a row have brought nothing
_FIRST_DATA_SECONDS = 10.0  # the least time that a sender gets to start up, whatever the idle limit


class IdleLimit:
    """A deadline that expires once no data has come for `seconds`. With None, it never expires."""

    def __init__(self, seconds: float | None) -> None:
        self._seconds = math.inf if seconds is None else seconds
        self._deadline = time.monotonic() + max(self._seconds, _FIRST_DATA_SECONDS)

    def renew(self) -> None:
        """Start the time afresh, because data has come."""
        self._deadline = time.monotonic() + self._seconds

    @property
    def expired(self) -> bool:
        return time.monotonic() > self._deadline


def open_reader(endpoint: Endpoint, kind: SampleType, faults: FaultLog) -> Reader:
    if isinstance(endpoint, SocketEndpoint):
        return SocketReader(endpoint, kind, faults)
    return FileReader(endpoint, kind, faults)


def open_writer(endpoint: Endpoint, whole: bool, faults: FaultLog, stopping: threading.Event) -> Writer:
    """Open a writer of bare items.

    With `whole`, a file appears under its name only once it is finished. Setting `stopping` ends a socket's
    wait for the program at the other end.
    """
    if isinstance(endpoint, SocketEndpoint):
        return SocketWriter(endpoint, faults, stopping)
    return FileWriter(endpoint, whole)


def open_sample_reader(endpoint: Endpoint, kind: SampleType, stated: bool, faults: FaultLog) -> Reader:
    """Like `open_reader`, but a recording's header is parsed. `stated` says whether the user chose `kind`."""
    if isinstance(endpoint, SocketEndpoint):
        return SocketReader(endpoint, kind, faults, stated)
    return RecordingReader(endpoint, kind, stated, faults)


def rate_in_header(endpoint: Endpoint, kind: SampleType) -> float | None:
    """The sample rate in a file's header, in hertz.

    Returns None if there is no rate, or if looking would consume the input (a pipe or a socket) or could be
    slow (an archive).
    """
    if isinstance(endpoint, SocketEndpoint) or not endpoint.is_file or sigmf_files.is_archive(endpoint):
        return None
    try:
        reader = RecordingReader(endpoint, kind, stated=False, faults=FaultLog(silent=True))
        with contextlib.closing(reader):
            reader.read()
            return reader.sample_rate
    except InputError:  # the error is reported later, when the file is read for its samples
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
    """Like `open_writer`, but a WAV or SigMF file gets its header.

    `sample_rate` is in hertz. Only SigMF stores the `description`.
    """
    if isinstance(endpoint, SocketEndpoint):
        return SocketWriter(endpoint, faults, stopping)
    if sigmf_files.is_sigmf(endpoint):
        return sigmf_files.SigmfWriter(endpoint, kind, whole, sample_rate, description)
    if endpoint.suffix == ".wav":
        from sparc_stream.io.recordings.wav_writer import WavWriter  # late, since it loads libsndfile

        return WavWriter(endpoint, kind, whole, sample_rate)
    if endpoint.suffix == ".npy":
        faults.warn(f"{endpoint} gets bare samples with no .npy header; read it with numpy.fromfile")
    return FileWriter(endpoint, whole)


def records_rate(endpoint: Endpoint) -> bool:
    """Whether samples that are written to this endpoint get a header with their sample rate."""
    if isinstance(endpoint, SocketEndpoint):
        return False
    return endpoint.suffix == ".wav" or sigmf_files.is_sigmf(endpoint)


def read_chunks(reader: Reader, idle_exit: float | None, stopping: threading.Event) -> Iterator[Chunk | None]:
    """Yield chunks until the input ends, no data has come for `idle_exit` seconds, or `stopping` is set.

    A read that brings nothing yields None, so that the caller can notice a pause.
    """
    idle = IdleLimit(idle_exit)
    while not reader.ended and not stopping.is_set():
        chunk = reader.read()
        if chunk is None and idle.expired:
            return
        yield chunk
        if chunk is not None and len(chunk.items):
            idle.renew()
