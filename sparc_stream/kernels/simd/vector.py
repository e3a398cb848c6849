"""A vector of 16 floats for Numba.

Vectors take + - * / with each other and with numbers. LLVM splits them to fit narrower registers, so
the same kernels run on any processor. Lane masks are integers, with bit k for lane k. There is no unary
minus, so kernels write 0 - v.

A *part* is as many of a vector's lanes as one register holds. It takes those operators too, and `store`,
`product`, `plus` and `difference`. `instructions.py` says how the functions here are defined and called.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import lower_builtin, type_callable

from sparc_stream.base.arrays import Floats
from sparc_stream.kernels.compiler.jit import routine
from sparc_stream.kernels.simd.instructions import (
    FLOATS,
    HAS_AVX2,
    HAS_AVX512,
    I16,
    I32,
    INTS,
    VECTOR,
    VECTOR_PART,
    Builder,
    Value,
    VectorType,
    as_vector,
    call,
    constant_table,
    instruction,
    repeated,
    shuffle,
    vector_address,
    vector_type,
)
from sparc_stream.kernels.simd.instructions import LANES as LANES
from sparc_stream.kernels.simd.instructions import PART as PART

_FUSE = ("contract",)  # a multiplication and an addition may become one instruction

Vector: TypeAlias = Any
Combination: TypeAlias = Callable[[Value, Value], Value]


def _spread_integer(builder: Builder, number: Value) -> Value:
    return repeated(builder, builder.trunc(number, I32))


def _define_operator(symbol: Any, opcode: str) -> None:
    def infer(left: Any, right: Any) -> Any:
        has_vector = isinstance(left, VectorType) or isinstance(right, VectorType)
        return vector_type([left, right]) if has_vector else None

    def generate(context: Any, builder: Builder, signature: Any, values: Any) -> Value:
        left, right = (
            as_vector(context, builder, *each, signature.return_type.lanes)
            for each in zip(values, signature.args, strict=True)
        )
        return getattr(builder, opcode)(left, right, flags=_FUSE)

    type_callable(symbol)(lambda _context: infer)
    for kinds in [(VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)]:
        lower_builtin(symbol, *kinds)(generate)


for _name, _opcode in [("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")]:
    _define_operator(getattr(operator, _name), _opcode)
    _define_operator(getattr(operator, "i" + _name), _opcode)


def _swap(builder: Builder, v: Value, distance: int) -> Value:
    return shuffle(builder, v, v, [lane ^ distance for lane in range(LANES)])


@instruction(VECTOR)
def splat(builder: Builder, number: Value) -> Value:
    """The same number in every lane."""
    return number


@instruction(VECTOR)
def load(builder: Builder, array: Value, index: Value) -> Value:
    """array[index : index + 16], from float32, int8 or int32."""
    loaded = builder.load(vector_address(builder, array, index), align=1)
    return loaded if loaded.type == FLOATS else builder.sitofp(loaded, FLOATS)


@instruction(VECTOR_PART)
def splat_part(builder: Builder, number: Value) -> Value:
    return number


@instruction(VECTOR_PART)
def load_part(builder: Builder, array: Value, index: Value) -> Value:
    """array[index : index + PART], from float32."""
    return builder.load(vector_address(builder, array, index, PART), align=1)


@instruction(types.none)
def store(builder: Builder, array: Value, index: Value, v: Value) -> None:
    """array[index : index + 16] = v, into float32 or int32."""
    if array.type.pointee == I32:
        v = builder.fptosi(v, INTS)
    builder.store(v, vector_address(builder, array, index, v.type.count), align=1)


@instruction(types.none)
def prefetch(builder: Builder, array: Value, index: Value) -> None:
    """Start bringing array[index] into the first cache. The index may lie outside the array."""
    address = builder.bitcast(builder.gep(array, [index]), ir.IntType(8).as_pointer())
    kind = ir.FunctionType(ir.VoidType(), [address.type, I32, I32, I32])
    for_reading, into_every_cache, as_data = I32(0), I32(3), I32(1)
    function = get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, for_reading, into_every_cache, as_data])


def _lane_addresses(builder: Builder, array: Value, indices: Value, index: Value) -> list[Value]:
    """Lane by lane, which beats the gather and scatter instructions on most processors."""
    places = (
        builder.load(builder.gep(indices, [builder.add(index, index.type(lane))])) for lane in range(LANES)
    )
    return [builder.gep(array, [builder.zext(place, index.type)]) for place in places]


@instruction(VECTOR)
def gather(builder: Builder, array: Value, indices: Value, index: Value) -> Value:
    """array[indices[index : index + 16]]"""
    v = ir.Constant(FLOATS, ir.Undefined)
    for lane, address in enumerate(_lane_addresses(builder, array, indices, index)):
        v = builder.insert_element(v, builder.load(address), I32(lane))
    return v


@instruction(types.none)
def scatter(builder: Builder, array: Value, indices: Value, index: Value, v: Value) -> None:
    """array[indices[index : index + 16]] = v"""
    for lane, address in enumerate(_lane_addresses(builder, array, indices, index)):
        builder.store(builder.extract_element(v, I32(lane)), address)


def _sign_patterns(builder: Builder) -> Value:
    """The 16 x 16 Hadamard matrix, row after row."""
    rows = [(-1.0) ** (row & lane).bit_count() for row in range(LANES) for lane in range(LANES)]
    return constant_table(builder, "sparc_stream_hadamard_16", ir.FloatType(), rows)


def _signed_rows(builder: Builder, array: Value, indices: Value, index: Value) -> list[tuple[Value, Value]]:
    """For each of 16 places, the address of the vector that it lies in, and its lane's Hadamard row."""
    patterns = _sign_patterns(builder)
    rows = []
    for lane in range(LANES):
        place = builder.load(builder.gep(indices, [builder.add(index, index.type(lane))]))
        place = builder.zext(place, index.type)
        first = builder.shl(builder.and_(place, index.type(LANES - 1)), index.type(4))
        pattern = builder.load(vector_address(builder, patterns, first), align=64)
        rows.append((vector_address(builder, array, builder.and_(place, index.type(-LANES))), pattern))
    return rows


