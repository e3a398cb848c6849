"""Sends a file through a noisy link, with the blocks in processes that are connected by tcp.

python -m sparc_stream.flowgraphs.send_file IN OUT
"""

import sys

from sparc_stream import Flowgraph, SparcCode, blocks, parse_channel


def send_file(original: str, copy: str) -> str | None:
    """Send `original`, and write what arrives to `copy`. Returns what went missing, if anything did."""
    code = SparcCode(sections=512, section_size=64, rate=0.33)
    channel = parse_channel("bsc:0.1")
    sink = blocks.ByteSink(code, copy, whole=True)

    graph = Flowgraph("tcp")
    graph.connect(
        blocks.ByteSource(code, original),
        blocks.Encoder(code),
        blocks.SignMapper(),
        blocks.ChannelSimulator(channel),
        blocks.GampDecoder(code, channel, workers=2),
        blocks.HardDecision(),
        sink,
    )
    graph.run()
    return sink.shortfall


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    sys.exit(send_file(sys.argv[1], sys.argv[2]))
