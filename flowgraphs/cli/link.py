"""sparc-stream link"""

from typing import Annotated

from typer import Option

from sparc_stream.flowgraphs.cli import options
from sparc_stream.flowgraphs.cli.output import aligned, announce, print_json, progress_bar, score_rows


def link(
    code_options: options.CodeOptions,
    decoding: options.DecoderOptions,
    monitoring: options.MonitorOptions,
    channel_text: options.ChannelText = options.DEFAULT_CHANNEL,
    frames: Annotated[int, Option(help="How many to send; 0 runs until Ctrl-C.")] = 1000,
    seed: options.Seed = 0,
    transport: Annotated[str, Option(help="inproc for threads; ipc or tcp for processes.")] = "inproc",
    throttle: Annotated[float | None, Option(help="Most frames each second.")] = None,
    as_json: options.Json = False,
) -> None:
    """Simulate a link, and report its error rates and speed."""
    from sparc_stream.flowgraphs.link import link as build_link
    from sparc_stream.theory.prediction import warn_about_rate

    code, channel = code_options.build(channel_text)
    graph, sink = build_link(
        code, channel, decoding.build(code, channel), frames or None, seed, transport, throttle
    )
    warn_about_rate(code, channel)

    def report() -> None:
        score, seconds = sink.score, max(graph.statistics()["seconds"], 1e-9)
        if as_json:
            setup = {"code": str(code), "channel": str(channel), "rate": code.rate, "seed": seed}
            print_json(
                {**score.summary(), **setup, "seconds": seconds, "info_bits_per_second": score.bits / seconds}
            )
        else:
            speed = f"{score.bits / seconds / 1e6:.3g} Mbit/s, {score.frames / seconds:,.0f} frames/s"
            print(
                aligned(
                    {"Code": str(code), "Channel": str(channel), **score_rows(score), "Throughput": speed}
                )
            )

    try:
        with monitoring.build(graph) as monitor:
            graph.start()
            announce(monitor)
            with progress_bar(frames or None) as show:
                while not graph.wait(0.2):
                    show(sink.score.frames, f"{sink.score.frame_errors:,} wrong, SER {sink.score.ser:.2g}")
    except KeyboardInterrupt:
        if graph.started:
            graph.stop(drain=False)
            report()
        raise
    report()
