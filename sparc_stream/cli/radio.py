"""sparc-stream encode and decode"""

import contextlib
import os
import re
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from sparc_stream.base.fault_log import joined_shortfalls, merged_statistics
from sparc_stream.cli import for_companion, options
from sparc_stream.cli.exits import INCOMPLETE, say
from sparc_stream.cli.output import Progress, aligned, announce, print_json, progress_bar, score_rows
from sparc_stream.errors import InputError
from sparc_stream.formats.endpoint import PathEndpoint, parse_endpoint

if TYPE_CHECKING:
    from sparc_stream import Flowgraph

_DRAIN_SECONDS = 2.0
_QUEUE_BYTES = 2**26  # as FrameQueue's, which --help cannot afford to import
_FOR_MONITORS = (
    "scores",
    "warning",
    "shortfall",
    "measured_frames",
    "good_bits",
    "undetected_frames",
)
_OPTIONS = (
    "A socket may end in ? and options, joined by commas: bind or connect; tags, pdu or vlen=N, as at the "
    "GNU Radio end; end, if an empty message ends the stream; key=TEXT, a PUB/SUB topic; and keys=FILE, "
    "to encrypt."
)

Input = Annotated[
    str,
    Option(
        "--in",
        help=f"A file, - for standard input, or a socket: pull+, sub+ or req+tcp://HOST:PORT. {_OPTIONS}",
    ),
]
Output = Annotated[
    str,
    Option(
        "--out",
        help="A file, - for standard output, or a socket: push+, pub+ or rep+tcp://HOST:PORT, "
        "with the same options.",
    ),
]
IdleExit = Annotated[
    float | None, Option(metavar="SECONDS", help="End once the input has been silent this long.")
]
ForCompanion = Annotated[
    bool, Option("--for-companion", hidden=True, help="Report the status to a Companion block.")
]
WholeBursts = Annotated[bool, Option("--whole-bursts", hidden=True, help="Send each burst as one message.")]


_samples = options.grouped("Samples")


@dataclass(frozen=True)
class StreamOptions:
    waveform: Annotated[
        str | None,
        _samples(
            "--waveform",
            default="decode finds it; encode sends plain, or ofdm with --carrier, --signal-rate or --peak",
            metavar=options.WAVEFORMS,
            help=options.WAVEFORM_HELP,
        ),
    ] = None
    sample_type: Annotated[
        str | None,
        _samples(
            "--type",
            default="from the file, or else float32 for plain and complex64 for the others",
            help="The sample type. For IQ: complex64 (or cf32), cs16 (or sc16), cs8 or cu8. "
            "For real samples or audio: float32, int16, int8 or bits.",
        ),
    ] = None
    sample_rate: Annotated[
        float | None,
        _samples(
            "--sample-rate",
            metavar="HZ",
            help="The sample rate of the file or the socket. An input's header overrules it.",
        ),
    ] = None
    signal_rate: Annotated[
        float | None,
        _samples(
            "--signal-rate",
            default="the sample rate",
            metavar="HZ",
            help="The waveform's own sample rate, the same at both ends. ofdm spans 82% of it.",
        ),
    ] = None
    carrier: Annotated[
        float,
        _samples(
            "--carrier",
            metavar="HZ",
            help="The signal's centre in the band of the samples. With a real --type or a mono WAV file, "
            "the signal is audio on this carrier.",
        ),
    ] = 0.0
    framing: Annotated[
        str,
        _samples(
            "--framing",
            metavar="preamble|tag|pdu|aligned",
            help="What marks the start of each frame of the plain waveform.",
        ),
    ] = "preamble"
    tag_key: Annotated[
        str, _samples("--tag-key", help="The key of the stream tag on a frame's first sample.")
    ] = "packet_len"


