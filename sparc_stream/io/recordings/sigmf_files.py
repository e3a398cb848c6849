"""Reading and writing SigMF recordings.

A recording is a pair of files, or an archive that holds such a pair. NAME.sigmf-data is the *dataset*, which
has the samples. NAME.sigmf-meta is JSON with a global object, here called `fields`, and a list of *captures*,
which sigmf_captures.py interprets. The samples are read as they are needed, and never all at once.

Errors that call the recording "it" get its name put in front of them by `sigmf_content`.
"""

import contextlib
import hashlib
import itertools
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

import numpy as np

from sparc_stream.base.files import decode_text, write_text
from sparc_stream.errors import InputError, describe
from sparc_stream.formats.samples import SampleType, stored_as
from sparc_stream.io.files.byte_stream import READ_ITEMS
from sparc_stream.io.files.raw import FileWriter
from sparc_stream.io.recordings.archives import DAMAGE, MOST_ALLOWANCE, Readable, open_archive
from sparc_stream.io.recordings.parts import Content, Header, bits_or_bytes
from sparc_stream.io.recordings.sigmf_captures import Fields, Span, spans, with_gaps

SIGMF_SUFFIX = re.compile(r"\.sigmf(-data|-meta|\.gz|\.xz|\.bz2|\.zip)?$", re.IGNORECASE)

_META = ".sigmf-meta"
_DATA = ".sigmf-data"
# A `core:datatype` such as "cf32_le": real or complex, the type and bits of a number, and the byte order.
_DATATYPE = re.compile(r"(?P<domain>[rc])(?P<number>[iu](8|16|32)|f(32|64))(?P<order>_le|_be)?")
_LONGEST_METADATA = MOST_ALLOWANCE  # in bytes, outside an archive
_EVIDENCE_OF_BITS = 4096  # how many of a dataset's first bytes `bits_or_bytes` examines
_RECORDER = "sparc-stream"  # the `core:recorder` of the recordings that we write
# Integers of these datatypes are divided by their `SampleType.unit`, whichever program wrote them.
_ALWAYS_SCALED = ("ri8", "ri16_le", "ci16_le")


@dataclass(frozen=True)
class _Files:
    """Access to the files of one recording, whether they lie in a folder or in an archive."""

    metadata_name: str
    longest_metadata: int  # in bytes
    open: Callable[[str], Readable]
    size: Callable[[str], int]


def is_sigmf(path: str) -> bool:
    return SIGMF_SUFFIX.search(path) is not None


def is_archive(path: str) -> bool:
    return is_sigmf(path) and not _is_one_of_a_pair(path)


def _is_one_of_a_pair(path: str) -> bool:
    return path.lower().endswith((_META, _DATA))


def sigmf_content(path: str) -> Content:
    """Yield the recording's header, and then the bytes of its samples and the gaps between them."""
    find_files = _files_in_folder if _is_one_of_a_pair(path) else _files_in_archive
    try:
        with contextlib.ExitStack() as opened:
            yield from _recording(find_files(path, opened), path)
    except (InputError, OSError) as error:
        raise InputError(f"cannot read the SigMF recording {path}: {describe(error)}") from error
    except DAMAGE as error:
        raise InputError(f"cannot read the SigMF recording {path}: the archive is damaged") from error


def _files_in_folder(path: str, opened: contextlib.ExitStack) -> _Files:
    def open_file(name: str) -> Readable:
        return opened.enter_context(open(name, "rb"))

    stem = path[: -len(_META)]  # both suffixes have this length
    return _Files(stem + _META, _LONGEST_METADATA, open_file, os.path.getsize)


def _files_in_archive(path: str, opened: contextlib.ExitStack) -> _Files:
    archive = open_archive(path, opened)
    names = [name for name in archive.sizes if _is_metadata(name)]
    if len(names) != 1:
        raise InputError(f"it holds {len(names)} {_META} files where one is due; unpack it, and name one")
    metadata_bytes = archive.sizes[names[0]]
    if metadata_bytes > archive.allowance:
        raise InputError(
            f"its metadata takes {metadata_bytes:,} bytes, and the limit in this archive is "
            f"{archive.allowance:,}; unpack it"
        )

    def size(name: str) -> int:
        if name not in archive.sizes:
            raise InputError(f"it has no {name}")
        return archive.sizes[name]

    return _Files(names[0], archive.allowance, archive.open, size)


def _is_metadata(name: str) -> bool:
    """Whether a member is SigMF metadata, and not the ._NAME file of attributes that macOS packs with it."""
    return name.endswith(_META) and not PurePosixPath(name).name.startswith("._")


