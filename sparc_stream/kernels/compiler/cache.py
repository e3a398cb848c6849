"""Where compiled kernels are kept between runs."""

import contextlib
import functools
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile, NullCache
from numba.core.runtime import rtsys

from sparc_stream.base.fault_log import FaultLog

# NUMBA_CACHE_DIR, the folder beside the source, and the user's own cache folder, in that order.
_LOCATORS = CompileResultCacheImpl._locator_classes[:3]
_KERNELS = Path(__file__).parent.parent
_KERNEL_IMPORT = re.compile(r"^from sparc_stream\.kernels\.([\w.]+) import \(?\s*(\w+)", re.MULTILINE)
_CRC_BYTES = 4
_REMEDY = "set NUMBA_CACHE_DIR to a folder that can be written"

_notices = FaultLog()  # says each thing once

unsaved_kernels: list[str] = []  # those that this process has compiled, and could not cache


def source_digest(path: Path) -> int:
    """Of a file of kernels, and of all the kernels' modules that it imports, directly or not."""
    found = {path}
    unread = [path]
    while unread:
        new = _imported_by(unread.pop()) - found
        found |= new
        unread += new
    return zlib.crc32(repr(sorted(_checksum(each) for each in found)).encode())


@functools.cache
def _imported_by(path: Path) -> set[Path]:
    candidates = set()
    for module, first_name in _KERNEL_IMPORT.findall(path.read_text("utf-8")):
        place = _KERNELS.joinpath(*module.split("."))
        candidates.add(place.with_suffix(".py"))
        candidates.add(place / f"{first_name}.py")  # if a module is imported from its package
    return {candidate for candidate in candidates if candidate.is_file()}


@functools.cache
def _checksum(path: Path) -> int:
    return zlib.crc32(path.read_bytes())


class _ChecksummedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Numba would run whatever a file holds, so one that was damaged in place would crash every run."""

    def _dump(self, contents: Any) -> bytes:
        data = super()._dump(contents)
        return data + _crc_of(data)  # unpickling ignores what follows the data

    def _load_data(self, name: str) -> Any:
        stored = Path(self._data_path(name)).read_bytes()
        if stored[-_CRC_BYTES:] != _crc_of(stored[:-_CRC_BYTES]):
            raise ValueError(f"{name} is damaged")
        return super()._load_data(name)


def _crc_of(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(_CRC_BYTES)


@functools.cache
def _folder_class(locator: type) -> Any:
    """Numba's cache, fixed to one locator's folder, which it would pass over if that were read-only."""

    class Unchecked(locator):  # type: ignore[misc]
        def ensure_cache_path(self) -> None:
            pass

        def writable(self) -> bool:
            try:
                super().ensure_cache_path()
            except OSError:
                return False
            return True

    class Implementation(CompileResultCacheImpl):  # type: ignore[misc]
        _locator_classes = (Unchecked,)

    class Folder(FunctionCache):  # type: ignore[misc]
        _impl_class = Implementation

        def __init__(self, function: Callable[..., Any]) -> None:
            super().__init__(function)
            stamp = self._impl.locator.get_source_stamp()
            self._cache_file = _ChecksummedFiles(self._cache_path, self._impl.filename_base, stamp)

    return Folder


class KernelCache(NullCache):  # type: ignore[misc]
    """Saves in the first folder that can be written, and also reads the read-only ones before it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._writable: Any = None

    def _folders(self) -> Iterator[Any]:
        for locator in _LOCATORS:
            try:
                folder = _folder_class(locator)(self._function)
            except RuntimeError:  # it does not apply, as when NUMBA_CACHE_DIR is not set
                continue
            yield folder
            if _is_writable(folder):
                self._writable = folder
                return

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        # Numba would spend a third of a second here on the compiler's tables. Of those, compiled code needs
        # only the runtime, which even a kernel that allocates nothing may refer to.
        rtsys.initialize(target_context)
        for folder in self._folders():
            if compiled := _load(folder, signature, target_context):
                return compiled
        self.announce_compiling()
        return None

    def lacks_and_can_keep(self, signature: Any, target_context: Any) -> bool:
        """Unlike loading the kernel, this does not wait for another thread's compiling."""
        codegen = target_context.codegen()
        is_there = any(_holds(folder, signature, codegen) for folder in self._folders())
        return bool(self._writable) and not is_there

    def announce_compiling(self) -> None:
        if self._writable:
            _notices.warn(
                "Compiling the kernels for this processor. It can take a minute or two, and is cached."
            )
        else:
            _notices.warn(f"Compiling the kernels, which can take a minute on every run; {_REMEDY}.")

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            if self._writable:
                self._writable.save_overload(signature, compiled)
                return
        except OSError as error:  # a full disk need not stop the work
            _notices.warn(f"The compiled kernels could not be cached ({error.strerror}); {_REMEDY}.")
        unsaved_kernels.append(self._function.__name__)


def _is_writable(folder: Any) -> bool:
    return folder._impl.locator.writable()


def _holds(folder: Any, signature: Any, codegen: Any) -> bool:
    try:
        return folder._index_key(signature, codegen) in folder._cache_file._load_index()
    except Exception:  # a damaged cache
        return False


def _load(folder: Any, signature: Any, target_context: Any) -> Any:
    try:
        return folder._load_overload(signature, target_context)
    except Exception:  # a damaged cache, or a Numba that needs those tables after all
        with contextlib.suppress(OSError):
            folder.flush()
        return None