@dataclass(frozen=True)
class BurstOptions:
    amplitude: Annotated[
        float | None,
        _samples(
            "--amplitude",
            default="0.2; for plain, 1 as floats; with --peak, the most that fits",
            help="The rms of I and of Q, as a share of full scale.",
        ),
    ] = None
    peak: Annotated[str | None, _samples("--peak", metavar=options.PEAKS, help=options.PEAK_HELP)] = None
    lead_in: Annotated[
        int | None,
        _samples(
            "--lead-in",
            default="0 for plain, 2048 for pilots, 1024 for ofdm",
            help="Samples of filler before each burst, for the receiver's loops to settle on.",
        ),
    ] = None
    tail: Annotated[
        int | None,
        _samples(
            "--tail",
            default="0 for plain, or else 1024",
            help="Samples of zeros after each burst, to flush filters and buffers.",
        ),
    ] = None


def encode(
    code_options: options.CodeOptions,
    stream: StreamOptions,
    burst: BurstOptions,
    source_text: Input = "-",
    sink_text: Output = "-",
    channel_text: Annotated[
        str,
        Option(
            "--channel",
            help="awgn sends the real-valued codeword; bpsk, bec:0.1 and the like send its signs.",
        ),
    ] = "awgn",
    pattern: Annotated[
        int | None, Option(metavar="SEED", help="Send a test pattern in place of --in.")
    ] = None,
    frames: Annotated[
        int, Option(help="The number of frames of the pattern to send; 0 runs until Ctrl-C.")
    ] = 0,
    repair: Annotated[
        str | None,
        Option(
            metavar="25%", help="Add this share of repair frames, any of which can stand in for a lost one."
        ),
    ] = None,
    loop: Annotated[
        bool, Option("--loop", help="Go on sending repair frames until Ctrl-C, for receivers that join late.")
    ] = False,
    throttle: options.Throttle = None,
    idle_exit: IdleExit = None,
    as_json: options.Json = False,
    companion: ForCompanion = False,
    whole_bursts: WholeBursts = False,
) -> None:
    """Turn bytes into samples, each frame with a preamble, a sequence number and a CRC."""
    from sparc_stream import Source, blocks
    from sparc_stream.blocks.burst_sink import BurstSink, frames_in_a_burst
    from sparc_stream.blocks.support.back_end import back_end
    from sparc_stream.flowgraphs.encode import encode as build_graph
    from sparc_stream.radio.waveforms.framing import check_hard_bits

    _check_ends(sink_text, as_json, pattern is not None and source_text != "-")
    _refuse_overwriting(data=source_text, recording=sink_text)
    if pattern is not None:
        options.warn_if_unused("with --pattern", idle_exit=idle_exit)
    elif _is_file(source_text):
        options.warn_if_unused("on a file", idle_exit=idle_exit)
    if "tags" not in sink_text and "pdu" not in sink_text:
        options.warn_if_unused("on an output without ?tags or ?pdu", tag_key=stream.tag_key != "packet_len")
    if frames and pattern is None:
        raise InputError("--frames counts frames of --pattern; bytes take as many frames as they need")
    if pattern is not None and (loop or repair is not None):
        raise InputError("--repair and --loop protect data, and --pattern has none; drop one")
    if loop:
        options.warn_if_unused("with --loop, which sends them for ever", repair=repair is not None)
        if _is_file(sink_text) or not (_is_stream(sink_text) or os.path.exists(sink_text)):
            say(f"warning: --loop never ends, so {sink_text} will grow until you stop it")
    if sink_text == "-" and os.isatty(1):
        raise InputError("samples would garble the terminal; give --out, or a pipe")
    code, channel = code_options.build(channel_text)
    if channel.binary_input and code.rate >= 1:
        say(f"warning: a sign carries less than one bit, so no receiver can decode the rate {code.rate:.4g}")
    source: Source
    if pattern is None:
        source = blocks.ByteSource(code, source_text, idle_exit=idle_exit, repair=repair, loop=loop)
    else:
        source = blocks.PatternSource(code, frames or None, pattern)
    whole = (_is_file(source_text) or frames > 0) and not loop
    levels: dict[str, Any] = vars(burst) | {"peak": options.parse_peak(burst.peak)}
    modulator, tuner, iq_sink = back_end(code, sink_text, whole=whole, **vars(stream), **levels)
    if not code._sends_signs(channel.binary_input):
        check_hard_bits(iq_sink._kind, channel)
    sink: blocks.IqSink | BurstSink = iq_sink
    if whole_bursts and isinstance(source, blocks.ByteSource):
        sink = BurstSink(sink_text)
        source._longest_burst = frames_in_a_burst(modulator, tuner)
    graph = build_graph(
        source, code, modulator, tuner, sink, signs=channel.binary_input, frames_per_second=throttle
    )

    def frames_sent() -> int:
        return sink._frames

    def report() -> None:
        first, *_ = graph.statistics()["blocks"].values()
        figures = _figures(graph, frames_sent(), begun=first["frames_out"])
        if as_json:
            print_json(figures | {"rate": code.rate})
            return
        if "abandoned_frames" in figures and "data_bytes" in figures:  # not all of them were sent
            figures["bytes_read"] = figures.pop("data_bytes")
            figures.pop("repair_frames", None)
        say(f"Encoded {_summary(figures)}")

    def status() -> dict[str, Any]:
        figures = _figures(graph, frames_sent(), begun=0)
        return for_companion.encoder_status(figures)

    with _warning_if_unwritten(sink_text, whole):
        drain = not (whole or loop or companion)
        _run(graph, lambda: Progress(frames_sent()), report, drain, status if companion else None)
    _require_complete(sink.shortfall or (source.shortfall if isinstance(source, blocks.ByteSource) else None))


