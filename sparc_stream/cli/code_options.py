"""The options that choose a code: either --code, or the code's parameters one by one."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from sparc_stream.cli.help_pages import Heading
from sparc_stream.cli.options import DEFAULT_CHANNEL, flag_of, without_none
from sparc_stream.errors import InputError

if TYPE_CHECKING:
    from sparc_stream import Channel, SparcCode
    from sparc_stream.codes.book import Codes

_MOST_POWER_LEVELS = 64  # the distinct powers in an exponential or iterative allocation


@dataclass(frozen=True)
class CodeOptions:
    """The options that describe one code.

    Each field is None unless its option was given, so that a clash with --code can be detected.
    """

    code_file: Annotated[
        Path | None,
        Option("--code", metavar="CODE", help="A code file, or one of `sparc-stream presets`, such as r1."),
    ] = None
    sections: Annotated[
        int | None,
        Heading.CODE.option("-L", "--sections", metavar="N", help="Sections in a frame.", show_default="512"),
    ] = None
    section_size: Annotated[
        int | None,
        Heading.CODE.option(
            "-B",
            "--section-size",
            metavar="N",
            help="Columns in each section; a power of two.",
            show_default="64",
        ),
    ] = None
    rate: Annotated[
        float | None,
        Heading.CODE.option(
            "-R",
            "--rate",
            metavar="BITS",
            help="Information bits per channel use, which is one real sample.",
            show_default="0.5",
        ),
    ] = None
    code_seed: Annotated[
        int | None, Heading.MATRIX.option(metavar="N", help="The matrix's random seed.", show_default="0")
    ] = None
    operator: Annotated[
        str | None,
        Heading.MATRIX.option(
            metavar="hadamard|gaussian|direct",
            help="hadamard is fast. gaussian is dense, for small codes. direct gives each section its own "
            "samples of ±1, for binary channels, with --outer.",
            show_default="hadamard",
        ),
    ] = None
    coupling: Annotated[
        str | None,
        Heading.CODE.option(
            metavar="LIST",
            help="Couple the code spatially, as in 16,2,2,0.3,1.1: the column blocks L_c, the band's "
            "backward and forward widths w_b and w_f, the forward amplitude sqrt_J, and the first row "
            "block's size beta_seed.",
        ),
    ] = None
    power: Annotated[
        str | None,
        Heading.CODE.option(
            metavar="RULE",
            help="The power allocation: flat, exponential, iterative, or relative powers such as 3,2,1.",
            show_default="flat",
        ),
    ] = None
    signed: Annotated[
        bool | None,
        Heading.CODE.option("--signed", help="Send each column times ±1, for one more bit per section."),
    ] = None
    outer: Annotated[
        int | None, Heading.CODE.option(metavar="N", help="Add an outer LDPC code of N parity checks.")
    ] = None

    @property
    def any_given(self) -> bool:
        return any(value is not None for value in vars(self).values())

    @property
    def allocates_power(self) -> bool:
        return self.power not in (None, "flat")

    def build(self, channel_text: str, **changes: Any) -> tuple["SparcCode", "Channel"]:
        """Make the code, with any `changes` to its parameters, and the channel.

        The two are made together, since a channel in Eb/N0 depends on the code's rate.
        """
        from sparc_stream import SparcCode, parse_channel

        arguments = self.arguments() | changes
        code = SparcCode(**arguments)
        channel = parse_channel(channel_text, code.rate)
        if not self.allocates_power:
            return code, channel
        if code.operator == "direct":
            raise InputError("all of a direct code's samples are ±1, so it takes no --power; leave that out")
        # An allocation depends on the channel, which may depend on the rate. So the code is made twice:
        # above with flat power, to find the rate, and here with the allocation.
        power = _allocation(str(self.power), code, channel)
        return SparcCode(**arguments, power=power), channel

    def usual_channel(self) -> str:
        """The channel to use if --channel is not given.

        A preset with an outer code would fail on `DEFAULT_CHANNEL`, so it gets the channel that it was
        measured on.
        """
        from sparc_stream.codes.file import preset_measurement, preset_names

        name = str(self.code_file)
        if name in preset_names() and self.arguments().get("outer"):
            return preset_measurement(name).channel
        return DEFAULT_CHANNEL

    def arguments(self) -> dict[str, Any]:
        """The keyword arguments of `SparcCode`. They leave out --power, which `build` works out."""
        if self.code_file is None:
            from sparc_stream.codes.book import DEFAULT_CODE

            parameters = self._given_parameters()
            parameters.pop("power", None)
            seed = parameters.pop("code_seed", 0)
            return {**DEFAULT_CODE, "seed": seed, **parameters}

        self._refuse_parameters()
        from sparc_stream.codes.file import code_to_fields, load_code

        fields = code_to_fields(load_code(self.code_file))
        return {name: value for name, value in fields.items() if name != "version"}

    def _given_parameters(self) -> dict[str, Any]:
        given = without_none(**vars(self))
        given.pop("code_file", None)
        return given

    def _refuse_parameters(self) -> None:
        if parameters := self._given_parameters():
            flags = ", ".join(flag_of(name) for name in parameters)
            raise InputError(
                f"--code fixes the whole code, so it cannot go with {flags}; edit the file instead. "
                'For a preset, save_code(load_code(NAME), "code.toml") writes one'
            )


@dataclass(frozen=True)
class ReceiverCodeOptions(CodeOptions):
    """The options of `decode`, which may repeat --code, or leave the code to be found from the frames."""

    code_file: Annotated[
        list[Path] | None,
        Option(
            "--code",
            metavar="CODE",
            help="Listen only for this code file or preset. If repeated, listen for each beside the presets.",
            show_default="any preset",
        ),
    ] = None  # type: ignore[assignment]

    def codes(self, channel_text: str, has_preambles: bool) -> tuple["Codes", "Channel"]:
        """Return the codes to listen for, and the channel.

        The codes are one code; or a list of code files to try beside the presets; or None for any preset.
        If neither the options nor the frames' preambles can tell the code, the default code is used.
        """
        from sparc_stream import parse_channel

        # A channel in Eb/N0 depends on the code's rate, so the code must then be known in advance.
        can_find_code = has_preambles and "ebn0" not in channel_text.lower()
        files = self.code_file or []
        first_file = files[0] if files else None
        first_code = CodeOptions(code_file=first_file, **self._given_parameters())
        if len(files) > 1:
            first_code.arguments()  # refuses parameters beside --code
            if not can_find_code:
                raise InputError(
                    "a repeated --code needs preamble framing, and a channel that is not in Eb/N0"
                )
            return files, parse_channel(channel_text)
        if can_find_code and not first_code.any_given:
            return None, parse_channel(channel_text)
        return first_code.build(channel_text)


def _allocation(rule: str, code: "SparcCode", channel: "Channel") -> tuple[float, ...]:
    """The relative powers that --power asks for."""
    from sparc_stream import theory

    if rule not in ("exponential", "iterative"):
        try:
            return tuple(float(power) for power in rule.split(","))
        except ValueError:
            raise InputError(
                f"--power is flat, exponential, iterative or a list of numbers, got {rule!r}"
            ) from None
    noise_is_unknown = hasattr(channel, "snr") and channel.snr is None
    if noise_is_unknown:
        raise InputError(
            f"--power {rule} depends on the noise level; give one in --channel, or use a code file"
        )
    levels = min(_MOST_POWER_LEVELS, code.sections)
    if rule == "exponential":
        return theory.exponential_power(channel, levels)
    return theory.iterative_power(channel, code.rate, levels)
