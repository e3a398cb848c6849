"""Real processes that are killed, frozen, starved or shut out."""

import contextlib
import json
import os
import resource
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest
import zmq

from sparc_stream import BlockError, InputError, SparcCode, blocks, parse_channel
from sparc_stream.flowgraphs.link import link
from sparc_stream.formats.endpoint import parse_address
from sparc_stream.monitoring import Monitor
from sparc_stream.monitoring.board import Board
from sparc_stream.monitoring.subscriber import Subscriber
from sparc_stream.runtime.remote import dispatcher, jobs
from sparc_stream.runtime.transport.keys import load_keys, write_keys
from sparc_stream.runtime.transport.sockets import OpenSocket
from sparc_stream.simulation.frames import random_symbols
from tests.support.helpers import (
    PATIENCE,
    SMALL,
    SMALL_OPTIONS,
    chain,
    cli,
    eventually,
    figures,
    free_address,
    line_with,
    peer,
    running,
    started,
)
from tests.support.own_channels import Laplace

AWGN = parse_channel("awgn:20dB")


def shared_decoding(listen, workers=0, frames=None, transport="inproc"):
    decoder, sink = blocks.GampDecoder(SMALL, AWGN, workers, listen=listen), blocks.ArraySink()
    front = blocks.RandomSource(SMALL, frames), blocks.Encoder(SMALL), blocks.ChannelSimulator(AWGN)
    return chain(*front, decoder, blocks.HardDecision(), sink, batch=8, transport=transport), sink


def assert_complete(graph, sink):
    numbers = np.arange(figures(graph, "random_source")["frames_out"])
    assert np.array_equal(sink.frames.sequence, numbers)
    assert np.array_equal(sink.data, random_symbols(SMALL, 0, numbers))


@pytest.mark.parametrize(("number", "transport"), [(signal.SIGKILL, "tcp"), (signal.SIGSTOP, "inproc")])
@pytest.mark.slow
def test_workers_join_and_die_and_every_frame_comes_out_once_in_order(number, transport):
    address = free_address()
    graph, sink = shared_decoding(address, transport=transport)

    def decoder(counter):
        return figures(graph, "gamp_decoder").get(counter, 0)

    with started(graph), running("worker", address) as victim:
        eventually(lambda: decoder("frames_out"))
        with running("worker", address) as survivor:
            eventually(lambda: decoder("joined_workers") == 2)
            victim.send_signal(number)
            eventually(lambda: decoder("lost_workers"))
            graph.stop()
            assert graph.wait(PATIENCE)
            assert survivor.wait() == 0
    assert decoder("redone_frames") > 0
    assert_complete(graph, sink)


def test_local_workers_carry_on_past_a_worker_that_talks_nonsense():
    address = free_address()
    graph, sink = shared_decoding(address, workers=1)
    with started(graph), peer(zmq.DEALER, address, bind=False) as liar:
        liar.send(b"what")
        liar.send(jobs.READY)
        _, ticket, *_ = eventually(lambda: (parts := liar.recv_multipart())[0] == jobs.JOB and parts)
        liar.send_multipart([jobs.DONE, ticket, b"not", b"frames"])
        eventually(lambda: figures(graph, "gamp_decoder")["bad_worker_messages"] == 2)
        graph.stop()
        assert graph.wait(PATIENCE)
    assert_complete(graph, sink)


def test_a_workers_error_names_the_block_and_a_users_channel_cannot_travel():
    decoder = blocks.GampDecoder(SMALL, AWGN, listen=free_address())
    with pytest.raises(BlockError, match=r"'gamp_decoder'.*got NaN"):
        chain(blocks.ArraySource(np.full((1, SMALL.length), np.nan)), decoder, blocks.ArraySink()).run()
    with pytest.raises(InputError, match="only the built-in channels"):
        blocks.GampDecoder(SMALL, Laplace(), listen=free_address())


