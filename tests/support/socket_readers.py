"""A `SocketReader` to test, and a small message to send it."""

import contextlib

import numpy as np

from sparc_stream.base.fault_log import FaultLog
from sparc_stream.formats.endpoint import parse_endpoint
from sparc_stream.formats.samples import SAMPLE_TYPES
from sparc_stream.io.sockets.reader import SocketReader

ONES = np.ones(2, "f4").tobytes()


@contextlib.contextmanager
def reading(text, kind="float32"):
    """A reader of this endpoint, whose log is its `faults`."""
    faults = FaultLog()
    reader = SocketReader(parse_endpoint(text, output=False), SAMPLE_TYPES[kind], faults)
    reader.faults = faults
    with contextlib.closing(reader):
        yield reader
