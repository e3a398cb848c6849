"""A receiver reports success only if every stream of which it saw any frame came out whole."""

import functools
from typing import NamedTuple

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
    peer,
    started,
)
from tests.support.small_link import DATA
from tests.support.small_payloads import CAPACITY

PLAIN = Plain(SMALL, 1)


class Arrival(NamedTuple):
    stream: int
    frame: int
    intact: bool = True


def all_intact(lengths):
    """What arrives if nothing goes wrong with streams that have these numbers of frames."""
    return [Arrival(number, frame) for number, length in enumerate(lengths) for frame in range(length)]


@functools.cache
def stream(number, frames):
    """Data, and its frames' symbols. Streams differ in their first byte alone, as files of zeros might."""
    length = frames * CAPACITY
    if number % 2:  # every other stream ends in a frame that is not full
        length -= 10
    data = bytes([number]).ljust(length, b"\0")
    return data, generated(blocks.ByteSource(SMALL, data)).data


@st.composite
def mishaps(draw):
    """The streams' lengths in frames, and what arrives after up to three mishaps."""
    lengths = draw(st.lists(st.integers(1, 4), min_size=1, max_size=4))
    arrived = all_intact(lengths)
    for _ in range(draw(st.integers(0, 3))):
        first = draw(st.integers(0, len(arrived)))
        target = draw(st.integers(0, len(arrived)))
        stop = draw(st.integers(first, first + 4))
        kind = draw(st.sampled_from(["drop", "corrupt", "repeat", "move"]))
        run = arrived[first:stop]
        if kind == "corrupt":
            arrived[first:stop] = [arrival._replace(intact=False) for arrival in run]
        if kind in ("drop", "move"):
            del arrived[first:stop]
        if kind in ("repeat", "move"):
            arrived[target:target] = run
    return lengths, arrived


def symbols_of(lengths, arrived):
    rows = []
    for arrival in arrived:
        _, symbols = stream(arrival.stream, lengths[arrival.stream])
        row = symbols[arrival.frame]
        rows.append(row if arrival.intact else row ^ 1)
    return np.reshape(rows, (-1, SMALL.sections)).astype(int)


def assert_honest(lengths, arrived, output, success):
    event(f"success: {success}")
    if arrived == all_intact(lengths):
        assert success
    if success:
        whole = set()
        while output:  # it is nothing but whole streams, end to end
            number = output[0]
            data, _ = stream(number, lengths[number])
            assert output.startswith(data)
            whole.add(number)
            output = output[len(data) :]
        assert whole == {arrival.stream for arrival in arrived}


@given(mishaps())
@settings(max_examples=1000)
def test_whatever_befalls_the_frames_the_sink_claims_no_more_than_it_has(case):
    sink, symbols = blocks.ByteSink(SMALL), symbols_of(*case)
    sink.work(Frames(symbols, np.arange(len(symbols))))
    assert_honest(*case, sink.data, sink.shortfall is None)


@given(mishaps(), st.sampled_from([0, 0, 600]))
@settings(max_examples=80)
@pytest.mark.slow
def test_whatever_befalls_the_frames_the_command_claims_no_more_than_it_has(tmp_path_factory, case, cut):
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


LOSSES_WITH_NO_GAP = [  # what arrives of three streams with two frames each, and the message
    pytest.param(
        [Arrival(number, frame, intact=number != 1) for number in range(3) for frame in range(2)],
        "failed their CRC",
        id="a whole stream fails",
    ),
    pytest.param([Arrival(0, 0), Arrival(2, 1)], "from different streams", id="a splice"),
]


@pytest.mark.parametrize(("arrived", "message"), LOSSES_WITH_NO_GAP)
def test_the_sink_names_a_loss_that_leaves_no_gap_in_the_numbers(arrived, message):
    symbols = symbols_of([2, 2, 2], arrived)
    sink = blocks.ByteSink(SMALL)
    sink.work(Frames(symbols, np.arange(len(symbols))))
    assert message in sink.shortfall


@pytest.mark.parametrize(("arrived", "message"), LOSSES_WITH_NO_GAP)
@pytest.mark.slow
def test_the_command_names_a_loss_that_leaves_no_gap_in_the_numbers(arrived, message):
    samples = PLAIN.modulate(SMALL.encode(symbols_of([2, 2, 2], arrived)))
    assert message in cli("decode", *SMALL_OPTIONS, input=samples.tobytes(), status=3).stderr.splitlines()[-1]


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
