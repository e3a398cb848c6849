"""Options that several commands share. Those that describe a code are in code_options.py.

An option whose name begins with Maybe is None unless it is given, for commands whose default depends on
other things, such as a saved sweep.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from sparc_stream.cli.exits import say
from sparc_stream.cli.help_pages import Heading

if TYPE_CHECKING:
    from sparc_stream import Channel, Flowgraph, SparcCode
    from sparc_stream.blocks import Decoder, GampDecoder
    from sparc_stream.codes.book import Codes
    from sparc_stream.experiments.trials import Trial
    from sparc_stream.monitoring import Monitor

DEFAULT_CHANNEL = "bpsk:snr=2.25"
_DEFAULT_LINK_NAME = "link"

WAVEFORMS = "plain|pilots|ofdm"
WAVEFORM_HELP = (
    "ofdm for a radio's raw IQ, pilots behind your own timing recovery, or plain for an ideal wire."
)
PEAKS = "DB|auto"
PEAK_HELP = (
    "Limit ofdm's peak-to-average power to 3 to 9 dB, and filter its spectrum. "
    "auto takes the best level for the code."
)
THROTTLE_HELP = "Send at most this many frames per second."
_CHANNEL_HELP = (
    "Such as awgn:6dB, awgn:snr=100, rayleigh:20dB, bpsk:ebn0=3dB, bec:0.1, bsc:0.1 or z:0.1. "
    "All but awgn and rayleigh carry only the codeword's signs."
)
_SEED_HELP = "The seed of the random messages and the noise."

ChannelText = Annotated[str, Option("--channel", metavar="CHANNEL", help=_CHANNEL_HELP)]
MaybeChannelText = Annotated[
    str | None,
    Option(
        "--channel",
        metavar="CHANNEL",
        help=_CHANNEL_HELP,
        show_default=f"{DEFAULT_CHANNEL}; for a preset with an outer code, the channel that it needs",
    ),
]
Seed = Annotated[int, Heading.RUNNING.option("--seed", metavar="N", help=_SEED_HELP)]
MaybeSeed = Annotated[
    int | None, Heading.RUNNING.option("--seed", metavar="N", help=_SEED_HELP, show_default="0")
]
MaybeAlgorithm = Annotated[
    str | None,
    Heading.DECODER.option(
        "--decoder",
        metavar="gamp|vamp",
        help="gamp is the paper's decoder; vamp uses the matrix's orthogonal rows.",
        show_default="vamp for signed sections or an outer code, or else gamp",
    ),
]
Workers = Annotated[
    int | None,
    Heading.DECODER.option(
        "--workers", metavar="N", help="Decoding threads to run.", show_default="one per core"
    ),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Dashboard = Annotated[
    str | None,
    Heading.MONITORING.option(
        "--dashboard",
        metavar="HOST:PORT",
        help="Serve a live page for browsers here, and /metrics for Prometheus.",
    ),
]


def flag_of(parameter: str) -> str:
    return "--" + parameter.replace("_", "-")


def without_none(**values: Any) -> dict[str, Any]:
    """Keep the options that were given."""
    return {name: value for name, value in values.items() if value is not None}


def warn_if_unused(reason: str, **values: object) -> None:
    """Warn that each of these options "has no effect <reason>", if it was given.

    Each keyword is an option's name. Its value is None or False if the option was not given.
    """
    for name, value in values.items():
        if value is not None and value is not False:
            say(f"warning: {flag_of(name)} has no effect {reason}")


def parse_peak(text: str | None) -> float | str | None:
    """Read --peak as a number, with or without "dB". Other text, such as "auto", is returned unchanged."""
    if text is None:
        return None
    try:
        return float(text.lower().removesuffix("db"))
    except ValueError:
        return text


@dataclass(frozen=True)
class TrialOptions:
    """What `sweep` and `replay` need, beside a code, to make a `Trial`. A saved sweep stores all three."""

    channel_text: MaybeChannelText = None
    seed: MaybeSeed = None
    algorithm: MaybeAlgorithm = None

    @property
    def are_defaults(self) -> bool:
        """Whether each option was left out, or was given its default value."""
        return (
            self.channel_text in (None, DEFAULT_CHANNEL)
            and self.seed in (None, 0)
            and self.algorithm in (None, "gamp")
        )

    def build(self, code: "SparcCode", channel: "Channel") -> "Trial":
        from sparc_stream.decoders.amp import suited_decoder
        from sparc_stream.experiments.trials import Trial

        seed = 0 if self.seed is None else self.seed
        return Trial(code, channel, seed, suited_decoder(code, self.algorithm))


@dataclass(frozen=True)
class DecoderOptions:
    """The options of the decoder block in `link` and `decode`."""

    algorithm: MaybeAlgorithm = None
    workers: Workers = None
    t_max: Annotated[
        int | None,
        Heading.DECODER.option(
            metavar="N", help="The most iterations per frame.", show_default="200; more if coupled"
        ),
    ] = None
    tolerance: Annotated[
        float,
        Heading.DECODER.option(
            metavar="X", help="Stop a frame when its posteriors' squared change per section is below this."
        ),
    ] = 1e-6
    listen: Annotated[
        str | None,
        Heading.DECODER.option(
            metavar="ADDRESS",
            help="Share the decoding with `sparc-stream worker` processes that connect here.",
        ),
    ] = None

    def build(self, code: "Codes", channel: "Channel", output: str = "symbols") -> "GampDecoder | Decoder":
        """Make the decoder block, for one code or for whichever code each frame turns out to have."""
        from sparc_stream import SparcCode, blocks
        from sparc_stream.base.hosts import processors
        from sparc_stream.blocks.decoder import decoder_block
        from sparc_stream.decoders.amp import suited_decoder

        workers = processors() if self.workers is None else self.workers
        settings: dict[str, Any] = {
            "output": output,
            "listen": self.listen,
            "t_max": self.t_max,
            "tolerance": self.tolerance,
        }
        if isinstance(code, SparcCode):
            block_class = decoder_block(suited_decoder(code, self.algorithm))
            return block_class(code, channel, workers, **settings)
        return blocks.Decoder(code, channel, workers, algorithm=self.algorithm, **settings)


@dataclass(frozen=True)
class MonitorOptions:
    """The options with which `link` and `decode` let others watch a run."""

    dashboard: Dashboard = None
    publish: Annotated[
        str | None,
        Heading.MONITORING.option(metavar="ADDRESS", help="Publish statistics for `sparc-stream monitor`."),
    ] = None
    name: Annotated[
        str, Heading.MONITORING.option("--name", metavar="TEXT", help="This link's name in monitors.")
    ] = _DEFAULT_LINK_NAME

    def build(self, graph: "Flowgraph") -> "Monitor":
        from sparc_stream.monitoring import Monitor

        if not (self.publish or self.dashboard):
            warn_if_unused("without --publish or --dashboard", name=self.name != _DEFAULT_LINK_NAME)
        return Monitor(graph, self.name, publish=self.publish, dashboard=self.dashboard)
