"""Lets a kernel see the memory of a flat array as numbers of another type.

Numba's own `view` checks the array's layout at every call, and takes a third of a second to compile.
"""

from typing import Any

from numba import types
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array


def _viewer(number: Any) -> Any:
    """Make a function for kernels, which views a flat, contiguous array as the Numba type `number`."""
    new_size = number.bitwidth // 8

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        old = context.make_array(signature.args[0])(context, builder, values[0])
        new = context.make_array(signature.return_type)(context, builder)
        old_size = context.get_constant(types.intp, signature.args[0].dtype.bitwidth // 8)
        size = context.get_constant(types.intp, new_size)
        count = builder.udiv(builder.mul(old.nitems, old_size), size)
        data = builder.bitcast(old.data, new.data.type)
        populate_array(new, data, shape=[count], strides=[size], itemsize=size, meminfo=old.meminfo)
        return impl_ret_borrowed(context, builder, signature.return_type, new._getvalue())

    def view(_context: Any, array: Any) -> Any:
        if (array.ndim, array.layout) != (1, "C"):
            return None  # Numba then reports that there is no such function
        return array.copy(dtype=number)(array), generate

    return intrinsic(view)


float_view = _viewer(types.float32)  # the view of a complex64 array has I and Q in turn
complex_view = _viewer(types.complex64)
