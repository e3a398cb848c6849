"""A batch of frames as a ZeroMQ message of two parts; docs/formats.md has the layout."""

import functools
import json
import math
import re
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from sparc_stream.errors import InputError
from sparc_stream.runtime.frames import Frames, layout

_HEAD = struct.Struct("<4sII")  # magic, frames, bytes of layout
_MAGIC = b"SPF1"
_NUMERIC_TYPE = re.compile(r"[<>|][biufc]\d{1,2}")
_LONGEST_LAYOUT = 2**16


def pack(frames: Frames) -> list[Any]:
    """The header, with sequence numbers and metadata, and then the data."""
    text = json.dumps(layout(frames)).encode()
    columns = [frames.sequence.astype("<i8", copy=False), *frames.meta.values()]
    header = b"".join([_HEAD.pack(_MAGIC, len(frames), len(text)), text, *(c.tobytes() for c in columns)])
    return [header, np.ascontiguousarray(frames.data).reshape(-1).view(np.uint8)]


def unpack(parts: Sequence[Any]) -> Frames:
    """The inverse of `pack`. The data is a view of the second part."""
    if len(parts) != 2:
        raise InputError(f"a message of frames has two parts, got {len(parts)}")
    header, body = bytearray(parts[0]), memoryview(parts[1])
    if len(header) < _HEAD.size or header[:4] != _MAGIC:
        raise InputError("the message does not start as a batch of frames does")
    _, count, text_size = _HEAD.unpack_from(header)
    if text_size > _LONGEST_LAYOUT:
        raise InputError(f"a batch's layout may take {_LONGEST_LAYOUT} bytes at most, got {text_size}")
    offset = _HEAD.size + text_size
    (_, data_type, data_shape), *columns = _read_layout(bytes(header[_HEAD.size : offset]))
    columns.insert(0, ("", np.dtype("<i8"), ()))
    sizes = [count * dtype.itemsize * math.prod(shape) for _, dtype, shape in columns]
    if len(header) != offset + sum(sizes) or body.nbytes != count * data_type.itemsize * math.prod(
        data_shape
    ):
        raise InputError(f"the message's size does not fit its {count} frames")
    arrays = []
    for (name, dtype, shape), size in zip(columns, sizes, strict=True):
        arrays.append((name, np.frombuffer(header[offset : offset + size], dtype).reshape(count, *shape)))
        offset += size
    return Frames(np.frombuffer(body, data_type).reshape(count, *data_shape), arrays[0][1], dict(arrays[1:]))


@functools.lru_cache(64)
def _read_layout(text: bytes) -> list[tuple[str, np.dtype[Any], tuple[int, ...]]]:
    try:
        entries = [(name, code, tuple(shape)) for name, code, shape in json.loads(text)]
        if entries and all(_plausible(*entry) for entry in entries):
            return [(name, np.dtype(code), shape) for name, code, shape in entries]
    except (ValueError, TypeError, RecursionError):
        pass
    raise InputError(f"a batch's layout must list numeric arrays, got {text[:60]!r}")


def _plausible(name: Any, code: Any, shape: tuple[Any, ...]) -> bool:
    sizes_fit = all(type(n) is int and n >= 0 for n in shape) and math.prod(n or 1 for n in shape) < 2**28
    return isinstance(name, str) and bool(_NUMERIC_TYPE.fullmatch(code)) and len(shape) < 8 and sizes_fit
