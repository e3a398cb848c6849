"""`ByteSource` and `ByteSink` on sockets: PDUs, and input that comes slowly."""

import numpy as np
import zmq

from sparc_stream import SparcCode, blocks
from sparc_stream.formats.pdu import parse_pdu, serialise_pdu
from tests.support.helpers import SMALL, chain, eventually, free_address, peer, started
from tests.support.small_link import AWGN, DATA


def test_pdus_keep_their_bounds_and_carry_the_decoders_verdict():
    class Spoil(blocks.HardDecision):
        def work(self, frames):
            decided = super().work(frames)
            decided.data[decided.sequence == 5, 0] ^= 1
            return decided

    into, out = free_address(), free_address()
    source = blocks.ByteSource(SMALL, f"pull+{into}?pdu")
    sink = blocks.ByteSink(SMALL, f"push+{out}?pdu")
    graph = chain(source, blocks.Encoder(SMALL), blocks.GampDecoder(SMALL, AWGN), Spoil(), sink)
    with peer(zmq.PUSH, into) as push, peer(zmq.PULL, out, bind=False) as pull, started(graph):
        for packet in [DATA[:130], b"", DATA[:130], b"last"]:
            push.send(serialise_pdu({}, np.frombuffer(packet, np.uint8)))
        pdus = [parse_pdu(pull.recv()) for _ in range(4)]
    assert [(meta["crc_ok"], meta.get("seq"), data.tobytes()) for meta, data in pdus] == [
        (True, 0, DATA[:130]),
        (True, 3, b""),
        (False, None, b""),
        (True, 7, b"last"),
    ]
    assert all(meta["iterations"] >= 1 and meta["estimated_ser"] < 1e-4 for meta, _ in pdus)
    assert sink.statistics()["dropped_pieces"] == 2


def test_bytes_from_a_quiet_socket_are_not_held_back():
    address = free_address()
    sink = blocks.ByteSink(SMALL)
    with peer(zmq.PUSH, address) as push, started(chain(blocks.ByteSource(SMALL, f"pull+{address}"), sink)):
        push.send(b"ping")
        eventually(lambda: sink.data == b"ping")


def test_a_steady_trickle_is_not_held_until_its_frame_fills():
    code = SparcCode(8192, 256, 1)
    address = free_address()
    sink = blocks.ByteSink(code)
    with peer(zmq.PUSH, address) as push, started(chain(blocks.ByteSource(code, f"pull+{address}"), sink)):
        eventually(lambda: push.send(b"x") or sink.data)
    assert len(sink.data) < 1000  # of the 8180 that a frame holds
