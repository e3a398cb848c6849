"""`sparc-stream companion`: installs our blocks for GNU Radio Companion."""

from pathlib import Path
from typing import Annotated

from typer import Option

from sparc_stream.cli.exits import say


def companion(
    folder: Annotated[
        Path | None,
        Option(
            help="A folder on GRC_BLOCKS_PATH to put the blocks in.",
            show_default="the one that Companion reads",
        ),
    ] = None,
) -> None:
    """Add the SPARC encoders and decoders to the blocks of GNU Radio Companion."""
    from sparc_stream.companion.folder import user_folder
    from sparc_stream.companion.install import install

    if folder is None:
        folder = user_folder()
    folder = folder.resolve()
    install(folder)
    say(f"Wrote the blocks to {folder}. Restart Companion, and look under SPARC.")
