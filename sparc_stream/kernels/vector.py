"""A vector of 16 floats for Numba: the only file that speaks LLVM.

Vectors take + - * / with each other and with numbers. LLVM splits them to fit narrower registers, so
the same kernels run on any processor. Lane masks are integers, with bit k for lane k.
An instruction that is given tuples works on each of their members in turn, and returns a tuple.
"""

import inspect
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core.cgutils import get_or_insert_function
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16


def _features() -> set[str]:
    """What Numba compiles for. That can be less than the processor has, as on some virtual machines."""
    if (config.CPU_NAME, config.CPU_FEATURES) == ("haswell", ""):
        return {"+avx2", "+f16c"}
    listed = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return set(listed.split(","))


_FEATURES = _features()
MANY_REGISTERS = _FEATURES.issuperset({"+avx512f", "+avx512dq"})  # 32 vectors fit in them, not 8 or fewer
_EIGHT_LANES = "+avx2" in _FEATURES
_FUSED = MANY_REGISTERS or _EIGHT_LANES

# Arrays of this type hold IEEE half-precision numbers, where the processor converts them in one step.
HALF = np.uint16 if _FUSED and "+f16c" in _FEATURES else np.float32

_I32 = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTS = ir.VectorType(_I32, LANES)
_HALVES = ir.VectorType(ir.HalfType(), LANES)
_FUSE = ("contract",)  # a multiplication and an addition may become one instruction

Vector: TypeAlias = Any
Builder: TypeAlias = Any
Value: TypeAlias = Any
Combination: TypeAlias = Callable[[Value, Value], Value]

if TYPE_CHECKING:
    _Type = object
else:
    _Type = types.Type


class _VectorType(_Type):
    """What Numba's type inference calls a vector."""


_vector: Any = _VectorType("float32x16")  # type: ignore[call-arg]
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _shuffle(builder: Builder, first: Value, second: Value, lanes: list[int]) -> Value:
    return builder.shuffle_vector(first, second, ir.Constant(_INTS, lanes))


def _broadcast(context: Any, builder: Builder, value: Value, kind: Any) -> Value:
    if kind == _vector:
        return value
    number = context.cast(builder, value, kind, types.float32)
    single = builder.insert_element(ir.Constant(_FLOATS, ir.Undefined), number, _I32(0))
    return _shuffle(builder, single, single, [0] * LANES)


def _spread_integer(builder: Builder, number: Value) -> Value:
    single = builder.insert_element(ir.Constant(_INTS, ir.Undefined), builder.trunc(number, _I32), _I32(0))
    return _shuffle(builder, single, single, [0] * LANES)


def _convert(context: Any, builder: Builder, role: str, value: Value, kind: Any) -> Value:
    """Turn an argument into what its parameter's name asks for."""
    if role in ("array", "indices"):
        return context.make_array(kind)(context, builder, value).data
    if role in ("start", "index", "row"):
        return context.cast(builder, value, kind, types.intp)
    if role == "mask":
        bits = context.cast(builder, value, kind, types.uint16)
        return builder.bitcast(bits, ir.VectorType(ir.IntType(1), LANES))
    if role == "constant":
        return kind.literal_value
    return _broadcast(context, builder, value, kind)


def _members(kinds: Any) -> int:
    """The length of the tuples among these types, or 0."""
    return max((len(kind) for kind in kinds if isinstance(kind, types.BaseTuple)), default=0)


def _instruction(returns: Any) -> Callable[[Callable[..., Value]], Callable[..., Any]]:
    """Make `emit(builder, ...)` callable from kernels, without its first parameter."""

    def define(emit: Callable[..., Value]) -> Callable[..., Any]:
        roles = list(inspect.signature(emit).parameters)[1:]

        def generate(context: Any, builder: Builder, signature: Any, values: Any) -> Value:
            results = []
            for k in range(_members(signature.args) or 1):
                arguments = [
                    (role, builder.extract_value(value, k), kind[k])
                    if _members([kind])
                    else (role, value, kind)
                    for role, value, kind in zip(roles, values, signature.args, strict=True)
                ]
                results.append(emit(builder, *(_convert(context, builder, *each) for each in arguments)))
            if returns is types.none:
                return context.get_dummy_value()
            return context.make_tuple(builder, signature.return_type, results) if results[1:] else results[0]

        def declare(_context: Any, *kinds: Any) -> Any:
            several = returns is not types.none and _members(kinds)
            return (types.UniTuple(returns, several) if several else returns)(*kinds), generate

        declare.__name__ = declare.__qualname__ = emit.__name__
        declare.__signature__ = inspect.signature(emit)  # type: ignore[attr-defined]
        return intrinsic(prefer_literal="constant" in roles)(declare)

    return define