@pytest.fixture
def keys(tmp_path):
    """Our key file, and one with the right server key but another client key."""
    cli("keygen", tmp_path / "ours")
    write_keys(tmp_path / "other")
    ours, other = load_keys(tmp_path / "ours"), load_keys(tmp_path / "other")
    (tmp_path / "half").write_text(
        (tmp_path / "ours").read_text().replace(ours.client.decode(), other.client.decode())
    )
    assert (tmp_path / "ours").stat().st_mode & 0o777 == 0o600
    return {name: f"?keys={tmp_path / name}" for name in ("ours", "half", "other")} | {"none": ""}


def assert_shut_out(address, kind, options):
    with contextlib.closing(OpenSocket(parse_address(address, bind=False), kind, options)) as intruder:
        if kind == zmq.DEALER:
            intruder.socket.send_multipart([jobs.FAILED, b"this would stop the graph"])
        eventually(lambda: intruder.watch.update() or intruder.watch.disconnections)
        assert (intruder.watch.connections, intruder.socket.poll(0)) == (0, 0)


@pytest.mark.slow
def test_without_the_keys_nothing_gets_in_or_out(keys):
    work, news = free_address(), free_address()
    graph, sink = shared_decoding(work + keys["ours"], frames=200)
    with Monitor(graph, publish=news + keys["ours"], interval=0.02), started(graph):
        for name in ("none", "half", "other"):
            assert_shut_out(work + keys[name], zmq.DEALER, {})
            assert_shut_out(news + keys[name], zmq.SUB, {zmq.SUBSCRIBE: b""})
        assert "are the keys the same" in cli("worker", work, "--idle-exit", 1, status=1).stderr
        with contextlib.closing(Subscriber([news + keys["ours"]], Board())) as subscriber:
            assert eventually(lambda: subscriber.poll(0.1))[0]["frames"] == 0
        cli("worker", work + keys["ours"])
        assert graph.wait(PATIENCE)
    assert_complete(graph, sink)


def test_an_address_beyond_loopback_gets_a_warning_unless_it_has_keys(keys, caplog, monkeypatch):
    monkeypatch.setattr(OpenSocket, "_attach", lambda *_: "")  # the tests themselves stay on loopback
    for address, warned in [
        ("tcp://127.0.0.2:1", 0),
        ("tcp://[::1]:1", 0),
        ("tcp://*:1" + keys["ours"], 0),
        ("tcp://*:1", 1),
    ]:
        OpenSocket(parse_address(address, bind=True), zmq.PUB, {}).close()
        assert caplog.text.count("open to other hosts") == warned


@pytest.mark.parametrize("name", ["encoder", "gamp_decoder", "hard_decision"])
def test_a_killed_block_ends_the_graph_by_name_and_leaves_nothing(name):
    graph, sink = link(SMALL, AWGN, blocks.GampDecoder(SMALL, AWGN), None, transport="tcp")
    graph.start()
    eventually(lambda: sink.score.frames)
    os.kill(figures(graph, name)["pid"], signal.SIGKILL)
    with pytest.raises(BlockError, match=f"block '{name}' failed: its process was killed by SIGKILL"):
        graph.wait(PATIENCE)
    pids = [report["pid"] for report in graph.statistics()["blocks"].values() if "pid" in report]
    assert len(pids) == 4
    eventually(lambda: not any(map(psutil.pid_exists, pids)))


@pytest.mark.parametrize("transport", ["ipc", "tcp"])
@pytest.mark.slow
def test_nothing_outlives_a_killed_parent(transport, tmp_path):
    arguments = "link", *SMALL_OPTIONS, "--frames", 0, "--transport", transport, "--publish", free_address()
    with running(*arguments, cwd=tmp_path, env={**os.environ, "TMPDIR": str(tmp_path)}) as parent:
        line_with(parent.stderr, "Statistics:")
        children = psutil.Process(parent.pid).children(recursive=True)
        assert len(children) == 4
        parent.kill()
        assert parent.communicate(timeout=PATIENCE)[1] == ""  # the children hold this pipe until they exit
    assert list(tmp_path.iterdir()) == []


def limited(kind, amount):
    return {"preexec_fn": lambda: resource.setrlimit(kind, (amount, amount))}


