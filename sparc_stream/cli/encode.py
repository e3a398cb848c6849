"""`sparc-stream encode`: its options, the checks on them, and its report.

Its graph is built in flowgraphs/sending.py.
"""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Option

from sparc_stream.cli import ends, for_companion, options
from sparc_stream.cli.code_options import CodeOptions
from sparc_stream.cli.exits import say
from sparc_stream.cli.help_pages import Heading
from sparc_stream.cli.output import Progress, print_json
from sparc_stream.cli.stream_options import ForCompanion, IdleExit, Input, Output, SampleOptions
from sparc_stream.cli.streaming import exit_if_incomplete, graph_figures, run_stream, summary_line
from sparc_stream.errors import InputError

if TYPE_CHECKING:
    from sparc_stream.flowgraphs.sending import SendingEnd

_STANDARD_OUTPUT_DESCRIPTOR = 1


@dataclass(frozen=True)
class EncodeOptions:
    """The options of `encode` that are in no other group."""

    input: Input = ends.STANDARD_STREAM
    output: Output = ends.STANDARD_STREAM
    waveform: Annotated[
        str | None,
        Option(
            metavar=options.WAVEFORMS,
            help=options.WAVEFORM_HELP,
            show_default="plain, or ofdm with --carrier, --signal-rate or --peak",
        ),
    ] = None
    repair: Annotated[
        str | None,
        Option(metavar="25%", help="Add this share of repair frames. Any one can stand in for a lost frame."),
    ] = None
    channel_text: Annotated[
        str,
        Heading.LEVELS.option(
            "--channel",
            metavar="CHANNEL",
            help="awgn sends the real-valued codeword; bpsk, bec:0.1 and the like send its signs.",
        ),
    ] = "awgn"
    pattern: Annotated[
        int | None, Heading.TESTING.option(metavar="SEED", help="Send a test pattern in place of --in.")
    ] = None
    frames: Annotated[
        int, Heading.TESTING.option(metavar="N", help="Its length in frames; 0 runs until Ctrl-C.")
    ] = 0
    loop: Annotated[
        bool,
        Heading.LIVE.option("--loop", help="Send repair frames until Ctrl-C, for receivers that join late."),
    ] = False
    throttle: Annotated[float | None, Heading.LIVE.option(metavar="RATE", help=options.THROTTLE_HELP)] = None
    idle_exit: IdleExit = None
    under_companion: ForCompanion = False
    whole_bursts: Annotated[
        bool, Option("--whole-bursts", hidden=True, help="Send each burst as one message.")
    ] = False


@dataclass(frozen=True)
class BurstOptions:
    """The options that set the `Modulator`'s level, and its padding around each burst of frames."""

    amplitude: Annotated[
        float | None,
        Heading.LEVELS.option(
            metavar="RMS",
            help="The rms of I and of Q, as a share of full scale.",
            show_default="0.2; for plain, 1 as floats; with --peak, the most that fits",
        ),
    ] = None
    peak: Annotated[str | None, Heading.LEVELS.option(metavar=options.PEAKS, help=options.PEAK_HELP)] = None
    lead_in: Annotated[
        int | None,
        Heading.LEVELS.option(
            metavar="N",
            help="Samples of filler before each burst, for the receiver's loops to settle on.",
            show_default="0 for plain, 2048 for pilots, 1024 for ofdm",
        ),
    ] = None
    tail: Annotated[
        int | None,
        Heading.LEVELS.option(
            metavar="N",
            help="Zeros after each burst, to flush filters and buffers.",
            show_default="0 for plain, or else 1024",
        ),
    ] = None


