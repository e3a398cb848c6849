"""Faster replacements for slow steps of Numba's compiler.

`compiling.py` puts them in place while one of our kernels compiles.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

from numba import types
from numba.core.base import BaseContext
from numba.core.targetconfig import TargetConfig
from numba.core.typing.npydecl import NumpyRulesArrayOperator

_numba_compile_helper = BaseContext.compile_internal
_numba_compare_options = TargetConfig.__eq__
_numba_type_array_operator = NumpyRulesArrayOperator.generic


def _complex_product(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit the textbook formula inline, so that LLVM can fuse its sums and vectorise the loop around it."""
    a, b = (context.make_complex(builder, signature.return_type, value) for value in values)
    product = context.make_complex(builder, signature.return_type)
    product.real = builder.fsub(builder.fmul(a.real, b.real), builder.fmul(a.imag, b.imag))
    product.imag = builder.fadd(builder.fmul(a.real, b.imag), builder.fmul(a.imag, b.real))
    return product._getvalue()


def _compile_helper(context: Any, builder: Any, helper: Any, signature: Any, values: Any, **more: Any) -> Any:
    """Compile one of Numba's helper functions as usual, except for the product of complex numbers.

    Numba's helper for that product also repairs infinite results, which `_complex_product` does not.
    """
    if helper.__name__ == "complex_mul":
        return _complex_product(context, builder, signature, values)
    return _numba_compile_helper(context, builder, helper, signature, values, **more)


def _compare_options(options: Any, others: Any) -> Any:
    """Compare two sets of compiler options, quickly if they were given the same values.

    Numba compares options for every operator that it types, and first fills in each option's default.
    """
    if isinstance(others, TargetConfig) and options._values == others._values:
        return True
    return _numba_compare_options(options, others)


def _hash_options(options: Any) -> int:
    """The same hash as Numba's, which depends only on the options' names."""
    return hash(tuple(sorted(options.options)))


def _type_array_operator(template: Any, kinds: Any, named_kinds: Any) -> Any:
    """Decline at once to type an operator as an array operation if neither operand is an array.

    Numba would search NumPy's loops first.
    """
    if not any(isinstance(kind, types.ArrayCompatible) for kind in kinds):
        return None
    return _numba_type_array_operator(template, kinds, named_kinds)


@contextlib.contextmanager
def replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    """Set an attribute of `owner` for the duration of the context."""
    original = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, original)


@contextlib.contextmanager
def shortcuts() -> Iterator[None]:
    with (
        replaced(BaseContext, "compile_internal", _compile_helper),
        replaced(TargetConfig, "__eq__", _compare_options),
        replaced(TargetConfig, "__hash__", _hash_options),
        replaced(NumpyRulesArrayOperator, "generic", _type_array_operator),
    ):
        yield
