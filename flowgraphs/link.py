"""A simulated link from the seven blocks: python -m sparc_stream.flowgraphs.link"""

import math
from typing import Any

from sparc_stream import Block, Channel, Flowgraph, InputError, SparcCode, blocks, parse_channel
from sparc_stream.blocks.support.ports import symbols_of
from sparc_stream.channels.soft import GaussianNoise


def link(
    code: SparcCode,
    channel: Channel,
    decoder: Block,
    frames: int | None,
    seed: int = 0,
    transport: str = "inproc",
    frames_per_second: float | None = None,
    waveform: str = "plain",
    peak: float | str | None = None,
    **impairments: Any,
) -> tuple[Flowgraph, blocks.SerSink]:
    """With another `waveform`, or any of `RadioSimulator`'s `impairments`, a radio is simulated."""
    source, sink = blocks.RandomSource(code, frames, seed), blocks.SerSink(code)
    throttle = [] if frames_per_second is None else [blocks.Throttle(frames_per_second)]
    mapper = [blocks.SignMapper()] if channel.binary_input else []
    ideal = waveform == "plain" and peak is None and not impairments
    air = (
        [blocks.ChannelSimulator(channel, seed)]
        if ideal
        else _radio(code, channel, waveform, peak, seed, impairments)
    )

    slicer = [] if decoder.output == symbols_of(code) else [blocks.HardDecision()]

    graph = Flowgraph(transport)
    graph.connect(source, *throttle, blocks.Encoder(code), *mapper, *air, decoder, *slicer, sink)
    graph.connect(source, (sink, "reference"))
    return graph, sink


def _radio(
    code: SparcCode,
    channel: Channel,
    waveform: str,
    peak: float | str | None,
    seed: int,
    impairments: dict[str, Any],
) -> list[Block]:
    # An ideal link starts faster without the receivers.
    from sparc_stream.radio.waveforms.framing import AMPLITUDE, layout_named

    if not isinstance(channel, GaussianNoise) or channel._fades:
        raise InputError(
            f"a simulated radio adds Gaussian noise, so its channel is awgn or bpsk, not {channel}; "
            "for fading, give echoes and a Doppler shift"
        )
    chain = [
        blocks.Modulator(code, waveform, amplitude=AMPLITUDE, peak=peak),
        blocks.RadioSimulator(-10 * math.log10(channel.noise_variance), seed=seed, **impairments),
    ]
    if layout_named(waveform).tracks_channel:
        chain.append(blocks.InterferenceFilter(code, waveform))
    return [*chain, blocks.Demodulator(code, channel, waveform)]


if __name__ == "__main__":
    code, channel = SparcCode(sections=512, section_size=64, rate=0.65), parse_channel("bec:0.1")
    graph, sink = link(code, channel, blocks.GampDecoder(code, channel, workers=2), frames=500)
    graph.run()
    print(f"{sink.score.frame_errors} of {sink.score.frames} frames were wrong; SER {sink.score.ser:.2g}")
