"""Array types, aligned arrays for the kernels, and checks on arrays that come from users.

Each check raises an `InputError` that calls the array by its `name`.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from sparc_stream.errors import InputError

Array = NDArray[Any]
Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]

CACHE_LINE = 64  # bytes


def ceil_div(total: int, part: int) -> int:
    """How many parts it takes to hold the total. Unlike `math.ceil`, it is exact at any size."""
    return (total + part - 1) // part


def aligned_empty(count: int, dtype: DTypeLike = np.float32) -> Array:
    """An uninitialised array that starts on a cache line, so that no SIMD vector straddles two lines."""
    size = count * np.dtype(dtype).itemsize
    raw = np.empty(size + CACHE_LINE, np.uint8)
    address, _ = raw.__array_interface__["data"]
    start = -address % CACHE_LINE  # the bytes up to the start of the next cache line
    return raw[start : start + size].view(dtype)


def aligned_zeros(count: int) -> Floats:
    zeros = aligned_empty(count)
    zeros.fill(0)
    return zeros


def read_only(array: Array) -> Array:
    """A view that cannot be written.

    Numba would compile a kernel once for writable arrays and again for read-only arrays. A caller that may
    hold either kind therefore always passes this view.
    """
    view = array.view()
    view.flags.writeable = False
    return view


def real_array(name: str, values: ArrayLike) -> Array:
    """Return `values` as an array of real numbers."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be a rectangular array, with all frames of one length") from error
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must be real numbers, got {array.dtype}")
    return array


def frame_array(name: str, values: ArrayLike, length: int) -> Array:
    """Return `values` as real numbers of shape (frames, length), or (length,) for one frame."""
    array = real_array(name, values)
    if array.ndim not in (1, 2) or array.shape[-1] != length:
        raise InputError(f"{name} must have shape (frames, {length}) or ({length},), got {array.shape}")
    return array


def require(name: str, values: Array, valid: Array, rule: str, remedy: str = "") -> None:
    """Raise an `InputError` that points at the first of `values` for which the mask `valid` is false.

    `rule` completes the words "must be", as "finite" does. `remedy` is advice that ends the message.
    """
    if valid.all():
        return
    index = np.unravel_index(np.argmin(valid), valid.shape)
    found = "NaN" if np.isnan(values[index]) else f"{values[index]:g}"
    place = ", ".join(str(i) for i in index)
    message = f"{name} must be {rule}, got {found} at [{place}]"
    if remedy:
        message += f"; {remedy}"
    raise InputError(message)