def _define_operator(symbol: Any, instruction: str) -> None:
    def infer(left: Any, right: Any) -> Any:
        return _vector if _vector in (left, right) else None

    def generate(context: Any, builder: Builder, signature: Any, values: Any) -> Value:
        left, right = (
            _broadcast(context, builder, *each) for each in zip(values, signature.args, strict=True)
        )
        return getattr(builder, instruction)(left, right, flags=_FUSE)

    type_callable(symbol)(lambda _context: infer)
    for kinds in [(_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)]:
        lower_builtin(symbol, *kinds)(generate)


for _name, _opcode in [("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")]:
    _define_operator(getattr(operator, _name), _opcode)
    _define_operator(getattr(operator, "i" + _name), _opcode)


def _address(builder: Builder, array: Value, index: Value) -> Value:
    return builder.bitcast(builder.gep(array, [index]), ir.VectorType(array.type.pointee, LANES).as_pointer())


def _table(builder: Builder, name: str, numbers: list[float]) -> Value:
    """The address of constant floats. Their linkage keeps LLVM from relying on their values."""
    if name not in builder.module.globals:
        kind = ir.ArrayType(ir.FloatType(), len(numbers))
        table = ir.GlobalVariable(builder.module, kind, name)
        table.linkage, table.global_constant, table.initializer, table.align = (
            "linkonce",
            True,
            kind(numbers),
            64,
        )
    return builder.bitcast(builder.module.globals[name], ir.FloatType().as_pointer())


def _swap(builder: Builder, v: Value, distance: int) -> Value:
    return _shuffle(builder, v, v, [lane ^ distance for lane in range(LANES)])


@_instruction(_vector)
def splat(builder: Builder, number: Value) -> Value:
    """The same number in every lane."""
    return number


def _load(builder: Builder, array: Value, index: Value) -> Value:
    loaded = builder.load(_address(builder, array, index), align=1)
    if array.type.pointee == ir.IntType(16):
        return builder.fpext(builder.bitcast(loaded, _HALVES), _FLOATS)
    return loaded if loaded.type == _FLOATS else builder.sitofp(loaded, _FLOATS)


def _store(builder: Builder, array: Value, index: Value, v: Value) -> None:
    address = _address(builder, array, index)
    if array.type.pointee == ir.IntType(16):
        v = builder.bitcast(builder.fptrunc(v, _HALVES), address.type.pointee)
    builder.store(builder.fptosi(v, _INTS) if array.type.pointee == _I32 else v, address, align=1)


@_instruction(_vector)
def load(builder: Builder, array: Value, index: Value) -> Value:
    """array[index : index + 16], from float32, HALF, int8 or int32."""
    return _load(builder, array, index)


@_instruction(types.none)
def store(builder: Builder, array: Value, index: Value, v: Value) -> None:
    """array[index : index + 16] = v, into float32, HALF or int32."""
    _store(builder, array, index, v)


@_instruction(_vector)
def load_from(builder: Builder, array: Value, start: Value, index: Value) -> Value:
    """`load` at start + index. For a tuple of indices, the start is added only once."""
    return _load(builder, builder.gep(array, [start]), index)


@_instruction(types.none)
def store_from(builder: Builder, array: Value, start: Value, index: Value, v: Value) -> None:
    """`store` at start + index."""
    _store(builder, builder.gep(array, [start]), index, v)


