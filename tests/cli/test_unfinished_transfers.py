"""What `encode` and `decode` report when they skip data, or are stopped."""

import fcntl
import os
import re
import signal
import struct
import termios

import numpy as np
import pytest
import zmq

from sparc_stream.formats.pdu import serialise_pdu
from tests.support.helpers import SMALL_OPTIONS, cli, eventually, free_address, line_with, peer, running
from tests.support.small_payloads import CAPACITY


def test_encode_fails_if_it_skips_an_input_message(tmp_path):
    address = free_address()
    ends = "--in", f"pull+{address}?pdu,end", "--out", tmp_path / "air"
    with peer(zmq.PUSH, address) as push, running("encode", *SMALL_OPTIONS, *ends) as encode:
        for message in (b"not a PDU", serialise_pdu({}, np.arange(9, dtype=np.uint8)), b""):
            push.send(message)
        assert encode.wait() == 3
        assert "1 of the input's messages could not be read" in encode.stderr.read()


def test_a_stopped_encode_does_not_claim_the_bytes_that_it_read_ahead(tmp_path):
    (tmp_path / "in").write_bytes(bytes(2**18))
    with running("encode", *SMALL_OPTIONS, "--in", tmp_path / "in", "--throttle", 20) as encode:
        encode.stdout.buffer.read(1)
        encode.send_signal(signal.SIGINT)
        encode.stdout.buffer.read()
        summary = encode.stderr.read().lower()
    assert "abandoned frames" in summary
    assert "data bytes" not in summary


@pytest.mark.slow
def test_a_stopped_decode_does_not_claim_what_a_stalled_pipe_has_not_taken(tmp_path):
    cli("encode", *SMALL_OPTIONS, "--out", tmp_path / "air", input=bytes(500 * CAPACITY))
    reading_end, writing_end = os.pipe()
    room = fcntl.fcntl(writing_end, fcntl.F_SETPIPE_SZ, 4096)

    def bytes_in_the_pipe():
        return struct.unpack("i", fcntl.ioctl(reading_end, termios.FIONREAD, bytes(4)))[0]

    with running("decode", *SMALL_OPTIONS, "--in", tmp_path / "air", stdout=writing_end) as decode:
        eventually(lambda: bytes_in_the_pipe() > room - CAPACITY)
        decode.send_signal(signal.SIGINT)
        summary = line_with(decode.stderr, "Decoded").lower().replace(",", "")
    frames_taken = bytes_in_the_pipe() // CAPACITY
    os.close(reading_end)
    os.close(writing_end)
    for figure in ("decoded", "good frames"):
        claimed = int(re.search(rf"{figure} (\d+)", summary)[1])
        assert frames_taken <= claimed <= frames_taken + 1  # with the one that was being written


@pytest.mark.slow
def test_a_stopped_decode_counts_what_its_absent_peer_did_not_get(tmp_path):
    cli("encode", *SMALL_OPTIONS, "--out", tmp_path / "air", input=bytes(20 * CAPACITY))
    with running("decode", *SMALL_OPTIONS, "--in", tmp_path / "air", "--out", free_address()) as decode:
        line_with(decode.stderr, "waiting for a PULL socket")
        decode.terminate()
        summary = line_with(decode.stderr, "Decoded")
    decoded = summary.split()[1]
    assert f"undelivered frames {decoded}" in summary
