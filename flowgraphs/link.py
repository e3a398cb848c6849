"""The graph of `sparc-stream link`, a simulated link: python -m sparc_stream.flowgraphs.link"""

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
    """Connect random messages through the channel to `decoder`. Returns the graph, and its error counter.

    A `waveform` other than plain, a `peak`, or any impairment puts a simulated radio, with its modulator and
    receiver, in place of the ideal channel.

    Args:
        code: The code.
        channel: The channel to simulate. A simulated radio takes its SNR from this channel.
        decoder: A decoder block that puts out symbols or posteriors.
        frames: How many frames to send, or None to send until the graph is stopped.
        seed: The seed of the messages and the noise.
        transport: As for `Flowgraph`.
        frames_per_second: As for `Throttle`, or None for no limit.
        waveform, peak: As for `Modulator`.
        impairments: Keyword arguments of `RadioSimulator`.
    """
    source = blocks.RandomSource(code, frames, seed)
    sink = blocks.SerSink(code)

    chain: list[Block] = [source]
    if frames_per_second is not None:
        chain.append(blocks.Throttle(frames_per_second))
    chain.append(blocks.Encoder(code))
    if channel.binary_input:
        chain.append(blocks.SignMapper())
    if waveform == "plain" and peak is None and not impairments:
        chain.append(blocks.ChannelSimulator(channel, seed))
    else:
        chain += _simulated_radio(code, channel, waveform, peak, seed, impairments)
    chain.append(decoder)
    if decoder.output != symbols_of(code):
        chain.append(blocks.HardDecision())
    chain.append(sink)

    graph = Flowgraph(transport)
    graph.connect(*chain)
    graph.connect(source, (sink, "reference"))
    return graph, sink


def _simulated_radio(
    code: SparcCode,
    channel: Channel,
    waveform: str,
    peak: float | str | None,
    seed: int,
    impairments: dict[str, Any],
) -> list[Block]:
    # Imported here, since an ideal link starts faster without the receivers.
    from sparc_stream.radio.waveforms.framing import DEFAULT_AMPLITUDE, layout_named

    if not isinstance(channel, GaussianNoise) or channel._fades:
        raise InputError(
            f"a simulated radio adds Gaussian noise, so its channel is awgn or bpsk, not {channel}; "
            "for fading, give echoes and a Doppler shift"
        )
    snr_db = -10 * math.log10(channel.noise_variance)
    chain = [
        blocks.Modulator(code, waveform, amplitude=DEFAULT_AMPLITUDE, peak=peak),
        blocks.RadioSimulator(snr_db, seed=seed, **impairments),
    ]
    if layout_named(waveform).tracks_channel:
        chain.append(blocks.InterferenceFilter(code, waveform))
    chain.append(blocks.Demodulator(code, channel, waveform))
    return chain


if __name__ == "__main__":
    code = SparcCode(sections=512, section_size=64, rate=0.65)
    channel = parse_channel("bec:0.1")
    graph, sink = link(code, channel, blocks.GampDecoder(code, channel, workers=2), frames=500)
    graph.run()
    print(f"{sink.score.frame_errors} of {sink.score.frames} frames were wrong; SER {sink.score.ser:.2g}")
