"""PDUs, against bytes captured from GNU Radio 3.10.5.1 and those that 3.8 writes."""

import struct

import numpy as np
import pytest

from sparc_stream import InputError
from sparc_stream.formats.pdu import parse_pdu, serialise_pdu
from sparc_stream.formats.pmt import Pair, serialise_pmt
from tests.support.wire_vectors import VECTORS


@pytest.mark.parametrize("case", VECTORS["pdu"], ids=lambda case: case["name"])
def test_each_pdu_is_written_back_exactly(case):
    assert serialise_pdu(*parse_pdu(bytes.fromhex(case["hex"]))).hex() == case["hex"]


def test_pdus_of_gnu_radio_3_8():
    old_dictionary = bytes.fromhex("0707020001610300000001" + "06")
    metadata, vector = parse_pdu(b"\x07" + old_dictionary + struct.pack(">BBIBBdd", 10, 8, 2, 1, 0, 1.5, -2))
    assert (metadata, vector.dtype, vector.tolist()) == ({"a": 1}, np.float32, [1.5, -2])


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (b"hello\n", "the message is text, 'hello'"),
        (serialise_pmt("hello"), "text in a PMT symbol"),
        (np.ones(4, "f4").tobytes(), "stream block"),
        (serialise_pmt(Pair(None, 3)), "not a uniform vector"),
        (serialise_pmt(Pair(3, np.ones(1))), "not a dictionary"),
        (b"\x07" * 100_000, "nest 200 deep"),
        (b"\x07\x09\x06", "not a pair"),
        (b"\x07\x06\x0a\x08\xff\xff\xff\xff\x01\x00", "cut short"),
        (b"\x07\x08\xff\xff\xff\xff" + b"\x06" * 300_000, "262144 values"),
    ],
    ids=range(9),
)
def test_what_is_not_a_pdu_is_named(raw, message):
    with pytest.raises(InputError, match=message):
        parse_pdu(raw)
