"""`sparc-stream monitor`, and the commands whose statistics it watches."""

import contextlib
import json
import os
import pty

import numpy as np
import pytest
import zmq

from sparc_stream.monitoring import Monitor
from tests.support.helpers import (
    COMMAND,
    SMALL_OPTIONS,
    cli,
    eventually,
    free_address,
    line_with,
    peer,
    running,
)
from tests.support.monitoring import fetch, small_link


@pytest.mark.parametrize("transport", ["inproc", pytest.param("tcp", marks=pytest.mark.slow)])
def test_a_monitor_that_joins_late_gets_the_sinks_totals(transport):
    graph, sink = small_link(None, transport=transport, frames_per_second=500)
    with (
        Monitor(graph, publish="tcp://127.0.0.1:*", interval=0.05) as monitor,
        contextlib.ExitStack() as watching,
    ):
        graph.start()
        eventually(lambda: sink.score.frame_errors)
        viewer = watching.enter_context(running("monitor", monitor.address, "--until-done"))
        assert json.loads(viewer.stdout.readline())["frames"] > 0
        graph.stop()
        graph.wait()
        last = json.loads(viewer.communicate()[0].splitlines()[-1])
    assert last["errors"]["reference"]["total"] == json.loads(json.dumps(sink.score.summary()))
    assert last["errors"]["blind"]["total"]["frames"] == sink.score.frames
    assert (last["state"], viewer.returncode) == ("finished", 0)


@pytest.mark.slow
def test_a_link_that_dies_goes_quiet_and_is_picked_up_again():
    address, other = free_address(), free_address()
    arguments = "link", *SMALL_OPTIONS, "--frames", 0, "--throttle", 100, "--publish"
    with (
        running("monitor", address, other, "--dashboard", "127.0.0.1:0") as monitor,
        running(*arguments, other),
    ):
        url = line_with(monitor.stderr, "Dashboard:").split()[1]
        lines = (line for line in map(json.loads, monitor.stdout) if address in line["title"])
        with running(*arguments, address):
            first = next(lines)
        assert "No statistics for" in next(line for line in lines if line["state"] == "quiet")["reason"]
        with running(*arguments, address):
            again = next(lines)
            assert fetch(url + "metrics").count("sparc_up{") == 2
    assert (first["state"], again["state"]) == ("running", "running")
    assert first["run"] != again["run"]


@pytest.mark.slow
def test_until_done_does_not_outlive_a_killed_link():
    address = free_address()
    with running("monitor", address, "--until-done") as monitor:
        with running("link", *SMALL_OPTIONS, "--frames", 0, "--throttle", 20, "--publish", address):
            assert monitor.stdout.readline()
        assert "never said that it had ended" in monitor.communicate()[1]
    assert monitor.returncode == 1


def test_q_quits_the_terminal_view():
    child, terminal = pty.fork()
    if not child:
        os.execv(COMMAND[0], [*COMMAND, "monitor", free_address()])
    with open(terminal, "r+b", 0) as screen:
        seen = b""
        while b"q quits" not in seen:
            seen += screen.read(4096)
        screen.write(b"q")
        with contextlib.suppress(OSError):
            while screen.read(4096):
                pass
        assert os.waitpid(child, 0)[1] == 0


@pytest.mark.slow
def test_decode_shows_lock_noise_and_faults(rng):
    samples = np.frombuffer(cli("encode", *SMALL_OPTIONS, input=bytes(3000)).stdout, "f4")
    address = free_address()
    with (
        peer(zmq.PUSH, address) as push,
        running("decode", *SMALL_OPTIONS, "--in", f"pull+{address}", "--dashboard", "0") as decode,
    ):
        url = line_with(decode.stderr, "Dashboard:").split()[1]
        push.send(b"odd")
        push.send((samples + 0.2 * rng.standard_normal(len(samples))).astype("f4"))

        def views_with_all_frames():
            views = json.loads(fetch(url + "links.json"))["links"]
            return [view for view in views if view["counters"]["good_frames"] == 58]

        [view] = eventually(views_with_all_frames)
    assert (view["locked"], list(view["errors"]), view["counters"]["bad_messages"]) == (True, ["blind"], 1)
    assert view["noise_variance"] == pytest.approx(0.04, rel=0.25)
    assert view["predicted_ser"] < 1e-6
