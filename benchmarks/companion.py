"""The blocks of GNU Radio Companion, in the example that carries UDP datagrams."""

import contextlib
import os
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path

import numpy as np

from benchmarks.measure import Row
from sparc_stream.companion.install import install

_PACKETS = 200
_PAUSE_SECONDS = 0.3  # long enough for every block to have gone idle
_PATIENCE_SECONDS = 120


def packet_latency() -> Iterator[Row]:
    if not shutil.which("grcc"):
        return
    with socket.socket(type=socket.SOCK_DGRAM) as ours:
        ours.bind(("127.0.0.1", 0))
        with _example(ours.getsockname()[1]) as entrance:
            _await_echo(ours, entrance)
            times = [_round_trip(ours, entrance, number) for number in range(_PACKETS)]
    median, slowest = 1000 * np.median(times), 1000 * max(times)
    detail = f"the slowest of {_PACKETS} took {slowest:.1f} ms"
    yield Row("A lone datagram of 20 bytes through companion_udp.grc, ms", median, at_most=50, detail=detail)


@contextlib.contextmanager
def _example(out_port: int) -> Iterator[tuple[str, int]]:
    """Runs it, and gives the address at which it takes datagrams."""
    with socket.socket(type=socket.SOCK_DGRAM) as spare:
        spare.bind(("127.0.0.1", 0))
        entrance = spare.getsockname()
    with tempfile.TemporaryDirectory() as folder:
        install(Path(folder))
        example = str(files("sparc_stream.flowgraphs") / "companion_udp.grc")
        environment = os.environ | {"GRC_HIER_PATH": folder}
        subprocess.run(["grcc", "-o", folder, example], env=environment, check=True, capture_output=True)
        python = os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3")
        ports = [f"--in-port={entrance[1]}", f"--out-port={out_port}"]
        with subprocess.Popen([python, f"{folder}/sparc_udp.py", *ports], stderr=subprocess.DEVNULL) as graph:
            try:
                yield entrance
            finally:
                graph.terminate()


def _await_echo(ours: socket.socket, entrance: tuple[str, int]) -> None:
    ours.settimeout(1)
    for _ in range(_PATIENCE_SECONDS):
        ours.sendto(b"hello", entrance)
        with contextlib.suppress(TimeoutError):
            ours.recv(2000)
            return
    raise TimeoutError("the example passes no datagram")


def _round_trip(ours: socket.socket, entrance: tuple[str, int], number: int) -> float:
    time.sleep(_PAUSE_SECONDS)
    datagram = number.to_bytes(20, "little")
    sent = time.perf_counter()
    ours.sendto(datagram, entrance)
    while ours.recv(2000) != datagram:
        pass  # a late hello
    return time.perf_counter() - sent
