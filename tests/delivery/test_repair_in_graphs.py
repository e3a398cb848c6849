"""Repair frames from a `ByteSource` to a `ByteSink`: in every code and waveform, and between sockets."""

import numpy as np
import pytest
import zmq

from sparc_stream import blocks, load_code, parse_channel
from sparc_stream.codes.file import preset_names
from sparc_stream.formats.pdu import parse_pdu, serialise_pdu
from tests.support.helpers import PATIENCE, SMALL, chain, free_address, peer, started
from tests.support.small_link import DATA
from tests.support.small_payloads import Lose


@pytest.mark.parametrize("name", preset_names())
def test_every_preset_can_have_repair_frames(name, rng):
    code = load_code(name)
    data, sink = rng.bytes(code.message_bits // 2), blocks.ByteSink(code)
    chain(blocks.ByteSource(code, data, repair="40%"), Lose(lambda number: number in (0, 2)), sink).run()
    assert (sink.data, sink.shortfall, sink.statistics()["repaired_frames"]) == (data, None, 2)


@pytest.mark.parametrize("waveform", ["plain", "pilots", "ofdm"])
def test_every_waveform_can_carry_repair_frames(waveform):
    channel, sink = parse_channel("awgn"), blocks.ByteSink(SMALL)
    chain(
        blocks.ByteSource(SMALL, DATA, repair="25%"),
        Lose(lambda number: number % 6 == 1),
        blocks.Encoder(SMALL),
        blocks.Modulator(SMALL, waveform),
        blocks.Demodulator(SMALL, channel, waveform),
        blocks.GampDecoder(SMALL, channel),
        blocks.HardDecision(),
        sink,
    ).run()
    assert (sink.data, sink.shortfall, sink.statistics()["repaired_frames"]) == (DATA, None, 4)


def test_a_typed_line_leaves_at_once_and_its_repair_frame_soon_after():
    into, out = free_address(), free_address()
    source = blocks.ByteSource(SMALL, f"pull+{into}?end", repair="25%")
    sink = blocks.ByteSink(SMALL, f"push+{out}")
    with (
        peer(zmq.PUSH, into) as push,
        peer(zmq.PULL, out, bind=False) as pull,
        started(chain(source, Lose(lambda number: number == 0), sink)) as graph,
    ):
        push.send(b"lost, and repaired\n")
        assert pull.recv() == b"lost, and repaired\n"
        push.send(b"heard\n")
        assert pull.recv() == b"heard\n"
        push.send(b"")
        assert graph.wait(PATIENCE)
    assert (sink.shortfall, sink.statistics()["repaired_frames"]) == (None, 1)


def test_pdus_are_repaired(rng):
    into, out = free_address(), free_address()
    packets = [rng.bytes(length) for length in rng.integers(1, 200, 300)]
    source = blocks.ByteSource(SMALL, f"pull+{into}?pdu,end", repair="25%")
    sink = blocks.ByteSink(SMALL, f"push+{out}?pdu")
    with (
        peer(zmq.PUSH, into) as push,
        peer(zmq.PULL, out, bind=False) as pull,
        started(chain(source, Lose(lambda number: number % 7 == 0), sink)) as graph,
    ):
        for packet in packets:
            push.send(serialise_pdu({}, np.frombuffer(packet, np.uint8)))
        push.send(b"")
        assert [parse_pdu(pull.recv())[1].tobytes() for _ in packets] == packets
        assert graph.wait(PATIENCE)
    assert sink.shortfall is None
