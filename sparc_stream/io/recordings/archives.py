"""Reading the members of a tar or ZIP archive in bounded memory, however large they are once unpacked.

sigmf_files.py uses this for SigMF archives. A small archive can unpack to gigabytes, so the members are read
as streams. An archive's *allowance* limits the parts that must be held in memory whole, such as a tar's list
of files or a recording's metadata. The allowance equals the archive's own size, within fixed limits.

The errors here call the archive "it", since the caller puts the archive's name in front of them.
"""

import bz2
import copy
import gzip
import io
import lzma
import os
import re
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import IO, Any, Protocol, cast

from sparc_stream.errors import InputError

# The errors with which the libraries report a damaged archive.
DAMAGE = (EOFError, tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)

# The limits on an allowance, in bytes.
_LEAST_ALLOWANCE = 2**23
MOST_ALLOWANCE = 2**28

# The pattern of each compression's first bytes, and the function that opens it.
_TAR_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ\x00|\x5d\x00\x00[\x00-\x80]\x00": lzma.open,
}
_MAGIC_BYTES = 8
# tarfile copies the fields of global pax headers into every member, so their number multiplies the memory.
_MOST_GLOBAL_FIELDS = 64
_LONGEST_TAR_PADDING = 2 * tarfile.RECORDSIZE  # how far past the end to look for a second archive
_TAR_MAGIC_AT = 257  # the byte offset of "ustar" in a member's header

_ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
# The names of methods that cannot be read, for error messages.
_OTHER_ZIP_METHODS = {9: "Deflate64", 93: "Zstandard", 95: "xz", 98: "PPMd"}
_ZIP_ENCRYPTED = 0x1  # one of a member's flag bits
# The start of a member that is compressed with LZMA: a version and a length, which are skipped; a byte that
# packs LZMA's parameters lc, lp and pb; and the dictionary's size in bytes.
_ZIP_LZMA_HEAD = struct.Struct("<4xBI")
_LEAST_LZMA_DICTIONARY = 2**12  # bytes; the smallest that LZMA allows


class Readable(Protocol):
    def read(self, count: int, /) -> bytes: ...


@dataclass(frozen=True)
class Archive:
    sizes: dict[str, int]  # each member's unpacked size in bytes, by name
    open: Callable[[str], Readable]  # opens the member of this name
    allowance: int  # in bytes


def open_archive(path: str, opened: ExitStack) -> Archive:
    """Open a .zip, or else a tar archive. Closing `opened` closes the archive and its members."""
    allowance = min(max(os.path.getsize(path), _LEAST_ALLOWANCE), MOST_ALLOWANCE)
    open_format = _open_zip if path.lower().endswith(".zip") else _open_tar
    try:
        return open_format(path, opened, allowance)
    except InputError:
        raise
    except (ValueError, IndexError, OverflowError, RecursionError) as error:  # damage can raise these too
        raise InputError("the archive is damaged") from error
    except NotImplementedError as error:
        raise InputError(f"it needs {error}; unpack it") from error


class _BudgetedFile:
    """A file that limits how many bytes are read from it, since tarfile would load a header of any size."""

    def __init__(self, file: IO[bytes], budget: int) -> None:
        self._file = file
        self._budget = budget
        self._left: int | None = budget  # in bytes; None once there is no limit
        self.seek = file.seek
        self.tell = file.tell
        self.seekable = file.seekable

    def read(self, count: int) -> bytes:
        if count < 0:
            raise tarfile.ReadError("a size is negative")
        if self._left is not None:
            self._left -= count
            if self._left < 0:
                raise InputError(f"its list of files takes more than {self._budget:,} bytes; unpack it")
        return self._file.read(count)

    def lift_budget(self) -> None:
        self._left = None


def _open_tar(path: str, opened: ExitStack, allowance: int) -> Archive:
    packed = opened.enter_context(open(path, "rb"))  # noqa: SIM115
    file = _BudgetedFile(_decompressed(packed, opened), allowance)
    archive = opened.enter_context(tarfile.open(fileobj=cast(IO[bytes], file), mode="r:"))  # noqa: SIM115
    members = {}
    for member in archive:
        if member.size < 0:  # tarfile would seek backwards for the next member
            raise tarfile.ReadError("a size is negative")
        if len(archive.pax_headers) > _MOST_GLOBAL_FIELDS:
            raise InputError(f"it has more than {_MOST_GLOBAL_FIELDS} global pax fields; unpack it")
        if member.isfile():
            members[member.name] = member
    file.lift_budget()  # the list is complete, and the members themselves may be of any size
    after_padding = file.read(_LONGEST_TAR_PADDING).lstrip(b"\0")
    if after_padding[_TAR_MAGIC_AT:].startswith(b"ustar"):
        raise InputError("another archive follows it; split them, and decode each")

    def open_member(name: str) -> Readable:
        return opened.enter_context(cast(IO[bytes], archive.extractfile(members[name])))

    return Archive({name: member.size for name, member in members.items()}, open_member, allowance)


