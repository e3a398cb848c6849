"""What the reader of each format yields: a `Header`, and then the samples' bytes. None means a wait."""

from collections.abc import Iterator
from dataclasses import dataclass

from sparc_stream.errors import InputError
from sparc_stream.formats.samples import BITS, SampleType
from sparc_stream.io.files.byte_stream import ByteStream, Pieces


@dataclass(frozen=True)
class Header:
    """Each segment of a file may have one. They must agree on the type."""

    format: str
    kind: SampleType
    sample_rate: float | None = None


@dataclass(frozen=True)
class Gap:
    """The recorder lost so many items before the next one."""

    lost: int
    cause: str


@dataclass(frozen=True)
class Doubt:
    """Something wrong with a file that can be read all the same."""

    cause: str


Content = Iterator[Header | Gap | Doubt | bytes | None]


def bits_or_bytes(kind: SampleType, start: bytes) -> SampleType:
    """Unsigned bytes that are all 0 or 1 are hard bits: as samples they would be stuck at a rail."""
    unsigned_bytes = kind.number == BITS.number and kind.width == 1
    if unsigned_bytes and start and max(start) <= 1:
        return BITS
    return kind


def promised(stream: ByteStream, count: int, format_name: str) -> Pieces:
    """So many bytes of samples, as a header has stated."""
    missing = yield from stream.pieces(count)
    if missing:
        raise cut_short(stream, missing, format_name)


def cut_short(stream: ByteStream, missing: int, format_name: str) -> InputError:
    return InputError(
        f"the {format_name} file {stream.name} ends {missing:,} bytes short of its header's size"
    )
