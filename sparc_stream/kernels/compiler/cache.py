"""Where compiled kernels are kept between runs. `jit.py` gives each kernel a `KernelCache`.

Numba's own cache uses only the first folder that it can write. Ours also reads the read-only folders, so that
an image or a system-wide install can come with its kernels. It checks its files, and it loads them faster.

This builds on Numba's private classes. A *locator* is one of those: it finds the folder for a function.
"""

import contextlib
import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile, NullCache
from numba.core.runtime import rtsys

from sparc_stream.base.fault_log import FaultLog

# Numba's first three locators: NUMBA_CACHE_DIR, the folder beside the source, and the user's cache folder.
_LOCATORS = CompileResultCacheImpl._locator_classes[:3]
_CRC_BYTES = 4
_REMEDY = "set NUMBA_CACHE_DIR to a folder that can be written"

_notices = FaultLog()  # a FaultLog logs each text only once

# The kernels that this process compiled and could not cache. `sparc-stream compile` reports them.
unsaved_kernels: list[str] = []


class _ChecksummedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Ends each file with a CRC, and checks that before loading code. Numba would run damaged code."""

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
def _one_folder_class(locator: type) -> Any:
    """A class like Numba's cache for one function, but tied to one locator's folder, writable or not."""

    class AnyFolder(locator):  # type: ignore[misc]
        def ensure_cache_path(self) -> None:
            """Do nothing. Numba's version raises an error for a read-only folder, which is then skipped."""

        def try_to_make_writable(self) -> bool:
            try:
                super().ensure_cache_path()
            except OSError:
                return False
            return True

    class Implementation(CompileResultCacheImpl):  # type: ignore[misc]
        _locator_classes = (AnyFolder,)

    class OneFolderCache(FunctionCache):  # type: ignore[misc]
        _impl_class = Implementation

        def __init__(self, function: Callable[..., Any]) -> None:
            super().__init__(function)
            stamp = self._impl.locator.get_source_stamp()
            self._cache_file = _ChecksummedFiles(self._cache_path, self._impl.filename_base, stamp)

    return OneFolderCache


class KernelCache(NullCache):  # type: ignore[misc]
    """Tries the locators' folders in turn, up to the first that can be written, and saves in that one.

    Numba calls `load_overload` and `save_overload`. `NullCache` supplies the rest of what it expects.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _caches(self) -> tuple[list[Any], Any]:
        """The one-folder caches to read, in order; and the one to write, or None."""
        to_read = []
        for locator in _LOCATORS:
            try:
                cache = _one_folder_class(locator)(self._function)
            except RuntimeError:  # the locator has no folder, as when NUMBA_CACHE_DIR is not set
                continue
            to_read.append(cache)
            if cache._impl.locator.try_to_make_writable():
                return to_read, cache
        return to_read, None

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        # Numba's `load_overload` first calls `target_context.refresh()`, which takes a third of a second
        # to set the compiler up. Compiled code needs only the runtime, even if it allocates nothing.
        rtsys.initialize(target_context)
        to_read, _ = self._caches()
        for cache in to_read:
            compiled = _load(cache, signature, target_context)
            if compiled:
                return compiled
        self.announce_compiling()
        return None

    def lacks_and_can_keep(self, signature: Any, target_context: Any) -> bool:
        """Whether the kernel is missing and a folder can be written, so that a child could usefully compile.

        This reads only the cache's index. Unlike loading, it need not wait for Numba's compiler lock.
        """
        to_read, to_write = self._caches()
        is_there = any(_holds(cache, signature, target_context.codegen()) for cache in to_read)
        return to_write is not None and not is_there

    def announce_compiling(self) -> None:
        _, to_write = self._caches()
        if to_write is None:
            _notices.warn(f"Compiling the kernels, which can take a minute on every run; {_REMEDY}.")
        else:
            _notices.warn(
                "Compiling the kernels for this processor. It can take a minute or two, and is cached."
            )

    def save_overload(self, signature: Any, compiled: Any) -> None:
        _, to_write = self._caches()
        try:
            if to_write is not None:
                to_write.save_overload(signature, compiled)
                return
        except OSError as error:  # a full disk need not stop the work
            _notices.warn(f"The compiled kernels could not be cached ({error.strerror}); {_REMEDY}.")
        unsaved_kernels.append(self._function.__name__)


def _holds(cache: Any, signature: Any, codegen: Any) -> bool:
    try:
        return cache._index_key(signature, codegen) in cache._cache_file._load_index()
    except Exception:  # the index is damaged
        return False


def _load(cache: Any, signature: Any, target_context: Any) -> Any:
    """The compiled kernel, or None if it is missing or cannot be loaded. Numba then compiles it afresh."""
    try:
        return cache._load_overload(signature, target_context)
    except Exception:
        with contextlib.suppress(OSError):
            cache.flush()  # empties the index, so that a damaged one does not stop the next save
        return None
