"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from sparc_stream.cli.exits import say
from sparc_stream.errors import InputError

if TYPE_CHECKING:
    from sparc_stream import Channel, Flowgraph, SparcCode
    from sparc_stream.blocks import Decoder, GampDecoder
    from sparc_stream.codes.book import Codes
    from sparc_stream.monitoring import Monitor

DEFAULT_CHANNEL = "bpsk:snr=2.25"
WAVEFORMS, DECODERS = "plain|pilots|ofdm", "gamp|vamp"
PEAKS = "DB|auto"
PEAK_HELP = (
    "Limit ofdm's peak-to-average power to 3 to 9 dB, and filter its spectrum. "
    "auto takes the best level for the code."
)
WAVEFORM_HELP = (
    "How frames lie in the sample stream: ofdm for a radio's raw IQ, pilots behind your own timing "
    "recovery, or plain for an ideal wire."
)
CHANNEL_HELP = (
    "The channel, such as awgn:6dB, awgn:snr=100, rayleigh:20dB, bpsk:ebn0=3dB, bec:0.1, bsc:0.1 or z:0.1. "
    "All but awgn and rayleigh carry only the codeword's signs."
)
_DECODER_HELP = "The decoder: gamp (the paper's) or vamp (which uses the matrix's orthogonal rows)."
_SUITED = "gamp; vamp for signed sections or an outer code"
_USUAL_CHANNEL = f"{DEFAULT_CHANNEL}; for a preset with an outer code, the one that it needs"
_SEED_HELP = "The seed of the random messages and the noise."
_WORKERS_HELP = "The number of decoding threads."

