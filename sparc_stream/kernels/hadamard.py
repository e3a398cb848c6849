"""The fast Walsh-Hadamard transform: in place, unnormalised, in Sylvester order.

Its stages commute, so they are grouped to touch memory as seldom as possible: seven stages on eight
vectors held in registers, then up to three stages a pass, finishing each cache-sized piece first.
"""

from sparc_stream.arrays import Floats
from sparc_stream.kernels.jit import formula, kernel, routine
from sparc_stream.kernels.vector import LANES, Vector, butterfly, load, store

TILE = 8 * LANES
FIRST_CACHE = 4096  # floats that stay in the level 1 cache
SECOND_CACHE = 131072  # and in level 2


@formula
def _across_lanes(v: Vector) -> Vector:
    return butterfly(butterfly(butterfly(butterfly(v, 1), 2), 4), 8)


@formula
def _four_point(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    a, b, c, d = a + b, a - b, c + d, c - d
    return a + c, b + d, a - c, b - d


@formula
def _load_four(x: Floats, i: int, stride: int) -> tuple[Vector, Vector, Vector, Vector]:
    return load(x, i), load(x, i + stride), load(x, i + 2 * stride), load(x, i + 3 * stride)


@formula
def _store_four(x: Floats, i: int, stride: int, a: Vector, b: Vector, c: Vector, d: Vector) -> None:
    store(x, i, a)
    store(x, i + stride, b)
    store(x, i + 2 * stride, c)
    store(x, i + 3 * stride, d)


@formula
def _eight_point(x: Floats, i: int, stride: int, lanes_too: bool) -> None:
    a, b, c, d = _four_point(*_load_four(x, i, stride))
    e, f, g, h = _four_point(*_load_four(x, i + 4 * stride, stride))
    if lanes_too:
        a, b, c, d = _across_lanes(a), _across_lanes(b), _across_lanes(c), _across_lanes(d)
        e, f, g, h = _across_lanes(e), _across_lanes(f), _across_lanes(g), _across_lanes(h)
    _store_four(x, i, stride, a + e, b + f, c + g, d + h)
    _store_four(x, i + 4 * stride, stride, a - e, b - f, c - g, d - h)


@routine
def _merge(x: Floats, start: int, done: int, size: int) -> None:
    """Combine the transforms of length `done` in x[start : start + size] into one."""
    while done < size:
        radix = 4 if size == 16 * done else min(8, size // done)  # 4 x 4 is cheaper than 8 x 2
        for first in range(start, start + size, radix * done):
            if radix == 8:
                for i in range(first, first + done, LANES):
                    _eight_point(x, i, done, False)
            elif radix == 4:
                for i in range(first, first + done, LANES):
                    a, b, c, d = _four_point(*_load_four(x, i, done))
                    _store_four(x, i, done, a, b, c, d)
            else:
                for i in range(first, first + done, LANES):
                    a, b = load(x, i), load(x, i + done)
                    store(x, i, a + b)
                    store(x, i + done, a - b)
        done *= radix


@routine
def transform(x: Floats) -> None:
    """Transform x, whose length is a power of two and at least TILE."""
    small, large = min(x.size, FIRST_CACHE), min(x.size, SECOND_CACHE)
    for outer in range(0, x.size, large):
        for inner in range(outer, outer + large, small):
            for i in range(inner, inner + small, TILE):
                _eight_point(x, i, LANES, True)
            _merge(x, inner, TILE, small)
        _merge(x, outer, small, large)
    _merge(x, 0, large, x.size)


@routine
def _transform_short(x: Floats) -> None:
    half = 1
    while half < x.size:
        for i in range(x.size):
            if not i & half:
                x[i], x[i + half] = x[i] + x[i + half], x[i] - x[i + half]
        half *= 2


@kernel
def transform_rows(rows: Floats) -> None:
    """Transform each row, of any power-of-two length."""
    for k in range(rows.shape[0]):
        if rows.shape[1] < TILE:
            _transform_short(rows[k])
        else:
            transform(rows[k])
