"""`Monitor`, which must never hold up or end the link that it watches."""

import contextlib
import json
import socket
import subprocess
import sys

import zmq

from sparc_stream import blocks
from sparc_stream.monitoring import Monitor
from tests.support.helpers import SMALL_OPTIONS, chain, free_address, peer
from tests.support.monitoring import board_of, fetch, small_link


def test_stuck_viewers_hold_nothing_up():
    graph, sink = small_link(3000)
    with contextlib.ExitStack() as viewers:
        with Monitor(
            graph, "x" * 400, publish=free_address(), dashboard="127.0.0.1:0", interval=0.001
        ) as monitor:
            viewers.enter_context(peer(zmq.SUB, monitor.address, bind=False)).subscribe(b"")
            for request in [
                b"GET /plotly.min.js HTTP/1.1\r\nHost: x\r\n\r\n" * 5,
                b"GET /met",
                b"\0\0\r\n\r\n",
            ]:
                port = int(monitor.url.rstrip("/").rpartition(":")[2])
                viewers.enter_context(socket.create_connection(("127.0.0.1", port))).sendall(request)
            graph.run()
            [view] = json.loads(fetch(monitor.url + "links.json"))["links"]
            assert 0 < len(view["history"]) <= 600
        assert sink.score.frames == 3000


def test_a_block_whose_statistics_fail_causes_only_a_warning(caplog):
    class Broken(blocks.SignMapper):
        def statistics(self):
            raise KeyError("oops")

    graph = chain(blocks.ArraySource([[1.0]]), Broken(), blocks.ArraySink())
    with Monitor(graph, publish=free_address()):
        graph.run()
    assert "no statistics could be gathered from broken: KeyError" in caplog.text
    [view] = board_of(graph).links()
    assert view["frames"] == 1
    assert "from broken" in view["warning"]


def test_a_link_that_only_publishes_loads_neither_msgspec_nor_the_web_server():
    script = """
import sys
from sparc_stream.cli import app
app(sys.argv[1:], standalone_mode=False)
assert "sparc_stream.monitoring.reporter" in sys.modules
assert not {"msgspec", "aiohttp"} & sys.modules.keys()
"""
    arguments = ["link", *SMALL_OPTIONS, "--frames", "1", "--publish", free_address()]
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
