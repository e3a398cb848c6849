"""A vector of 16 logarithms to base 2, in 16 bits each, for the outer code's beliefs and messages.

A logarithm counts steps of 1/128 of an octave, where an octave is a factor of 2. The leading 16 bits of a
positive float32 are such a count, with the offset ONE: the exponent gives the octave, and the mantissa a
straight line across the octave (Mitchell's approximation). So a logarithm is taken, or undone, in one
instruction and to within ±3%.

In memory, lanes k and k + 8 share a 32-bit *word*, so that converting to or from floats need not move a
number from one word to another. A lane's *place* is its position in memory, from 0 to 15.

The conversions can also rotate the lanes, which is how an edge of the outer code applies its shift.
`instructions.py` says how the functions here are defined and called.
"""

from typing import Any, TypeAlias

from llvmlite import ir
from numba import types

from sparc_stream.kernels.simd.instructions import (
    FLOATS,
    HAS_AVX2,
    HAS_AVX512,
    I16,
    I32,
    INTS,
    LANES,
    LOGS,
    SHORTS,
    VECTOR,
    Builder,
    Value,
    call,
    constant_table,
    instruction,
    shuffle,
    vector_address,
)

OCTAVE = 128  # the steps in a factor of 2
ONE = 127 * OCTAVE  # the leading bits of 1.0, since a float32's exponent has a bias of 127

Logs: TypeAlias = Any

_HALF = LANES // 2
_WORDS = ir.VectorType(I32, _HALF)
_LOWER, _UPPER = range(2)  # the halves of a word
_BYTE = ir.IntType(8)
_BYTES = ir.VectorType(_BYTE, 2 * LANES)


_LANE_AT = [word + half for word in range(_HALF) for half in (0, _HALF)]  # the lane at each place
_ROTATIONS = range(LANES)
_HALF_WORDS = ir.VectorType(I16, 2 * LANES)


def _place_of(lane: int) -> int:
    return _LANE_AT.index(lane % LANES)


def _table_row(builder: Builder, name: str, kind: Any, numbers: list[int], row: Value) -> Value:
    """Load vector number `row` from a constant table of `numbers`, which has a vector for each rotation."""
    table = constant_table(builder, f"sparc_stream_{name}", kind.element, numbers)
    return builder.load(builder.gep(builder.bitcast(table, kind.as_pointer()), [row]), align=32)


