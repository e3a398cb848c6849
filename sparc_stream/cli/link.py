"""sparc-stream link"""

from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

from sparc_stream.base.fault_log import merged_statistics
from sparc_stream.cli import options
from sparc_stream.cli.output import Progress, aligned, announce, print_json, progress_bar, score_rows
from sparc_stream.errors import InputError

_radio = options.grouped("Simulated radio")


@dataclass(frozen=True)
class RadioOptions:
    frequency_offset: Annotated[
        float | None,
        _radio(
            "--frequency-offset",
            help="The carrier offset, in cycles per sample: 0.01 is 1% of the sample rate.",
        ),
    ] = None
    clock_ppm: Annotated[
        float | None, _radio("--clock-ppm", help="How much faster the sender's sample clock runs, in ppm.")
    ] = None
    echoes: Annotated[
        str | None,
        _radio("--echoes", help="Multipath taps at delays of 0, 1, 2, ... samples, such as 1,0,0.3-0.2j."),
    ] = None
    doppler: Annotated[
        float | None,
        _radio("--doppler", help="Fade each tap, with this Doppler shift in cycles per sample."),
    ] = None
    phase_noise: Annotated[
        float | None, _radio("--phase-noise", help="The phase's rms step per sample, in radians.")
    ] = None
    dc: Annotated[float | None, _radio("--dc", help="A DC offset, as a share of the signal's rms.")] = None
    bits: Annotated[
        int | None, _radio("--bits", help="The resolution of the receiver's converter, in bits.")
    ] = None
    interferers: Annotated[
        list[str] | None,
        _radio(
            "--interferer",
            metavar="KIND:LEVEL",
            help="Add somebody else's signal: carrier, fm, keyed or pulses, with its power against ours, as "
            "in carrier:10dB or fm:0dB,at=-0.2. It may be repeated.",
        ),
    ] = None

    def impairments(self) -> dict[str, Any]:
        given = {name: value for name, value in vars(self).items() if value is not None}
        if self.echoes is not None:
            try:
                given["echoes"] = [complex(gain.replace(" ", "")) for gain in self.echoes.split(",")]
            except ValueError:
                raise InputError(f"--echoes is a list such as 1,0,0.3-0.2j, got {self.echoes!r}") from None
        return given


def link(
    code_options: options.CodeOptions,
    decoding: options.DecoderOptions,
    radio: RadioOptions,
    monitoring: options.MonitorOptions,
    channel_text: options.MaybeChannelText = None,
    frames: Annotated[int, Option(help="The number of frames to send; 0 runs until Ctrl-C.")] = 1000,
    waveform: Annotated[
        str | None,
        _radio(
            "--waveform",
            default="plain, or ofdm with --peak",
            metavar=options.WAVEFORMS,
            help=f"{options.WAVEFORM_HELP} With plain and no other option here, no receiver is simulated.",
        ),
    ] = None,
    peak: Annotated[str | None, _radio("--peak", metavar=options.PEAKS, help=options.PEAK_HELP)] = None,
    seed: options.Seed = 0,
    transport: Annotated[
        str,
        Option(
            metavar="inproc|ipc|tcp", help="Run the blocks as threads (inproc), or as processes (ipc or tcp)."
        ),
    ] = "inproc",
    throttle: options.Throttle = None,
    as_json: options.Json = False,
) -> None:
    """Simulate a link, and report its section, frame and bit error rates (SER, FER, BER) and its speed."""
    from sparc_stream.channels.soft import GaussianNoise
    from sparc_stream.flowgraphs.link import link as build_link
    from sparc_stream.monitoring.message import radio_figures, without_spectrum
    from sparc_stream.theory.prediction import warn_about_rate

    code, channel = code_options.build(code_options.usual_channel() if channel_text is None else channel_text)
    if waveform is None:
        waveform = "plain" if peak is None else "ofdm"
    graph, sink = build_link(
        code,
        channel,
        decoding.build(code, channel),
        frames or None,
        seed,
        transport,
        throttle,
        waveform,
        options.parse_peak(peak),
        **radio.impairments(),
    )
    warn_about_rate(code, channel)

    def report() -> None:
        score, statistics = sink.score, graph.statistics()
        seconds = max(statistics["seconds"], 1e-9)
        reports = [statistics["blocks"].get(name) for name in ("interference_filter", "demodulator")]
        receiver = without_spectrum(merged_statistics(each["statistics"] for each in reports if each))
        if as_json:
            setup = {"code": str(code), "channel": str(channel), "rate": code.rate, "seed": seed}
            setup |= {"waveform": waveform, "receiver": receiver} if receiver else {}
            print_json(
                {**score.summary(), **setup, "seconds": seconds, "info_bits_per_second": score.bits / seconds}
            )
        else:
            speed = f"{score.bits / seconds / 1e6:.3g} Mbit/s, {score.frames / seconds:,.0f} frames/s"
            decibels = f", or {channel.snr_db:z.4g} dB" if isinstance(channel, GaussianNoise) else ""
            rows = {"Code": str(code), "Channel": str(channel) + decibels}
            if receiver:
                missed = receiver["undetected_frames"]
                unfound = [f"frames not found {missed:,}"] * bool(missed)
                rows["Receiver"] = ", ".join([waveform, *radio_figures(receiver), *unfound])
            print(aligned(rows | score_rows(score) | {"Throughput": speed}))

    try:
        with monitoring.build(graph) as monitor:
            graph.start()
            announce(monitor)
            with progress_bar(frames or None) as show:
                while not graph.wait(0.2):
                    score = sink.score
                    remark = f"{score.frame_errors:,} wrong, SER {score.ser:.2g}" if score.frames else ""
                    show(Progress(score.frames, remark))
    except KeyboardInterrupt:
        if graph.started:
            graph.stop(drain=False)
            report()
        raise
    report()