ChannelText = Annotated[str, Option("--channel", help=CHANNEL_HELP)]
MaybeChannelText = Annotated[str | None, Option("--channel", help=CHANNEL_HELP, show_default=_USUAL_CHANNEL)]
MaybeSeed = Annotated[int | None, Option("--seed", help=_SEED_HELP, show_default="0")]
MaybeAlgorithm = Annotated[
    str | None, Option("--decoder", metavar=DECODERS, help=_DECODER_HELP, show_default=_SUITED)
]
Seed = Annotated[int, Option("--seed", help=_SEED_HELP)]
Workers = Annotated[int | None, Option("--workers", help=_WORKERS_HELP, show_default="one per core")]
Throttle = Annotated[float | None, Option("--throttle", help="Send at most this many frames per second.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Dashboard = Annotated[
    str | None,
    Option(
        "--dashboard",
        metavar="HOST:PORT",
        help="Serve a live page for browsers here, and /metrics for Prometheus.",
        rich_help_panel="Monitoring",
    ),
]


def warn_if_unused(reason: str, **given: object) -> None:
    """Name each of these options that was given, and can have no effect."""
    for name in (name for name, value in given.items() if value is not None and value is not False):
        say(f"warning: --{name.replace('_', '-')} has no effect {reason}")


def grouped(panel: str) -> Callable[..., Any]:
    def option(*names: str, default: str | bool = True, **settings: Any) -> Any:
        return Option(*names, show_default=default, rich_help_panel=panel, **settings)

    return option


_code, _decoding, _monitoring = grouped("Code"), grouped("Decoder"), grouped("Monitoring")


@dataclass(frozen=True)
class CodeOptions:
    sections: Annotated[
        int | None,
        _code("-L", "--sections", default="512", help="Message symbols in a frame, one for each section."),
    ] = None
    section_size: Annotated[
        int | None,
        _code("-B", "--section-size", default="64", help="Columns in each section; a power of two."),
    ] = None
    rate: Annotated[
        float | None,
        _code(
            "-R", "--rate", default="0.5", help="Information bits per channel use, which is one real sample."
        ),
    ] = None
    code_seed: Annotated[
        int | None, _code("--code-seed", default="0", help="The seed of the coding matrix.")
    ] = None
    operator: Annotated[
        str | None,
        _code(
            "--operator",
            default="hadamard",
            metavar="hadamard|gaussian|direct",
            help="The coding matrix: hadamard (fast), gaussian (dense, for small codes), or direct (each "
            "section has its own samples of ±1; for the binary channels, with --outer).",
        ),
    ] = None
    coupling: Annotated[
        str | None,
        _code(
            "--coupling",
            default="none",
            metavar="NUMBERS",
            help="Couple the code spatially, with L_c,w_b,w_f,sqrt_J,beta_seed: its column blocks, the "
            "band's backward and forward widths, the forward amplitude, and the size of the first row block. "
            "Try 16,2,2,0.3,1.1.",
        ),
    ] = None
    power: Annotated[
        str | None,
        _code(
            "--power",
            default="flat",
            help="The power allocation: flat, exponential, iterative, or relative powers such as 3,2,1.",
        ),
    ] = None
    signed: Annotated[
        bool | None,
        _code("--signed", default=False, help="Send each column times ±1, for one more bit per section."),
    ] = None
    outer: Annotated[
        int | None,
        _code(
            "--outer",
            default="none",
            metavar="CHECKS",
            help="Add an outer LDPC code with this many parity checks.",
        ),
    ] = None
    code_file: Annotated[
        Path | None,
        _code("--code", help="A code file, or a preset such as r1, in place of the options above."),
    ] = None

    def build(self, channel_text: str, **changes: Any) -> tuple["SparcCode", "Channel"]:
        """The code, with any `changes` to its parameters, and the channel at that code's rate."""
        from sparc_stream import SparcCode, parse_channel

        arguments = self.arguments() | changes
        code = SparcCode(**arguments)
        channel = parse_channel(channel_text, code.rate)
        if self.power not in (None, "flat") and code.operator == "direct":
            raise InputError("all of a direct code's samples are ±1, so it takes no --power; leave that out")
        if self.power not in (None, "flat"):
            code = SparcCode(**arguments, power=_allocation(str(self.power), code, channel))
        return code, channel

    def usual_channel(self) -> str:
        """A preset with an outer code would fail on the default channel, so it gets the one that it needs."""
        from sparc_stream.codes.file import preset_measurement, preset_names

        name = str(self.code_file)
        return (
            preset_measurement(name).channel
            if name in preset_names() and self.arguments().get("outer")
            else DEFAULT_CHANNEL
        )

    def arguments(self) -> dict[str, Any]:
        given = {
            name: value for name, value in vars(self).items() if value is not None and name != "code_file"
        }
        if self.code_file is None:
            from sparc_stream.codes.book import DEFAULT_CODE

            given.pop("power", None)
            return {**DEFAULT_CODE, "seed": given.pop("code_seed", 0), **given}
        if given:
            clash = ", ".join(f"--{name.replace('_', '-')}" for name in given)
            raise InputError(
                f"--code fixes the whole code, so it cannot go with {clash}; edit the file instead. "
                'For a preset, save_code(load_code(NAME), "code.toml") writes one'
            )
        from sparc_stream.codes.file import code_to_fields, load_code

        return {
            name: value
            for name, value in code_to_fields(load_code(self.code_file)).items()
            if name != "version"
        }


@dataclass(frozen=True)
class ReceiverCodeOptions(CodeOptions):
    code_file: Annotated[
        list[Path] | None,
        _code(
            "--code",
            default="find any preset",
            help="A code file, or a preset such as r1, in place of the options above. Given once, it is "
            "the only code that is listened for; repeated, each is listened for beside the presets.",
        ),
    ] = None  # type: ignore[assignment]

    def codes(self, channel_text: str, can_find: bool) -> tuple["Codes", "Channel"]:
        """What to listen for, and the channel. If neither options nor frames tell the code, the default."""
        from sparc_stream import parse_channel

        files = self.code_file or []
        given: dict[str, Any] = vars(self) | {"code_file": files[0] if files else None}
        first = CodeOptions(**given)
        can_find = can_find and "ebn0" not in channel_text.lower()  # which depends on the code's rate
        if len(files) > 1:
            first.arguments()  # refuses the other options
            if not can_find:
                raise InputError(
                    "a repeated --code needs preamble framing, and a channel that is not in Eb/N0"
                )
            return files, parse_channel(channel_text)
        if first == CodeOptions() and can_find:
            return None, parse_channel(channel_text)
        return first.build(channel_text)


def _allocation(rule: str, code: "SparcCode", channel: "Channel") -> tuple[float, ...]:
    from sparc_stream import theory

    if rule not in ("exponential", "iterative"):
        try:
            return tuple(float(power) for power in rule.split(","))
        except ValueError:
            raise InputError(
                f"--power is flat, exponential, iterative or a list of numbers, got {rule!r}"
            ) from None
    groups = min(64, code.sections)
    if getattr(channel, "snr", 0) is None:
        raise InputError(
            f"--power {rule} depends on the noise level; give one in --channel, or use a code file"
        )
    if rule == "exponential":
        return theory.exponential_power(channel, groups)
    return theory.iterative_power(channel, code.rate, groups)


@dataclass(frozen=True)
class DecoderOptions:
    algorithm: Annotated[
        str | None, _decoding("--decoder", default=_SUITED, metavar=DECODERS, help=_DECODER_HELP)
    ] = None
    workers: Annotated[int | None, _decoding("--workers", default="one per core", help=_WORKERS_HELP)] = None
    t_max: Annotated[
        int | None,
        _decoding("--t-max", default="200; more if coupled", help="The most iterations per frame."),
    ] = None
    tolerance: Annotated[
        float,
        _decoding(
            "--tolerance", help="Stop a frame when its posteriors' squared change per section is below this."
        ),
    ] = 1e-6
    listen: Annotated[
        str | None,
        _decoding(
            "--listen",
            metavar="ADDRESS",
            help="Share the decoding with `sparc-stream worker` processes that connect here.",
        ),
    ] = None

    def build(self, code: "Codes", channel: "Channel", output: str = "symbols") -> "GampDecoder | Decoder":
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
            return decoder_block(suited_decoder(code, self.algorithm))(code, channel, workers, **settings)
        return blocks.Decoder(code, channel, workers, algorithm=self.algorithm, **settings)


@dataclass(frozen=True)
class MonitorOptions:
    dashboard: Dashboard = None
    publish: Annotated[
        str | None,
        _monitoring(
            "--publish", metavar="ADDRESS", help="Publish statistics here, for `sparc-stream monitor`."
        ),
    ] = None
    name: Annotated[str, _monitoring("--name", help="The name under which monitors show this link.")] = "link"

    def build(self, graph: "Flowgraph") -> "Monitor":
        from sparc_stream.monitoring import Monitor

        if not (self.publish or self.dashboard):
            warn_if_unused("without --publish or --dashboard", name=self.name != "link")
        return Monitor(graph, self.name, publish=self.publish, dashboard=self.dashboard)


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each dataclass parameter as its fields, and give the command the dataclass."""
    parameters = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {
        each.name: each.annotation for each in parameters if is_dataclass(each.annotation)
    }
    fields = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @functools.wraps(command)
    def flattened(**values: Any) -> None:
        built = {
            name: group(**{field: values.pop(field) for field in fields[name]})
            for name, group in groups.items()
        }
        command(**built, **values)

    shown = [each for each in parameters if each.name not in groups]
    shown += [field for group in fields.values() for field in group.values()]
    flattened.__signature__ = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in shown])  # type: ignore[attr-defined]
    flattened.__annotations__ = {each.name: each.annotation for each in shown}
    return flattened


def parse_peak(text: str | None) -> float | str | None:
    """A number, with or without "dB"; or else the text as it is."""
    if text is None:
        return None
    try:
        return float(text.lower().removesuffix("db"))
    except ValueError:
        return text
