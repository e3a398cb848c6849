"""`decode` reports success only if every stream of which it saw any frame came out whole."""

import functools
import signal

import numpy as np
import pytest
import zmq
from hypothesis import event, given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from sparc_stream import Frames, blocks
from sparc_stream.cli import app
from sparc_stream.formats.pdu import serialise_pdu
from sparc_stream.formats.tags import serialise_header
from sparc_stream.radio.waveforms.plain import Plain
from tests.support.helpers import (
    PATIENCE,
    SMALL,
    SMALL_OPTIONS,
    chain,
    cli,
    free_address,
    generated,
    line_with,
    peer,
    running,
    started,
)
from tests.support.small_link import DATA

CAPACITY, PLAIN = 52, Plain(SMALL, 1)


@functools.cache
def stream(number, frames):
    """Data, and its frames' symbols. Streams differ in their first byte alone, as files of zeros might."""
    data = bytes([number]).ljust(frames * CAPACITY - 10 * (number % 2), b"\0")
    return data, generated(blocks.ByteSource(SMALL, data)).data


@st.composite
def mishaps(draw):
    """The streams' lengths, and what arrives: (stream, frame, whether it is intact)."""
    lengths = draw(st.lists(st.integers(1, 4), min_size=1, max_size=4))
    arrived = [(number, frame, True) for number, length in enumerate(lengths) for frame in range(length)]
    for _ in range(draw(st.integers(0, 3))):
        first, target = draw(st.integers(0, len(arrived))), draw(st.integers(0, len(arrived)))
        stop = draw(st.integers(first, first + 4))
        run, kind = arrived[first:stop], draw(st.sampled_from(["drop", "corrupt", "repeat", "move"]))
        if kind != "repeat":
            arrived[first:stop] = [(number, frame, False) for number, frame, _ in run if kind == "corrupt"]
        if kind in ("repeat", "move"):
            arrived[target:target] = run
    return lengths, arrived


def symbols_of(lengths, arrived):
    rows = [stream(number, lengths[number])[1][frame] ^ (not intact) for number, frame, intact in arrived]
    return np.reshape(rows, (-1, SMALL.sections)).astype(int)


def assert_honest(lengths, arrived, output, success):
    event(f"success: {success}")
    if arrived == [(number, frame, True) for number, length in enumerate(lengths) for frame in range(length)]:
        assert success
    if success:
        whole = set()
        while output:  # it is nothing but whole streams, end to end
            data = stream(output[0], lengths[output[0]])[0]
            assert output.startswith(data)
            whole.add(output[0])
            output = output[len(data) :]
        assert whole == {number for number, _, _ in arrived}


@given(mishaps())
@settings(max_examples=1000)
def test_whatever_befalls_the_frames_the_sink_claims_no_more_than_it_has(case):
    sink, symbols = blocks.ByteSink(SMALL), symbols_of(*case)
    sink.work(Frames(symbols, np.arange(len(symbols))))
    assert_honest(*case, sink.data, sink.shortfall is None)


@given(mishaps(), st.sampled_from([0, 0, 600]))
@settings(max_examples=80)
@pytest.mark.slow
def test_and_so_does_the_command(tmp_path_factory, case, cut):
    air, out = (tmp_path_factory.getbasetemp() / name for name in ("mishap.f32", "mishap.out"))
    samples = PLAIN.modulate(SMALL.encode(symbols_of(*case))).ravel()
    samples[: len(samples) - cut].tofile(air)
    out.write_bytes(b"")
    status = (
        CliRunner().invoke(app, ["decode", *SMALL_OPTIONS, "--in", str(air), "--out", str(out)]).exit_code
    )
    assert status in (0, 3)
    if cut:
        assert status == 3
    else:
        assert_honest(*case, out.read_bytes(), status == 0)


@pytest.mark.parametrize(
    ("arrived", "message"),
    [
        (
            [(0, 0, True), (0, 1, True), (1, 0, False), (1, 1, False), (2, 0, True), (2, 1, True)],
            "failed their CRC",
        ),
        ([(0, 0, True), (2, 1, True)], "from different streams"),
    ],
)
def test_a_stream_that_failed_whole_and_a_splice_are_named(arrived, message):
    samples = PLAIN.modulate(SMALL.encode(symbols_of([2, 2, 2], arrived)))
    assert message in cli("decode", *SMALL_OPTIONS, input=samples.tobytes(), status=3).stderr.splitlines()[-1]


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
def test_a_stopped_decode_counts_what_its_absent_peer_did_not_get(tmp_path):
    cli("encode", *SMALL_OPTIONS, "--out", tmp_path / "air", input=bytes(20 * CAPACITY))
    with running("decode", *SMALL_OPTIONS, "--in", tmp_path / "air", "--out", free_address()) as decode:
        line_with(decode.stderr, "waiting for a PULL socket")
        decode.terminate()
        summary = line_with(decode.stderr, "Decoded")
    decoded = summary.split()[1]
    assert f"undelivered frames {decoded}" in summary


def test_a_stray_frame_after_a_whole_stream_is_not_called_its_missing_end():
    sent, sink = generated(blocks.ByteSource(SMALL, DATA)).data, blocks.ByteSink(SMALL)
    rows = np.vstack([sent, sent[:1] ^ 1])
    sink.work(Frames(rows, np.arange(len(rows))))
    assert sink.data == DATA
    assert sink.shortfall == "1 of the frames failed their CRC, and may have been a whole stream"


@pytest.mark.parametrize(
    ("option", "messages", "cause", "missing"),
    [
        ("tags", [serialise_header(at, []) + DATA[:100] for at in (0, 100, 350)], "bytes are missing", 3),
        ("pdu", [serialise_pdu({}, np.ones(9, "u1")), b"junk"] * 2, "2 of the input's messages", 1),
        ("tags", [serialise_header(0, []) + DATA, b"junk"], "1 of the input's messages", 1),
    ],
)
def test_a_hole_in_the_input_is_known_at_both_ends(option, messages, cause, missing):
    address = free_address()
    source, sink = blocks.ByteSource(SMALL, f"pull+{address}?{option},end"), blocks.ByteSink(SMALL)
    with peer(zmq.PUSH, address) as push, started(chain(source, sink)) as graph:
        for message in [*messages, b""]:
            push.send(message)
        assert graph.wait(PATIENCE)
    assert cause in source.shortfall
    assert sink.statistics()["missing_frames"] == missing
    assert "missing" in sink.shortfall
