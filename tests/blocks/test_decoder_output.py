"""What a decoder block hands to the blocks after it."""

from sparc_stream import blocks, parse_channel
from tests.support.helpers import SMALL, chain


def test_a_decoders_output_does_not_depend_on_who_reads_it():
    channel, sink = parse_channel("awgn:20dB"), blocks.ArraySink()
    seen = []

    class Spy(blocks.HardDecision):
        def work(self, frames):
            seen.append(frames.data.shape[1:])
            return super().work(frames)

    decoder = blocks.GampDecoder(SMALL, channel)
    chain(blocks.RandomSource(SMALL, 3), blocks.Encoder(SMALL), decoder, Spy(), sink).run()
    assert set(seen) == {(128, 16)}
    assert sink.data.shape == (3, 128)
