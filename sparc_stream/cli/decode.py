"""`sparc-stream decode`: its options, the checks on them, and its report.

Its graph is built in flowgraphs/receiving.py.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from sparc_stream.cli import ends, for_companion, options
from sparc_stream.cli.code_options import ReceiverCodeOptions
from sparc_stream.cli.exits import say
from sparc_stream.cli.help_pages import Heading
from sparc_stream.cli.output import Progress, aligned, announce, print_json, score_rows
from sparc_stream.cli.stream_options import ForCompanion, IdleExit, Input, Output, SampleOptions
from sparc_stream.cli.streaming import (
    Figures,
    exit_if_incomplete,
    graph_figures,
    printable,
    run_stream,
    summary_line,
)
from sparc_stream.errors import InputError

if TYPE_CHECKING:
    from sparc_stream.flowgraphs.receiving import ReceivingEnd

_QUEUE_BYTES = 2**26  # a copy of FrameQueue's default, since importing that would slow --help down


@dataclass(frozen=True)
class DecodeOptions:
    """The options of `decode` that are in none of the shared groups."""

    input: Input = ends.STANDARD_STREAM
    output: Output = ends.STANDARD_STREAM
    waveform: Annotated[
        str | None, Heading.FRAMING.option(metavar=options.WAVEFORMS, help="Listen only for this waveform.")
    ] = None
    channel_text: Annotated[
        str,
        Heading.RECEIVER.option(
            "--channel",
            metavar="CHANNEL",
            help="awgn or bpsk, which estimate the noise; llr if the samples are log-likelihood ratios; "
            "or any channel of `link`.",
        ),
    ] = "awgn"
    pattern: Annotated[
        int | None,
        Heading.TESTING.option(metavar="SEED", help="Count errors against `encode --pattern SEED`."),
    ] = None
    soft: Annotated[
        bool,
        Heading.RECEIVER.option(
            "--soft", help="Write a float32 LLR for each bit, from failed frames too, for your own FEC."
        ),
    ] = False
    gain: Annotated[
        float,
        Heading.RECEIVER.option(
            metavar="FACTOR", help="The signal's level against encode's default, if no preamble gives it."
        ),
    ] = 1.0
    filtered: Annotated[
        bool,
        Heading.RECEIVER.option(
            "--filter/--no-filter",
            help="Remove carriers, narrowband signals and pulses, on ofdm and pilots.",
            show_default="on",
        ),
    ] = True
    idle_exit: IdleExit = None
    until_whole: Annotated[
        bool,
        Heading.LIVE.option(
            "--until-whole", help="Exit as soon as one stream is complete, and write only that one."
        ),
    ] = False
    queue_bytes: Annotated[
        int,
        Heading.LIVE.option(metavar="N", help="The size of the queue of frames that wait for the decoder."),
    ] = _QUEUE_BYTES
    overflow: Annotated[
        str,
        Heading.LIVE.option(
            metavar="block|drop", help="When that queue is full, block the sender or drop the oldest frames."
        ),
    ] = "block"
    under_companion: ForCompanion = False


def decode(
    given: DecodeOptions,
    code_options: ReceiverCodeOptions,
    samples: SampleOptions,
    decoding: options.DecoderOptions,
    monitoring: options.MonitorOptions,
    as_json: options.Json = False,
) -> None:
    """Find frames in samples, decode them, and write their bytes. Exits with 3 if any are missing.

    It finds the waveform and any preset by itself, so this is often enough:
    $ sparc-stream decode --in air.cf32 --out photo.jpg
    """
    from sparc_stream.flowgraphs.receiving import ReceivingEnd

    _check_ends(given, as_json)
    code, channel = code_options.codes(given.channel_text, has_preambles=samples.framing == "preamble")
    _check_combinations(given, samples)

    receiver = ReceivingEnd(
        code,
        channel,
        given.input,
        given.output,
        make_decoder=decoding.build,
        pattern=given.pattern,
        soft=given.soft,
        until_whole=given.until_whole,
        queue_bytes=given.queue_bytes,
        overflow=given.overflow,
        waveform=given.waveform,
        gain=given.gain,
        idle_exit=given.idle_exit,
        filtered=given.filtered,
        **vars(samples),
    )
    report = _Report(receiver, given, as_json)
    # After Ctrl-C, a live input's frames get time to come through, since they cannot be read again.
    drain = not (receiver.whole or given.under_companion)
    with monitoring.build(receiver.graph) as monitor, ends.warning_if_unwritten(given.output, receiver.whole):
        announce(monitor)
        try:
            run_stream(receiver.graph, report, drain=drain, under_companion=given.under_companion)
        except KeyboardInterrupt:  # Ctrl-C is how a radio's stream usually ends
            if receiver.losses():
                say(f"warning: the data is incomplete: {receiver.sink.shortfall}")
            raise
    if receiver.lacks_repair_frames():
        say("Lost frames can be rebuilt if the sender adds repair frames, as with encode --repair 25%.")
    exit_if_incomplete(receiver.shortfall())


def _check_ends(given: DecodeOptions, as_json: bool) -> None:
    """Check --in and --out against each other, and against --json and --pattern."""
    writes_data = given.pattern is None
    if as_json and writes_data:
        ends.refuse_json_among_data(given.output)
    ends.warn_of_socket_options_on_a_file(given.output)
    if not writes_data:
        ends.refuse_data_beside_pattern(given.output)
    ends.refuse_same_file(data=given.output, recording=given.input)


def _check_combinations(given: DecodeOptions, samples: SampleOptions) -> None:
    """Refuse options that contradict each other, and warn of those that can have no effect."""
    from sparc_stream.radio.waveforms.framing import layout_named

    if given.soft and given.pattern is not None:
        raise InputError("--soft writes the data's bits, and --pattern has no data; drop one")
    if given.until_whole and given.pattern is not None:
        raise InputError("--until-whole waits for the end of some data, and --pattern has none; drop one")

    if samples.framing != "tag":
        options.warn_if_unused("without --framing tag", tag_key=samples.has_own_tag_key)
    if given.waveform and not layout_named(given.waveform).tracks_channel:
        options.warn_if_unused("on plain, which measures no frequency", sample_rate=samples.sample_rate)
    if ends.is_existing_file(given.input):
        options.warn_if_unused("on a file", idle_exit=given.idle_exit)


@dataclass(frozen=True)
class _Report:
    """The `StreamReport` of `decode`."""

    receiver: "ReceivingEnd"
    given: DecodeOptions
    as_json: bool

    def progress(self) -> Progress:
        from sparc_stream.monitoring.phrases import file_figures

        statistics = self.receiver.sink.statistics()
        remarks = file_figures(statistics)
        if repaired := statistics.get("repaired_frames"):
            remarks.append(f"{repaired:,} repaired")
        return Progress(self.receiver.frames_decoded(), ", ".join(remarks), statistics.get("share_received"))

    def companion_status(self) -> for_companion.Status:
        figures = graph_figures(self.receiver.graph, self.receiver.frames_decoded())
        return for_companion.decoder_status(figures, self.receiver.has_lost_data())

    def print_totals(self) -> None:
        self.receiver.wait_until_written()
        figures = self._final_figures()
        score = self.receiver.pattern_score()
        if self.as_json:
            if score is not None:
                figures |= score.summary()
            print_json(figures)
            return
        if self.given.under_companion:
            del figures["data_bytes"]  # the Companion block says how many have reached the flowgraph
        say(f"Decoded {summary_line(figures)}")
        if score is not None:
            print(aligned({"Measured": "against the test pattern", **score_rows(score)}))

    def _final_figures(self) -> Figures:
        receiver = self.receiver
        frames_begun = receiver.frames_begun()
        figures = graph_figures(receiver.graph, receiver.frames_decoded(), frames_begun)
        # The queue's figures are given even if the queue was left out of the graph.
        figures |= printable(receiver.queue.statistics())
        figures["complete"] = not receiver.shortfall()
        if self.given.until_whole and figures["complete"]:
            figures = _without_surplus_frames(figures)
        if self.given.pattern is None:
            figures["losses"] = receiver.losses()
        return figures


def _without_surplus_frames(figures: Figures) -> Figures:
    """Leave out the frames that were still on their way when --until-whole ended the run."""
    from sparc_stream.flowgraphs.receiving import frames_examined

    kept = {name: value for name, value in figures.items() if name != "abandoned_frames"}
    return kept | {"frames": frames_examined(figures), "queued_frames": 0, "queue_bytes": 0}
