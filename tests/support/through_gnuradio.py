"""Running real GNU Radio in another process, under the system's Python, and sending files through it."""

import json
from typing import NamedTuple

from tests.support.gnuradio import PYTHON, installed
from tests.support.helpers import cli, free_address, needs, running


def require_gnuradio(home, monkeypatch):
    """Skip the test without GNU Radio, and keep the settings that GNU Radio writes in the folder `home`."""
    needs(installed(), f"GNU Radio for {PYTHON}: apt install gnuradio, or set GNURADIO_PYTHON")
    monkeypatch.setenv("HOME", str(home))


def gnuradio(*arguments):
    """A script that runs under GNU Radio's Python until the `with` block ends."""
    return running(*arguments, command=[PYTHON], stdout=None, stderr=None)


class Received(NamedTuple):
    data: bytes
    report: dict  # what decode --json printed


def send_file(folder, data, flowgraph, *, socket_options="", both=(), encoding=(), decoding=()):
    """Send the data from `encode`, through a script that takes --source and --sink, to `decode`.

    `flowgraph` is the script and its arguments. `both`, `encoding` and `decoding` are the commands' options.
    """
    first, second = free_address(), free_address()
    (folder / "in").write_bytes(data)
    sending_ends = "--in", folder / "in", "--out", f"push+{first}{socket_options}"
    receiving_ends = "--in", f"pull+{second}{socket_options}", "--out", folder / "out", "--idle-exit", 2
    with (
        gnuradio(*flowgraph, "--source", first, "--sink", second),
        running("encode", *both, *encoding, *sending_ends) as encode,
    ):
        decode = cli("decode", *both, *decoding, *receiving_ends, "--json")
        assert encode.wait() == 0
    return Received((folder / "out").read_bytes(), json.loads(decode.stdout))