@instruction(VECTOR)
def gather_transformed(builder: Builder, array: Value, indices: Value, index: Value) -> Value:
    """What `gather` would give if each vector of the array had first been transformed across its lanes."""
    terms = [
        builder.fmul(builder.load(address, align=1), pattern, flags=_FUSE)
        for address, pattern in _signed_rows(builder, array, indices, index)
    ]
    for distance in (8, 4, 2, 1):  # halve the terms of each sum, and so fit two sums where one was
        # Lanes with this bit clear keep the first vector's sum, and the others take the second's.
        low = [LANES + lane - distance if lane & distance else lane for lane in range(LANES)]
        high = [lane + distance for lane in low]
        terms = [
            builder.fadd(shuffle(builder, a, b, low), shuffle(builder, a, b, high))
            for a, b in zip(terms[:distance], terms[distance:], strict=True)
        ]
    return terms[0]


@instruction(types.none)
def spread(builder: Builder, array: Value, index: Value, row: Value, v: Value) -> None:
    """Add v times a row of the 16 x 16 Hadamard matrix to the vector at array[index]."""
    address = vector_address(builder, array, index)
    pattern = builder.load(
        vector_address(builder, _sign_patterns(builder), builder.shl(row, row.type(4))), align=64
    )
    term = builder.fmul(v, pattern, flags=_FUSE)
    builder.store(builder.fadd(builder.load(address, align=1), term, flags=_FUSE), address, align=1)


