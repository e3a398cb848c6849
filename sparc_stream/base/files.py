"""Files that appear whole or not at all."""

import contextlib
import itertools
import logging
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from sparc_stream.base.hosts import lock_file
from sparc_stream.errors import InputError

PathLike = str | os.PathLike[str]

_log = logging.getLogger(__name__)

_drafts: set[Path] = set()  # that this process has open


def writable_path(path: PathLike) -> Path:
    """Return `path`, if a file can be made there. Call it before work whose result would be lost."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"cannot write {target}: it is a folder")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: the folder {target.parent} does not exist")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise InputError(f"cannot write {target}: permission denied")
    return target


@contextlib.contextmanager
def named_errors(name: PathLike) -> Iterator[None]:
    """Make an OSError, such as a full disk, say which file it is about."""
    try:
        yield
    except OSError as error:
        error.filename, error.filename2 = os.fspath(name), None
        raise


class Draft:
    """A file written under another name until `commit`. Devices and pipes are written directly."""

    def __init__(self, path: PathLike) -> None:
        self._path = writable_path(path)
        special = self._path.exists() and not self._path.is_file()
        self._target = self._path if special else self._path.resolve()  # a link keeps pointing at it
        self._draft = None if special else self._target.with_name(f".{secrets.token_hex(6)}.partial")
        if self._draft:
            _drafts.add(self._draft)
        with named_errors(path):
            self.file: BinaryIO = open(self._draft or self._path, "wb")  # noqa: SIM115

    def commit(self) -> None:
        with named_errors(self._path):
            self.file.flush()
            if self._draft:
                os.fsync(self.file.fileno())
                self.file.close()  # Windows cannot rename an open file
                if self._target.exists():
                    self._draft.chmod(self._target.stat().st_mode)
                self._draft.replace(self._target)

    def close(self) -> None:
        """Discard whatever was not committed."""
        with contextlib.suppress(OSError):
            self.file.close()
        if self._draft:
            self._draft.unlink(missing_ok=True)
            _drafts.discard(self._draft)


def discard_drafts() -> None:
    """For a process that exits while a thread of its own is still writing."""
    for draft in list(_drafts):
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def sole_writer(path: Path, who: str) -> Iterator[None]:
    """Refuse to go on while another `who` has claimed the file in this way, here or in another process."""
    target = path.resolve()
    with contextlib.ExitStack() as claim:
        try:
            claim.enter_context(lock_file(target.with_name(f".{target.name}.lock")))
        except BlockingIOError:
            raise InputError(
                f"another {who} is writing {path}; wait for it, or choose another name"
            ) from None
        yield


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` if the block ends without an error."""
    with contextlib.closing(Draft(path)) as draft, named_errors(path):
        yield draft.file
        draft.commit()


def set_aside(path: Path) -> None:
    """Move a user's file out of the way, to the first free name such as table.old1.csv, and say so."""
    names = (path.with_suffix(f".old{number}{path.suffix}") for number in itertools.count(1))
    kept = path.rename(next(name for name in names if not os.path.lexists(name)))
    _log.warning("%s holds something else, which is kept as %s", path, kept)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def read_text(path: PathLike, what: str, most_bytes: int) -> str:
    """Read a text file however an editor saved it: any Unicode encoding, any line ends."""
    try:
        with open(path, "rb") as file:
            return decode_text(file.read(most_bytes + 1), f"{what} {path}", most_bytes)
    except OSError as error:
        raise InputError(f"cannot read {what} {path}: {error.strerror}") from error


def decode_text(raw: bytes, name: str, most_bytes: int) -> str:
    if len(raw) > most_bytes:
        raise InputError(f"{name} is larger than the limit of {most_bytes:,} bytes")
    # Our formats start with an ASCII character, so its zero bytes show the encoding even with no mark.
    if raw[:4] == b"\xff\xfe\0\0" or raw[1:4] == b"\0\0\0":
        encoding = "utf-32-le"
    elif raw[:2] == b"\0\0":
        encoding = "utf-32-be"
    elif raw[:2] == b"\xff\xfe" or raw[1:2] == b"\0":
        encoding = "utf-16-le"
    elif raw[:2] == b"\xfe\xff" or raw[:1] == b"\0":
        encoding = "utf-16-be"
    else:
        encoding = "utf-8"  # a legacy code page can differ from it only in comments
    text = raw.decode(encoding, errors="replace").lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")  # pasted from a web page
