"""sparc-stream design and presets"""

import os
from pathlib import Path
from typing import Annotated

from typer import Option

from sparc_stream.base.files import writable_path
from sparc_stream.cli import options
from sparc_stream.cli.exits import say
from sparc_stream.cli.output import aligned, print_json

_IF_REAL = "on awgn and rayleigh"


def design(
    channel_text: options.ChannelText,
    out: Annotated[Path, Option(help="The code file to write.")] = Path("code.toml"),
    rate: Annotated[
        float | None,
        Option("-R", "--rate", help="Find the cheapest code with this many bits per channel use instead."),
    ] = None,
    max_size: Annotated[int, Option(help="The most columns in the matrix, L·B.")] = 2**22,
    max_length: Annotated[int | None, Option(help="The most samples in a frame.")] = None,
    max_cost: Annotated[
        float | None,
        Option(help="The most decoding work, in transform points per bit; a plain code takes about 130."),
    ] = None,
    minutes: Annotated[float, Option(help="About how many minutes the search may take on two cores.")] = 6.0,
    signed: Annotated[
        bool | None, Option(help="Whether to search signed sections.", show_default=_IF_REAL)
    ] = None,
    outer: Annotated[
        bool | None, Option(help="Whether to search outer codes, which are signed.", show_default="yes")
    ] = None,
    operator: Annotated[
        str | None,
        Option(
            metavar="hadamard|direct",
            help="The only operator to search. A direct code has an outer code, and sends ±1.",
            show_default="both on a binary channel",
        ),
    ] = None,
    algorithm: options.MaybeAlgorithm = None,
    workers: options.Workers = None,
    as_json: options.Json = False,
) -> None:
    """Find the code of highest rate for a channel, confirm it by simulation, and write its code file."""
    from sparc_stream import design_code, parse_channel, save_code
    from sparc_stream.codes.file import code_to_fields

    writable_path(out)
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
    code, score, floor = found.code, found.score, found.floor
    assert floor
    measured = f"{score.frame_errors} of {score.frames} frames wrong with {found.decoder}"
    save_code(
        code,
        out,
        f"For {channel}: {found.share_of_capacity:.1%} of capacity, {measured}.\nError floor: {floor}.",
    )
    if as_json:
        figures = {
            name: getattr(found, name)
            for name in ("share_of_capacity", "info_bits_per_second", "cost", "decoder")
        }
        print_json(
            {
                "code": code_to_fields(code),
                "file": os.fspath(out),
                "rate": code.rate,
                **figures,
                "floor": {**vars(floor), "found": floor.found},
                **score.summary(),
            }
        )
        return
    rows = {
        "Code": str(code),
        "Rate": f"{code.rate:.4g}, {found.share_of_capacity:.1%} of the capacity of {channel}",
        "FER": f"{measured}; below {score.fer_interval[1]:.2g} with 95% limits",
        "Error floor": str(floor),
        "Speed": f"{found.info_bits_per_second / 1e6:.3g} Mbit/s simulated; cost {found.cost:,.0f}",
        "File": str(out),
    }
    print(aligned(rows))


def presets(as_json: options.Json = False) -> None:
    """List the ready-made codes, each with a channel on which at most 1% of its frames are wrong."""
    from sparc_stream.codes.file import PRESETS, load_code, preset_measurement, preset_names
    from sparc_stream.decoders.amp import suited_decoder

    codes = {name: load_code(PRESETS / f"{name}.toml") for name in preset_names()}
    rows = {
        name: {
            "rate": code.rate,
            "message_bits": code.message_bits,
            "length": code.length,
            **vars(preset_measurement(name)),
            "decoder": suited_decoder(code),
            "code": str(code),
        }
        for name, code in sorted(codes.items(), key=lambda pair: (not pair[1].outer, "-" in pair[0]))
    }
    if as_json:
        print_json(rows)
        return
    line = "{:<16} {:>6} {:>8} {:>8}  {:<12} {:>13}  {}".format
    print(line("--code", "Rate", "Bits", "Samples", "Needs", "Wrong frames", "Decoder"))
    for name, row in rows.items():
        wrong = f"{row['frame_errors']} of {row['frames']}"
        print(
            line(
                name,
                f"{row['rate']:.3f}",
                row["message_bits"],
                row["length"],
                row["channel"],
                wrong,
                row["decoder"],
            )
        )
