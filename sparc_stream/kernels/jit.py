"""How kernels are compiled: without the GIL, cached on disk, and the same in whatever order they come."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from sparc_stream.errors import InputError
from sparc_stream.kernels import compiling
from sparc_stream.kernels.cache import KernelCache, source_digest

Function = TypeVar("Function", bound=Callable[..., Any])

# Every option is stated. A function would inherit a missing one from whichever caller is compiled first.
_OPTIONS = {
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


def _cached(function: Function, options: dict[str, Any]) -> Function:
    if numba.config.DISABLE_JIT:
        return cast(Function, _refuse_without_jit)
    # Numba names a cache file after the function and checks only that function's own source file.
    # The digest makes a change to any kernel that it calls a cache miss too.
    function.__qualname__ += f"_{source_digest(Path(function.__code__.co_filename).parent):08x}"
    compiled = numba.njit(**options)(function)
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def _inner(function: Function, options: dict[str, Any]) -> Function:
    return cast(Function, numba.njit(no_cpython_wrapper=True, **options)(function))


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
    """A routine whose sums may be reordered."""
    return _inner(function, _FAST_OPTIONS)


def fast_formula(function: Function) -> Function:
    """A formula whose sums may be reordered."""
    return _inner(function, {**_FAST_OPTIONS, "forceinline": True})


def array_kernel(function: Function) -> Function:
    """A kernel that may reorder sums and allocate arrays."""
    return _cached(function, _ARRAY_OPTIONS)


def brief_kernel(function: Function) -> Function:
    """An array kernel that keeps the GIL, since it takes less time than handing that over would."""
    return _cached(function, {**_ARRAY_OPTIONS, "nogil": False})


def array_routine(function: Function) -> Function:
    """A routine that may reorder sums and allocate arrays."""
    return _inner(function, _ARRAY_OPTIONS)


def shared(function: Function) -> Function:
    """Leave a function to Python, and let kernels that allocate call a compiled copy."""
    return cast(Function, register_jitable(**_ARRAY_OPTIONS)(function))


@formula
def unsigned(index: int) -> int:
    """The same index. Numba then leaves out the test of whether it counts from the end of its array."""
    return np.uint32(index)  # type: ignore[return-value]


compiling.register()
