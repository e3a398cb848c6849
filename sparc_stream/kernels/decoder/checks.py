"""The sum-product rule of the outer code's checks, for 16 checks at a time. `propagation.py` calls it.

A check says that the sum of the terms h·x over its sections is 0 in GF(q). Its message to one section is then
the convolution, under XOR, of the other sections' distributions of their terms. A Walsh-Hadamard transform of
length q turns that convolution into a product of *spectra*. For each edge, the product of the other edges'
spectra has two factors. The product over the *earlier* edges is found on a pass forwards, and the product
over the *later* edges on a pass back.

An edge's distribution is q vectors, one for each value of its term, with a check in each lane. With q = 4 the
four vectors are repeated to make eight. A spectrum's first value is the sum of the probabilities. Each
spectrum is scaled to make that value 1, which gives each message a mean of 1.

An *edge* joins the 16 checks to 16 sections. Its *term* is a section's value x times the edge's coefficient
h.
"""

from sparc_stream.base.arrays import Floats
from sparc_stream.kernels.code.hadamard import Eight, eight_places, eight_point, transform_pieces
from sparc_stream.kernels.compiler.jit import formula, routine
from sparc_stream.kernels.simd.vector import (
    LANES,
    PART,
    Vector,
    load,
    load_part,
    plus,
    product,
    splat,
    splat_part,
    store,
)

EIGHT = 8 * LANES  # the numbers in eight vectors

Seven = tuple[Vector, ...]  # a spectrum of eight values, without the first, which is always 1

# This is added to each running product. It is as good as 0, but its square is still a normal float.
_LEAST_PRODUCT = 1e-15


@formula
def _times(so_far: Eight, spectrum: Eight) -> Eight:
    return plus(product(so_far, spectrum), _LEAST_PRODUCT)


@formula
def empty_product() -> Seven:
    one = splat(1)
    return one, one, one, one, one, one, one


@formula
def step_forwards(terms: Eight, earlier: Seven, scratch: Floats, k: int) -> Seven:
    """Take in edge k's distribution, `terms`, and return `earlier` times its spectrum. q is 8 at most.

    `earlier` and the spectrum are left for `step_back` in `scratch`, which is the flattened
    (edges, 2, 8, 16). The first of each eight vectors would be 1, and is not stored.
    """
    store(scratch, eight_places(2 * k * EIGHT, LANES)[1:], earlier)
    unscaled = eight_point(terms)
    spectrum = product(unscaled[1:], 1 / unscaled[0])
    store(scratch, eight_places((2 * k + 1) * EIGHT, LANES)[1:], spectrum)
    return _times(earlier, spectrum)


@formula
def step_back(later: Seven, scratch: Floats, k: int) -> tuple[Eight, Seven]:
    """Return the message to edge k, and `later` times that edge's spectrum. All steps forwards come first."""
    earlier = load(scratch, eight_places(2 * k * EIGHT, LANES)[1:])
    spectrum = load(scratch, eight_places((2 * k + 1) * EIGHT, LANES)[1:])
    message = eight_point((splat(1), *product(earlier, later)))
    return message, _times(later, spectrum)


@formula
def _multiply_the_others(count: int, size: int, first: int, spectra: Floats, earlier: Floats) -> None:
    """Replace eight values of each edge's spectrum by the product of the other edges' scaled values.

    The values start at index `first` of each spectrum, and only PART of their lanes are done. `earlier` is
    working space, but from index count·EIGHT on it must hold the factor that scales each spectrum.
    `spectra` is the flattened (count, q, 16), so `size` is 16·q.
    """
    one = splat_part(1)
    ones = one, one, one, one, one, one, one, one
    scales = count * EIGHT  # the index in `earlier` of the factors, which are (count, PART)
    so_far = ones
    for k in range(count):
        store(earlier, eight_places(k * EIGHT, PART), so_far)
        spectrum = load_part(spectra, eight_places(k * size + first, LANES))
        so_far = _times(so_far, product(spectrum, load_part(earlier, scales + k * PART)))
    so_far = ones
    for k in range(count - 1, -1, -1):
        indices = eight_places(k * size + first, LANES)
        spectrum = product(load_part(spectra, indices), load_part(earlier, scales + k * PART))
        others = product(load_part(earlier, eight_places(k * EIGHT, PART)), so_far)
        so_far = _times(so_far, spectrum)
        store(spectra, indices, others)


@routine
def sum_product(count: int, size: int, terms: Floats, earlier: Floats) -> None:
    """Replace each of `count` edges' distributions by the message to that edge. This serves a q above 8.

    Each edge has `size` floats in `terms`, which is 16·q, and as many in `earlier`, which is working space.
    """
    transform_pieces(terms[: count * size], size)
    for lane in range(0, LANES, PART):
        for k in range(count):
            store(earlier, count * EIGHT + k * PART, 1 / load_part(terms, k * size + lane))
        for first in range(lane, size, EIGHT):
            _multiply_the_others(count, size, first, terms, earlier)
    transform_pieces(terms[: count * size], size)