@_instruction(types.none)
def prefetch(builder: Builder, array: Value, index: Value) -> None:
    """Start bringing array[index] into the first cache. The index may lie outside the array."""
    address = builder.bitcast(builder.gep(array, [index]), ir.IntType(8).as_pointer())
    kind = ir.FunctionType(ir.VoidType(), [address.type, _I32, _I32, _I32])
    builder.call(
        get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, _I32(0), _I32(3), _I32(1)]
    )


def _lane_addresses(builder: Builder, array: Value, indices: Value, index: Value) -> list[Value]:
    """Lane by lane, which beats the gather and scatter instructions on most processors."""
    places = (
        builder.load(builder.gep(indices, [builder.add(index, index.type(lane))])) for lane in range(LANES)
    )
    return [builder.gep(array, [builder.zext(place, index.type)]) for place in places]


@_instruction(_vector)
def gather(builder: Builder, array: Value, indices: Value, index: Value) -> Value:
    """array[indices[index : index + 16]]"""
    v = ir.Constant(_FLOATS, ir.Undefined)
    for lane, address in enumerate(_lane_addresses(builder, array, indices, index)):
        v = builder.insert_element(v, builder.load(address), _I32(lane))
    return v


@_instruction(types.none)
def scatter(builder: Builder, array: Value, indices: Value, index: Value, v: Value) -> None:
    """array[indices[index : index + 16]] = v"""
    for lane, address in enumerate(_lane_addresses(builder, array, indices, index)):
        builder.store(builder.extract_element(v, _I32(lane)), address)


def _sign_patterns(builder: Builder) -> Value:
    """The 16 x 16 Hadamard matrix, row after row."""
    rows = [(-1.0) ** (row & lane).bit_count() for row in range(LANES) for lane in range(LANES)]
    return _table(builder, "sparc_stream_hadamard_16", rows)


def _signed_rows(builder: Builder, array: Value, indices: Value, index: Value) -> list[tuple[Value, Value]]:
    """For each of 16 places, the address of the vector that it lies in, and its lane's Hadamard row."""
    patterns, rows = _sign_patterns(builder), []
    for lane in range(LANES):
        place = builder.load(builder.gep(indices, [builder.add(index, index.type(lane))]))
        place = builder.zext(place, index.type)
        first = builder.shl(builder.and_(place, index.type(LANES - 1)), index.type(4))
        pattern = builder.load(_address(builder, patterns, first), align=64)
        rows.append((_address(builder, array, builder.and_(place, index.type(-LANES))), pattern))
    return rows


@_instruction(_vector)
def gather_transformed(builder: Builder, array: Value, indices: Value, index: Value) -> Value:
    """What `gather` would give if each vector of the array had first been transformed across its lanes."""
    terms = [
        builder.fmul(builder.load(address, align=1), pattern, flags=_FUSE)
        for address, pattern in _signed_rows(builder, array, indices, index)
    ]
    for distance in (8, 4, 2, 1):  # halve the terms of each sum, and so fit two sums where one was
        low, high = (
            [(lane & ~distance | side) + LANES * bool(lane & distance) for lane in range(LANES)]
            for side in (0, distance)
        )
        terms = [
            builder.fadd(_shuffle(builder, a, b, low), _shuffle(builder, a, b, high))
            for a, b in zip(terms[:distance], terms[distance:], strict=True)
        ]
    return terms[0]


@_instruction(types.none)
def spread(builder: Builder, array: Value, index: Value, row: Value, v: Value) -> None:
    """Add v times a row of the 16 x 16 Hadamard matrix to the vector at array[index]."""
    address = _address(builder, array, index)
    pattern = builder.load(
        _address(builder, _sign_patterns(builder), builder.shl(row, row.type(4))), align=64
    )
    term = builder.fmul(v, pattern, flags=_FUSE)
    builder.store(builder.fadd(builder.load(address, align=1), term, flags=_FUSE), address, align=1)


