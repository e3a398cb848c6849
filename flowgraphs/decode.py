"""The graph of `sparc-stream decode`: python -m sparc_stream.flowgraphs.decode IN OUT"""

import sys

from sparc_stream import Block, Flowgraph, Sink, blocks


def decode(
    source: blocks.IqSource,
    tuner: blocks.Tuner | None,
    interference_filter: blocks.InterferenceFilter | None,
    demodulator: blocks.Demodulator,
    queue: blocks.FrameQueue | None,
    decoder: Block,
    sink: Sink,
) -> Flowgraph:
    """Connect the blocks from samples to bytes. A block that is None is left out.

    A file needs no queue, since it loses nothing by waiting. A block of your own that takes and gives iq can
    stand anywhere between the source and the demodulator.
    """
    chain = source, tuner, interference_filter, demodulator, queue, decoder, sink
    graph = Flowgraph()
    graph.connect(*(block for block in chain if block is not None))
    return graph


def main(recording: str, data: str) -> str | None:
    """Receive what the example in encode.py sends, in any preset. Returns what went missing, if anything."""
    source = blocks.IqSource(recording, sample_rate=2.4e6)
    tuner = blocks.Tuner(carrier=400e3, signal_rate=250e3)
    interference_filter = blocks.InterferenceFilter(waveform="ofdm")
    demodulator = blocks.Demodulator(waveform="ofdm")
    decoder = blocks.Decoder(workers=2)
    sink = blocks.ByteSink(where=data, whole=True)
    graph = decode(source, tuner, interference_filter, demodulator, queue=None, decoder=decoder, sink=sink)
    graph.run()
    return sink.shortfall or demodulator.shortfall or source.shortfall


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    sys.exit(main(sys.argv[1], sys.argv[2]))
