"""sparc-stream worker and keygen"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sparc_stream.base.checks import positive_number
from sparc_stream.cli.exits import say


def worker(
    address: Annotated[str, Argument(help="The address that link or decode was given as --listen.")],
    idle_exit: Annotated[
        float, Option(metavar="SECONDS", help="Give up after this long with no stream.")
    ] = 30.0,
) -> None:
    """Decode frames for a stream that runs elsewhere, on one core. Join or leave at any time."""
    from sparc_stream import GampDecoder, SparcCode, parse_channel
    from sparc_stream.blocks.any_decoder import from_recipe
    from sparc_stream.formats.endpoint import parse_address
    from sparc_stream.runtime.remote.worker import serve

    target, patience = parse_address(address, bind=False), positive_number("--idle-exit", idle_exit)
    GampDecoder(SparcCode(1, 2, 1), parse_channel("llr")).decode([0])  # compile before taking a job
    say(f"The stream has ended; this worker decoded {serve(target, from_recipe, patience):,} frames.")


def keygen(path: Annotated[Path, Argument(help="The key file to make.")]) -> None:
    """Make CURVE keys. Copy the file to each host, and add ?keys=FILE to the address at both ends."""
    from sparc_stream.runtime.transport.keys import write_keys

    write_keys(path)
    say(f"Wrote {path}; keep it secret.")
