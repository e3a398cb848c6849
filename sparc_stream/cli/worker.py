"""`sparc-stream worker`: lends one core to a decoder that runs elsewhere."""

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
    from sparc_stream.blocks.any_decoder import from_recipe
    from sparc_stream.formats.endpoint import parse_address
    from sparc_stream.runtime.remote.worker import serve

    dispatcher = parse_address(address, bind=False)
    idle_seconds = positive_number("--idle-exit", idle_exit)
    _load_decoder_kernels()
    frames = serve(dispatcher, from_recipe, idle_seconds)
    say(f"The stream has ended; this worker decoded {frames:,} frames.")


def _load_decoder_kernels() -> None:
    """Decode one frame of the smallest code, so that the first real job does not wait for the compiler."""
    from sparc_stream import GampDecoder, SparcCode, parse_channel

    smallest_code = SparcCode(sections=1, section_size=2, rate=1)
    GampDecoder(smallest_code, parse_channel("llr")).decode([0])
