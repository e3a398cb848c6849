"""What a SigMF recording's captures say of its dataset: which bytes are samples, and where items were lost.

sigmf_files.py reads the files, and calls `spans` and `with_gaps`. In SigMF's terms, the *dataset* is the file
of samples, and a *capture* describes one stretch of it. `fields` is the metadata's global object. An *item*
is one real sample, or one pair of I and Q.

The keys that matter here:
    core:sample_start: The index of a capture's first item, among the items that were recorded.
    core:global_index: The same item's index among all that the recorder received. It runs ahead of
        `core:sample_start` once items have been lost.
    core:offset: The index of the dataset's first item, for a recording that is split over several files.
    core:header_bytes: The bytes before a capture's samples that are not samples.
    core:trailing_bytes: The bytes at the end of the dataset that are not samples.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from sparc_stream.base.checks import whole_number
from sparc_stream.errors import InputError
from sparc_stream.io.recordings.parts import Content, Doubt, Gap

Fields = dict[str, Any]

_SAMPLE_START = "core:sample_start"
_GLOBAL_INDEX = "core:global_index"
_LARGEST_INDEX = 2**64


@dataclass(frozen=True)
class Span:
    """A stretch of the dataset: samples, or other bytes that are to be skipped."""

    size: int  # in bytes
    is_samples: bool


@dataclass(frozen=True)
class Jump:
    """A discontinuity in the recorder's count of items, `core:global_index`."""

    items_before: int  # the number of the dataset's items before the jump
    step: int  # the items that the count skips; negative if it goes back


def spans(fields: Fields, captures: list[Fields], size: int, item_bytes: int) -> Iterator[Span]:
    """Divide a dataset of `size` bytes into samples, the captures' headers, and trailing bytes."""
    with_headers = [capture for capture in captures if _count(capture, "core:header_bytes")]
    previous_start = 0
    if with_headers:  # the dataset's first item has the index `core:offset`, unless a capture starts before
        previous_start = min(_count(fields, "core:offset"), _count(captures[0], _SAMPLE_START))
    for capture in with_headers:
        start = _count(capture, _SAMPLE_START)
        sample_bytes = max(start - previous_start, 0) * item_bytes
        header_bytes = _count(capture, "core:header_bytes")
        yield Span(sample_bytes, is_samples=True)
        yield Span(header_bytes, is_samples=False)
        size -= sample_bytes + header_bytes
        previous_start = start
    trailing_bytes = _count(fields, "core:trailing_bytes")
    yield Span(size - trailing_bytes, is_samples=True)
    yield Span(trailing_bytes, is_samples=False)


def with_gaps(
    pieces: Iterable[bytes], fields: Fields, captures: list[Fields], item_bytes: int, name: str
) -> Content:
    """The samples' bytes, with a `Gap` wherever the recorder's count jumps ahead."""
    try:
        jumps = deque(_jumps(fields, captures))
    except InputError as error:
        jumps = deque()
        yield Doubt(f"gaps in {name} cannot be placed, and are ignored: {error}")
    piece_start = 0  # the bytes of samples before this piece
    for piece in pieces:
        given = 0  # the bytes of this piece that have been yielded
        while jumps:
            cut = jumps[0].items_before * item_bytes - piece_start
            if cut >= len(piece):
                break  # the next jump lies in a later piece
            if cut > given:
                yield piece[given:cut]
                given = cut
            yield _report(jumps.popleft(), name)
        yield piece[given:]
        piece_start += len(piece)


def _report(jump: Jump, name: str) -> Gap | Doubt:
    if jump.step < 0:  # nothing is said to be lost, and a recorder may count afresh in each capture
        return Doubt(
            f"{_GLOBAL_INDEX} goes back after {jump.items_before:,} items of {name}; reading straight on"
        )
    cause = (
        f"a gap in {name}: {_GLOBAL_INDEX} says that {jump.step:,} items were lost "
        f"after {jump.items_before:,}"
    )
    return Gap(jump.step, cause)


def _jumps(fields: Fields, captures: list[Fields]) -> list[Jump]:
    if not any(_GLOBAL_INDEX in capture for capture in captures):
        return []
    ordered = sorted(captures, key=lambda capture: _index(capture, _SAMPLE_START))
    first_start = _index(ordered[0], _SAMPLE_START)
    first_sample = min(_index(fields, "core:offset"), first_start)
    jumps = []
    lead = 0  # how far the recorder's count is ahead of the dataset's
    for capture in ordered:
        if _GLOBAL_INDEX not in capture:  # a capture may only mark a new frequency, for example
            continue
        start = _index(capture, _SAMPLE_START)
        step = _index(capture, _GLOBAL_INDEX) - start - lead
        lead += step
        if step != 0 and start > first_start:  # the first capture only says where the count begins
            jumps.append(Jump(start - first_sample, step))
    return jumps


def _count(holder: Fields, key: str) -> int:
    """Read a field of a capture or of the global object. It must be a whole number, and is 0 if absent."""
    return whole_number(key, holder.get(key, 0), 0)


def _index(holder: Fields, key: str) -> int:
    """Like `_count`, but a whole float is accepted too, and the value must fit a sample index."""
    value = holder.get(key, 0)
    if isinstance(value, float) and value.is_integer():  # JSON does not tell 1e6 from 1000000
        value = int(value)
    return whole_number(key, value, 0, _LARGEST_INDEX)
