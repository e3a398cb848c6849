"""Samples from GNU Radio's File Meta Sink.

The sink writes a series of *segments*, each with a header that is a PMT dictionary (formats/pmt.py). A header
stands before its segment's samples, or else is *detached* into a file of its own, NAME.hdr. In a header,
"strt" is the header's own size, and "bytes" is the size of the samples. Both count bytes.
"""

import os
from dataclasses import dataclass

import numpy as np

from sparc_stream.errors import InputError
from sparc_stream.formats.pdu import as_metadata
from sparc_stream.formats.pmt import DICT, PAIR, Cursor, serialise_pmt
from sparc_stream.formats.samples import stored_as
from sparc_stream.io.files.byte_stream import ByteStream
from sparc_stream.io.recordings.parts import Content, Header, stated_bytes

_FORMAT = "GNU Radio meta"
_HEADER_BYTES = 149  # the size of the fixed dictionary; a dictionary of extra fields may follow it
# The dtype of a real sample, or of each of I and Q, for each value of a header's "type".
_NUMBERS = {0: "i1", 1: "<i2", 2: "<i4", 3: "<i8", 4: "<i8", 5: "<f4", 6: "<f8"}
_KEYS = ("version", "rx_rate", "rx_time", "size", "type", "cplx", "strt", "bytes")

# The ways in which a header can start. The key that the sink set last comes first, and it may be any key.
# An entry starts with a DICT byte, or with a PAIR byte until GNU Radio 3.8.2.
_FIRST_ENTRIES = tuple(bytes([marker, PAIR]) + serialise_pmt(key) for marker in (DICT, PAIR) for key in _KEYS)
_FIRST_ENTRY_BYTES = max(len(entry) for entry in _FIRST_ENTRIES)


@dataclass(frozen=True)
class _Segment:
    header: Header
    header_bytes: int  # including any extra dictionary
    sample_bytes: int


def starts_header(start: bytes) -> bool:
    """Whether these bytes start a dictionary with one of a header's keys. The rest may still be damaged."""
    return start.startswith(_FIRST_ENTRIES)


def content(stream: ByteStream) -> Content:
    """Yield each segment's header and samples, from a file whose headers are not detached."""
    while raw := (yield from stream.peek(_HEADER_BYTES)):
        segment = _parse(raw, stream.name)
        yield segment.header
        yield from stream.skip(segment.header_bytes)
        if segment.sample_bytes:
            yield from stated_bytes(stream, segment.sample_bytes, _FORMAT)
        elif not starts_header((yield from stream.peek(_FIRST_ENTRY_BYTES))):
            # The sink fills in the size when a segment ends. This segment has samples but a size of 0, so
            # the recording flowgraph was killed, and the samples run to the end of the file.
            yield from stream.pieces()


def detached_header(path: str) -> Header | None:
    """The first header in PATH.hdr, if there is such a file and it is GNU Radio's."""
    name = f"{path}.hdr"
    if not os.path.isfile(name):
        return None
    with open(name, "rb") as file:
        raw = file.read(_HEADER_BYTES)
    return _parse(raw, name).header if starts_header(raw) else None


def _parse(raw: bytes, name: str) -> _Segment:
    damaged = InputError(f"cannot read the {_FORMAT} file {name}: a header is cut or damaged")
    try:
        fields = as_metadata(Cursor(raw).value())
        width = 2 if fields["cplx"] else 1
        kind = stored_as(np.dtype(_NUMBERS[fields["type"]]), width)
        header = Header(_FORMAT, kind, float(fields["rx_rate"]))
        segment = _Segment(header, header_bytes=fields["strt"], sample_bytes=fields["bytes"])
    except (ValueError, KeyError, TypeError) as error:
        raise damaged from error
    if not (isinstance(segment.header_bytes, int) and isinstance(segment.sample_bytes, int)):
        raise damaged
    if segment.header_bytes < _HEADER_BYTES or segment.sample_bytes < 0:
        raise damaged
    return segment
