"""A batch of frames as a ZeroMQ message of two parts; docs/formats.md has the layout."""

import functools
import json
import math
import re
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.errors import InputError
from sparc_stream.runtime.frames import Frames, Layout, assemble, layout

_HEAD = struct.Struct("<4sII")  # magic, frames, bytes of layout
_MAGIC = b"SPF1"
_NUMERIC_TYPE = re.compile(r"[<>|][biufc]\d{1,2}")
_LONGEST_LAYOUT = 2**16


def pack(frames: Frames) -> list[Any]:
    """The header, with sequence numbers and metadata, and then the data."""
    text = _write_layout(layout(frames))
    columns: Any = map(
        np.ascontiguousarray, (frames.sequence.astype("<i8", copy=False), *frames.meta.values())
    )
    return [
        b"".join([_HEAD.pack(_MAGIC, len(frames), len(text)), text, *columns]),
        np.ascontiguousarray(frames.data),
    ]


def unpack(parts: Sequence[Any]) -> Frames:
    """The inverse of `pack`. The arrays are views of the parts."""
    if len(parts) != 2:
        raise InputError(f"a message of frames has two parts, got {len(parts)}")
    header, body = memoryview(parts[0]), memoryview(parts[1])
    if header.readonly:  # a block may change its own copy of the meta
        header = memoryview(bytearray(header))
    if len(header) < _HEAD.size or header[:4] != _MAGIC:
        raise InputError("the message does not start as a batch of frames does")
    _, count, text_size = _HEAD.unpack_from(header)
    if text_size > _LONGEST_LAYOUT:
        raise InputError(f"a batch's layout may take {_LONGEST_LAYOUT} bytes at most, got {text_size}")
    offset = _HEAD.size + text_size
    ((_, data_type, data_shape), *columns), row_bytes = _read_layout(bytes(header[_HEAD.size : offset]))
    if (len(header) - offset, body.nbytes) != (count * (8 + sum(row_bytes[1:])), count * row_bytes[0]):
        raise InputError(f"the message's size does not fit its {count} frames")
    sequence, meta = np.ndarray(count, "<i8", header, offset), dict[str, Array]()
    offset += 8 * count
    for name, dtype, shape in columns:
        meta[name] = np.ndarray((count, *shape), dtype, header, offset)
        offset += meta[name].nbytes
    return assemble(np.ndarray((count, *data_shape), data_type, body), sequence, meta)


@functools.lru_cache(64)
def _write_layout(arrays: Layout) -> bytes:
    text = json.dumps([(name, dtype.str, shape) for name, dtype, shape in arrays]).encode()
    return text + b" " * (-(_HEAD.size + len(text)) % 8)  # aligns the sequence numbers


@functools.lru_cache(64)
def _read_layout(text: bytes) -> tuple[Layout, list[int]]:
    """The arrays, and the bytes that each takes for one frame."""
    try:
        entries = [(name, code, tuple(shape)) for name, code, shape in json.loads(text)]
        if entries and entries[0][2] and all(_plausible(*entry) for entry in entries):
            arrays = tuple((name, np.dtype(code), shape) for name, code, shape in entries)
            return arrays, [dtype.itemsize * math.prod(shape) for _, dtype, shape in arrays]
    except (ValueError, TypeError, RecursionError):
        pass
    raise InputError(f"a batch's layout must list numeric arrays, got {text[:60]!r}")


def _plausible(name: Any, code: Any, shape: tuple[Any, ...]) -> bool:
    sizes_fit = all(type(n) is int and n >= 0 for n in shape) and math.prod(n or 1 for n in shape) < 2**28
    return isinstance(name, str) and bool(_NUMERIC_TYPE.fullmatch(code)) and len(shape) < 8 and sizes_fit
