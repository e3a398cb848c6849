"""The sum-product rule of the outer code's checks, for 16 checks at a time.

A check says that the sum of h·x over its sections is 0 in GF(q). Its message to one section is then the
convolution, under XOR, of what the others say about their terms h·x. A Walsh-Hadamard transform of
length q turns that convolution into a product: that of all the spectra, divided by the section's own.

Beliefs, messages and spectra are q vectors each, and are handled eight vectors at a time. With q = 4 each
symbol is taken twice.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sparc_stream.base.arrays import Array, Floats
from sparc_stream.kernels.hadamard import Eight, eight_places, eight_point, merge
from sparc_stream.kernels.jit import formula
from sparc_stream.kernels.outer import SHIFT, TERMS, Graph
from sparc_stream.kernels.vector import (
    LANES,
    Vector,
    load,
    maximum,
    plus,
    product,
    quotient,
    rotate,
    splat,
    store,
)

_LEAST_MESSAGE = 1e-6  # of a message that sums to 1; below this, its transform has left only rounding
_LEAST_BELIEF = 1e-30  # times a message, this is still a normal float
_NOT_ZERO = 1e-12  # added to a spectrum, so that it can be divided out again
_LEAST_PRODUCT = 1e-25  # times that, this is still a normal float; and over it, as good as 0

_EIGHT = 8 * LANES

Places = tuple[int, ...]  # of eight symbols, among a group's q vectors
Ask = Callable[[Graph, int, Places, Any], Eight]
Tell = Callable[[Graph, int, Places, Any, Eight], None]


@formula
def with_message(belief: Eight, message: Eight) -> Eight:
    return plus(product(belief, message), _LEAST_BELIEF)


@formula
def _by_term(route: Array, u: int) -> Places:
    """The eight symbols whose terms are those from vector u on."""
    k = TERMS + u // LANES
    return (
        route[k], route[k + 1], route[k + 2], route[k + 3],
        route[k + 4], route[k + 5], route[k + 6], route[k + 7],
    )  # fmt: skip


@formula
def _normalised(spectrum: Eight, scale: Vector) -> Eight:
    return plus(product(spectrum, scale), _NOT_ZERO)


@formula
def _with_spectrum(so_far: Eight, spectrum: Eight) -> Eight:
    return plus(product(so_far, spectrum), _LEAST_PRODUCT)


def scratch_size(graph: Graph, q: int) -> int:
    """The floats that `check_rule` needs: a product, and a spectrum for each edge of the fullest check."""
    most_terms = int(np.diff(graph.first_members).max(initial=0))
    return (1 + most_terms) * max(q * LANES, _EIGHT)


def check_rule(ask: Ask, tell: Tell) -> Callable[[Graph, int, Any, Floats], None]:
    """The formula that updates a group of checks, for one way of keeping the sections' beliefs.

    `ask(graph, edge, symbols, beliefs)` gives what a group of sections believes, but for that edge's
    message. `tell(graph, edge, symbols, beliefs, message)` takes the new message.
    """

    @formula
    def from_section(graph: Graph, edge: int, u: int, beliefs: Any) -> Eight:
        """Eight terms, after the first three stages of the transform."""
        route = graph.routes[edge]
        return eight_point(rotate(ask(graph, edge, _by_term(route, u), beliefs), route[SHIFT]))

    @formula
    def to_section(graph: Graph, edge: int, u: int, beliefs: Any, spectrum: Eight) -> None:
        """The last three stages of the way back."""
        route = graph.routes[edge]
        message = rotate(maximum(eight_point(spectrum), _LEAST_MESSAGE), LANES - route[SHIFT])
        tell(graph, edge, _by_term(route, u), beliefs, message)

    @formula
    def in_small_field(graph: Graph, first: int, stop: int, beliefs: Any, scratch: Floats) -> None:
        """Up to q = 8, the product stays in registers. A spectrum's first value is its sum, which is 1."""
        eighth = splat(1 / 8)
        everyone = eighth, eighth, eighth, eighth, eighth, eighth, eighth
        for edge in range(first, stop):
            whole = from_section(graph, edge, 0, beliefs)
            spectrum = _normalised(whole[1:], 1 / whole[0])
            store(scratch, eight_places((edge - first) * _EIGHT, LANES)[1:], spectrum)
            everyone = _with_spectrum(everyone, spectrum)
        for edge in range(first, stop):
            own = load(scratch, eight_places((edge - first) * _EIGHT, LANES)[1:])
            to_section(graph, edge, 0, beliefs, (eighth, *quotient(everyone, own)))

    @formula
    def in_large_field(graph: Graph, first: int, stop: int, beliefs: Any, scratch: Floats) -> None:
        """`scratch` takes the product, and then each edge's spectrum."""
        size = len(graph.products) * LANES
        for u in range(0, size, LANES):
            store(scratch, u, splat(LANES / size))
        for edge in range(first, stop):
            own = (1 + edge - first) * size
            for u in range(0, size, _EIGHT):
                store(scratch, eight_places(own + u, LANES), from_section(graph, edge, u, beliefs))
            merge(scratch, own, _EIGHT, size)
            scale = 1 / load(scratch, own)
            for u in range(0, size, _EIGHT):
                spectrum = _normalised(load(scratch, eight_places(own + u, LANES)), scale)
                store(scratch, eight_places(own + u, LANES), spectrum)
                everyone = _with_spectrum(load(scratch, eight_places(u, LANES)), spectrum)
                store(scratch, eight_places(u, LANES), everyone)
        for edge in range(first, stop):
            own = (1 + edge - first) * size
            for u in range(0, size, LANES):
                store(scratch, own + u, load(scratch, u) / load(scratch, own + u))
            merge(scratch, own, _EIGHT, size)
            for u in range(0, size, _EIGHT):
                to_section(graph, edge, u, beliefs, load(scratch, eight_places(own + u, LANES)))

    @formula
    def update(graph: Graph, check: int, beliefs: Any, scratch: Floats) -> None:
        first, stop = graph.first_members[check], graph.first_members[check + 1]
        if len(graph.products) <= 8:
            in_small_field(graph, first, stop, beliefs, scratch)
        else:
            in_large_field(graph, first, stop, beliefs, scratch)

    return update
