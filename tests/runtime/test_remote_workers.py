"""A decoder's workers that join, die, freeze or misbehave, and the keys that shut strangers out."""

import contextlib
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zmq

from sparc_stream import BlockError, InputError, SparcError, blocks, parse_channel
from sparc_stream.blocks.any_decoder import from_recipe
from sparc_stream.formats.endpoint import parse_address
from sparc_stream.monitoring import Monitor
from sparc_stream.monitoring.board import Board
from sparc_stream.monitoring.subscriber import Subscriber
from sparc_stream.runtime.remote import dispatcher, jobs
from sparc_stream.runtime.remote.worker import serve
from sparc_stream.runtime.transport.keys import load_keys, write_keys
from sparc_stream.runtime.transport.sockets import OpenSocket
from sparc_stream.simulation.frames import random_symbols
from tests.support.helpers import (
    PATIENCE,
    SMALL,
    chain,
    cli,
    eventually,
    figures,
    free_address,
    peer,
    running,
    started,
)
from tests.support.own_channels import Laplace

AWGN = parse_channel("awgn:20dB")

# A worker that sends itself a signal in the middle of a job, once its standard input has closed. A signal
# from outside could find it between two jobs, with no frames to be done again.
DOOMED_WORKER = """
import os, select, sys
from sparc_stream import Block
from sparc_stream.blocks.any_decoder import from_recipe
from sparc_stream.formats.endpoint import parse_address
from sparc_stream.runtime.remote.worker import serve

address, signal_number = sys.argv[1:]

class Doomed(Block):
    def __init__(self, recipe):
        self.decoder = from_recipe(recipe)

    def work(self, frames):
        input_closed, _, _ = select.select([sys.stdin], [], [], 0)
        if input_closed:
            os.kill(os.getpid(), int(signal_number))
        return self.decoder.work(frames)

serve(parse_address(address, bind=False), Doomed, patience=60)
"""


def shared_decoding(listen, workers=0, frames=None, transport="inproc"):
    """An encoder and a decoder that listens for workers. Returns the graph and its sink."""
    decoder = blocks.GampDecoder(SMALL, AWGN, workers, listen=listen)
    sink = blocks.ArraySink()
    front = blocks.RandomSource(SMALL, frames), blocks.Encoder(SMALL), blocks.ChannelSimulator(AWGN)
    return chain(*front, decoder, blocks.HardDecision(), sink, batch=8, transport=transport), sink


def assert_complete(graph, sink):
    numbers = np.arange(figures(graph, "random_source")["frames_out"])
    assert np.array_equal(sink.frames.sequence, numbers)
    assert np.array_equal(sink.data, random_symbols(SMALL, 0, numbers))


def next_job(worker):
    """The next job that comes to this socket, passing over pings."""
    while True:
        parts = worker.recv_multipart()
        if parts[0] == jobs.JOB:
            return parts


@pytest.mark.parametrize(
    ("signal_number", "fate", "transport"),
    [(signal.SIGKILL, os.WEXITED, "tcp"), (signal.SIGSTOP, os.WSTOPPED, "inproc")],
    ids=["killed", "frozen"],
)
@pytest.mark.slow
def test_workers_join_and_die_and_every_frame_comes_out_once_in_order(signal_number, fate, transport):
    address = free_address()
    graph, sink = shared_decoding(address, transport=transport)

    def decoder(counter):
        return figures(graph, "gamp_decoder").get(counter, 0)

    doomed = [sys.executable, "-c", DOOMED_WORKER]
    with (
        started(graph),
        running(address, signal_number.value, command=doomed, stdin=subprocess.PIPE) as victim,
    ):
        eventually(lambda: decoder("frames_out"))
        with running("worker", address) as survivor:
            eventually(lambda: decoder("joined_workers") == 2)
            victim.stdin.close()
            assert os.waitid(os.P_PID, victim.pid, fate | os.WNOWAIT).si_status == signal_number
            eventually(lambda: decoder("lost_workers"))
            graph.stop()
            assert graph.wait(PATIENCE)
            assert survivor.wait() == 0
    assert decoder("redone_frames") > 0
    assert_complete(graph, sink)


def test_a_worker_that_leaves_with_no_job_is_counted_and_no_frame_is_done_again():
    address = free_address()
    silent_source = blocks.ZmqSource(free_address())
    decoder = blocks.GampDecoder(SMALL, AWGN, workers=0, listen=address)
    graph = chain(silent_source, decoder, blocks.ArraySink())
    with started(graph):
        with peer(zmq.DEALER, address, bind=False) as idler:
            idler.send_multipart([jobs.READY, jobs.PROTOCOL])
            assert idler.recv() == jobs.PING
        eventually(lambda: figures(graph, "gamp_decoder")["lost_workers"])
        graph.stop()
        assert graph.wait(PATIENCE)
    counts = figures(graph, "gamp_decoder")
    assert (counts["lost_workers"], counts["redone_frames"]) == (1, 0)


