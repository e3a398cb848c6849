"""How `vector.py` and `logs.py` give Numba new types and instructions.

An instruction is a Python function that emits LLVM's code. The names of its parameters say how a kernel's
arguments are converted, as `_convert` lists. An instruction that is given tuples works on each of their
members in turn, and returns a tuple.
"""

import inspect
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, TypeAlias

from llvmlite import ir
from numba import config, types
from numba.core.cgutils import get_or_insert_function
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, register_model

LANES = 16


def _features() -> set[str]:
    """What Numba compiles for. That can be less than the processor has, as on some virtual machines."""
    if (config.CPU_NAME, config.CPU_FEATURES) == ("haswell", ""):
        return {"+avx2"}
    listed = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return set(listed.split(","))


HAS_AVX512 = _features().issuperset({"+avx512f", "+avx512dq", "+avx512bw"})
HAS_AVX2 = HAS_AVX512 or "+avx2" in _features()

# A step that keeps many vectors at once takes this many of their lanes at a time, to fit the registers.
PART = LANES if HAS_AVX512 else LANES // 2

I16 = ir.IntType(16)
I32 = ir.IntType(32)
FLOATS = ir.VectorType(ir.FloatType(), LANES)
INTS = ir.VectorType(I32, LANES)
SHORTS = ir.VectorType(I16, LANES)

Builder: TypeAlias = Any
Value: TypeAlias = Any

if TYPE_CHECKING:
    _Type = object
else:
    _Type = types.Type


class VectorType(_Type):
    """What Numba's type inference calls so many floats."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"float32x{lanes}")  # type: ignore[call-arg]


class LogsType(_Type):
    """And what it calls 16 logarithms."""


VECTOR: Any = VectorType(LANES)
VECTOR_PART: Any = VectorType(PART)
LOGS: Any = LogsType("int16x16")  # type: ignore[call-arg]
register_model(VectorType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(ir.FloatType(), kind.lanes))
)
register_model(LogsType)(lambda manager, kind: models.PrimitiveModel(manager, kind, SHORTS))


def shuffle(builder: Builder, first: Value, second: Value, lanes: Iterable[int]) -> Value:
    """These lanes of two vectors that are laid end to end."""
    lanes = list(lanes)
    return builder.shuffle_vector(first, second, ir.VectorType(I32, len(lanes))(lanes))


def repeated(builder: Builder, number: Value, count: int = LANES) -> Value:
    empty = ir.VectorType(number.type, count)(ir.Undefined)
    single = builder.insert_element(empty, number, I32(0))
    return shuffle(builder, single, single, [0] * count)


def call(builder: Builder, name: str, *arguments: Value) -> Value:
    """One of LLVM's own functions, whose result has the type of its first argument."""
    kind = ir.FunctionType(arguments[0].type, [argument.type for argument in arguments])
    return builder.call(get_or_insert_function(builder.module, kind, name), arguments)


def vector_address(builder: Builder, array: Value, index: Value, lanes: int = LANES) -> Value:
    kind = ir.VectorType(array.type.pointee, lanes)
    return builder.bitcast(builder.gep(array, [index]), kind.as_pointer())


def constant_table(builder: Builder, name: str, element: Any, numbers: list[Any]) -> Value:
    """The address of constant numbers. Their linkage keeps LLVM from relying on their values."""
    if name not in builder.module.globals:
        kind = ir.ArrayType(element, len(numbers))
        table = ir.GlobalVariable(builder.module, kind, name)
        table.linkage = "linkonce"
        table.global_constant = True
        table.initializer = kind(numbers)
        table.align = 64
    return builder.bitcast(builder.module.globals[name], element.as_pointer())


def vector_type(kinds: Iterable[Any]) -> Any:
    """The type of the vectors among these arguments, which may be parts. Numbers are repeated to fit it."""
    members = [kind[0] if isinstance(kind, types.BaseTuple) else kind for kind in kinds]
    return VECTOR_PART if VECTOR_PART in members else VECTOR


def as_vector(context: Any, builder: Builder, value: Value, kind: Any, lanes: int) -> Value:
    if isinstance(kind, VectorType):
        return value
    return repeated(builder, context.cast(builder, value, kind, types.float32), lanes)


def _convert(context: Any, builder: Builder, parameter: str, value: Value, kind: Any, lanes: int) -> Value:
    """Turn an argument into what its parameter's name asks for."""
    if parameter in ("array", "indices"):
        return context.make_array(kind)(context, builder, value).data
    if parameter in ("start", "index", "row"):
        return context.cast(builder, value, kind, types.intp)
    if parameter == "mask":
        bits = context.cast(builder, value, kind, types.uint16)
        return builder.bitcast(bits, ir.VectorType(ir.IntType(1), LANES))
    if parameter == "constant":
        return kind.literal_value
    if parameter.endswith("logs"):
        return value if kind == LOGS else repeated(builder, context.cast(builder, value, kind, types.int16))
    return as_vector(context, builder, value, kind, lanes)


def _tuple_length(kinds: Iterable[Any]) -> int:
    """That of the tuples among these types, or 0."""
    return max((len(kind) for kind in kinds if isinstance(kind, types.BaseTuple)), default=0)


def instruction(returns: Any) -> Callable[[Callable[..., Value]], Callable[..., Any]]:
    """Make `emit(builder, ...)` callable from kernels, without its first parameter."""

    def define(emit: Callable[..., Value]) -> Callable[..., Any]:
        parameters = list(inspect.signature(emit).parameters)[1:]

        def emit_member(context: Any, builder: Builder, kinds: Any, values: Any, member: int) -> Value:
            lanes = vector_type([returns, *kinds]).lanes
            arguments = []
            for parameter, value, kind in zip(parameters, values, kinds, strict=True):
                if isinstance(kind, types.BaseTuple):
                    value = builder.extract_value(value, member)
                    kind = kind[member]
                arguments.append(_convert(context, builder, parameter, value, kind, lanes))
            return emit(builder, *arguments)

        def generate(context: Any, builder: Builder, signature: Any, values: Any) -> Value:
            length = _tuple_length(signature.args)
            results = [emit_member(context, builder, signature.args, values, k) for k in range(length or 1)]
            if returns is types.none:
                return context.get_dummy_value()
            return context.make_tuple(builder, signature.return_type, results) if length else results[0]

        def declare(_context: Any, *kinds: Any) -> Any:
            length = _tuple_length(kinds)
            result = vector_type(kinds) if returns == VECTOR else returns
            if length and returns is not types.none:
                result = types.UniTuple(result, length)
            return result(*kinds), generate

        declare.__name__ = declare.__qualname__ = emit.__name__
        declare.__signature__ = inspect.signature(emit)  # type: ignore[attr-defined]
        return intrinsic(prefer_literal="constant" in parameters)(declare)

    return define
