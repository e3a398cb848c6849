"""The means by which `vector.py` and `logs.py` give Numba new types and instructions.

An *instruction* is a Python function that emits LLVM code with llvmlite's builder. `@instruction` makes it
callable from kernels. An instruction that is given tuples works on each of their members in turn, and returns
a tuple.

The name of each parameter decides what the instruction receives for the kernel's argument:
    array, indices: A pointer to the array's data.
    start, index, row: An integer as wide as a pointer.
    mask: A vector of 16 booleans, from the bits of an integer.
    constant: A Python int. The kernel must give a literal.
    logs, or a name that ends so: A vector of 16-bit integers. A number is repeated in every lane.
    any other name: A vector of floats. A number is repeated in every lane.

Here and in those modules, a `kind` is a Numba type or an LLVM type.

A *lane* is one of a vector's 16 positions, and a *part* is a vector of only PART lanes. *Logs* are 16-bit
logarithms.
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
    """The processor features that Numba compiles for, such as "+avx2".

    They can be fewer than the processor has, as on some virtual machines.
    """
    if (config.CPU_NAME, config.CPU_FEATURES) == ("haswell", ""):
        return {"+avx2"}  # no features are listed, but the processor's name implies this one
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
    """Numba's type for a vector of `lanes` floats."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"float32x{lanes}")  # type: ignore[call-arg]


class LogsType(_Type):
    """Numba's type for a vector of 16 logarithms, as `logs.py` describes them."""


VECTOR: Any = VectorType(LANES)
VECTOR_PART: Any = VectorType(PART)
LOGS: Any = LogsType("int16x16")  # type: ignore[call-arg]
register_model(VectorType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(ir.FloatType(), kind.lanes))
)
register_model(LogsType)(lambda manager, kind: models.PrimitiveModel(manager, kind, SHORTS))


def shuffle(builder: Builder, first: Value, second: Value, lanes: Iterable[int]) -> Value:
    """A vector of the chosen lanes, which count through `first` and then on through `second`."""
    lanes = list(lanes)
    return builder.shuffle_vector(first, second, ir.VectorType(I32, len(lanes))(lanes))


def repeated(builder: Builder, number: Value, count: int = LANES) -> Value:
    """A vector with the number in each of `count` lanes."""
    empty = ir.VectorType(number.type, count)(ir.Undefined)
    single = builder.insert_element(empty, number, I32(0))
    return shuffle(builder, single, single, [0] * count)


def call(builder: Builder, name: str, *arguments: Value) -> Value:
    """Call one of LLVM's intrinsic functions. Its result must have the type of its first argument."""
    kind = ir.FunctionType(arguments[0].type, [argument.type for argument in arguments])
    return builder.call(get_or_insert_function(builder.module, kind, name), arguments)


def vector_address(builder: Builder, array: Value, index: Value, lanes: int = LANES) -> Value:
    """The address of array[index], as a pointer to a vector of `lanes` elements."""
    kind = ir.VectorType(array.type.pointee, lanes)
    return builder.bitcast(builder.gep(array, [index]), kind.as_pointer())


def constant_table(builder: Builder, name: str, element: Any, numbers: list[Any]) -> Value:
    """The address of a table of constants, which is added to the LLVM module on first use.

    The table's linkage keeps LLVM from relying on its values. LLVM could otherwise turn the multiplication by
    -1 in `vector.difference` back into a subtraction.
    """
    if name not in builder.module.globals:
        kind = ir.ArrayType(element, len(numbers))
        table = ir.GlobalVariable(builder.module, kind, name)
        table.linkage = "linkonce"
        table.global_constant = True
        table.initializer = kind(numbers)
        table.align = 64
    return builder.bitcast(builder.module.globals[name], element.as_pointer())


def vector_type(kinds: Iterable[Any]) -> Any:
    """VECTOR_PART if any of these types is a part or a tuple of parts, and otherwise VECTOR."""
    members = [kind[0] if isinstance(kind, types.BaseTuple) else kind for kind in kinds]
    return VECTOR_PART if VECTOR_PART in members else VECTOR


def as_vector(context: Any, builder: Builder, value: Value, kind: Any, lanes: int) -> Value:
    """The value itself if it is a vector, and otherwise the number as a float32 in each of `lanes` lanes."""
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
    """The length of the tuples among these types, or 0 if there are none."""
    return max((len(kind) for kind in kinds if isinstance(kind, types.BaseTuple)), default=0)


def instruction(returns: Any) -> Callable[[Callable[..., Value]], Callable[..., Any]]:
    """A decorator that makes `emit(builder, ...)` callable from kernels, without its first parameter.

    `returns` is the Numba type of the result. VECTOR becomes VECTOR_PART when an argument is a part.
    """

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
