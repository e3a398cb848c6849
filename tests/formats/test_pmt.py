"""PMTs, against bytes captured from GNU Radio 3.10.5.1."""

import pytest

from sparc_stream import InputError
from sparc_stream.formats.pmt import serialise_pmt
from tests.support.helpers import parse_pmt
from tests.support.wire_vectors import VECTORS, as_captured


@pytest.mark.parametrize("case", VECTORS["pmt"] + VECTORS["pdu"], ids=lambda case: case["name"])
def test_each_pmt_parses_to_its_value_and_is_written_back_exactly(case):
    raw = bytes.fromhex(case["hex"])
    value = parse_pmt(raw)
    assert as_captured(value) == case["value"]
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
