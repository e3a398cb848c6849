"""A vector of 16 floats for Numba, and the operations on it. Only compiled code can call them.

Each of a vector's 16 positions is a *lane*. Vectors take + - * / with each other and with numbers. There is
no unary minus, so kernels write 0 - v. LLVM splits vectors to fit narrower registers, so the same kernels run
on any processor. A lane *mask* is an integer, with bit k for lane k.

A *part* is a shorter vector of PART lanes, for steps that would otherwise run out of registers. A part takes
the same operators, and also `store`, `product`, `plus` and `difference`.

A kernel calls an `@instruction` without its first parameter, `builder`, and may give a number in place of a
vector. Nothing checks an index. The parameters' names decide how arguments are converted, as
`instructions.py` explains, so a parameter named `index` or `row` may be any integer.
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
    """A vector of 32-bit integers, with the number in every lane."""
    return repeated(builder, builder.trunc(number, I32))


def _define_operator(symbol: Any, opcode: str) -> None:
    """Make a Python operator, such as `operator.add`, emit this LLVM opcode when an operand is a vector."""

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
    """Lane k takes the value of lane k XOR distance."""
    return shuffle(builder, v, v, [lane ^ distance for lane in range(LANES)])


@instruction(VECTOR)
def splat(builder: Builder, number: Value) -> Value:
    """The same number in every lane."""
    return number


@instruction(VECTOR)
def load(builder: Builder, array: Value, index: Value) -> Value:
    """array[index : index + 16], as floats. The array may be float32, int8 or int32."""
    loaded = builder.load(vector_address(builder, array, index), align=1)
    return loaded if loaded.type == FLOATS else builder.sitofp(loaded, FLOATS)


@instruction(VECTOR_PART)
def splat_part(builder: Builder, number: Value) -> Value:
    """The same number in every lane of a part."""
    return number


@instruction(VECTOR_PART)
def load_part(builder: Builder, array: Value, index: Value) -> Value:
    """array[index : index + PART], from float32."""
    return builder.load(vector_address(builder, array, index, PART), align=1)


@instruction(types.none)
def store(builder: Builder, array: Value, index: Value, v: Value) -> None:
    """array[index : index + 16] = v, or PART elements for a part. For an int32 array, v is truncated."""
    if array.type.pointee == I32:
        v = builder.fptosi(v, INTS)
    builder.store(v, vector_address(builder, array, index, v.type.count), align=1)


@instruction(types.none)
def prefetch(builder: Builder, array: Value, index: Value) -> None:
    """Start bringing array[index] into the level 1 cache. The index may lie outside the array."""
    address = builder.bitcast(builder.gep(array, [index]), ir.IntType(8).as_pointer())
    kind = ir.FunctionType(ir.VoidType(), [address.type, I32, I32, I32])
    for_reading, into_every_cache, as_data = I32(0), I32(3), I32(1)
    function = get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, for_reading, into_every_cache, as_data])


def _lane_addresses(builder: Builder, array: Value, indices: Value, index: Value) -> list[Value]:
    """The addresses of array[indices[index : index + 16]].

    Using them one at a time is faster than the gather and scatter instructions on most processors.
    """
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
    """The address of the 16 x 16 Hadamard matrix, which is stored row after row."""
    rows = [(-1.0) ** (row & lane).bit_count() for row in range(LANES) for lane in range(LANES)]
    return constant_table(builder, "sparc_stream_hadamard_16", ir.FloatType(), rows)


def _signed_rows(builder: Builder, array: Value, indices: Value, index: Value) -> list[tuple[Value, Value]]:
    """A pair for each of indices[index : index + 16], which `gather_transformed` multiplies and sums.

    The pair is the address of the array's vector that holds the indexed element, and the row of the Hadamard
    matrix that has the number of the element's lane.
    """
    patterns = _sign_patterns(builder)
    rows = []
    for lane in range(LANES):
        place = builder.load(builder.gep(indices, [builder.add(index, index.type(lane))]))
        place = builder.zext(place, index.type)
        # The matrix's row for this lane starts at 16 times the lane's number.
        first = builder.shl(builder.and_(place, index.type(LANES - 1)), index.type(4))
        pattern = builder.load(vector_address(builder, patterns, first), align=64)
        rows.append((vector_address(builder, array, builder.and_(place, index.type(-LANES))), pattern))
    return rows


def _sum_each(builder: Builder, terms: list[Value]) -> Value:
    """Lane k of the result is the sum of the lanes of terms[k], for 16 vectors."""
    # Each step adds pairs of lanes, and so packs the partial sums of two vectors into one.
    for distance in (8, 4, 2, 1):
        # Lanes with this bit clear keep the first vector's sum, and the others take the second's.
        low = [LANES + lane - distance if lane & distance else lane for lane in range(LANES)]
        high = [lane + distance for lane in low]
        terms = [
            builder.fadd(shuffle(builder, a, b, low), shuffle(builder, a, b, high))
            for a, b in zip(terms[:distance], terms[distance:], strict=True)
        ]
    return terms[0]


@instruction(VECTOR)
def gather_transformed(builder: Builder, array: Value, indices: Value, index: Value) -> Value:
    """What `gather` would give after a Hadamard transform across the lanes of each vector of the array."""
    terms = [
        builder.fmul(builder.load(address, align=1), pattern, flags=_FUSE)
        for address, pattern in _signed_rows(builder, array, indices, index)
    ]
    return _sum_each(builder, terms)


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
    """a·b. Unlike the operator, this also takes tuples of vectors."""
    return builder.fmul(a, b, flags=_FUSE)


@instruction(VECTOR)
def plus(builder: Builder, a: Value, b: Value) -> Value:
    """a + b. Unlike the operator, this also takes tuples of vectors."""
    return builder.fadd(a, b, flags=_FUSE)


@instruction(VECTOR)
def difference(builder: Builder, a: Value, b: Value) -> Value:
    """a - b, of vectors or of tuples of vectors.

    With AVX2 it is computed as the multiply-add a + (-1)·b. On a processor whose adders and multipliers are
    separate units, both kinds of unit then share a transform's work.
    """
    if not HAS_AVX2:
        return builder.fsub(a, b)
    table = constant_table(builder, "sparc_stream_minus_one", ir.FloatType(), [-1.0] * LANES)
    minus_one = vector_address(builder, table, I32(0), a.type.count)
    return builder.fadd(builder.fmul(b, builder.load(minus_one, align=64), flags=_FUSE), a, flags=_FUSE)


@instruction(VECTOR)
def toggle(builder: Builder, v: Value, tested: Value, index: Value, row: Value) -> Value:
    """v XOR `row` in the lanes where `tested` has any of the bits of `index`, and v in the others.

    The lanes are taken as 32-bit integers. `index` and `row` are plain integers.
    """
    bits = _spread_integer(builder, index)
    flips = _spread_integer(builder, row)
    chosen = builder.icmp_signed("!=", builder.and_(builder.bitcast(tested, INTS), bits), INTS(None))
    flips = builder.select(chosen, flips, INTS(None))
    return builder.bitcast(builder.xor(builder.bitcast(v, INTS), flips), FLOATS)


@instruction(VECTOR)
def toggle_by_table(builder: Builder, v: Value, keys: Value, array: Value) -> Value:
    """v XOR array[key] in each lane, for an array of eight bytes. The lanes are taken as 32-bit integers."""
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
    """Lanes 0 to 7, and lanes 8 to 15."""
    return [builder.shuffle_vector(v, v, ir.VectorType(I32, 8)(list(range(k, k + 8)))) for k in (0, 8)]


def _permute(builder: Builder, v: Value, combine: Combination, undo: Combination, index: Value) -> Value:
    """Lane k takes the value of lane combine(k, index), modulo 16. `undo` is the inverse of `combine`.

    LLVM has no portable instruction for this, and moving one lane at a time takes ten times as long.
    """
    lanes = INTS(list(range(LANES)))
    indices = _spread_integer(builder, index)
    sources = builder.and_(combine(lanes, indices), INTS([LANES - 1] * LANES))
    if HAS_AVX512:
        return call(builder, "llvm.x86.avx512.permvar.sf.512", v, sources)
    if HAS_AVX2:  # each value goes first to the half where it belongs, and then to its lane in that half
        destinations = undo(lanes, indices)
        # Bit 3 of a lane's number says which half it is in. A shift by 28 makes that the sign bit.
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


@instruction(VECTOR)
def totals(builder: Builder, array: Value, index: Value) -> Value:
    """The `total` of each of the 16 vectors from array[index] on. It is quicker than 16 calls of `total`."""
    starts = [builder.add(index, index.type(LANES * k)) for k in range(LANES)]
    vectors = [builder.load(vector_address(builder, array, start), align=1) for start in starts]
    return _sum_each(builder, vectors)


@instruction(types.float32)
def largest(builder: Builder, v: Value) -> Value:
    """The largest of the lanes."""
    for distance in (8, 4, 2, 1):
        other = _swap(builder, v, distance)
        v = builder.select(builder.fcmp_ordered(">", v, other), v, other)
    return builder.extract_element(v, I32(0))


def _avx512(builder: Builder, name: str, *arguments: Value) -> Value:
    """Emit the AVX-512 instruction of this name, on all lanes and in the usual rounding mode."""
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
    """v * 2**floor(power). The result must be a normal float."""
    if HAS_AVX512:
        return _avx512(builder, "scalef", v, power)
    # A float32's exponent starts at bit 23.
    k = builder.shl(builder.fptosi(_floor(builder, power), INTS), ir.Constant(INTS, [23] * LANES))
    return builder.bitcast(builder.add(builder.bitcast(v, INTS), k), FLOATS)


@instruction(VECTOR)
def rough_log2(builder: Builder, v: Value) -> Value:
    """Approximate log2(v) by e + f, where v = 2**e·(1 + f) and 0 <= f < 1.

    A float's bits, taken as an integer, are that sum with a scale and an offset.
    """
    # 127 << 23 is the bits of 1.0, and a float32 has 23 bits of mantissa.
    above_one = builder.sub(builder.bitcast(v, INTS), INTS([127 << 23] * LANES))
    return builder.fmul(builder.sitofp(above_one, FLOATS), FLOATS([2.0**-23] * LANES))


@instruction(types.none)
def exchange_blocks(builder: Builder, array: Value, index: Value, constant: int) -> None:
    """Do two of the four steps that transpose a 16 x 16 tile, on four of the tile's rows.

    The first row starts at array[index], and the rows' numbers are `constant` apart. Each step exchanges a
    bit of the row's number with the same bit of the lane's number.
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
