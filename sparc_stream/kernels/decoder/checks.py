"""The sum-product rule of the outer code's checks, for 16 checks at a time.

A check says that the sum of h·x over its sections is 0 in GF(q). Its message to one section is then the
convolution, under XOR, of what the others say about their terms h·x. A Walsh-Hadamard transform of
length q turns that convolution into a product of spectra. The product of the others' spectra is that of
the earlier ones, found on the way forwards, times that of the later ones, found on the way back.

Each edge has q vectors, one for each value of its term. With q = 4 each is taken twice.
A spectrum's first value is the sum of the probabilities, so it is scaled to 1, and a message's mean is 1.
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

EIGHT = 8 * LANES

Seven = tuple[Vector, ...]  # a spectrum of eight values, without the first

_LEAST_PRODUCT = 1e-15  # as good as 0, but the product of two is still a normal float


@formula
def _times(so_far: Eight, spectrum: Eight) -> Eight:
    return plus(product(so_far, spectrum), _LEAST_PRODUCT)


@formula
def empty_product() -> Seven:
    one = splat(1)
    return one, one, one, one, one, one, one


@formula
def step_forwards(terms: Eight, earlier: Seven, scratch: Floats, k: int) -> Seven:
    """For q up to 8, in registers: take in what edge k says, and return `earlier` times its spectrum."""
    store(scratch, eight_places(2 * k * EIGHT, LANES)[1:], earlier)
    unscaled = eight_point(terms)
    spectrum = product(unscaled[1:], 1 / unscaled[0])
    store(scratch, eight_places((2 * k + 1) * EIGHT, LANES)[1:], spectrum)
    return _times(earlier, spectrum)


@formula
def step_back(later: Seven, scratch: Floats, k: int) -> tuple[Eight, Seven]:
    """After all the steps forwards: the message to edge k, and `later` times that edge's spectrum."""
    earlier = load(scratch, eight_places(2 * k * EIGHT, LANES)[1:])
    spectrum = load(scratch, eight_places((2 * k + 1) * EIGHT, LANES)[1:])
    message = eight_point((splat(1), *product(earlier, later)))
    return message, _times(later, spectrum)


@formula
def _multiply_the_others(count: int, size: int, first: int, spectra: Floats, earlier: Floats) -> None:
    """For eight values of the spectra, from `first` on. `earlier` ends with each spectrum's scale."""
    one = splat_part(1)
    ones = one, one, one, one, one, one, one, one
    scales = count * EIGHT
    so_far = ones
    for k in range(count):
        store(earlier, eight_places(k * EIGHT, PART), so_far)
        spectrum = load_part(spectra, eight_places(k * size + first, LANES))
        so_far = _times(so_far, product(spectrum, load_part(earlier, scales + k * PART)))
    so_far = ones
    for k in range(count - 1, -1, -1):
        places = eight_places(k * size + first, LANES)
        spectrum = product(load_part(spectra, places), load_part(earlier, scales + k * PART))
        others = product(load_part(earlier, eight_places(k * EIGHT, PART)), so_far)
        so_far = _times(so_far, spectrum)
        store(spectra, places, others)


@routine
def sum_product(count: int, size: int, terms: Floats, earlier: Floats) -> None:
    """For any q, in memory: replace what each of `count` edges says by the message to it.

    Each edge has `size` floats in `terms`, and as many in `earlier`, which is only for working.
    """
    transform_pieces(terms[: count * size], size)
    for lane in range(0, LANES, PART):
        for k in range(count):
            store(earlier, count * EIGHT + k * PART, 1 / load_part(terms, k * size + lane))
        for first in range(lane, size, EIGHT):
            _multiply_the_others(count, size, first, terms, earlier)
    transform_pieces(terms[: count * size], size)
