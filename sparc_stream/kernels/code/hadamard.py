"""The fast Walsh-Hadamard transform: in place, unnormalised, in Sylvester order.

`matrix.py` multiplies by the coding matrix with it, and the outer code's checks use short transforms.

A transform of length n has log2(n) *stages*, each of which replaces pairs (a, b) by (a + b, a - b). The first
four stages pair the lanes of one vector of 16 floats, and are said to work *across the lanes*; the flag
`lanes_too` asks for them. All other stages pair whole vectors.

The stages commute, so they are grouped to touch memory as seldom as possible: first on as many vectors as the
registers hold, and then up to four stages in a pass. Each cache-sized piece of the array is finished before
the next. Lengths, indices and strides count floats.
"""

from sparc_stream.base.arrays import Floats
from sparc_stream.kernels.compiler.jit import formula, kernel, routine
from sparc_stream.kernels.simd.instructions import HAS_AVX512
from sparc_stream.kernels.simd.vector import (
    LANES,
    PART,
    Vector,
    butterfly,
    difference,
    load,
    load_part,
    plus,
    prefetch,
    store,
)

Four = tuple[Vector, Vector, Vector, Vector]
Eight = tuple[Vector, ...]

TILE = 16 * LANES  # floats in 16 vectors, which is the shortest length that `transform` takes
FIRST_CACHE = 16 * TILE  # floats that stay in the level 1 cache
SECOND_CACHE = 131072  # floats that stay in the level 2 cache


@formula
def _across_lanes(v: Vector) -> Vector:
    return butterfly(butterfly(butterfly(butterfly(v, 1), 2), 4), 8)


@formula
def four_point(a: Vector, b: Vector, c: Vector, d: Vector) -> Four:
    """The transform of length 4 of four vectors, lane by lane."""
    a, b = a + b, difference(a, b)
    c, d = c + d, difference(c, d)
    return a + c, b + d, difference(a, c), difference(b, d)


@formula
def _load_four(x: Floats, i: int, stride: int) -> Four:
    return load(x, i), load(x, i + stride), load(x, i + 2 * stride), load(x, i + 3 * stride)


@formula
def _transformed_four(x: Floats, i: int, stride: int, lanes_too: bool) -> Four:
    a, b, c, d = _load_four(x, i, stride)
    if lanes_too:
        a, b, c, d = _across_lanes(a), _across_lanes(b), _across_lanes(c), _across_lanes(d)
    return four_point(a, b, c, d)


@formula
def _store_four(x: Floats, i: int, stride: int, v: Four) -> None:
    store(x, i, v[0])
    store(x, i + stride, v[1])
    store(x, i + 2 * stride, v[2])
    store(x, i + 3 * stride, v[3])


@formula
def eight_point(v: Eight) -> Eight:
    """The transform of length 8 of eight vectors, lane by lane."""
    low = four_point(v[0], v[1], v[2], v[3])
    high = four_point(v[4], v[5], v[6], v[7])
    return (*plus(low, high), *difference(low, high))


@formula
def eight_places(i: int, stride: int) -> tuple[int, ...]:
    """The eight indices i, i + stride, ..., i + 7·stride, as a tuple for `load` and `store`."""
    j = i + 4 * stride
    return i, i + stride, i + 2 * stride, i + 3 * stride, j, j + stride, j + 2 * stride, j + 3 * stride


@formula
def _eight_point_in_place(x: Floats, i: int, stride: int) -> None:
    store(x, eight_places(i, stride), eight_point(load_part(x, eight_places(i, stride))))


@formula
def _sixteen_point(source: Floats, x: Floats, i: int, stride: int, lanes_too: bool) -> None:
    """Transform the 16 vectors that lie `stride` apart from source[i] on, into the same indices of x."""
    a = _transformed_four(source, i, stride, lanes_too)
    b = _transformed_four(source, i + 4 * stride, stride, lanes_too)
    c = _transformed_four(source, i + 8 * stride, stride, lanes_too)
    d = _transformed_four(source, i + 12 * stride, stride, lanes_too)
    _store_four(x, i, 4 * stride, four_point(a[0], b[0], c[0], d[0]))
    _store_four(x, i + stride, 4 * stride, four_point(a[1], b[1], c[1], d[1]))
    _store_four(x, i + 2 * stride, 4 * stride, four_point(a[2], b[2], c[2], d[2]))
    _store_four(x, i + 3 * stride, 4 * stride, four_point(a[3], b[3], c[3], d[3]))


