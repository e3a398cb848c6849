"""A link whose SNR fades below what the decoder needs and recovers, shown on the dashboard.

python -m sparc_stream.flowgraphs.fading [HOST:PORT]
"""

import contextlib
import math
import sys
import time

from sparc_stream import Channel, Flowgraph, SparcCode, blocks, parse_channel
from sparc_stream.monitoring import Monitor

PERIOD_SECONDS = 40


def channel_at(phase: float) -> Channel:
    """The channel at a phase of the fade, which is measured in periods.

    The SNR is 14 dB at phases 0 and 1, and 9 dB half-way. The code in `fading_link` needs about 10.5 dB.
    """
    snr_db = 11.5 + 2.5 * math.cos(2 * math.pi * phase)
    return parse_channel(f"awgn:{snr_db:.1f}dB")


def fading_link() -> tuple[Flowgraph, blocks.ChannelSimulator]:
    """Returns the graph, and the block whose channel is to be tuned while the graph runs."""
    code = SparcCode(sections=512, section_size=64, rate=1.4)
    noise = blocks.ChannelSimulator(channel_at(0))
    decoder = blocks.GampDecoder(code, parse_channel("awgn"))  # with no SNR, it estimates the noise

    graph = Flowgraph()
    graph.connect(
        blocks.RandomSource(code),
        blocks.Throttle(frames_per_second=200),
        blocks.Encoder(code),
        noise,
        decoder,
        blocks.HardDecision(),
        blocks.SerSink(code),
    )
    return graph, noise


def main(dashboard: str = "127.0.0.1:8000") -> None:
    graph, noise = fading_link()
    with (
        Monitor(graph, "fading demo", dashboard=dashboard) as monitor,
        contextlib.suppress(KeyboardInterrupt),
    ):
        graph.start()
        print(f"Watch at {monitor.url}; Ctrl-C ends it.", flush=True)
        began = time.monotonic()
        while not graph.wait(timeout=0.25):
            phase = (time.monotonic() - began) / PERIOD_SECONDS
            graph.tune(noise, channel=channel_at(phase))


if __name__ == "__main__":
    main(*sys.argv[1:2])
