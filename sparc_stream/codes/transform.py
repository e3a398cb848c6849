"""The public form of the fast Hadamard transform, which checks its input and calls the kernel."""

import numpy as np

from sparc_stream.base.arrays import Floats
from sparc_stream.errors import InputError
from sparc_stream.kernels.code.hadamard import transform_rows


def fwht(x: Floats) -> Floats:
    """The fast Walsh-Hadamard transform along the last axis: in place, unnormalised, in Sylvester order.

    Output k is the sum over j of x[j], negated wherever j AND k has an odd number of one bits. Transforming
    twice multiplies the array by the length of its last axis.

    Args:
        x: A writable, contiguous float32 array whose last axis has a length that is a power of two.

    Returns:
        `x` itself, which now holds the transform.

    Example:
        >>> fwht(np.array([1, 0, 1, 0], np.float32))
        array([2., 2., 0., 0.], dtype=float32)
    """
    if not isinstance(x, np.ndarray) or x.dtype != np.float32:
        raise InputError(f"fwht needs a float32 array, got {getattr(x, 'dtype', type(x).__name__)}")
    length = x.shape[-1] if x.ndim else 0
    if length.bit_count() != 1:
        raise InputError(f"fwht needs a last axis whose length is a power of two, got shape {x.shape}")
    if not x.flags.carray:
        raise InputError("fwht works in place, so it needs a writable, contiguous array; pass a copy")
    transform_rows(x.reshape(-1, length))
    return x
