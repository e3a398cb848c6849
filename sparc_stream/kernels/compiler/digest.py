"""A checksum of all the source that goes into a kernel.

Numba notices a change only in the file that defines a cached function, and not in those that it calls.
So `jit.py` puts this digest into each kernel's name, from which Numba names the cache's files.
"""

import functools
import re
import zlib
from pathlib import Path

_KERNELS = Path(__file__).parent.parent
# Kernels import each other only in this form, at the top of a file. The names may be in brackets.
_KERNEL_IMPORT = re.compile(r"^from sparc_stream\.kernels([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def source_digest(path: Path) -> int:
    """The checksum of a file, and of every module of kernels that it imports, directly or not."""
    found = {path}
    unread = [path]
    while unread:
        new = _imported_by(unread.pop()) - found
        found |= new
        unread += new
    return zlib.crc32(repr(sorted(_checksum(each) for each in found)).encode())


@functools.cache
def _imported_by(path: Path) -> set[Path]:
    files = set()
    for dotted_name, names in _KERNEL_IMPORT.findall(path.read_text("utf-8")):
        source = _KERNELS.joinpath(*dotted_name.split("."))
        if source.is_dir():  # a package, so the names are its modules
            files |= {source / f"{name}.py" for name in re.findall(r"\w+", names)}
        else:
            files.add(source.with_suffix(".py"))
    return {file for file in files if file.is_file()}


@functools.cache
def _checksum(path: Path) -> int:
    return zlib.crc32(path.read_bytes())
