"""Tag headers, against bytes captured from GNU Radio 3.10.5.1 and those that 3.8 writes."""

import struct

import numpy as np
import pytest

from sparc_stream.formats.pdu import parse_pdu
from sparc_stream.formats.pmt import serialise_pmt
from sparc_stream.formats.tags import parse_header, serialise_header
from tests.support.wire_vectors import STREAMS, as_captured, listed_numbers


@pytest.mark.parametrize(("case", "message"), STREAMS, ids=[case["name"] for case, _ in STREAMS])
def test_each_stream_message(case, message):
    *key, raw = map(bytes.fromhex, message["frames_hex"])
    start = 0
    if case["pass_tags"]:
        offset, tags, start = parse_header(raw)
        found = [
            {
                "offset": t.offset,
                "key": as_captured(t.key),
                "value": as_captured(t.value),
                "srcid": as_captured(t.source),
            }
            for t in tags
        ]
        assert (offset, found, start) == (message["offset"], message["tags"], message["header_bytes"])
        assert serialise_header(offset, tags) == raw[:start]
    assert key == ([case["key"].encode()] if case.get("key") else [])
    assert listed_numbers(np.frombuffer(raw[start:], case["dtype"])) == message["samples"]


@pytest.mark.parametrize("values", [[0.5, 0.25], [0.0, 0.0], [-3.0], [1e-3] * 5])
def test_a_float_vector_in_a_tag_or_in_metadata_of_gnu_radio_3_8(values):
    vector = struct.pack(f">BBIBB{len(values)}d", 10, 8, len(values), 1, 0, *values)
    head = b"\xf0\x5f\x01" + struct.pack("<QQQ", 0, 1, 0) + serialise_pmt("taps") + vector + b"\x01"
    header = parse_header(head + np.ones(8, "f4").tobytes())
    [tag] = header.tags
    assert header.size == len(head)
    assert tag.value.tolist() == pytest.approx(values)
    metadata, data = parse_pdu(
        b"\x07\x09\x07" + serialise_pmt("taps") + vector + b"\x06" + serialise_pmt(np.ones(2, "u1"))
    )
    assert (metadata["taps"].tolist(), data.tolist()) == (pytest.approx(values), [1, 1])
