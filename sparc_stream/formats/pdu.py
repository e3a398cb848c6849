"""Reads and writes GNU Radio's protocol data units (PDUs), for sockets with the option `?pdu`.

A PDU is a pair of a metadata dictionary and a uniform vector, which is an array of numbers of one type. It is
serialised as one of GNU Radio's polymorphic types (PMTs), which `pmt` reads and writes.
"""

import contextlib
from collections.abc import Mapping
from typing import Any

from sparc_stream.base.arrays import Array
from sparc_stream.errors import InputError
from sparc_stream.formats.pmt import PAIR, SYMBOL, UNIFORM, Cursor, Dictionary, Pair, serialise_pmt


def parse_pdu(message: bytes) -> tuple[dict[str, Any], Array]:
    """Return a PDU's metadata, as `as_metadata` gives it, and its vector."""
    if message[:1] != bytes([PAIR]):
        raise InputError(f"a PDU was due, but {_describe(message)}")
    try:
        return _parse(Cursor(message))
    except InputError:
        # The sender may be GNU Radio 3.8. If that reading fails too, report the first error.
        with contextlib.suppress(InputError):
            return _parse(Cursor(message, widened=True))
        raise


def _parse(cursor: Cursor) -> tuple[dict[str, Any], Array]:
    cursor.take(1)  # the pair's type byte
    metadata = as_metadata(cursor.value())
    if cursor.take(1)[0] != UNIFORM:
        raise InputError("a PDU was due, but the second half of the pair is not a uniform vector")
    vector = cursor.uniform_vector(ends_message=True)
    cursor.expect_end()
    return metadata, vector


def serialise_pdu(metadata: Mapping[str, Any], vector: Array) -> bytes:
    """Write a PDU. GNU Radio lists a dictionary's newest entry first, so the metadata goes in reverse."""
    newest_first = list(metadata.items())[::-1]
    return serialise_pmt(Pair(Dictionary(newest_first), vector))


def as_metadata(value: Any) -> dict[str, Any]:
    """Turn a PMT dictionary into a dict, oldest entry first. Keys that are not strings are left out."""
    entries = []
    # Until 3.8.2, GNU Radio wrote a dictionary as a chain of pairs: ((key, value), the other entries).
    while isinstance(value, Pair) and isinstance(value.first, Pair):
        entries.append((value.first.first, value.first.rest))
        value = value.rest
    if isinstance(value, Dictionary):
        entries += value.entries
    elif value is not None:
        raise InputError("a PDU was due, but the first half of the pair is not a dictionary")
    return {key: item for key, item in reversed(entries) if isinstance(key, str)}


def _describe(message: bytes) -> str:
    """Say what a message that is not a PDU seems to be, and what to do about it."""
    start = message[:40].decode("utf-8", "replace").strip()
    is_utf8 = "\ufffd" not in start[:-1]  # the last character may have been cut in two
    if start and start.isprintable() and is_utf8:
        return f"the message is text, {start!r}; send pmt.serialize_str of a PDU, or drop ?pdu"
    if message[:1] == bytes([SYMBOL]):
        return "the message is text in a PMT symbol; send it as a PDU with a u8 vector"
    return "the message is not one; if the sender is a stream block, drop ?pdu"