def encode(
    given: EncodeOptions,
    code_options: CodeOptions,
    samples: SampleOptions,
    burst: BurstOptions,
    as_json: options.Json = False,
) -> None:
    """Turn bytes into samples, each frame with a preamble, a sequence number and a CRC.

    For example, to make a recording for a radio that survives lost frames:
    $ sparc-stream encode --in photo.jpg --out air.cf32 \\
        --code r1 --waveform ofdm --repair 25%
    """
    from sparc_stream.flowgraphs.sending import SendingEnd

    _check_ends(given, as_json)
    _check_combinations(given, samples)
    code, channel = code_options.build(given.channel_text)
    if channel.binary_input and code.rate >= 1:
        say(f"warning: a sign carries less than one bit, so no receiver can decode the rate {code.rate:.4g}")

    sender = SendingEnd(
        code,
        channel,
        given.input,
        given.output,
        pattern=given.pattern,
        pattern_frames=given.frames,
        repair=given.repair,
        loop=given.loop,
        idle_exit=given.idle_exit,
        frames_per_second=given.throttle,
        whole_bursts=given.whole_bursts,
        waveform=given.waveform,
        amplitude=burst.amplitude,
        peak=options.parse_peak(burst.peak),
        lead_in=burst.lead_in,
        tail=burst.tail,
        **vars(samples),
    )
    report = _Report(sender, code.rate, as_json)
    # After Ctrl-C, what a live input has delivered gets time to go out, since it cannot be read again.
    drain = not (sender.whole or given.loop or given.under_companion)
    with ends.warning_if_unwritten(given.output, sender.whole):
        run_stream(sender.graph, report, drain=drain, under_companion=given.under_companion)
    exit_if_incomplete(sender.shortfall())


def _check_ends(given: EncodeOptions, as_json: bool) -> None:
    """Check --in and --out against each other, and against --json and --pattern."""
    if as_json:
        ends.refuse_json_among_data(given.output)
    ends.warn_of_socket_options_on_a_file(given.output)
    if given.pattern is not None:
        ends.refuse_data_beside_pattern(given.input)
    ends.refuse_same_file(data=given.input, recording=given.output)


def _check_combinations(given: EncodeOptions, samples: SampleOptions) -> None:
    """Refuse options that contradict each other, and warn of those that can have no effect."""
    sends_pattern = given.pattern is not None
    has_repair = given.repair is not None

    if sends_pattern:
        options.warn_if_unused("with --pattern", idle_exit=given.idle_exit)
    elif ends.is_existing_file(given.input):
        options.warn_if_unused("on a file", idle_exit=given.idle_exit)
    if "tags" not in given.output and "pdu" not in given.output:
        options.warn_if_unused("on an output without ?tags or ?pdu", tag_key=samples.has_own_tag_key)

    if given.frames and not sends_pattern:
        raise InputError("--frames counts frames of --pattern; bytes take as many frames as they need")
    if sends_pattern and (given.loop or has_repair):
        raise InputError("--repair and --loop protect data, and --pattern has none; drop one")
    if given.loop:
        options.warn_if_unused("with --loop, which sends them for ever", repair=has_repair)
        if ends.writes_a_file(given.output):
            say(f"warning: --loop never ends, so {given.output} will grow until you stop it")
    if given.output == ends.STANDARD_STREAM and os.isatty(_STANDARD_OUTPUT_DESCRIPTOR):
        raise InputError("samples would garble the terminal; give --out, or a pipe")


@dataclass(frozen=True)
class _Report:
    """The `StreamReport` of `encode`."""

    sender: "SendingEnd"
    code_rate: float
    as_json: bool

    def progress(self) -> Progress:
        return Progress(self.sender.frames_sent())

    def companion_status(self) -> for_companion.Status:
        return for_companion.encoder_status(graph_figures(self.sender.graph, self.sender.frames_sent()))

    def print_totals(self) -> None:
        frames_begun = self.sender.frames_begun()
        figures = graph_figures(self.sender.graph, self.sender.frames_sent(), frames_begun)
        if self.as_json:
            print_json(figures | {"rate": self.code_rate})
            return
        if "abandoned_frames" in figures and "data_bytes" in figures:
            # The source counts data bytes and repair frames as it makes them, and not all of those were sent.
            figures["bytes_read"] = figures.pop("data_bytes")
            figures.pop("repair_frames", None)
        say(f"Encoded {summary_line(figures)}")
