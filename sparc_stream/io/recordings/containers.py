"""Choosing the parser for a file or a pipe. The first bytes give the format, whatever the name says."""

from sparc_stream.io.files.byte_stream import ByteStream
from sparc_stream.io.recordings import gnuradio_meta, npy_reader, riff, wav_reader
from sparc_stream.io.recordings.other_formats import START_BYTES, refuse_other_formats
from sparc_stream.io.recordings.parts import Content


def content(stream: ByteStream) -> Content:
    """Parse the stream in its own format. Bare samples get a `Header` only from a GNU Radio .hdr file."""
    start = yield from stream.peek(START_BYTES)
    if riff.starts_wav(start):
        yield from wav_reader.content(stream)
    elif start.startswith(npy_reader.MAGIC):
        yield from npy_reader.content(stream)
    elif gnuradio_meta.starts_header(start):
        yield from gnuradio_meta.content(stream)
    else:
        refuse_other_formats(start, stream.name)
        if header := gnuradio_meta.detached_header(stream.name):
            yield header
        yield from stream.pieces()