@_instruction(_vector)
def maximum(builder: Builder, a: Value, b: Value) -> Value:
    """The larger in each lane; b where either is NaN."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_instruction(_vector)
def where(builder: Builder, mask: Value, a: Value, b: Value) -> Value:
    """a in the lanes of the mask, b in the others."""
    return builder.select(mask, a, b)


@_instruction(_vector)
def where_less(builder: Builder, left: Value, right: Value, a: Value, b: Value) -> Value:
    """a in the lanes where left < right, b in the others."""
    return builder.select(builder.fcmp_ordered("<", left, right), a, b)


@_instruction(_vector)
def negate(builder: Builder, mask: Value, v: Value) -> Value:
    """v with its sign changed in the lanes of the mask."""
    if MANY_REGISTERS:
        return builder.select(mask, builder.fneg(v), v)
    # Without mask registers, looking up eight signs at a time is quicker than spreading the bits out.
    table = _table(
        builder, "sparc_stream_signs", [(-1.0) ** (byte >> k & 1) for byte in range(256) for k in range(8)]
    )
    table, bits = (
        builder.bitcast(table, ir.VectorType(ir.FloatType(), 8).as_pointer()),
        builder.bitcast(mask, ir.IntType(16)),
    )
    low, high = (
        builder.load(builder.gep(table, [builder.zext(byte, _I32)]), align=32)
        for byte in (builder.and_(bits, bits.type(255)), builder.lshr(bits, bits.type(8)))
    )
    return builder.fmul(v, _shuffle(builder, low, high, list(range(LANES))))


@_instruction(_vector)
def product(builder: Builder, a: Value, b: Value) -> Value:
    """a·b, for tuples."""
    return builder.fmul(a, b, flags=_FUSE)


@_instruction(_vector)
def quotient(builder: Builder, a: Value, b: Value) -> Value:
    """a/b, for tuples."""
    return builder.fdiv(a, b)


@_instruction(_vector)
def plus(builder: Builder, a: Value, b: Value) -> Value:
    """a + b, for tuples."""
    return builder.fadd(a, b, flags=_FUSE)


@_instruction(_vector)
def difference(builder: Builder, a: Value, b: Value) -> Value:
    """a - b, as a multiply-add. Where adders and multipliers are separate units, both then share the work."""
    if not _FUSED:
        return builder.fsub(a, b)
    minus_one = _address(builder, _table(builder, "sparc_stream_minus_one", [-1.0] * LANES), _I32(0))
    return builder.fadd(builder.fmul(b, builder.load(minus_one, align=64), flags=_FUSE), a, flags=_FUSE)


@_instruction(_vector)
def toggle(builder: Builder, v: Value, tested: Value, index: Value, row: Value) -> Value:
    """On the lanes' bits as integers: v XOR row where `tested` has any bit of index, and v elsewhere."""
    bits, flips = (_spread_integer(builder, each) for each in (index, row))
    chosen = builder.icmp_signed("!=", builder.and_(builder.bitcast(tested, _INTS), bits), _INTS(None))
    flips = builder.select(chosen, flips, _INTS(None))
    return builder.bitcast(builder.xor(builder.bitcast(v, _INTS), flips), _FLOATS)


@_instruction(_vector)
def butterfly(builder: Builder, v: Value, constant: int) -> Value:
    """(a, b) -> (a + b, a - b) for each pair of lanes that are `constant` apart."""
    signs = ir.Constant(_FLOATS, [-1.0 if lane & constant else 1.0 for lane in range(LANES)])
    return builder.fadd(builder.fmul(v, signs, flags=_FUSE), _swap(builder, v, constant), flags=_FUSE)


def _halves(builder: Builder, v: Value) -> list[Value]:
    return [builder.shuffle_vector(v, v, ir.VectorType(_I32, 8)(list(range(k, k + 8)))) for k in (0, 8)]


def _call(builder: Builder, name: str, *arguments: Value) -> Value:
    kind = ir.FunctionType(arguments[0].type, [argument.type for argument in arguments])
    return builder.call(get_or_insert_function(builder.module, kind, name), arguments)


