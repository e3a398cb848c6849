"""The parts that the parser of each recording format yields, and helpers that the parsers share.

A parser yields a `Header` and then the samples' bytes, with a `Gap` or a `Doubt` wherever one applies. It
yields None when it has had to wait for input, as a `ByteStream` does. `RecordingReader` acts on these parts.

An *item* is one real sample, or one pair of I and Q.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from sparc_stream.errors import InputError
from sparc_stream.formats.samples import BITS, SampleType
from sparc_stream.io.files.byte_stream import ByteStream, Pieces


@dataclass(frozen=True)
class Header:
    """Describes the samples that follow. If a file has several, they must agree on the sample type."""

    format: str  # the format's name, such as "WAV"
    kind: SampleType
    sample_rate: float | None = None  # in hertz


@dataclass(frozen=True)
class Gap:
    """A point at which the recorder lost `lost` items. `cause` is the text of the warning."""

    lost: int
    cause: str


@dataclass(frozen=True)
class Doubt:
    """A warning about a file that can be read all the same."""

    cause: str


Content = Iterator[Header | Gap | Doubt | bytes | None]


def bits_or_bytes(kind: SampleType, start: bytes) -> SampleType:
    """Return `BITS` if `kind` is real unsigned bytes and `start` has only 0s and 1s; otherwise `kind`.

    `start` is the first bytes of the data. Unsigned samples are centred on 127.5, so 0s and 1s would be a
    signal stuck at negative full scale. They are taken for hard bits, one to a byte, instead.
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
