"""Messages that were captured from GNU Radio 3.10.5.1, and the notation in which their values are listed."""

import json

import numpy as np

from sparc_stream.formats.pmt import Dictionary, Pair, Unsigned
from tests.support.paths import FIXTURES

VECTORS = json.loads((FIXTURES / "wire-vectors.json").read_text())

# Each message of a stream block, with the case that it belongs to.
STREAMS = [(case, message) for case in VECTORS["stream"] for message in case["messages"]]
STREAMS += [(case, each["reply"]) for case in VECTORS["req_rep"] for each in case.get("exchanges", [])]

_SCALARS = {bool: "bool", type(None): "nil", str: "symbol", int: "int", Unsigned: "uint64", float: "double"}


def listed_numbers(array):
    if array.dtype.kind == "c":
        return [[z.real, z.imag] for z in array.tolist()]
    return array.tolist()


def as_captured(value):
    """A PMT's value in the notation of the captures."""
    match value:
        case np.ndarray():
            letter = value.dtype.kind.replace("i", "s")
            bits = 8 * value.real.dtype.itemsize
            return {f"{letter}{bits}": listed_numbers(value)}
        case Pair(first, rest):
            return {"pair": [as_captured(first), as_captured(rest)]}
        case Dictionary(entries):
            return {"dict": [[as_captured(key), as_captured(item)] for key, item in entries]}
        case list():
            return {"vector": [as_captured(item) for item in value]}
        case tuple():
            return {"tuple": [as_captured(item) for item in value]}
        case complex():
            return {"complex": [value.real, value.imag]}
    return {_SCALARS[type(value)]: value}