def decode(
    code_options: options.ReceiverCodeOptions,
    stream: StreamOptions,
    decoding: options.DecoderOptions,
    monitoring: options.MonitorOptions,
    source_text: Input = "-",
    sink_text: Output = "-",
    channel_text: Annotated[
        str,
        Option(
            "--channel",
            help="The channel that the samples came through: awgn or bpsk, which estimate the noise; llr for "
            "log-likelihood ratios; or any channel of `link`.",
        ),
    ] = "awgn",
    pattern: Annotated[
        int | None, Option(metavar="SEED", help="Count errors against a test pattern.")
    ] = None,
    soft: Annotated[
        bool,
        Option("--soft", help="Write a float32 LLR for each bit, from failed frames too, for your own FEC."),
    ] = False,
    gain: Annotated[
        float, Option(help="The signal's level against encode's default, if no preamble gives it.")
    ] = 1.0,
    filtered: Annotated[
        bool,
        Option(
            "--filter/--no-filter", help="Remove carriers, narrowband signals and pulses, on ofdm and pilots."
        ),
    ] = True,
    queue_bytes: Annotated[
        int, Option(help="The size of the queue of frames that wait for the decoder.")
    ] = _QUEUE_BYTES,
    overflow: Annotated[
        str,
        Option(
            metavar="block|drop", help="When that queue is full, block the sender or drop the oldest frames."
        ),
    ] = "block",
    until_whole: Annotated[
        bool, Option("--until-whole", help="Exit as soon as one stream is complete, and write only that one.")
    ] = False,
    idle_exit: IdleExit = None,
    as_json: options.Json = False,
    companion: ForCompanion = False,
) -> None:
    """Find frames in samples, decode them, and write their bytes. Exits with 3 if any are missing.

    It finds the waveform and any preset by itself, so `decode --in FILE` is often the whole command.
    """
    from sparc_stream import blocks
    from sparc_stream.blocks.support.front_end import front_end
    from sparc_stream.flowgraphs.decode import decode as build_graph
    from sparc_stream.monitoring.message import file_figures
    from sparc_stream.radio.waveforms.framing import layout_named

    _check_ends(sink_text, as_json and pattern is None, pattern is not None and sink_text != "-")
    _refuse_overwriting(data=sink_text, recording=source_text)
    code, channel = code_options.codes(channel_text, can_find=stream.framing == "preamble")
    if soft and pattern is not None:
        raise InputError("--soft writes the data's bits, and --pattern has no data; drop one")
    if until_whole and pattern is not None:
        raise InputError("--until-whole waits for the end of some data, and --pattern has none; drop one")
    if stream.framing != "tag":
        options.warn_if_unused("without --framing tag", tag_key=stream.tag_key != "packet_len")
    if stream.waveform and not layout_named(stream.waveform).tracks_channel:
        options.warn_if_unused("on plain, which measures no frequency", sample_rate=stream.sample_rate)
    if _is_file(source_text):
        options.warn_if_unused("on a file", idle_exit=idle_exit)
    source, tuner, interference_filter, demodulator = front_end(
        code, channel, source_text, gain=gain, idle_exit=idle_exit, filtered=filtered, **vars(stream)
    )
    queue = blocks.FrameQueue(queue_bytes, overflow)
    can_wait = _is_file(source_text) and overflow == "block"
    sink: blocks.ByteSink | blocks.PatternSink
    if pattern is None:
        sink_class = blocks.LlrSink if soft else blocks.ByteSink
        sink = sink_class(code, sink_text, whole=_is_file(source_text), until_whole=until_whole)
    else:
        sink = blocks.PatternSink(code, pattern)
    decoder = decoding.build(code, channel, "llrs" if soft else "symbols")
    graph = build_graph(
        source, tuner, interference_filter, demodulator, None if can_wait else queue, decoder, sink
    )

    def shortfall() -> str | None:
        if pattern is not None:  # it has no end to miss, and what it loses is in the counts
            return sink.shortfall
        if isinstance(sink, blocks.ByteSink) and sink._delivery.is_verified:  # what was lost has been made up
            return sink.shortfall
        return joined_shortfalls(
            block.shortfall for block in (sink, queue, demodulator, tuner, source) if block
        )

    def frames_decoded() -> int:
        *_, last = graph.statistics()["blocks"].values()
        return last["frames_in"]

    def progress() -> Progress:
        figures = sink.statistics()
        remarks = file_figures(figures)
        if repaired := figures.get("repaired_frames"):
            remarks.append(f"{repaired:,} repaired")
        return Progress(frames_decoded(), ", ".join(remarks), figures.get("share_received"))

    def report() -> None:
        if isinstance(sink, blocks.ByteSink):
            sink._await_close()
        found = sum(demodulator.statistics()["frames_by_code"].values())
        begun = found - queue.statistics()["dropped_frames"]
        figures = _figures(graph, frames_decoded(), begun) | _shown(queue.statistics())
        figures["complete"] = not shortfall()
        if until_whole and figures["complete"]:
            figures = _without_surplus(figures)
        if isinstance(sink, blocks.ByteSink):
            figures["losses"] = sink.losses
        if as_json:
            print_json(figures | (sink.score.summary() if isinstance(sink, blocks.PatternSink) else {}))
            return
        if companion:  # whose block says how many have reached the flowgraph
            del figures["data_bytes"]
        say(f"Decoded {_summary(figures)}")
        if isinstance(sink, blocks.PatternSink):
            print(aligned({"Measured": "against the test pattern", **score_rows(sink.score)}))

    def status() -> dict[str, Any]:
        assert isinstance(sink, blocks.ByteSink)
        figures = _figures(graph, frames_decoded(), begun=0)
        return for_companion.decoder_status(figures, sink._delivery.has_lost_data)

    with monitoring.build(graph) as monitor, _warning_if_unwritten(sink_text, _is_file(source_text)):
        announce(monitor)
        try:
            drain = not (_is_file(source_text) or companion)
            _run(graph, progress, report, drain, status if companion else None)
        except KeyboardInterrupt:  # which is how a radio's stream usually ends
            if isinstance(sink, blocks.ByteSink) and sink.losses:
                say(f"warning: the data is incomplete: {sink.shortfall}")
            raise
    if isinstance(sink, blocks.ByteSink) and sink._delivery.lacks_repair_frames:
        say("Lost frames can be rebuilt if the sender adds repair frames, as with encode --repair 25%.")
    _require_complete(shortfall())