def _recording(files: _Files, path: str) -> Content:
    fields, captures = _read_metadata(files)
    channels = fields.get("core:num_channels", 1)
    if channels != 1:
        raise InputError(f"it has {channels!r} channels, and only one can be decoded")
    kind = _sample_type(fields)
    item_bytes = kind.item.itemsize

    dataset = _dataset_name(files.metadata_name, fields)
    layout = spans(fields, captures, files.size(dataset), item_bytes)
    pieces = _sample_bytes(files.open(dataset), layout, READ_ITEMS * item_bytes, fields.get("core:sha512"))
    first = next(pieces, None)
    if first is None:
        return
    rate = fields.get("core:sample_rate")
    if type(rate) not in (int, float):  # unlike `isinstance`, this refuses JSON's true and false
        rate = None
    yield Header("SigMF", bits_or_bytes(kind, first[:_EVIDENCE_OF_BITS]), rate)
    yield from with_gaps(itertools.chain([first], pieces), fields, captures, item_bytes, path)


def _read_metadata(files: _Files) -> tuple[Fields, list[Fields]]:
    """The global object, and the captures."""
    name = files.metadata_name
    raw = files.open(name).read(files.longest_metadata + 1)
    text = decode_text(raw, name, files.longest_metadata)
    try:
        document = json.loads(text)
        return dict(document["global"]), [dict(each) for each in document.get("captures", [])]
    except json.JSONDecodeError as error:
        raise InputError(f"{name} is not JSON: {error}") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{name} is not JSON with a global object and a list of captures") from None


def _dataset_name(metadata_name: str, fields: Fields) -> str:
    """The dataset's path. `core:dataset` may give its name, but it is always sought beside the metadata."""
    stated = PurePosixPath(str(fields.get("core:dataset", ""))).name
    if not stated:
        return metadata_name.removesuffix(_META) + _DATA
    folder = metadata_name.removesuffix(os.path.basename(metadata_name))
    return folder + stated


def _sample_bytes(
    file: Readable, layout: Iterable[Span], piece_bytes: int, checksum: object
) -> Iterator[bytes]:
    """Yield the spans that are samples. At the end, check the whole file against any checksum."""
    digest = hashlib.sha512()
    for span in layout:
        left = span.size
        while left > 0:
            piece = file.read(min(left, piece_bytes))
            if not piece:
                break
            left -= len(piece)
            if checksum:
                digest.update(piece)
            if span.is_samples:
                yield piece
    if checksum and digest.hexdigest() != str(checksum).lower():
        raise InputError("its samples do not match core:sha512")


def _sample_type(fields: Fields) -> SampleType:
    datatype = fields.get("core:datatype")
    match = _DATATYPE.fullmatch(str(datatype))
    if not match:
        raise InputError(f"core:datatype must be one such as cf32_le or cu8, got {datatype!r}")
    order = ">" if match["order"] == "_be" else "<"
    letter = match["number"][0]
    bits = int(match["number"][1:])
    width = 2 if match["domain"] == "c" else 1
    kind = stored_as(np.dtype(f"{order}{letter}{bits // 8}"), width)
    if kind.unit == 1 or fields.get("core:recorder") == _RECORDER or datatype in _ALWAYS_SCALED:
        return kind
    # `unit` is the stored value that stands for 1 on the code's scale.
    # Another program's integers are left unscaled. So where no preamble gives the level, the user's `gain` is
    # in steps of the integers.
    return replace(kind, unit=1)


def _datatype(kind: SampleType) -> str:
    """The `core:datatype` for a sample type, which must be little-endian."""
    domain = "c" if kind.width == 2 else "r"
    order = "_le" if kind.number.itemsize > 1 else ""
    return f"{domain}{kind.number.kind}{8 * kind.number.itemsize}{order}"


class SigmfWriter(FileWriter):
    """Writes NAME.sigmf-data as the samples come, and NAME.sigmf-meta when the stream is finished."""

    def __init__(
        self, path: str, kind: SampleType, whole: bool, sample_rate: float | None, description: str
    ) -> None:
        if not _is_one_of_a_pair(path):
            raise InputError(f"SigMF archives can only be read; try {SIGMF_SUFFIX.sub(_DATA, path)}")
        self._data = Path(path).with_suffix(_DATA)
        self._meta = Path(path).with_suffix(_META)
        self._fields: Fields = {
            "core:datatype": _datatype(kind),
            "core:description": description,
            "core:recorder": _RECORDER,
        }
        if sample_rate:
            self._fields["core:sample_rate"] = sample_rate
        super().__init__(str(self._data), whole)

    def finish(self) -> None:
        import sigmf  # slow to import

        super().finish()
        recording = sigmf.SigMFFile(
            data_file=self._data if self._data.stat().st_size else None, global_info=self._fields
        )
        recording.add_capture(0)
        recording.validate()
        write_text(self._meta, recording.dumps() + "\n")
