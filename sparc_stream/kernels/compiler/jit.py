"""The decorators with which Numba compiles our functions.

There are three kinds of function:
    kernel: Python calls it. It releases the GIL, and its machine code is cached on disk.
    routine: Only compiled code calls it.
    formula: A routine that is always inlined into its callers.

By default a function is strict about floating point, and cannot allocate. A decorator that starts with
`fast_` lets the compiler reorder sums, and one that starts with `array_` also allows allocation. No function
checks an index, and division by zero raises no error. A kernel compiles to the same code whichever kernels
were compiled before it.
"""

import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

import numba
import numpy as np
from numba.core.registry import CPUDispatcher

from sparc_stream.errors import InputError
from sparc_stream.kernels.compiler import compiling
from sparc_stream.kernels.compiler.cache import KernelCache
from sparc_stream.kernels.compiler.child import compile_in_child
from sparc_stream.kernels.compiler.digest import source_digest
from sparc_stream.kernels.compiler.progress import progress

Function = TypeVar("Function", bound=Callable[..., Any])

# Every option is stated. A function would inherit a missing one from whichever caller is compiled first.
_OPTIONS = {
    "nopython": True,
    "boundscheck": False,
    "nogil": True,
    "_nrt": False,  # without Numba's runtime nothing can allocate, and arrays need no reference counts
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "fastmath": False,
    "forceinline": False,
}
# The receivers' kernels have sums that may be taken in any order, and many small arrays.
_FAST_OPTIONS = {**_OPTIONS, "fastmath": {"reassoc", "contract", "arcp"}}
_ARRAY_OPTIONS = {**_FAST_OPTIONS, "_nrt": True}


def _refuse_without_jit(*_arguments: object) -> NoReturn:
    raise InputError("NUMBA_DISABLE_JIT is set, and the kernels cannot run as plain Python; unset it")


class _Function(CPUDispatcher):  # type: ignore[misc]
    """A function that is compiled once for each set of argument types.

    Numba would compile it again for each constant that a caller passes.
    """

    def get_call_template(self, kinds: Any, named_kinds: Any) -> Any:
        return super().get_call_template([numba.types.unliteral(kind) for kind in kinds], named_kinds)


class _Kernel(_Function):
    """A function that Python calls. If it is marked `@large`, a child process compiles it."""

    child_lock: "threading.Lock | None" = None  # only a large kernel has one; it allows one child at a time

    def _compile_for_args(self, *arguments: Any) -> Any:
        """Numba calls this when the process has no code for the arguments' types."""
        if self.child_lock:
            with self.child_lock:
                self._fill_cache_from_child(tuple(numba.typeof(argument) for argument in arguments))
        return super()._compile_for_args(*arguments)

    def _fill_cache_from_child(self, signature: tuple[Any, ...]) -> None:
        if signature not in self.overloads and self._cache.lacks_and_can_keep(signature, self.targetctx):
            self._cache.announce_compiling()
            with progress.compiling(compiling.name_of(self.py_func)):
                compile_in_child(self.py_func, signature)


def _cached(function: Function, options: dict[str, Any]) -> Function:
    """Make a kernel, with its cache on disk."""
    if numba.config.DISABLE_JIT:
        return cast(Function, _refuse_without_jit)
    # Numba names the cache's files after the function. With the digest in that name, a change to any kernel
    # module that the function depends on makes the cache miss.
    function.__qualname__ += f"_{source_digest(Path(function.__code__.co_filename)):08x}"
    compiled = _Kernel(function, targetoptions=dict(options))
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def _inner(function: Function, options: dict[str, Any]) -> Function:
    """Make a function that only compiled code can call. It is cached as part of each kernel that calls it."""
    return cast(Function, _Function(function, targetoptions={**options, "no_cpython_wrapper": True}))


def large(compiled: Function) -> Function:
    """Mark a kernel that takes so long to compile that a process of its own is worth starting.

    Put this above the kernel's own decorator.
    """
    cast(_Kernel, compiled).child_lock = threading.Lock()
    return compiled


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    return _cached(function, _OPTIONS)


def routine(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return _inner(function, _OPTIONS)


def formula(function: Function) -> Function:
    """Compile a small function into each of its callers, so that vectors stay in registers."""
    return _inner(function, {**_OPTIONS, "forceinline": True})


def fast_routine(function: Function) -> Function:
    """A routine whose sums may be reordered. It counts no references, so it must return no array."""
    return _inner(function, _FAST_OPTIONS)


def fast_formula(function: Function) -> Function:
    """A formula whose sums may be reordered."""
    return _inner(function, {**_FAST_OPTIONS, "forceinline": True})


def array_kernel(function: Function) -> Function:
    """A kernel that may reorder sums and allocate arrays."""
    return _cached(function, _ARRAY_OPTIONS)


def brief_kernel(function: Function) -> Function:
    """An array kernel that keeps the GIL, since the kernel takes less time than handing the GIL over."""
    return _cached(function, {**_ARRAY_OPTIONS, "nogil": False})


def array_routine(function: Function) -> Function:
    """A routine that may reorder sums and allocate arrays."""
    return _inner(function, _ARRAY_OPTIONS)


@formula
def unsigned(index: int) -> int:
    """The same index, which must not be negative, as a uint32.

    Numba then leaves out its test for a negative index, which would count from the end of the array.
    """
    return np.uint32(index)  # type: ignore[return-value]


@formula
def signed(number: int) -> int:
    """The same number in 64 bits, so that sums and products of it cannot wrap around."""
    return np.int64(number)  # type: ignore[return-value]


compiling.register()
