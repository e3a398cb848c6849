"""A batch of frames as a ZeroMQ message.

The format is public and fixed; docs/reference/formats.md specifies it.

A message has a JSON header, then a part for the data, then a part for each array of `meta`. There are two
ways to write and read it:

- `serialise_frames` and `parse_frames` face other programs. The parser takes any header that the format
  allows, and checks all of it.
- `pack` and `unpack` join the blocks of one graph, where a message must cost only microseconds. They copy
  no array, and `unpack` reads only what `pack` wrote.
"""

import functools
import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.base.checks import whole_number
from sparc_stream.errors import InputError
from sparc_stream.runtime.frames import BORN, NUMERIC_KINDS, Frames, Layout, assemble, layout

VERSION = 1

# The name of a dtype, such as "<f4".
# NumPy's type "a" is left out: it is text, and NumPy warns that its name is obsolete.
_TYPE_NAME = re.compile(r"[<>|=]?[b-z][a-z]*\d*")
_CACHED_DESCRIPTIONS = 1024  # a stream needs an entry for each layout and each number of frames in a batch


@dataclass(frozen=True)
class FrameMessage:
    frames: Frames | None  # None at the end of the stream
    sent_before: int | None  # the frames that the sender has sent before these, if it counts them

    @property
    def frame_count(self) -> int:
        return 0 if self.frames is None else len(self.frames)


class _ArrayType(NamedTuple):
    dtype: np.dtype[Any]
    shape: tuple[int, ...]


class _Description(NamedTuple):
    """What a header says about the arrays in the parts that follow it."""

    data: _ArrayType
    meta: list[tuple[str, _ArrayType]]


def serialise_frames(message: FrameMessage) -> list[bytes]:
    """Write a message for another program. `meta` loses `born`, which is a time on this machine's clock."""
    frames = message.frames
    if frames is None:
        return [json.dumps({"version": VERSION, "sent_before": message.sent_before, "end": True}).encode()]
    meta = {name: values for name, values in frames.meta.items() if name != BORN}
    header = _write_header(assemble(frames.data, frames.sequence, meta), message.sent_before)
    return [header, frames.data.tobytes(), *(values.tobytes() for values in meta.values())]


def parse_frames(parts: Sequence[bytes]) -> FrameMessage:
    """Read a message from another program. The arrays are writable copies, in this machine's byte order."""
    try:
        return _parse(parts)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"a message's header lacks {error}") from None
    except (ValueError, TypeError, AttributeError, IndexError, RecursionError):
        raise InputError("a message does not start with the JSON header of a batch of frames") from None


def pack(frames: Frames) -> list[Any]:
    """Write a batch with all of its `meta`. The parts after the header are the arrays themselves."""
    arrays = map(np.ascontiguousarray, (frames.data, *frames.meta.values()))
    return [_write_header(frames, sent_before=None), *arrays]


def unpack(header: bytes, buffers: Sequence[Any]) -> Frames:
    """The inverse of `pack`. The arrays are views of the buffers, which are the parts after the header."""
    # The header's first list is the sequence numbers. The text after that list describes the arrays, and is
    # the same in batch after batch, so it is parsed once and cached.
    opening, _, remainder = header.partition(b"], ")
    _, _, numbers = opening.partition(b"[")
    description = _read_cached_description(remainder)
    data = np.ndarray(description.data.shape, description.data.dtype, buffers[0])
    meta: dict[str, Array] = {}
    for part, (name, (dtype, shape)) in enumerate(description.meta, start=1):
        meta[name] = np.ndarray(shape, dtype, buffers[part])
    return assemble(data, np.fromstring(numbers, np.int64, sep=","), meta)


def _write_header(frames: Frames, sent_before: int | None) -> bytes:
    """Write the JSON header as `json.dumps` would, but faster: the arrays' description comes from a cache."""
    count = "null" if sent_before is None else sent_before
    numbers = frames.sequence.tolist()
    description = _write_description(layout(frames), len(numbers))
    return f'{{"version": {VERSION}, "sent_before": {count}, "sequence": {numbers}, {description}}}'.encode()


@functools.lru_cache(_CACHED_DESCRIPTIONS)
def _write_description(arrays: Layout, frames: int) -> str:
    """The header's fields `dtype`, `shape` and `meta`, without the braces around them."""
    (_, data_type, data_row), *meta = arrays
    fields = {
        "dtype": data_type.str,
        "shape": [frames, *data_row],
        "meta": [{"name": name, "dtype": dtype.str, "shape": [frames, *row]} for name, dtype, row in meta],
    }
    return json.dumps(fields)[1:-1]


@functools.lru_cache(_CACHED_DESCRIPTIONS)
def _read_cached_description(end_of_header: bytes) -> _Description:
    """Parse the text that `_write_description` wrote, followed by the header's closing brace."""
    return _read_description(json.loads(b"{" + end_of_header))


def _read_description(header: dict[str, Any]) -> _Description:
    meta = [(str(entry["name"]), _read_array_type(entry)) for entry in header.get("meta", [])]
    return _Description(_read_array_type(header), meta)


def _read_array_type(fields: dict[str, Any]) -> _ArrayType:
    name = fields["dtype"]
    shape = tuple(whole_number("a size", size, 0, 2**31) for size in fields["shape"])
    if not _TYPE_NAME.fullmatch(name) or np.dtype(name).kind not in NUMERIC_KINDS:
        raise InputError(f"a message's dtype must be a numeric one such as '<f4', got {name!r:.40}")
    return _ArrayType(np.dtype(name), shape)


def _parse(parts: Sequence[bytes]) -> FrameMessage:
    header = json.loads(parts[0])
    if header["version"] != VERSION:
        raise InputError(f"a message has version {header['version']!r:.20}, and this release reads {VERSION}")
    sent_before = header.get("sent_before")
    if sent_before is not None:
        sent_before = whole_number("sent_before", sent_before, 0)
    if header.get("end"):
        if header["end"] is not True or len(parts) > 1:
            raise InputError('the end of a stream is a header with "end": true, in a message of its own')
        return FrameMessage(None, sent_before)

    parts_named = 2 + len(header.get("meta", []))  # the header, the data, and each array of `meta`
    if len(parts) != parts_named:
        raise InputError(f"a message has {len(parts)} parts where its header names {parts_named}")
    description = _read_description(header)
    data = _copy_array(description.data, parts[1])
    meta = {
        name: _copy_array(array_type, part)
        for (name, array_type), part in zip(description.meta, parts[2:], strict=True)
    }
    return FrameMessage(Frames(data, header["sequence"], meta), sent_before)


def _copy_array(array_type: _ArrayType, part: bytes) -> Array:
    dtype, shape = array_type
    if len(part) != math.prod(shape) * dtype.itemsize:
        raise InputError(f"a part of {len(part)} bytes does not hold {dtype.str} of shape {list(shape)}")
    return np.frombuffer(part, dtype).reshape(shape).astype(dtype.newbyteorder("="))
