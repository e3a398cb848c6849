"""Both ends of a link with a small code, and the data that crosses it."""

import numpy as np

from sparc_stream import Frames, blocks, parse_channel
from tests.support.helpers import SMALL, chain

AWGN = parse_channel("awgn")
DATA = bytes(range(256)) * 4
BITS = np.unpackbits(np.frombuffer(DATA, np.uint8)).astype(bool)


def sender(where, data=DATA, **options):
    return chain(
        blocks.ByteSource(SMALL, data), blocks.Encoder(SMALL), blocks.SampleSink(SMALL, where, **options)
    )


def receiver(where, sink, **options):
    source = blocks.SampleSource(SMALL, AWGN, where, **options)
    return chain(source, blocks.GampDecoder(SMALL, AWGN), blocks.HardDecision(), sink)


def soft_sink_after(*parts, **meta):
    """Give an `LlrSink` these rows of LLRs, and return its output and its statistics."""
    llrs = np.vstack(parts)
    sink = blocks.LlrSink(SMALL)
    sink.work(Frames(llrs, np.arange(len(llrs)), meta))
    sink.finish()
    return np.frombuffer(sink.data, "<f4"), sink.statistics()
