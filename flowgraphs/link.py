"""A simulated link from the seven blocks: python -m sparc_stream.flowgraphs.link"""

from sparc_stream import Block, Channel, Flowgraph, SparcCode, blocks, parse_channel


def link(
    code: SparcCode,
    channel: Channel,
    decoder: Block,
    frames: int | None,
    seed: int = 0,
    transport: str = "inproc",
    frames_per_second: float | None = None,
) -> tuple[Flowgraph, blocks.SerSink]:
    source, sink = blocks.RandomSource(code, frames, seed), blocks.SerSink(code)
    throttle = [] if frames_per_second is None else [blocks.Throttle(frames_per_second)]
    mapper = [blocks.SignMapper()] if channel.binary_input else []
    noise = blocks.ChannelSimulator(channel, seed)

    graph = Flowgraph(transport)
    graph.connect(
        source, *throttle, blocks.Encoder(code), *mapper, noise, decoder, blocks.HardDecision(), sink
    )
    graph.connect(source, (sink, "reference"))
    return graph, sink


if __name__ == "__main__":
    code, channel = SparcCode(sections=512, section_size=64, rate=0.65), parse_channel("bec:0.1")
    graph, sink = link(code, channel, blocks.GampDecoder(code, channel, workers=2), frames=500)
    graph.run()
    print(f"{sink.score.frame_errors} of {sink.score.frames} frames were wrong; SER {sink.score.ser:.2g}")
