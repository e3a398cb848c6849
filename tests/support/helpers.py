"""What the tests of sockets and processes share. All stays on loopback, on ports that a test chose."""

import contextlib
import itertools
import json
import os
import socket
import subprocess
import sys
import threading
import time

import pytest
import zmq

from sparc_stream import Flowgraph, Sink, SparcCode, blocks
from sparc_stream.formats.pmt import Cursor
from sparc_stream.runtime.frames import join

COMMAND = [sys.executable, "-m", "sparc_stream.cli"]
PATIENCE = 60  # seconds; only a failing test waits this long

SMALL = SparcCode(128, 16, 0.5)
SMALL_OPTIONS = ["-L", "128", "-B", "16"]

# Each of pytest's workers has a thousand ports of its own. All lie below the range from which the system
# hands out ports, so that none is taken between its choice and its use.
_WORKER_NUMBER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_PORTS = itertools.count(12000 + 1000 * (_WORKER_NUMBER % 19))


def parse_pmt(data):
    cursor = Cursor(data)
    value = cursor.value()
    cursor.expect_end()
    return value


def free_port():
    for port in _PORTS:
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port


def free_address():
    return f"tcp://127.0.0.1:{free_port()}"


def cli(*arguments, status=0, **options):
    """Run the command to its end, with `subprocess.run`'s options. Check its status, and for a traceback."""
    options = {"stdout": subprocess.PIPE, "stdin": subprocess.DEVNULL, **options}
    if "input" in options:
        del options["stdin"]
    done = subprocess.run([*COMMAND, *map(str, arguments)], stderr=subprocess.PIPE, timeout=100, **options)
    done.stderr = done.stderr.decode()
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done


def cli_json(*arguments, **options):
    return json.loads(cli(*arguments, "--json", **options).stdout)


@contextlib.contextmanager
def running(*arguments, command=COMMAND, **options):
    """A process that is killed, if need be, when the `with` statement ends."""
    options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    with subprocess.Popen([*command, *map(str, arguments)], text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def line_with(stream, text):
    """Read up to the first line that has the text."""
    seen = []
    for line in stream:
        if text in line:
            return line.strip()
        seen.append(line)
    raise AssertionError(f"{text!r} never came; got {''.join(seen)}")


def eventually(condition):
    """Poll until the condition gives a true value, and return that. Prefer an event, where there is one."""
    deadline = time.monotonic() + PATIENCE
    pause = threading.Event()
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        pause.wait(0.01)
    return value


def chain(*parts, transport="inproc", **options):
    """A flowgraph of these blocks in a row, not yet started."""
    graph = Flowgraph(transport, **options)
    graph.connect(*parts)
    return graph


def through(data, *parts, **options):
    """The frames that come out when the rows of data go through these blocks."""
    sink = blocks.ArraySink()
    chain(blocks.ArraySource(data), *parts, sink, **options).run()
    return sink.frames


def figures(graph, name):
    """The runtime's counters for the block of this name, and its own statistics, in one dict."""
    report = graph.statistics()["blocks"][name]
    return report | report["statistics"]


class Gate(Sink):
    """Notes sequence numbers. Once `limit` frames have come it sets `reached`, and waits for `opened`."""

    def __init__(self, limit=1):
        self.numbers = []
        self.limit = limit
        self.reached = threading.Event()
        self.opened = threading.Event()

    def work(self, frames):
        self.numbers += frames.sequence.tolist()
        if len(self.numbers) >= self.limit:
            self.reached.set()
            assert self.opened.wait(PATIENCE)


def needs(present, what):
    """Skip on a machine without something, except under CI, which must have it."""
    if present:
        return
    if os.environ.get("SPARC_TEST_EVERYTHING"):
        pytest.fail(f"this test needs {what}")
    pytest.skip(f"this test needs {what}")


@contextlib.contextmanager
def started(graph):
    """Run the graph until the `with` statement ends, and then abandon it."""
    graph.start()
    try:
        yield graph
    finally:
        graph.stop(drain=False)
        graph.wait()


@contextlib.contextmanager
def peer(kind, address, bind=True):
    """A bare ZeroMQ socket that plays the other program."""
    with zmq.Context() as context, context.socket(kind) as end:
        end.linger = 0
        end.rcvtimeo = end.sndtimeo = PATIENCE * 1000
        if bind:
            end.bind(address)
        else:
            end.connect(address)
        yield end


def generated(source, batch=5):
    """All of a source's frames as one batch, with no flowgraph."""
    source.start()
    return join(list(source.generate(batch)))
