"""Against bytes captured from GNU Radio 3.10.5.1."""

import struct
from pathlib import Path

import numpy as np
import pytest

from sparc_stream import InputError
from sparc_stream.formats.endpoint import Address, SocketEndpoint, parse_endpoint, parse_host_port
from sparc_stream.formats.pdu import parse_pdu, serialise_pdu
from sparc_stream.formats.pmt import Dictionary, Pair, Unsigned, serialise_pmt
from sparc_stream.formats.tags import parse_header, serialise_header
from tests.support.helpers import parse_pmt
from tests.support.wire_vectors import STREAMS, VECTORS

STREAMS += [(case, each["reply"]) for case in VECTORS["req_rep"] for each in case.get("exchanges", [])]


def numbers(array):
    return [[z.real, z.imag] for z in array.tolist()] if array.dtype.kind == "c" else array.tolist()


def stated(value):
    """A value in the notation of the captures."""
    if isinstance(value, np.ndarray):
        kind, bits = value.dtype.kind, 8 * value.dtype.itemsize
        return {f"{kind.replace('i', 's')}{bits // 2 if kind == 'c' else bits}": numbers(value)}
    return {
        Pair: lambda: {"pair": [stated(value.first), stated(value.rest)]},
        Dictionary: lambda: {"dict": [[stated(key), stated(item)] for key, item in value.entries]},
        list: lambda: {"vector": list(map(stated, value))},
        tuple: lambda: {"tuple": list(map(stated, value))},
        complex: lambda: {"complex": [value.real, value.imag]},
    }.get(type(value), lambda: {SCALARS[type(value)]: value})()


SCALARS = {bool: "bool", type(None): "nil", str: "symbol", int: "int", Unsigned: "uint64", float: "double"}


@pytest.mark.parametrize("case", VECTORS["pmt"] + VECTORS["pdu"], ids=lambda case: case["name"])
def test_each_pmt_parses_to_its_value_and_is_written_back_exactly(case):
    raw = bytes.fromhex(case["hex"])
    value = parse_pmt(raw)
    assert stated(value) == case["value"]
    if case["name"] == "tuple_empty":
        with pytest.raises(InputError, match="GNU Radio cannot read"):
            serialise_pmt(value)
    else:
        assert serialise_pmt(value) == raw
    for size in range(len(raw)):
        with pytest.raises(InputError, match="cut short"):
            parse_pmt(raw[:size])
    with pytest.raises(InputError, match="1 bytes follow"):
        parse_pmt(raw + b"\0")


@pytest.mark.parametrize("case", VECTORS["pdu"], ids=lambda case: case["name"])
def test_each_pdu_is_written_back_exactly(case):
    assert serialise_pdu(*parse_pdu(bytes.fromhex(case["hex"]))).hex() == case["hex"]


@pytest.mark.parametrize(("case", "message"), STREAMS, ids=[case["name"] for case, _ in STREAMS])
def test_each_stream_message(case, message):
    *key, raw = map(bytes.fromhex, message["frames_hex"])
    start = 0
    if case["pass_tags"]:
        offset, tags, start = parse_header(raw)
        found = [
            {"offset": t.offset, "key": stated(t.key), "value": stated(t.value), "srcid": stated(t.source)}
            for t in tags
        ]
        assert (offset, found, start) == (message["offset"], message["tags"], message["header_bytes"])
        assert serialise_header(offset, tags) == raw[:start]
    assert key == ([case["key"].encode()] if case.get("key") else [])
    assert numbers(np.frombuffer(raw[start:], case["dtype"])) == message["samples"]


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


def test_endpoints():
    url = "tcp://127.0.0.1:5555"
    assert parse_endpoint(Path("a b?.bin"), output=False) == "a b?.bin"
    assert parse_endpoint(f"pull+{url}", output=False) == SocketEndpoint("pull", Address(url, False))
    assert parse_endpoint("push+tcp://localhost:5555", output=True) == SocketEndpoint(
        "push", Address(url, True)
    )
    assert parse_endpoint(f"sub+{url}?bind,key=i%26q&tags", output=False) == SocketEndpoint(
        "sub", Address(url, True), b"i&q", tags=True
    )
    assert [parse_host_port(text) for text in ("8000", ":1", "[::1]:0")] == [
        ("127.0.0.1", 8000),
        ("127.0.0.1", 1),
        ("::1", 0),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("push+tcp://127.0.0.1:1", "an input socket starts with pull"),
        ("pull+tcp://127.0.0.1", "tcp://HOST:PORT"),
        ("pull+tcp://127.0.0.1:99999", "tcp://HOST:PORT"),
        ("pull+tcp://*:1", "wildcard"),
        ("pull+tcp://127.0.0.1:1?tag", "unknown socket option 'tag'"),
        ("pull+tcp://127.0.0.1:1?key=a", "only pub and sub"),
        ("pull+tcp://127.0.0.1:1?tags,pdu", "not both"),
    ],
)
def test_bad_endpoints_are_named(text, message):
    with pytest.raises(InputError, match=message):
        parse_endpoint(text, output=False)


@pytest.mark.parametrize("values", [[0.5, 0.25], [0.0, 0.0], [-3.0], [1e-3] * 5])
def test_a_float_vector_in_a_tag_or_in_metadata_of_gnu_radio_3_8(values):
    vector = struct.pack(f">BBIBB{len(values)}d", 10, 8, len(values), 1, 0, *values)
    head = b"\xf0\x5f\x01" + struct.pack("<QQQ", 0, 1, 0) + serialise_pmt("taps") + vector + b"\x01"
    _, [tag], start = parse_header(head + np.ones(8, "f4").tobytes())
    assert (start, tag.value.tolist()) == (len(head), pytest.approx(values))
    metadata, data = parse_pdu(
        b"\x07\x09\x07" + serialise_pmt("taps") + vector + b"\x06" + serialise_pmt(np.ones(2, "u1"))
    )
    assert (metadata["taps"].tolist(), data.tolist()) == (pytest.approx(values), [1, 1])