def test_local_workers_carry_on_past_a_worker_that_talks_nonsense():
    address = free_address()
    graph, sink = shared_decoding(address, workers=1)
    with started(graph), peer(zmq.DEALER, address, bind=False) as liar:
        liar.send(b"what")
        liar.send_multipart([jobs.READY, jobs.PROTOCOL])
        _, ticket, *_ = next_job(liar)
        liar.send_multipart([jobs.DONE, ticket, b"not", b"frames"])
        eventually(lambda: figures(graph, "gamp_decoder")["bad_worker_messages"] == 2)
        graph.stop()
        assert graph.wait(PATIENCE)
    assert_complete(graph, sink)


@pytest.mark.parametrize("workers", [0, 1])
def test_a_worker_that_never_answers_holds_up_neither_the_stream_nor_a_stop(workers, monkeypatch):
    monkeypatch.setattr(dispatcher, "_LEAST_PATIENCE", 0.3)
    address = free_address()
    graph, sink = shared_decoding(address, workers)
    with started(graph), peer(zmq.DEALER, address, bind=False) as mute:
        mute.send_multipart([jobs.READY, jobs.PROTOCOL])
        eventually(lambda: figures(graph, "gamp_decoder")["lost_workers"])
        held_up_at = figures(graph, "gamp_decoder")["frames_out"]
        if workers:
            eventually(lambda: figures(graph, "gamp_decoder")["frames_out"] > held_up_at + 200)
        graph.stop()
        assert graph.wait(PATIENCE)
    assert_complete(graph, sink)


def test_a_worker_joins_and_does_every_frame():
    address = free_address()
    graph, sink = shared_decoding(address, frames=40)
    with started(graph):
        assert serve(parse_address(address, bind=False), from_recipe, PATIENCE) == 40
        assert graph.wait(PATIENCE)
    assert_complete(graph, sink)
    assert "born" in sink.frames.meta
    assert figures(graph, "gamp_decoder")["bad_worker_messages"] == 0


@pytest.mark.parametrize("greeting", [[b"ready"], [b"ready", b"3"]])
def test_a_worker_of_another_release_is_turned_away_and_the_stream_goes_on(greeting, caplog):
    address = free_address()
    graph, sink = shared_decoding(address, workers=1)
    with started(graph), peer(zmq.DEALER, address, bind=False) as stranger:
        stranger.send_multipart(greeting)
        assert [stranger.recv(), stranger.recv()] == [jobs.REFUSED, jobs.BYE]
        graph.stop()
        assert graph.wait(PATIENCE)
    assert "A worker of another release of sparc-stream was turned away" in caplog.text
    assert_complete(graph, sink)


def test_a_worker_that_is_turned_away_says_why():
    address = free_address()
    with ThreadPoolExecutor(1) as pool, peer(zmq.ROUTER, address) as later_release:
        serving = pool.submit(serve, parse_address(address, bind=False), from_recipe, 5)
        worker, *greeting = later_release.recv_multipart()
        assert greeting == [jobs.READY, jobs.PROTOCOL]
        later_release.send_multipart([worker, jobs.REFUSED])
        with pytest.raises(SparcError, match="runs another release"):
            serving.result(PATIENCE)


def test_a_workers_error_names_the_block_and_a_users_channel_cannot_travel():
    decoder = blocks.GampDecoder(SMALL, AWGN, listen=free_address())
    with pytest.raises(BlockError, match=r"'gamp_decoder'.*got NaN"):
        chain(blocks.ArraySource(np.full((1, SMALL.length), np.nan)), decoder, blocks.ArraySink()).run()
    with pytest.raises(InputError, match="only the built-in channels"):
        blocks.GampDecoder(SMALL, Laplace(), listen=free_address())


@pytest.fixture
def keys(tmp_path):
    """Addresses' options for our key file, for one with only our server key, for another, and for none."""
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
    for address, warnings in [
        ("tcp://127.0.0.2:1", 0),
        ("tcp://[::1]:1", 0),
        ("tcp://*:1" + keys["ours"], 0),
        ("tcp://*:1", 1),
    ]:
        OpenSocket(parse_address(address, bind=True), zmq.PUB, {}).close()
        assert caplog.text.count("open to other hosts") == warnings
