"""The graph of `sparc-stream encode`: python -m sparc_stream.flowgraphs.encode IN OUT"""

import sys

from sparc_stream import Block, Flowgraph, Sink, Source, SparcCode, blocks, load_code


def encode(
    source: Source,
    code: SparcCode,
    modulator: blocks.Modulator,
    tuner: blocks.TransmitTuner | None,
    sink: Sink,
    *,
    signs: bool = False,
    frames_per_second: float | None = None,
) -> Flowgraph:
    """Connect the blocks from symbols to samples. With `signs`, only the signs of each codeword are sent."""
    chain: list[Block] = [source]
    if frames_per_second is not None:
        chain.append(blocks.Throttle(frames_per_second))
    chain.append(blocks.Encoder(code))
    if signs:
        chain.append(blocks.SignMapper())
    chain.append(modulator)
    if tuner is not None:
        chain.append(tuner)
    chain.append(sink)

    graph = Flowgraph()
    graph.connect(*chain)
    return graph


def main(data: str, recording: str) -> None:
    """Record a file as a signal of 250 ksample/s, 400 kHz above the centre of a band of 2.4 Msample/s."""
    code = load_code("r1")
    graph = encode(
        blocks.ByteSource(code, data),
        code,
        blocks.Modulator(code, "ofdm", signal_rate=250e3),
        blocks.TransmitTuner(carrier=400e3, sample_rate=2.4e6),
        blocks.IqSink(recording, whole=True),
    )
    graph.run()


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(sys.argv[1], sys.argv[2])