@pytest.mark.slow
def test_a_full_disk_is_named_and_leaves_old_results_whole(tmp_path):
    (tmp_path / "in").write_bytes(bytes(10_000))
    assert (
        "/dev/full: No space left"
        in cli("encode", "--in", tmp_path / "in", "--out", "/dev/full", status=74).stderr
    )
    with open("/dev/full", "wb") as full:
        assert "No space left" in cli("thresholds", "--channel", "z:0.1", stdout=full, status=74).stderr

    sweep = "sweep", *SMALL_OPTIONS, "--over", "rate=0.4", "--frames"
    cli(*sweep, 5, cwd=tmp_path)
    (tmp_path / "air").write_bytes(b"an earlier recording")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for arguments, name in [((*sweep, 50), "sweep.json"), (("encode", "--in", "in", "--out", "air"), "air")]:
        done = cli(*arguments, status=74, cwd=tmp_path, **limited(resource.RLIMIT_FSIZE, 500))
        assert f"{name}: File too large" in done.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    "arguments", ["encode --pattern 1", "thresholds --channel z:0.1", "link --frames 1 --json"]
)
def test_a_closed_pipe_is_named(arguments):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        assert "has closed the pipe" in cli(*arguments.split(), stdout=pipe, status=141).stderr


def test_sigterm_leaves_no_half_written_file(tmp_path):
    with running(
        "encode", "--pattern", 1, "--frames", 10**9, "--throttle", 100, "--out", "air", cwd=tmp_path
    ) as encode:
        eventually(lambda: any(path.stat().st_size for path in tmp_path.iterdir()))
        encode.terminate()
        assert "so air was not written\nStopped by SIGTERM" in encode.communicate()[1]
    assert (encode.returncode, list(tmp_path.iterdir())) == (143, [])


def test_limits_are_enforced_before_anything_large_is_allocated():
    script = """
import json, resource, psutil
from sparc_stream import InputError, SparcCode
from sparc_stream.formats.pmt import Cursor
room = psutil.Process().memory_info().vms + 2**26
resource.setrlimit(resource.RLIMIT_AS, (room, room))
for attempt in [
    lambda: SparcCode(2**40, 4096, 1),
    lambda: SparcCode(2**20, 64, 1e-6),
    lambda: SparcCode(2**20, 64, 1, operator="gaussian"),
    lambda: SparcCode(2**20, 64, 0.4, coupling="1024,1000,1000,1,1"),
    lambda: SparcCode(2**20, 64, 1, coupling="1048576,1,1,1,1"),
    lambda: Cursor(bytes.fromhex("0a0bffffffff0100")).value(),
    lambda: Cursor(bytes.fromhex("08ffffffff") + bytes(2**22)).value(),
    lambda: Cursor(bytes([7]) * 2**22).value(),
]:
    try:
        attempt()
    except InputError as error:
        print(json.dumps(str(error)))
"""
    lines = subprocess.run(
        [sys.executable, "-c", script], check=True, capture_output=True, text=True
    ).stdout.splitlines()
    limits = ["2^26", "2^24 samples", "2^30", "2^28", "to 1024", "cut short", "262144", "200 deep"]
    assert [limit in json.loads(line) for limit, line in zip(limits, lines, strict=True)] == [True] * 8
    assert SparcCode(2**20, 64, 1).length == 6 * 2**20


@pytest.mark.parametrize("workers", [0, 1])
def test_a_worker_that_never_answers_holds_up_neither_the_stream_nor_a_stop(workers, monkeypatch):
    monkeypatch.setattr(dispatcher, "_LEAST_PATIENCE", 0.3)
    address = free_address()
    graph, sink = shared_decoding(address, workers)
    with started(graph), peer(zmq.DEALER, address, bind=False) as mute:
        mute.send(jobs.READY)
        eventually(lambda: figures(graph, "gamp_decoder")["lost_workers"])
        held_up_at = figures(graph, "gamp_decoder")["frames_out"]
        eventually(lambda: not workers or figures(graph, "gamp_decoder")["frames_out"] > held_up_at + 200)
        graph.stop()
        assert graph.wait(PATIENCE)
    assert_complete(graph, sink)