@routine
def _merge(x: Floats, start: int, stop: int, done: int, size: int) -> None:
    """Combine the transforms of length `done` in x[start:stop] into transforms of length `size`.

    A pass reads at most eight vectors that lie `done` apart. With a long stride, more than eight would
    compete for one set of the cache.
    """
    while done < size:
        radix = 4 if size == 16 * done else min(8, size // done)  # 4 x 4 is cheaper than 8 x 2
        for first in range(start, stop, radix * done):
            if radix == 8:
                for i in range(first, first + done, PART):
                    _eight_point_in_place(x, i, done)
            elif radix == 4:
                for i in range(first, first + done, LANES):
                    _store_four(x, i, done, _transformed_four(x, i, done, False))
            else:
                for i in range(first, first + done, LANES):
                    a, b = load(x, (i, i + done))
                    store(x, i, a + b)
                    store(x, i + done, a - b)
        done *= radix


@formula
def merge(x: Floats, start: int, done: int, size: int) -> None:
    """Combine the transforms of length `done` in x[start : start + size] into one."""
    _merge(x, start, start + size, done, size)


@formula
def transform_pieces(x: Floats, size: int) -> None:
    """Cut x into pieces of `size` floats, and transform the vectors of each piece, lane by lane."""
    if size == 16 * LANES:
        for first in range(0, x.size, size):
            _sixteen_point(x, x, first, LANES, False)
    else:
        _merge(x, 0, x.size, LANES, size)


@formula
def _transform_piece(source: Floats, x: Floats, start: int, size: int, lanes_too: bool) -> None:
    """Transform `size` floats of `source`, from `start` on, into x. `size` is at most FIRST_CACHE."""
    if not HAS_AVX512:  # AVX-512's registers hold 32 vectors, and other processors' hold only 8
        for i in range(start, start + size, 4 * LANES):
            _store_four(x, i, LANES, _transformed_four(source, i, LANES, lanes_too))
        merge(x, start, 4 * LANES, size)
        return
    for i in range(start, start + size, TILE):
        _sixteen_point(source, x, i, LANES, lanes_too)
    if size < FIRST_CACHE:
        merge(x, start, TILE, size)
        return
    # The piece is 16 tiles, so one more pass finishes it. The next piece is fetched meanwhile,
    # one tile at each step. A tile is TILE floats.
    for i in range(0, TILE, LANES):
        _sixteen_point(x, x, start + i, TILE, False)
        for k in range(0, TILE, LANES):
            prefetch(source, start + size + LANES * i + k)


@routine
def transform(source: Floats, x: Floats, lanes_too: bool) -> None:
    """Transform `source` into x, which may be the same array. Their length is a power of two, TILE or more.

    Without `lanes_too`, the four stages that work within each vector are left to the caller.
    """
    small = min(x.size, FIRST_CACHE)
    large = min(x.size, SECOND_CACHE)
    for outer in range(0, x.size, large):
        for inner in range(outer, outer + large, small):
            _transform_piece(source, x, inner, small, lanes_too)
        merge(x, outer, small, large)
    merge(x, 0, large, x.size)


@routine
def _transform_short(x: Floats) -> None:
    """Transform x one float at a time, for lengths below TILE."""
    half = 1
    while half < x.size:
        for i in range(x.size):
            if not i & half:
                x[i], x[i + half] = x[i] + x[i + half], x[i] - x[i + half]
        half *= 2


@kernel
def transform_rows(rows: Floats) -> None:
    """Transform each row, of any power-of-two length."""
    for k in range(len(rows)):
        if rows.shape[1] < TILE:
            _transform_short(rows[k])
        else:
            transform(rows[k], rows[k], True)
