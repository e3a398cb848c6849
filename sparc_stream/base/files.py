"""Writing files so that they appear whole or not at all, and reading text files in any Unicode encoding.

Most writers use `write_text` or `replacing`. Both make a `Draft`: a temporary file beside the target, which
is renamed once it is complete.
"""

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

_drafts: set[Path] = set()  # the temporary files of this process's open drafts


def writable_path(path: PathLike) -> Path:
    """Return `path` if a file can be written there. Call this before long work whose result goes there."""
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
        error.filename = os.fspath(name)
        error.filename2 = None
        raise


class Draft:
    """A file that is written under a temporary name, and renamed to `path` by `commit`.

    A device or a pipe cannot be replaced in that way, so it is written directly.
    """

    def __init__(self, path: PathLike) -> None:
        self._path = writable_path(path)
        self._target = self._path
        self._temporary: Path | None = None
        is_device_or_pipe = self._path.exists() and not self._path.is_file()
        if not is_device_or_pipe:
            self._target = self._path.resolve()  # replace a symbolic link's target, and keep the link
            self._temporary = self._target.with_name(f".{secrets.token_hex(6)}.partial")
            _drafts.add(self._temporary)
        with named_errors(path):
            self.file: BinaryIO = open(self._temporary or self._path, "wb")  # noqa: SIM115

    def commit(self) -> None:
        """Put the finished file in place, with the permissions of any file that it replaces."""
        with named_errors(self._path):
            self.file.flush()
            if self._temporary:
                os.fsync(self.file.fileno())
                self.file.close()  # Windows cannot rename an open file
                if self._target.exists():
                    self._temporary.chmod(self._target.stat().st_mode)
                self._temporary.replace(self._target)

    def close(self) -> None:
        """Discard whatever was not committed."""
        with contextlib.suppress(OSError):
            self.file.close()
        if self._temporary:
            self._temporary.unlink(missing_ok=True)
            _drafts.discard(self._temporary)


def discard_drafts() -> None:
    """Delete all open drafts, for a process that must exit while one of its threads is still writing."""
    for draft in list(_drafts):
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def sole_writer(path: Path, who: str) -> Iterator[None]:
    """Hold a lock on `path`, or raise InputError if another writer, in any process, holds that lock.

    `who` is what the error calls the other writer, such as "sweep".
    """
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
    """Yield a file that replaces `path` if the `with` statement's body ends without an error."""
    with contextlib.closing(Draft(path)) as draft, named_errors(path):
        yield draft.file
        draft.commit()


def set_aside(path: Path) -> None:
    """Move a user's file out of the way, to the first free name such as table.old1.csv, and log a warning."""
    for number in itertools.count(1):
        new_path = path.with_suffix(f".old{number}{path.suffix}")
        if not os.path.lexists(new_path):
            break
    path.rename(new_path)
    _log.warning("%s holds something else, which is kept as %s", path, new_path)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def read_text(path: PathLike, what: str, most_bytes: int) -> str:
    """Read a text file in any Unicode encoding, with any line ends. Errors call the file `what`."""
    try:
        with open(path, "rb") as file:
            return decode_text(file.read(most_bytes + 1), f"{what} {path}", most_bytes)
    except OSError as error:
        raise InputError(f"cannot read {what} {path}: {error.strerror}") from error


def decode_text(raw: bytes, name: str, most_bytes: int) -> str:
    """Decode a text file's bytes, and undo what editors add to them."""
    if len(raw) > most_bytes:
        raise InputError(f"{name} is larger than the limit of {most_bytes:,} bytes")
    text = raw.decode(_encoding_of(raw), errors="replace")
    text = text.lstrip("\ufeff")  # a byte order mark
    text = text.rstrip("\x1a")  # DOS's end-of-file mark
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\xa0", " ")  # no-break spaces come with text that is pasted from a web page


def _encoding_of(raw: bytes) -> str:
    """Tell the encoding from the byte order mark or, without a mark, from the first character.

    Our formats start with an ASCII character, whose zero bytes reveal UTF-16, UTF-32 and their byte order.
    """
    if raw[:4] == b"\xff\xfe\0\0" or raw[1:4] == b"\0\0\0":
        return "utf-32-le"
    if raw[:2] == b"\0\0":
        return "utf-32-be"
    if raw[:2] == b"\xff\xfe" or raw[1:2] == b"\0":
        return "utf-16-le"
    if raw[:2] == b"\xfe\xff" or raw[:1] == b"\0":
        return "utf-16-be"
    return "utf-8"  # this also serves legacy code pages, since our formats are ASCII outside their comments
