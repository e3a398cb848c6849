"""What a SigMF recording's captures say of its dataset: which bytes are samples, and where some were lost."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from sparc_stream.base.checks import whole_number
from sparc_stream.errors import InputError
from sparc_stream.io.recordings.parts import Content, Doubt, Gap

Fields = dict[str, Any]

_START = "core:sample_start"
_INDEX = "core:global_index"
_LARGEST_INDEX = 2**64


@dataclass(frozen=True)
class Span:
    size: int  # in bytes
    is_samples: bool


@dataclass(frozen=True)
class Jump:
    place: int  # the items of the dataset before it
    step: int  # by how many more than that the recorder's count moved


def spans(fields: Fields, captures: list[Fields], size: int, item_bytes: int) -> Iterator[Span]:
    """The dataset from end to end. A capture may start with a header."""
    headed = [capture for capture in captures if _count(capture, "core:header_bytes")]
    previous = min(_count(fields, "core:offset"), _count(captures[0], _START)) if headed else 0
    for capture in headed:
        start = _count(capture, _START)
        sample_bytes = max(start - previous, 0) * item_bytes
        header_bytes = _count(capture, "core:header_bytes")
        yield Span(sample_bytes, is_samples=True)
        yield Span(header_bytes, is_samples=False)
        size -= sample_bytes + header_bytes
        previous = start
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
    piece_start = 0
    for piece in pieces:
        given = 0
        while jumps and (cut := jumps[0].place * item_bytes - piece_start) < len(piece):
            if cut > given:
                yield piece[given:cut]
                given = cut
            yield _report(jumps.popleft(), name)
        yield piece[given:]
        piece_start += len(piece)


def _report(jump: Jump, name: str) -> Gap | Doubt:
    if jump.step < 0:  # nothing is said to be lost, and a recorder may count afresh in each capture
        return Doubt(f"{_INDEX} goes back after {jump.place:,} items of {name}; reading straight on")
    cause = f"a gap in {name}: {_INDEX} says that {jump.step:,} items were lost after {jump.place:,}"
    return Gap(jump.step, cause)


def _jumps(fields: Fields, captures: list[Fields]) -> list[Jump]:
    if not any(_INDEX in capture for capture in captures):
        return []
    ordered = sorted(captures, key=lambda capture: _index(capture, _START))
    first_sample = min(_index(fields, "core:offset"), _index(ordered[0], _START))
    jumps = []
    lead = 0  # of the recorder's count over the dataset's
    for capture in ordered:
        if _INDEX not in capture:  # such as one that only marks a new frequency
            continue
        start = _index(capture, _START)
        step = _index(capture, _INDEX) - start - lead
        lead += step
        if step and start > _index(ordered[0], _START):
            jumps.append(Jump(start - first_sample, step))
    return jumps


def _count(holder: Fields, key: str) -> int:
    return whole_number(key, holder.get(key, 0), 0)


def _index(holder: Fields, key: str) -> int:
    value = holder.get(key, 0)
    if isinstance(value, float) and value.is_integer():  # JSON does not tell 1e6 from 1000000
        value = int(value)
    return whole_number(key, value, 0, _LARGEST_INDEX)
