"""The parts that the parser of each recording format yields, and helpers that the parsers share.

A parser yields a `Header` and then the samples' bytes, with a `Gap` or a `Doubt` wherever one applies. It
yields None when it has had to wait for input, as a `ByteStream` does.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from sparc_stream.errors import InputError
from sparc_stream.formats.samples import BITS, SampleType
from sparc_stream.io.files.byte_stream import ByteStream, Pieces


@dataclass(frozen=True)
class Header:
    """Describes the samples that follow. If a file has several, they must agree on the sample type."""

    format: str
    kind: SampleType
    sample_rate: float | None = None


@dataclass(frozen=True)
class Gap:
    """The recorder lost `lost` items just before the next one."""

    lost: int
    cause: str


@dataclass(frozen=True)
class Doubt:
    """A warning about a file that can be read all the same."""

    cause: str


Content = Iterator[Header | Gap | Doubt | bytes | None]


def bits_or_bytes(kind: SampleType, start: bytes) -> SampleType:
    """Return `BITS` for unsigned bytes whose `start` is all 0s and 1s, and otherwise `kind`.

    As samples, such bytes would be stuck at the negative rail.
    """
    unsigned_bytes = kind.number == BITS.number and kind.width == 1
    if unsigned_bytes and start and max(start) <= 1:
        return BITS
    return kind


def stated_bytes(stream: ByteStream, count: int, format_name: str) -> Pieces:
    """Yield the `count` bytes of samples that a header has stated. Raise InputError if any are missing."""
    missing = yield from stream.pieces(count)
    if missing:
        raise cut_short(stream, missing, format_name)


def cut_short(stream: ByteStream, missing: int, format_name: str) -> InputError:
    return InputError(
        f"the {format_name} file {stream.name} ends {missing:,} bytes short of its header's size"
    )