def _permute(builder: Builder, v: Value, combine: Combination, undo: Combination, index: Value) -> Value:
    """Lane k takes the value of lane combine(k, index), modulo 16, and `undo` leads back to k.

    LLVM has no portable instruction for this, and lane by lane it takes ten times as long.
    """
    lanes, index = ir.Constant(_INTS, list(range(LANES))), _spread_integer(builder, index)
    sources = builder.and_(combine(lanes, index), ir.Constant(_INTS, [LANES - 1] * LANES))
    if MANY_REGISTERS:
        return _call(builder, "llvm.x86.avx512.permvar.sf.512", v, sources)
    if _EIGHT_LANES:  # first each value goes to the right half, and then to its place in that
        crossing = builder.icmp_signed("<", builder.shl(undo(lanes, index), _INTS([28] * LANES)), _INTS(None))
        (low, high), crossing, within = (
            _halves(builder, v),
            _halves(builder, crossing)[0],
            _halves(builder, sources)[0],
        )
        low, high = (
            _call(builder, "llvm.x86.avx2.permps", builder.select(crossing, other, own), within)
            for own, other in ((low, high), (high, low))
        )
        return _shuffle(builder, low, high, list(range(LANES)))
    result = v
    for lane in map(_I32, range(LANES)):
        moved = builder.extract_element(v, builder.extract_element(sources, lane))
        result = builder.insert_element(result, moved, lane)
    return result


@_instruction(_vector)
def exchange(builder: Builder, v: Value, index: Value) -> Value:
    """Lane k takes the value of lane k XOR index; only the lowest four bits of index count."""
    return _permute(builder, v, builder.xor, builder.xor, index)


@_instruction(_vector)
def rotate(builder: Builder, v: Value, index: Value) -> Value:
    """Lane k takes the value of lane (k + index) mod 16."""
    return _permute(builder, v, builder.add, builder.sub, index)


@_instruction(types.float32)
def total(builder: Builder, v: Value) -> Value:
    """The sum of the lanes."""
    for distance in (8, 4, 2, 1):
        v = builder.fadd(v, _swap(builder, v, distance))
    return builder.extract_element(v, _I32(0))


@_instruction(types.float32)
def largest(builder: Builder, v: Value) -> Value:
    """The largest of the lanes."""
    for distance in (8, 4, 2, 1):
        other = _swap(builder, v, distance)
        v = builder.select(builder.fcmp_ordered(">", v, other), v, other)
    return builder.extract_element(v, _I32(0))


def _avx512(builder: Builder, name: str, *arguments: Value) -> Value:
    """An instruction on all lanes, in the usual rounding mode."""
    arguments = *arguments, ir.Constant(_FLOATS, ir.Undefined), ir.IntType(16)(-1), _I32(4)
    return _call(builder, f"llvm.x86.avx512.mask.{name}.ps.512", *arguments)


def _floor(builder: Builder, v: Value) -> Value:
    return _call(builder, "llvm.floor.v16f32", v)


@_instruction(_vector)
def fraction(builder: Builder, v: Value) -> Value:
    """v - floor(v)"""
    return _avx512(builder, "reduce", v, _I32(9)) if MANY_REGISTERS else builder.fsub(v, _floor(builder, v))


@_instruction(_vector)
def shift_exponent(builder: Builder, v: Value, power: Value) -> Value:
    """v * 2**floor(power), which must be a normal float."""
    if MANY_REGISTERS:
        return _avx512(builder, "scalef", v, power)
    k = builder.shl(builder.fptosi(_floor(builder, power), _INTS), ir.Constant(_INTS, [23] * LANES))
    return builder.bitcast(builder.add(builder.bitcast(v, _INTS), k), _FLOATS)


@_instruction(types.none)
def transpose(builder: Builder, array: Value, index: Value) -> None:
    """Transpose, in place, the 16 x 16 tile that starts at array[index]."""
    addresses = [_address(builder, array, builder.add(index, index.type(LANES * k))) for k in range(LANES)]
    rows = [builder.load(address, align=1) for address in addresses]
    for _ in range(4):  # four perfect shuffles of 256 elements exchange row and column
        rows = [
            _shuffle(
                builder, rows[k], rows[k + 8], [half + lane // 2 + lane % 2 * LANES for lane in range(LANES)]
            )
            for k in range(8)
            for half in (0, 8)
        ]
    for row, address in zip(rows, addresses, strict=True):
        builder.store(row, address, align=1)
