"""`sparc-stream keygen`: writes the keys that encrypt a socket."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from sparc_stream.cli.exits import say


def keygen(path: Annotated[Path, Argument(help="The key file to make.")]) -> None:
    """Make CURVE keys. Copy the file to each host, and add ?keys=FILE to the address at both ends."""
    from sparc_stream.runtime.transport.keys import write_keys

    write_keys(path)
    say(f"Wrote {path}; keep it secret.")
