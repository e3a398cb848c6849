"""`sparc-stream design`: its options and its report. The search is in experiments/design."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from sparc_stream.base.files import writable_path
from sparc_stream.cli import options
from sparc_stream.cli.exits import say
from sparc_stream.cli.help_pages import Heading
from sparc_stream.cli.output import aligned, print_json

if TYPE_CHECKING:
    from sparc_stream import Channel
    from sparc_stream.experiments.design.confirmation import Design


def design(
    channel_text: options.ChannelText,
    out: Annotated[Path, Option(metavar="FILE", help="The code file to write.")] = Path("code.toml"),
    rate: Annotated[
        float | None,
        Option(
            "-R",
            "--rate",
            metavar="BITS",
            help="Find the cheapest code with this many bits per channel use instead.",
        ),
    ] = None,
    max_size: Annotated[
        int, Heading.LIMITS.option(metavar="N", help="The most columns in the matrix, L·B.")
    ] = 2**22,
    max_length: Annotated[
        int | None, Heading.LIMITS.option(metavar="N", help="The most samples in a frame.")
    ] = None,
    max_cost: Annotated[
        float | None,
        Heading.LIMITS.option(
            metavar="X",
            help="The most decoding work, in transform points per bit; a plain code takes about 130.",
        ),
    ] = None,
    minutes: Annotated[
        float, Option(metavar="N", help="About how long the search may take on two cores.")
    ] = 6.0,
    signed: Annotated[
        bool | None,
        Heading.SEARCH.option(help="Search codes with signed sections.", show_default="on awgn and rayleigh"),
    ] = None,
    outer: Annotated[
        bool | None, Heading.SEARCH.option(help="Search outer codes, which are signed.", show_default="yes")
    ] = None,
    operator: Annotated[
        str | None,
        Heading.SEARCH.option(
            metavar="hadamard|direct",
            help="The only operator to search. A direct code has an outer code, and sends ±1.",
            show_default="both on a binary channel",
        ),
    ] = None,
    algorithm: options.MaybeAlgorithm = None,
    workers: options.Workers = None,
    as_json: options.Json = False,
) -> None:
    """Find the code of highest rate for a channel, confirm it by simulation, and write its code file.

    For example:
    $ sparc-stream design --channel awgn:10dB --out code.toml
    """
    from sparc_stream import design_code, parse_channel, save_code

    writable_path(out)  # refuses a bad path before the search, not after it
    channel = parse_channel(channel_text, rate)
    found = design_code(
        channel,
        rate=rate,
        max_size=max_size,
        max_length=max_length,
        max_cost=max_cost,
        minutes=minutes,
        signed=signed,
        outer=outer,
        decoder=algorithm,
        operator=operator,
        workers=workers,
        say=say,
    )
    save_code(found.code, out, _file_comment(found, channel))
    if as_json:
        print_json(_document(found, out))
    else:
        print(aligned(_rows(found, channel, out)))


def _measurement(found: "Design") -> str:
    return f"{found.score.frame_errors} of {found.score.frames} frames wrong with {found.decoder}"


def _file_comment(found: "Design", channel: "Channel") -> str:
    return (
        f"For {channel}: {found.share_of_capacity:.1%} of capacity, {_measurement(found)}.\n"
        f"Error floor: {found.floor}."
    )


def _document(found: "Design", out: Path) -> dict[str, Any]:
    """The report as --json prints it."""
    from sparc_stream.codes.file import code_to_fields

    assert found.floor is not None
    return {
        "code": code_to_fields(found.code),
        "file": os.fspath(out),
        "rate": found.code.rate,
        "share_of_capacity": found.share_of_capacity,
        "info_bits_per_second": found.info_bits_per_second,
        "cost": found.cost,
        "decoder": found.decoder,
        "floor": {**vars(found.floor), "found": found.floor.found},
        **found.score.summary(),
    }


def _rows(found: "Design", channel: "Channel", out: Path) -> dict[str, str]:
    _, highest_fer = found.score.fer_interval
    return {
        "Code": str(found.code),
        "Rate": f"{found.code.rate:.4g}, {found.share_of_capacity:.1%} of the capacity of {channel}",
        "FER": f"{_measurement(found)}; below {highest_fer:.2g} with 95% limits",
        "Error floor": str(found.floor),
        "Speed": f"{found.info_bits_per_second / 1e6:.3g} Mbit/s simulated; cost {found.cost:,.0f}",
        "File": str(out),
    }