@contextlib.contextmanager
def _warning_if_unwritten(sink: str, whole: bool) -> Iterator[None]:
    """An output that appears whole or not at all may not have appeared, whatever the summary has counted."""

    def inode() -> int | None:
        return os.stat(sink).st_ino if _is_file(sink) else None

    earlier = inode()
    replaced = whole and not _is_stream(sink) and (earlier is not None or not os.path.exists(sink))
    fate = "was not written" if earlier is None else "still holds what it held before"
    try:
        yield
    except KeyboardInterrupt:
        if replaced and inode() == earlier:
            say(f"warning: the run did not finish, so {sink} {fate}")
        raise
    if replaced and earlier is not None and inode() == earlier:
        say(f"warning: no data came, so {sink} {fate}")


def _require_complete(shortfall: str | None) -> None:
    if shortfall:
        say(f"error: the data is incomplete: {shortfall}")
        raise typer.Exit(INCOMPLETE)


def _is_file(text: str) -> bool:
    """From a file, the output appears whole or not at all. From a live input, it is written as it comes."""
    return PathEndpoint(text).is_file


def _is_stream(sink: str) -> bool:
    return sink == "-" or parse_endpoint(sink, output=True).is_socket


def _check_ends(sink: str, json_too: bool, pattern_too: bool) -> None:
    if json_too and sink == "-":
        raise InputError("--json and the data cannot share standard output; give --out")
    if not parse_endpoint(sink, output=True).is_socket and re.search(
        r"\?(tags|pdu|bind|connect|vlen=|keys?=)", sink
    ):
        say(f"warning: only a socket takes options, so {sink!r} is the name of a file")
    if pattern_too:
        raise InputError("--pattern takes the place of the data; drop the data's --in or --out")


