"""`sparc-stream link`: its options and its report. Its graph is built in flowgraphs/link.py."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from sparc_stream.base.fault_log import merged_statistics
from sparc_stream.cli import options
from sparc_stream.cli.code_options import CodeOptions
from sparc_stream.cli.help_pages import Heading
from sparc_stream.cli.output import (
    REDRAW_SECONDS,
    Progress,
    aligned,
    announce,
    print_json,
    progress_bar,
    score_rows,
)
from sparc_stream.errors import InputError

if TYPE_CHECKING:
    from sparc_stream import Channel, Flowgraph, SparcCode
    from sparc_stream.blocks import SerSink
    from sparc_stream.scores import Score

_SHORTEST_RUN_SECONDS = 1e-9  # so that a speed is never a division by zero
_RECEIVER_BLOCKS = ("interference_filter", "demodulator")


@dataclass(frozen=True)
class ImpairmentOptions:
    """The options that impair the simulated radio. The fields are keyword arguments of `RadioSimulator`."""

    frequency_offset: Annotated[
        float | None,
        Heading.RADIO.option(
            metavar="CYCLES", help="The carrier offset, in cycles per sample: 0.01 is 1% of the sample rate."
        ),
    ] = None
    clock_ppm: Annotated[
        float | None, Heading.RADIO.option(metavar="PPM", help="How much faster the sender's clock runs.")
    ] = None
    echoes: Annotated[
        str | None,
        Heading.RADIO.option(
            metavar="TAPS", help="Multipath taps at delays of 0, 1, 2, ... samples, such as 1,0,0.3-0.2j."
        ),
    ] = None
    doppler: Annotated[
        float | None,
        Heading.RADIO.option(
            metavar="CYCLES", help="Fade each tap, with this Doppler shift in cycles per sample."
        ),
    ] = None
    phase_noise: Annotated[
        float | None, Heading.RADIO.option(metavar="RADIANS", help="The phase's rms step per sample.")
    ] = None
    dc: Annotated[
        float | None, Heading.RADIO.option(metavar="SHARE", help="A DC offset, against the signal's rms.")
    ] = None
    bits: Annotated[
        int | None, Heading.RADIO.option(metavar="N", help="The resolution of the receiver's ADC.")
    ] = None
    interferers: Annotated[
        list[str] | None,
        Heading.RADIO.option(
            "--interferer",
            metavar="KIND:LEVEL",
            help="Add somebody else's signal: carrier, fm, keyed or pulses, with its power against ours, as "
            "in carrier:10dB or fm:0dB,at=-0.2. It may be repeated.",
        ),
    ] = None

    def arguments(self) -> dict[str, Any]:
        given = options.without_none(**vars(self))
        if self.echoes is not None:
            try:
                given["echoes"] = [complex(gain.replace(" ", "")) for gain in self.echoes.split(",")]
            except ValueError:
                raise InputError(f"--echoes is a list such as 1,0,0.3-0.2j, got {self.echoes!r}") from None
        return given


def link(
    code_options: CodeOptions,
    decoding: options.DecoderOptions,
    impairments: ImpairmentOptions,
    monitoring: options.MonitorOptions,
    channel_text: options.MaybeChannelText = None,
    frames: Annotated[int, Option(metavar="N", help="Frames to send; 0 runs until Ctrl-C.")] = 1000,
    waveform: Annotated[
        str | None,
        Option(
            metavar=options.WAVEFORMS,
            help=f"{options.WAVEFORM_HELP} With plain and no impairment, no radio is simulated.",
            show_default="plain, or ofdm with --peak",
        ),
    ] = None,
    peak: Annotated[str | None, Heading.RADIO.option(metavar=options.PEAKS, help=options.PEAK_HELP)] = None,
    seed: options.Seed = 0,
    transport: Annotated[
        str,
        Heading.RUNNING.option(
            metavar="inproc|ipc|tcp", help="Run the blocks as threads (inproc), or as processes (ipc or tcp)."
        ),
    ] = "inproc",
    throttle: Annotated[
        float | None, Heading.RUNNING.option(metavar="RATE", help=options.THROTTLE_HELP)
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Simulate a link, and report its section, frame and bit error rates (SER, FER, BER) and its speed.

    For example, on noise alone, and then through a simulated radio:
    $ sparc-stream link --code r1 --channel awgn:6dB
    $ sparc-stream link --code r1 --channel awgn:8dB --waveform ofdm
    """
    from sparc_stream.flowgraphs.link import link as build_link
    from sparc_stream.theory.prediction import warn_about_rate

    if channel_text is None:
        channel_text = code_options.usual_channel()
    if waveform is None:
        waveform = "plain" if peak is None else "ofdm"
    total_frames = None if frames == 0 else frames
    code, channel = code_options.build(channel_text)
    graph, sink = build_link(
        code,
        channel,
        decoding.build(code, channel),
        total_frames,
        seed=seed,
        transport=transport,
        frames_per_second=throttle,
        waveform=waveform,
        peak=options.parse_peak(peak),
        **impairments.arguments(),
    )
    warn_about_rate(code, channel)

    report = _Report(graph, sink, code, channel, waveform, seed, as_json)
    try:
        with monitoring.build(graph) as monitor:
            graph.start()
            announce(monitor)
            with progress_bar(total_frames) as show:
                while not graph.wait(REDRAW_SECONDS):
                    show(report.progress())
    except KeyboardInterrupt:
        if graph.started:
            graph.stop(drain=False)
            report.print_totals()
        raise
    report.print_totals()


