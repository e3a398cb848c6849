"""Frames as ZeroMQ messages between programs. The format is public, and docs/formats.md specifies it."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.base.checks import whole_number
from sparc_stream.errors import InputError
from sparc_stream.runtime.frames import NUMERIC_KINDS, Frames

VERSION = 1

_TYPE_NAME = re.compile(r"[<>|=]?[a-z]+\d*")


@dataclass(frozen=True)
class FrameMessage:
    frames: Frames | None  # None at the end of the stream
    sent_before: int | None  # the sender's count of its earlier frames, if it keeps one


def serialise_frames(message: FrameMessage) -> list[bytes]:
    header: dict[str, Any] = {"version": VERSION, "sent_before": message.sent_before}
    if (frames := message.frames) is None:
        return [json.dumps(header | {"end": True}).encode()]
    meta = {name: values for name, values in frames.meta.items() if name != "born"}  # by this machine's clock
    header |= {"sequence": frames.sequence.tolist(), **_described(frames.data)}
    header["meta"] = [{"name": name, **_described(values)} for name, values in meta.items()]
    return [json.dumps(header).encode(), *(array.tobytes() for array in (frames.data, *meta.values()))]


def parse_frames(parts: Sequence[bytes]) -> FrameMessage:
    try:
        header = json.loads(parts[0])
        if header["version"] != VERSION:
            raise InputError(
                f"a message has version {header['version']!r:.20}, and this release reads {VERSION}"
            )
        before = (
            None
            if header.get("sent_before") is None
            else whole_number("sent_before", header["sent_before"], 0)
        )
        if header.get("end"):
            if header["end"] is not True or len(parts) > 1:
                raise InputError('the end of a stream is a header with "end": true, in a message of its own')
            return FrameMessage(None, before)
        meta = header.get("meta", [])
        if len(parts) != 2 + len(meta):
            raise InputError(f"a message has {len(parts)} parts where its header names {2 + len(meta)}")
        arrays = {str(each["name"]): _array(each, part) for each, part in zip(meta, parts[2:], strict=True)}
        return FrameMessage(Frames(_array(header, parts[1]), header["sequence"], arrays), before)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"a message's header lacks {error}") from None
    except (ValueError, TypeError, AttributeError, IndexError, RecursionError):
        raise InputError("a message does not start with the JSON header of a batch of frames") from None


def _described(array: Array) -> dict[str, Any]:
    return {"dtype": array.dtype.str, "shape": array.shape}


def _array(description: dict[str, Any], raw: bytes) -> Array:
    name, shape = (
        description["dtype"],
        [whole_number("a size", size, 0, 2**31) for size in description["shape"]],
    )
    kind = np.dtype(name) if _TYPE_NAME.fullmatch(name) and name.lstrip("<>|=")[0] != "a" else None
    if kind is None or kind.kind not in NUMERIC_KINDS:
        raise InputError(f"a message's dtype must be a numeric one such as '<f4', got {name!r:.40}")
    if len(raw) != math.prod(shape) * kind.itemsize:
        raise InputError(f"a part of {len(raw)} bytes does not hold {name} of shape {shape}")
    return np.frombuffer(raw, kind).reshape(shape).astype(kind.newbyteorder("="))