@instruction(VECTOR)
def maximum(builder: Builder, a: Value, b: Value) -> Value:
    """The larger in each lane; b where either is NaN."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@instruction(VECTOR)
def where(builder: Builder, mask: Value, a: Value, b: Value) -> Value:
    """a in the lanes of the mask, b in the others."""
    return builder.select(mask, a, b)


@instruction(VECTOR)
def where_less(builder: Builder, left: Value, right: Value, a: Value, b: Value) -> Value:
    """a in the lanes where left < right, b in the others."""
    return builder.select(builder.fcmp_ordered("<", left, right), a, b)


@instruction(VECTOR)
def negate(builder: Builder, mask: Value, v: Value) -> Value:
    """v with its sign changed in the lanes of the mask."""
    if HAS_AVX512:
        return builder.select(mask, builder.fneg(v), v)
    # Without mask registers, looking up eight signs at a time is quicker than spreading the bits out.
    signs = [(-1.0) ** (byte >> bit & 1) for byte in range(256) for bit in range(8)]
    table = constant_table(builder, "sparc_stream_signs", ir.FloatType(), signs)
    rows = builder.bitcast(table, ir.VectorType(ir.FloatType(), 8).as_pointer())
    bits = builder.bitcast(mask, I16)
    low_byte = builder.zext(builder.and_(bits, I16(255)), I32)
    high_byte = builder.zext(builder.lshr(bits, I16(8)), I32)
    low = builder.load(builder.gep(rows, [low_byte]), align=32)
    high = builder.load(builder.gep(rows, [high_byte]), align=32)
    return builder.fmul(v, shuffle(builder, low, high, range(LANES)))


@instruction(VECTOR)
def product(builder: Builder, a: Value, b: Value) -> Value:
    """a·b, for tuples."""
    return builder.fmul(a, b, flags=_FUSE)


@instruction(VECTOR)
def plus(builder: Builder, a: Value, b: Value) -> Value:
    """a + b, for tuples."""
    return builder.fadd(a, b, flags=_FUSE)


@instruction(VECTOR)
def difference(builder: Builder, a: Value, b: Value) -> Value:
    """a - b, as a multiply-add. Where adders and multipliers are separate units, both then share the work."""
    if not HAS_AVX2:
        return builder.fsub(a, b)
    table = constant_table(builder, "sparc_stream_minus_one", ir.FloatType(), [-1.0] * LANES)
    minus_one = vector_address(builder, table, I32(0), a.type.count)
    return builder.fadd(builder.fmul(b, builder.load(minus_one, align=64), flags=_FUSE), a, flags=_FUSE)


@instruction(VECTOR)
def toggle(builder: Builder, v: Value, tested: Value, index: Value, row: Value) -> Value:
    """On the lanes' bits as integers: v XOR row where `tested` has any bit of index, and v elsewhere."""
    bits = _spread_integer(builder, index)
    flips = _spread_integer(builder, row)
    chosen = builder.icmp_signed("!=", builder.and_(builder.bitcast(tested, INTS), bits), INTS(None))
    flips = builder.select(chosen, flips, INTS(None))
    return builder.bitcast(builder.xor(builder.bitcast(v, INTS), flips), FLOATS)


@instruction(VECTOR)
def toggle_by_table(builder: Builder, v: Value, keys: Value, array: Value) -> Value:
    """On the lanes' bits as integers: v XOR array[key], for an array of eight bytes."""
    table = builder.zext(
        builder.load(vector_address(builder, array, I32(0), 8), align=1), ir.VectorType(I32, 8)
    )
    keys = builder.bitcast(keys, INTS)
    if HAS_AVX2:
        low, high = (call(builder, "llvm.x86.avx2.permd", table, half) for half in _halves(builder, keys))
        flips = shuffle(builder, low, high, range(LANES))
    else:
        flips = keys
        for lane in map(I32, range(LANES)):
            flip = builder.extract_element(table, builder.extract_element(keys, lane))
            flips = builder.insert_element(flips, flip, lane)
    return builder.bitcast(builder.xor(builder.bitcast(v, INTS), flips), FLOATS)


@instruction(types.boolean)
def has_any_bit(builder: Builder, v: Value) -> Value:
    """Whether any bit of any lane is set."""
    is_set = builder.icmp_signed("!=", builder.bitcast(v, INTS), INTS(None))
    return builder.icmp_signed("!=", builder.bitcast(is_set, I16), I16(0))


@instruction(VECTOR)
def butterfly(builder: Builder, v: Value, constant: int) -> Value:
    """(a, b) -> (a + b, a - b) for each pair of lanes that are `constant` apart."""
    signs = ir.Constant(FLOATS, [-1.0 if lane & constant else 1.0 for lane in range(LANES)])
    return builder.fadd(builder.fmul(v, signs, flags=_FUSE), _swap(builder, v, constant), flags=_FUSE)


def _halves(builder: Builder, v: Value) -> list[Value]:
    return [builder.shuffle_vector(v, v, ir.VectorType(I32, 8)(list(range(k, k + 8)))) for k in (0, 8)]


def _permute(builder: Builder, v: Value, combine: Combination, undo: Combination, index: Value) -> Value:
    """Lane k takes the value of lane combine(k, index), modulo 16, and `undo` leads back to k.

    LLVM has no portable instruction for this, and lane by lane it takes ten times as long.
    """
    lanes = INTS(list(range(LANES)))
    indices = _spread_integer(builder, index)
    sources = builder.and_(combine(lanes, indices), INTS([LANES - 1] * LANES))
    if HAS_AVX512:
        return call(builder, "llvm.x86.avx512.permvar.sf.512", v, sources)
    if HAS_AVX2:  # first each value goes to the right half, and then to its place in that
        destinations = undo(lanes, indices)
        half_bit_as_sign = builder.shl(destinations, INTS([28] * LANES))
        changes_half, _ = _halves(builder, builder.icmp_signed("<", half_bit_as_sign, INTS(None)))
        order, _ = _halves(builder, sources)
        low, high = _halves(builder, v)
        new_low = call(builder, "llvm.x86.avx2.permps", builder.select(changes_half, high, low), order)
        new_high = call(builder, "llvm.x86.avx2.permps", builder.select(changes_half, low, high), order)
        return shuffle(builder, new_low, new_high, range(LANES))
    result = v
    for lane in map(I32, range(LANES)):
        moved = builder.extract_element(v, builder.extract_element(sources, lane))
        result = builder.insert_element(result, moved, lane)
    return result


