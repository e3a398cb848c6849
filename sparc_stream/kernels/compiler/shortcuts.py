"""Slow steps of Numba's compiler, and what takes their place while one of our kernels compiles."""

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
    """The textbook formula, emitted in place, where its sums can be fused and its loop vectorised."""
    a, b = (context.make_complex(builder, signature.return_type, value) for value in values)
    product = context.make_complex(builder, signature.return_type)
    product.real = builder.fsub(builder.fmul(a.real, b.real), builder.fmul(a.imag, b.imag))
    product.imag = builder.fadd(builder.fmul(a.real, b.imag), builder.fmul(a.imag, b.real))
    return product._getvalue()


def _compile_helper(context: Any, builder: Any, helper: Any, signature: Any, values: Any, **more: Any) -> Any:
    """Numba compiles a helper function for the product of complex numbers, which also mends infinities."""
    if helper.__name__ == "complex_mul":
        return _complex_product(context, builder, signature, values)
    return _numba_compile_helper(context, builder, helper, signature, values, **more)


def _compare_options(options: Any, others: Any) -> Any:
    """Numba does this for every operator that it types, and first fills in each option's default."""
    if isinstance(others, TargetConfig) and options._values == others._values:
        return True
    return _numba_compare_options(options, others)


def _hash_options(options: Any) -> int:
    """The same number as Numba's, which depends only on the options' names."""
    return hash(tuple(sorted(options.options)))


def _type_array_operator(template: Any, kinds: Any, named_kinds: Any) -> Any:
    """Numba searches NumPy's loops first, and only then notices that neither operand is an array."""
    if not any(isinstance(kind, types.ArrayCompatible) for kind in kinds):
        return None
    return _numba_type_array_operator(template, kinds, named_kinds)


@contextlib.contextmanager
def replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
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
