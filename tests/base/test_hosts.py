"""Windows and macOS, as far as hiding what they lack can show."""

import json
import os
import socket
import subprocess
import sys

import pytest

from sparc_stream.base import hosts
from tests.support.helpers import SMALL_OPTIONS

# Other packages choose by sys.platform, and so must be imported before anything is hidden from ours.
AS_ON_WINDOWS = """
import os, select, signal, socket, sys
import asyncio, getpass, matplotlib.figure, numba, subprocess, typer, zmq
for module in "fcntl termios tty pty resource pwd grp".split():
    sys.modules[module] = None
for module, names in {
    os: "O_NONBLOCK fork sched_getaffinity getpgrp tcgetpgrp setsid mkfifo",
    select: "poll epoll",
    signal: "SIGPIPE SIGHUP SIGKILL pthread_sigmask",
    socket: "AF_UNIX MSG_DONTWAIT",
}.items():
    for name in names.split():
        delattr(module, name)
"""


RUN_THE_COMMAND = "from sparc_stream.cli import main; main()"


def on_windows(program, *arguments, status=0, cwd=None):
    done = subprocess.run(
        [sys.executable, "-c", AS_ON_WINDOWS + program, *arguments],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        cwd=cwd,
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done


def test_on_windows_the_whole_library_imports_and_a_file_crosses_a_graph(tmp_path):
    program = """
import pathlib, sparc_stream
from sparc_stream import *
from sparc_stream import blocks, monitoring, theory
for package in blocks, monitoring, theory:
    [getattr(package, name) for name in package.__all__]
code, channel = SparcCode(128, 16, 0.5), Awgn()
pathlib.Path("in").write_bytes(bytes(range(256)))
sender, receiver = Flowgraph(), Flowgraph()
recording = blocks.SampleSink(code, "air", whole=True)
sender.connect(blocks.ByteSource(code, "in"), blocks.Encoder(code), recording)
sender.run()
decoder = blocks.GampDecoder(code, channel, output="symbols")
receiver.connect(blocks.SampleSource(code, channel, "air"), decoder, blocks.ByteSink(code, "out", whole=True))
receiver.run()
"""
    on_windows(program, cwd=tmp_path)
    assert (tmp_path / "out").read_bytes() == bytes(range(256))


@pytest.mark.slow
def test_on_windows_link_and_sweep_run(tmp_path):
    link = on_windows(RUN_THE_COMMAND, "link", *SMALL_OPTIONS, "--frames", "5", "--json")
    assert json.loads(link.stdout)["frames"] == 5
    on_windows(RUN_THE_COMMAND, "sweep", *SMALL_OPTIONS, "--over", "rate=0.3", "--frames", "5", cwd=tmp_path)
    assert sorted(os.listdir(tmp_path)) == ["sweep.csv", "sweep.json", "sweep.png"]


@pytest.mark.slow
def test_on_windows_design_runs(tmp_path):
    small = "--channel", "bec:0.1", "--max-size", "4096", "--minutes", "0.1"
    on_windows(RUN_THE_COMMAND, "design", *small, cwd=tmp_path)
    assert "sections = " in (tmp_path / "code.toml").read_text()


@pytest.mark.parametrize(
    "words",
    [
        "link --transport tcp",
        "encode",
        # One check refuses `encode` and all of these.
        pytest.param("decode", marks=pytest.mark.slow),
        pytest.param("monitor :1", marks=pytest.mark.slow),
        pytest.param("worker :1", marks=pytest.mark.slow),
        pytest.param("keygen k", marks=pytest.mark.slow),
        pytest.param("companion", marks=pytest.mark.slow),
    ],
)
def test_on_windows_the_rest_is_refused_by_name(words, tmp_path):
    done = on_windows(RUN_THE_COMMAND, *words.split(), status=2, cwd=tmp_path)
    assert "needs Linux or macOS; on Windows, " in done.stderr


def test_on_macos_unsent_bytes_are_asked_of_the_socket(monkeypatch):
    """Linux lacks that option, so another that is a number of bytes stands in."""
    monkeypatch.setattr(hosts, "_SO_NWRITE", socket.SO_SNDBUF)
    monkeypatch.delattr("termios.TIOCOUTQ")
    with socket.socket() as connection:
        assert hosts.unsent_bytes(connection.fileno()) == 0
        monkeypatch.setattr(sys, "platform", "darwin")
        answer = hosts.unsent_bytes(connection.fileno())
        assert answer == connection.getsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF) > 0