@dataclass(frozen=True)
class _Report:
    """What `link` reports about its graph, during the run and after it."""

    graph: "Flowgraph"
    sink: "SerSink"
    code: "SparcCode"
    channel: "Channel"
    waveform: str
    seed: int
    as_json: bool

    def progress(self) -> Progress:
        score = self.sink.score
        remark = f"{score.frame_errors:,} wrong, SER {score.ser:.2g}" if score.frames else ""
        return Progress(score.frames, remark)

    def print_totals(self) -> None:
        score = self.sink.score
        statistics = self.graph.statistics()
        seconds = max(statistics["seconds"], _SHORTEST_RUN_SECONDS)
        receiver = _receiver_statistics(statistics["blocks"])
        if self.as_json:
            print_json(self._document(score, seconds, receiver))
        else:
            print(aligned(self._rows(score, seconds, receiver)))

    def _document(self, score: "Score", seconds: float, receiver: dict[str, Any]) -> dict[str, Any]:
        """The totals as --json prints them."""
        document = {
            **score.summary(),
            "code": str(self.code),
            "channel": str(self.channel),
            "rate": self.code.rate,
            "seed": self.seed,
        }
        if receiver:
            document |= {"waveform": self.waveform, "receiver": receiver}
        return document | {"seconds": seconds, "info_bits_per_second": score.bits / seconds}

    def _rows(self, score: "Score", seconds: float, receiver: dict[str, Any]) -> dict[str, str]:
        from sparc_stream.channels.soft import GaussianNoise
        from sparc_stream.monitoring.phrases import radio_figures

        rows = {"Code": str(self.code), "Channel": str(self.channel)}
        if isinstance(self.channel, GaussianNoise):
            rows["Channel"] += f", or {self.channel.snr_db:z.4g} dB"
        if receiver:
            phrases = [self.waveform, *radio_figures(receiver)]
            if missed := receiver.get("undetected_frames"):  # absent if a stop came while it was starting
                phrases.append(f"frames not found {missed:,}")
            rows["Receiver"] = ", ".join(phrases)
        rows |= score_rows(score)
        rows["Throughput"] = (
            f"{score.bits / seconds / 1e6:.3g} Mbit/s, {score.frames / seconds:,.0f} frames/s"
        )
        return rows


def _receiver_statistics(block_reports: dict[str, Any]) -> dict[str, Any]:
    """The merged statistics of the simulated radio's receiver. They are empty on an ideal link."""
    from sparc_stream.monitoring.message import without_spectrum

    parts = [block_reports[name]["statistics"] for name in _RECEIVER_BLOCKS if name in block_reports]
    return without_spectrum(merged_statistics(parts))