def _decompressed(packed: io.BufferedReader, opened: ExitStack) -> IO[bytes]:
    start = packed.peek(_MAGIC_BYTES)
    for magic, open_compressed in _TAR_COMPRESSIONS.items():
        if re.match(magic, start):
            return opened.enter_context(open_compressed(packed))
    return packed


def _open_zip(path: str, opened: ExitStack, allowance: int) -> Archive:
    archive = opened.enter_context(zipfile.ZipFile(path))

    def open_member(name: str) -> Readable:
        try:
            return _open_zip_member(archive, archive.getinfo(name), opened)
        except NotImplementedError as error:
            raise InputError(f"{name} needs {error}; unpack it") from error
        except (UnicodeDecodeError, OverflowError, struct.error) as error:
            raise zipfile.BadZipFile(name) from error

    return Archive({each.filename: each.file_size for each in archive.infolist()}, open_member, allowance)


def _open_zip_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, opened: ExitStack) -> Readable:
    method = member.compress_type
    if member.flag_bits & _ZIP_ENCRYPTED:
        raise InputError(f"{member.filename} has a password; unpack it")
    if method not in _ZIP_METHODS:
        method_name = _OTHER_ZIP_METHODS.get(method, f"method {method}")
        raise InputError(f"{member.filename} is compressed with {method_name}; unpack it")
    if method in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        return opened.enter_context(archive.open(member))
    return _open_bzip2_or_lzma(archive, member, opened)


def _open_bzip2_or_lzma(archive: zipfile.ZipFile, member: zipfile.ZipInfo, opened: ExitStack) -> Readable:
    """Take the member's packed bytes from zipfile, as if they were not compressed, and unpack them here.

    For bzip2 and LZMA, zipfile unpacks in one step all that it has read, and a kilobyte can hold a gigabyte.
    """
    as_stored = copy.copy(member)
    as_stored.compress_type = zipfile.ZIP_STORED
    as_stored.file_size = member.compress_size
    del as_stored.CRC  # the CRC covers the unpacked bytes, so zipfile must not check it
    packed = opened.enter_context(archive.open(as_stored))
    if member.compress_type == zipfile.ZIP_BZIP2:
        return _CheckedMember(opened.enter_context(bz2.open(packed)), member)
    filters = [_lzma_filter(packed.read(_ZIP_LZMA_HEAD.size), member.file_size)]
    unpacked = opened.enter_context(lzma.open(packed, format=lzma.FORMAT_RAW, filters=filters))  # noqa: SIM115
    return _CheckedMember(unpacked, member)


def _lzma_filter(head: bytes, unpacked_bytes: int) -> dict[str, int]:
    """The settings for `lzma.open`. The dictionary is cut to the member's size, which is all it can use."""
    properties, dictionary_bytes = _ZIP_LZMA_HEAD.unpack(head)
    # The LZMA format packs the properties as (pb * 5 + lp) * 9 + lc.
    rest, literal_context_bits = divmod(properties, 9)
    position_bits, literal_position_bits = divmod(rest, 5)
    return {
        "id": lzma.FILTER_LZMA1,
        "lc": literal_context_bits,
        "lp": literal_position_bits,
        "pb": position_bits,
        "dict_size": max(min(dictionary_bytes, unpacked_bytes), _LEAST_LZMA_DICTIONARY),
    }


class _CheckedMember:
    """Reads a ZIP member's unpacked bytes up to its stated size, and checks its CRC at the end."""

    def __init__(self, file: Readable, member: zipfile.ZipInfo) -> None:
        self._file = file
        self._member = member
        self._left = member.file_size
        self._crc = 0

    def read(self, count: int) -> bytes:
        count = min(count, self._left)
        piece = self._file.read(count)
        self._left -= len(piece)
        self._crc = zlib.crc32(piece, self._crc)
        ended = self._left == 0 or len(piece) < count
        if ended and self._crc != self._member.CRC:
            raise zipfile.BadZipFile(f"{self._member.filename} fails its CRC")
        return piece