def _refuse_overwriting(data: str, recording: str) -> None:
    from sparc_stream.io.recordings.reader import companions

    for path in filter(_is_file, companions(recording) if _is_file(data) else ()):
        if os.path.samefile(path, data):
            raise InputError(f"--in and --out are the same file, {path}, which would be lost")


def _run(
    graph: "Flowgraph",
    progress: Callable[[], Progress],
    report: Callable[[], None],
    drain: bool,
    status: Callable[[], dict[str, Any]] | None,
) -> None:
    """Run to the end. After Ctrl-C, what a live input has delivered gets a moment to come through."""
    graph.start()
    try:
        with progress_bar(None) as show, for_companion.reporting(status):
            while not graph.wait(0.2 if sys.stderr.isatty() else None, drain=_DRAIN_SECONDS if drain else 0):
                show(progress())
    except KeyboardInterrupt:
        graph.stop(drain=False)  # in case it came between two waits
        graph.wait()
        report()
        raise
    report()


def _figures(graph: "Flowgraph", frames: int, begun: int) -> dict[str, Any]:
    """Of a graph that so many `frames` have left, of those that were `begun`."""
    statistics = graph.statistics()
    figures = {"frames": frames}
    if statistics["state"] != "running" and begun > frames:
        figures["abandoned_frames"] = begun - frames
    merged = merged_statistics(report["statistics"] for report in statistics["blocks"].values())
    return figures | _shown(merged)


def _without_surplus(figures: dict[str, Any]) -> dict[str, Any]:
    """Leaves out the frames that were still on their way when the stream came whole."""
    examined = figures["good_frames"] + figures["crc_failures"] + figures["repeated_frames"]
    kept = {name: value for name, value in figures.items() if name != "abandoned_frames"}
    return kept | {"frames": examined, "queued_frames": 0, "queue_bytes": 0}


def _shown(statistics: dict[str, Any]) -> dict[str, Any]:
    from sparc_stream.monitoring.message import without_spectrum

    return {name: value for name, value in without_spectrum(statistics).items() if name not in _FOR_MONITORS}


def _summary(figures: dict[str, Any]) -> str:
    from sparc_stream.monitoring.message import code_figures, file_figures, radio_figures

    counts = {
        name: value for name, value in figures.items() if type(value) is int and value and name != "frames"
    }
    parts = [f"{name.replace('_', ' ').replace('crc', 'CRC')} {value:,}" for name, value in counts.items()]
    parts += file_figures(figures)
    parts += radio_figures(figures)
    parts += code_figures(figures.get("code"), figures.get("waveform"), figures.get("frames_by_code", {}))
    if figures.get("pushed_back_seconds", 0) >= 0.1:
        parts.append(f"input held back for {figures['pushed_back_seconds']:.1f} s")
    text, frames = ", ".join(parts), figures["frames"]
    return f"{frames:,} frame{'s' * (frames != 1)}. {text[:1].upper()}{text[1:]}"