@instruction(VECTOR)
def exchange(builder: Builder, v: Value, index: Value) -> Value:
    """Lane k takes the value of lane k XOR index; only the lowest four bits of index count."""
    return _permute(builder, v, builder.xor, builder.xor, index)


@instruction(VECTOR)
def rotate(builder: Builder, v: Value, index: Value) -> Value:
    """Lane k takes the value of lane (k + index) mod 16."""
    return _permute(builder, v, builder.add, builder.sub, index)


@instruction(types.float32)
def total(builder: Builder, v: Value) -> Value:
    """The sum of the lanes."""
    for distance in (8, 4, 2, 1):
        v = builder.fadd(v, _swap(builder, v, distance))
    return builder.extract_element(v, I32(0))


@instruction(types.float32)
def largest(builder: Builder, v: Value) -> Value:
    """The largest of the lanes."""
    for distance in (8, 4, 2, 1):
        other = _swap(builder, v, distance)
        v = builder.select(builder.fcmp_ordered(">", v, other), v, other)
    return builder.extract_element(v, I32(0))


def _avx512(builder: Builder, name: str, *arguments: Value) -> Value:
    """An instruction on all lanes, in the usual rounding mode."""
    all_lanes = I16(-1)
    usual_rounding = I32(4)
    masking = FLOATS(ir.Undefined), all_lanes, usual_rounding
    return call(builder, f"llvm.x86.avx512.mask.{name}.ps.512", *arguments, *masking)


def _floor(builder: Builder, v: Value) -> Value:
    return call(builder, "llvm.floor.v16f32", v)


@instruction(VECTOR)
def fraction(builder: Builder, v: Value) -> Value:
    """v - floor(v)"""
    if HAS_AVX512:
        rounding_down_quietly = I32(9)
        return _avx512(builder, "reduce", v, rounding_down_quietly)
    return builder.fsub(v, _floor(builder, v))


@instruction(VECTOR)
def shift_exponent(builder: Builder, v: Value, power: Value) -> Value:
    """v * 2**floor(power), which must be a normal float."""
    if HAS_AVX512:
        return _avx512(builder, "scalef", v, power)
    k = builder.shl(builder.fptosi(_floor(builder, power), INTS), ir.Constant(INTS, [23] * LANES))
    return builder.bitcast(builder.add(builder.bitcast(v, INTS), k), FLOATS)


@instruction(VECTOR)
def rough_log2(builder: Builder, v: Value) -> Value:
    """e + f, where v = 2**e·(1 + f) and f is from 0 to 1. A float's bits are that, scaled and offset."""
    above_one = builder.sub(builder.bitcast(v, INTS), INTS([127 << 23] * LANES))
    return builder.fmul(builder.sitofp(above_one, FLOATS), FLOATS([2.0**-23] * LANES))


@instruction(types.none)
def exchange_blocks(builder: Builder, array: Value, index: Value, constant: int) -> None:
    """Two of the four steps that transpose the 16 x 16 tile around array[index], on four of its rows.

    The rows are `constant` apart. Each step exchanges a bit of the row's number with that bit of the lane's.
    """
    addresses = [
        vector_address(builder, array, builder.add(index, index.type(LANES * constant * k))) for k in range(4)
    ]
    rows = [builder.load(address, align=1) for address in addresses]
    for bit, pairs in [(constant, [(0, 1), (2, 3)]), (2 * constant, [(0, 2), (1, 3)])]:
        low = [LANES + lane - bit if lane & bit else lane for lane in range(LANES)]
        high = [LANES + lane if lane & bit else lane + bit for lane in range(LANES)]
        for a, b in pairs:
            rows[a], rows[b] = (shuffle(builder, rows[a], rows[b], lanes) for lanes in (low, high))
    for row, address in zip(rows, addresses, strict=True):
        builder.store(row, address, align=1)


@routine
def transpose(array: Floats, index: int) -> None:
    """Transpose, in place, the 16 x 16 tile that starts at array[index]."""
    for k in range(4):
        exchange_blocks(array, index + 4 * k * LANES, 1)
    for k in range(4):
        exchange_blocks(array, index + k * LANES, 4)
