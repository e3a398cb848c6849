"""The latency of the blocks for GNU Radio Companion, in the example flowgraph that carries UDP datagrams."""

import contextlib
import os
import shutil
import socket
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path

from benchmarks.measure import Row
from benchmarks.versions import GNURADIO_PYTHON
from sparc_stream.companion.install import install

_HOST = "127.0.0.1"
_DATAGRAMS = 200
_DATAGRAM_BYTES = 20
_RECEIVE_BYTES = 2000  # more than any datagram here
_PAUSE_SECONDS = 0.3  # long enough for every block to have gone idle
_START_SECONDS = 120  # the longest that the example may take to pass its first datagram


def packet_latency() -> Iterator[Row]:
    """Time lone datagrams through companion_udp.grc and back. Without GNU Radio, there is no row."""
    if not shutil.which("grcc"):
        return
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        client.bind((_HOST, 0))
        _, client_port = client.getsockname()
        in_port = _free_port()
        with _running_example(in_port, out_port=client_port):
            _await_first_echo(client, in_port)
            seconds = [_round_trip_seconds(client, in_port, number) for number in range(_DATAGRAMS)]
    yield Row(
        f"A lone datagram of {_DATAGRAM_BYTES} bytes through companion_udp.grc, ms",
        1000 * statistics.median(seconds),
        at_most=50,
        detail=f"the slowest of {_DATAGRAMS} took {1000 * max(seconds):.1f} ms",
    )


def _free_port() -> int:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind((_HOST, 0))
        _, port = probe.getsockname()
    return port


@contextlib.contextmanager
def _running_example(in_port: int, out_port: int) -> Iterator[None]:
    """Compile and run the example, which takes datagrams at `in_port` and sends them on to `out_port`."""
    with tempfile.TemporaryDirectory() as folder:
        install(Path(folder))
        example = str(files("sparc_stream.flowgraphs") / "companion_udp.grc")
        environment = os.environ | {"GRC_HIER_PATH": folder}
        subprocess.run(["grcc", "-o", folder, example], env=environment, check=True, capture_output=True)
        command = [
            GNURADIO_PYTHON,
            f"{folder}/sparc_udp.py",
            f"--in-port={in_port}",
            f"--out-port={out_port}",
        ]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as graph:
            try:
                yield
            finally:
                graph.terminate()


def _await_first_echo(client: socket.socket, in_port: int) -> None:
    """Send a greeting every second until one comes back."""
    client.settimeout(1)
    for _ in range(_START_SECONDS):
        client.sendto(b"hello", (_HOST, in_port))
        with contextlib.suppress(TimeoutError):
            client.recv(_RECEIVE_BYTES)
            return
    raise TimeoutError("the example passes no datagram")


def _round_trip_seconds(client: socket.socket, in_port: int, number: int) -> float:
    time.sleep(_PAUSE_SECONDS)
    datagram = number.to_bytes(_DATAGRAM_BYTES, "little")
    began = time.perf_counter()
    client.sendto(datagram, (_HOST, in_port))
    while client.recv(_RECEIVE_BYTES) != datagram:
        pass  # skip any greeting that comes back late
    return time.perf_counter() - began