def _rotate_with_avx2(builder: Builder, logs: Value, distance: Value) -> Value:
    """Rotate in two instructions: the first moves whole words, and the second swaps halves where needed."""
    # `sources` is the flattened (rotations, 16): the place from which each place takes its value.
    sources = [_place_of(lane + rotation) for rotation in _ROTATIONS for lane in _LANE_AT]
    words = [source // 2 for source in sources[::2]]
    swaps = []
    for place, source in enumerate(sources):
        word = place % 8 // 2  # counted within 128 bits, since the instruction moves a byte no farther
        first_byte = 4 * word + 2 * (source % 2)
        swaps += [first_byte, first_byte + 1]
    word_order = _table_row(builder, "permd", _WORDS, words, distance)
    byte_order = _table_row(builder, "pshuf.b", _BYTES, swaps, distance)
    moved = call(builder, "llvm.x86.avx2.permd", builder.bitcast(logs, _WORDS), word_order)
    swapped = call(builder, "llvm.x86.avx2.pshuf.b", builder.bitcast(moved, _BYTES), byte_order)
    return builder.bitcast(swapped, SHORTS)


def _rotated(builder: Builder, logs: Value, distance: Value | None) -> Value:
    """Lane k takes the value of lane (k + distance) mod 16. A distance of None means no rotation."""
    if distance is None:
        return logs
    if HAS_AVX2:
        return _rotate_with_avx2(builder, logs, distance)
    for step in (1, 2, 4, 8):
        is_taken = builder.trunc(builder.udiv(distance, distance.type(step)), ir.IntType(1))
        moved = shuffle(builder, logs, logs, [_place_of(lane + step) for lane in _LANE_AT])
        logs = builder.select(is_taken, moved, logs)
    return logs


def _moved_with_avx512(builder: Builder, name: str, v: Value, sources: list[int], row: Value | None) -> Value:
    """Permute the 32 half-words of v by one row of the table `sources`, or by its first row for None.

    The instruction takes each half-word from anywhere, so it can rotate while it packs or unpacks.
    """
    order = _table_row(builder, name, _HALF_WORDS, sources, I32(0) if row is None else row)
    return call(builder, "llvm.x86.avx512.permvar.hi.512", builder.bitcast(v, _HALF_WORDS), order)


def _unpacked(builder: Builder, logs: Value, distance: Value | None = None) -> Value:
    """16 words, of which word k has lane (k + distance) mod 16 in its upper half and 0 in its lower half."""
    if HAS_AVX512:
        zero = LANES  # a place that holds 0, once the logs are padded
        padded = shuffle(builder, logs, SHORTS(None), range(2 * LANES))
        # `sources` is the flattened (rotations, 16 words, 2 halves): the place that each half comes from.
        places = [_place_of(lane + rotation) for rotation in _ROTATIONS for lane in range(LANES)]
        sources = [source for place in places for source in (zero, place)]
        return builder.bitcast(_moved_with_avx512(builder, "unpack", padded, sources, distance), INTS)
    words = builder.bitcast(_rotated(builder, logs, distance), _WORDS)
    low = builder.shl(words, _WORDS([16] * _HALF))
    high = builder.and_(words, _WORDS([-(2**16)] * _HALF))
    return shuffle(builder, low, high, range(LANES))


def _packed(builder: Builder, words: Value, half: int, distance: Value | None = None) -> Value:
    """The logs whose lane (k + distance) mod 16 is the _LOWER or _UPPER half of word k."""
    if HAS_AVX512:
        # `sources` is the flattened (rotations, 32): the half-word that each place comes from. The
        # instruction fills 32 places, so the 16 are listed twice.
        lanes = [(lane - rotation) % LANES for rotation in _ROTATIONS for lane in _LANE_AT * 2]
        sources = [2 * lane + half for lane in lanes]
        moved = _moved_with_avx512(builder, f"pack_{half}", words, sources, distance)
        return shuffle(builder, moved, moved, range(LANES))
    low = shuffle(builder, words, words, range(_HALF))
    high = shuffle(builder, words, words, range(_HALF, LANES))
    if half == _UPPER:
        low = builder.lshr(low, _WORDS([16] * _HALF))
    else:
        high = builder.shl(high, _WORDS([16] * _HALF))
    # Each word takes its lower half from `low`, and its upper half from `high`.
    places = [k if k % 2 == 0 else LANES + k for k in range(LANES)]
    logs = shuffle(builder, builder.bitcast(low, SHORTS), builder.bitcast(high, SHORTS), places)
    if distance is None:
        return logs
    return _rotated(builder, logs, builder.and_(builder.neg(distance), distance.type(LANES - 1)))


@instruction(VECTOR)
def as_floats(builder: Builder, logs: Value) -> Value:
    """The floats with these leading bits: about 2**((logs - ONE)/OCTAVE), for logs above 0."""
    return builder.bitcast(_unpacked(builder, logs), FLOATS)


@instruction(VECTOR)
def as_rotated_floats(builder: Builder, logs: Value, index: Value) -> Value:
    """`as_floats`, in which lane k takes the value of lane (k + index) mod 16. The index is below 16."""
    return builder.bitcast(_unpacked(builder, logs, index), FLOATS)


@instruction(LOGS)
def from_rotated_floats(builder: Builder, v: Value, index: Value) -> Value:
    """The inverse of `as_rotated_floats`: about ONE + OCTAVE·log2(v), with the rotation undone.

    The result is negative in the lanes where v is negative.
    """
    return _packed(builder, builder.bitcast(v, INTS), _UPPER, index)


@instruction(VECTOR)
def as_counts(builder: Builder, logs: Value) -> Value:
    """The 16-bit integers themselves, converted to floats."""
    return builder.sitofp(builder.ashr(_unpacked(builder, logs), INTS([16] * LANES)), FLOATS)


@instruction(LOGS)
def from_counts(builder: Builder, v: Value) -> Value:
    """The inverse of `as_counts`: the whole parts of v, which must fit 16 bits."""
    return _packed(builder, builder.fptosi(v, INTS), _LOWER)


@instruction(LOGS)
def load_logs(builder: Builder, array: Value, index: Value) -> Value:
    """array[index : index + 16], from int16."""
    return builder.load(vector_address(builder, array, index), align=1)


@instruction(types.none)
def store_logs(builder: Builder, array: Value, index: Value, logs: Value) -> None:
    builder.store(logs, vector_address(builder, array, index), align=1)


@instruction(LOGS)
def add_logs(builder: Builder, logs: Value, other_logs: Value) -> Value:
    return builder.add(logs, other_logs)


@instruction(LOGS)
def subtract_logs(builder: Builder, logs: Value, other_logs: Value) -> Value:
    return builder.sub(logs, other_logs)


@instruction(LOGS)
def larger_logs(builder: Builder, logs: Value, other_logs: Value) -> Value:
    return builder.select(builder.icmp_signed(">", logs, other_logs), logs, other_logs)
