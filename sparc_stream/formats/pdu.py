"""GNU Radio's PDUs: a pair of a metadata dictionary and a uniform vector."""

import contextlib
from collections.abc import Mapping
from typing import Any

from sparc_stream.base.arrays import Array
from sparc_stream.errors import InputError
from sparc_stream.formats.pmt import PAIR, SYMBOL, UNIFORM, Cursor, Dictionary, Pair, serialise_pmt


def parse_pdu(message: bytes) -> tuple[dict[str, Any], Array]:
    """The metadata that has symbols for keys, and the vector."""
    if message[:1] != bytes([PAIR]):
        raise InputError(f"a PDU was due, but {_describe(message)}")
    try:
        return _parse(Cursor(message))
    except InputError:
        with contextlib.suppress(InputError):
            return _parse(Cursor(message, widened=True))
        raise


def _parse(cursor: Cursor) -> tuple[dict[str, Any], Array]:
    cursor.take(1)
    metadata = as_metadata(cursor.value())
    if cursor.take(1)[0] != UNIFORM:
        raise InputError("a PDU was due, but the second half of the pair is not a uniform vector")
    vector = cursor.uniform_vector(ends_message=True)
    cursor.expect_end()
    return metadata, vector


def serialise_pdu(metadata: Mapping[str, Any], vector: Array) -> bytes:
    return serialise_pmt(Pair(Dictionary(list(metadata.items())[::-1]), vector))


def as_metadata(value: Any) -> dict[str, Any]:
    """The entries of a PMT dictionary that have symbols for keys."""
    entries = []
    while isinstance(value, Pair) and isinstance(value.first, Pair):  # as GNU Radio wrote one until 3.8.2
        entries.append((value.first.first, value.first.rest))
        value = value.rest
    if isinstance(value, Dictionary):
        entries += value.entries
    elif value is not None:
        raise InputError("a PDU was due, but the first half of the pair is not a dictionary")
    return {key: item for key, item in reversed(entries) if isinstance(key, str)}


def _describe(message: bytes) -> str:
    start = message[:40].decode("utf-8", "replace").strip()
    if start and start.isprintable() and "\ufffd" not in start[:-1]:
        return f"the message is text, {start!r}; send pmt.serialize_str of a PDU, or drop ?pdu"
    if message[:1] == bytes([SYMBOL]):
        return "the message is text in a PMT symbol; send it as a PDU with a u8 vector"
    return "the message is not one; if the sender is a stream block, drop ?pdu"
