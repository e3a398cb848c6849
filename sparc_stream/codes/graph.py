"""Builds the Tanner graph of an outer LDPC code from its parameters and seed, for both kinds of construction.

The same parameters must give the same codewords for ever, so docs/reference/construction.md specifies every
step, and the tests compare with stored codewords. `Graph`, in kernels/code/outer.py, gives each table's
shape.

The graph's variable nodes are the code's sections, and the graph is quasi-cyclic. Sections and checks come in
*groups* of 16, and an *edge* joins a group of sections to a group of checks, with a cyclic shift and a
coefficient in GF(q). A group's *degree* is its number of edges. The groups of sections are divided evenly
among the code's *parts* (see `OuterPart`), and the last groups of each part are its parity. A part's parity
groups and its groups of checks form a *ring*, a tail-biting accumulator, which makes encoding quick. All
other edges are placed by progressive edge growth, in kernels/code/edge_growth.py.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparc_stream.base import splitmix
from sparc_stream.base.arrays import Array
from sparc_stream.base.splitmix import Stream
from sparc_stream.codes.outer import OuterPart
from sparc_stream.codes.parameters import CodeParameters
from sparc_stream.errors import InputError
from sparc_stream.kernels.code.edge_growth import FAR, GrowingGraph, grow
from sparc_stream.kernels.code.outer import Graph
from sparc_stream.kernels.simd.vector import LANES

# For each field size q, the polynomial that defines GF(q). Bit k is the coefficient of x^k.
_PRIMITIVE_POLYNOMIALS = {4: 0x7, 8: 0xB, 16: 0x13, 32: 0x25, 64: 0x43, 128: 0x83, 256: 0x11D}

_RING_DEGREE = 2  # a ring gives two edges to each of its parity groups and groups of checks
_IN_RING = -1  # marks a ring's edge, where other edges have the number of the part that they go to
_FEWEST_ROUTE_TERMS = 8  # for q = 4, a row of `_routes` repeats its terms to make this many


class _Field(NamedTuple):
    """The tables of GF(q), whose primitive element is α = 2."""

    powers: Array  # (q - 1,) α^k
    products: Array  # (q, q)


@functools.cache
def _field(q: int) -> _Field:
    powers = np.ones(q - 1, np.int64)
    for k in range(1, q - 1):
        powers[k] = 2 * powers[k - 1]
        if powers[k] >= q:
            powers[k] ^= _PRIMITIVE_POLYNOMIALS[q]
    logarithms = np.arange(q - 1)
    products = np.zeros((q, q), np.uint8)
    products[powers[:, None], powers] = powers[(logarithms[:, None] + logarithms) % (q - 1)]
    return _Field(powers, products)


def _indices(values: object) -> Array:
    return np.array(values, np.uint32)


def _starts(counts: Array) -> Array:
    """The start of each of several consecutive ranges with these lengths, followed by the total length."""
    return np.append(0, np.cumsum(counts))


def no_graph(groups: int) -> Graph:
    """The empty graph that the kernels take for a code with no outer code."""
    no_values = _indices([])
    no_rows = no_values.reshape(0, 3)
    return Graph(
        products=np.zeros((0, 0), np.uint8),
        first_edges=np.zeros(groups + 1, np.uint32),
        groups=no_values,
        shifts=no_values,
        coefficients=no_values,
        members=no_values,
        routes=no_rows,
        first_members=_indices([0]),
        rings=no_rows,
        closer=0,
        checksum_places=no_values,
        checksum_weights=no_values,
    )


class OuterConstruction:
    """Gives each section of a frame its role, and builds the graph over the sections.

    A section carries a symbol of the message, of the checksum or of the parity, or else is padding.
    `groups` is the number of groups of sections in the frame, including the padding.
    """

    def __init__(self, code: CodeParameters, parts: tuple[OuterPart, ...], groups: int) -> None:
        self._code = code
        self._parts = parts
        self._groups = groups
        bounds = np.arange(len(parts) + 1) * groups // len(parts)
        # These four arrays are indexed by part, and count in groups. `_first_checks` ends with the total.
        self._ring_sizes = np.array([part.checks // LANES for part in parts])
        self._first_checks = _starts(self._ring_sizes)
        self._first_groups = bounds[:-1]
        self._first_parities = bounds[1:] - self._ring_sizes
        for number, part in enumerate(parts):
            room = LANES * int(bounds[number + 1] - bounds[number])
            if part.checks > room:
                raise InputError(
                    f"outer: part {number} has {room} sections, too few to hold its {part.checks} "
                    "parity sections; move checks to another part, or add sections"
                )

    @functools.cached_property
    def _non_parity(self) -> Array:
        """The numbers of the sections that are not parity."""
        spans = zip(self._first_groups, self._first_parities, strict=True)
        return np.concatenate([np.arange(first * LANES, stop * LANES) for first, stop in spans])

    @functools.cached_property
    def carriers(self) -> Array:
        """The numbers of the sections that carry the message, and then of those that carry the checksum.

        The carriers are spread evenly over the sections that are not parity. The sections left are padding.
        """
        count = self._code.sections + self._code.checksum_sections
        return self._non_parity[np.arange(count) * len(self._non_parity) // count]

    def is_sent(self) -> Array:
        """Whether each section is sent. A padding section is not sent, and counts as 0 in the checks."""
        is_sent = np.ones(self._groups * LANES, bool)
        is_sent[self._non_parity] = False
        is_sent[self.carriers] = True
        return is_sent

    def graph(self) -> Graph:
        code = self._code
        grown = self._grow()
        field = _field(code.alphabet)
        edges_by_check = np.argsort(grown.checks, kind="stable")
        return Graph(
            products=field.products,
            first_edges=_indices(grown.first_edges),
            groups=_indices(grown.groups),
            shifts=_indices(grown.shifts),
            coefficients=_indices(field.powers[grown.logarithms]),
            members=_indices(edges_by_check),
            routes=_routes(grown, edges_by_check, code.alphabet),
            first_members=_indices(_starts(grown.degrees)),
            rings=_indices(
                np.stack([self._first_checks[:-1], self._first_parities, self._ring_sizes], axis=1)
            ),
            closer=_ring_closer(field),
            checksum_places=_indices(self.carriers[code.sections :]),
            checksum_weights=self._checksum_weights(),
        )

    def _checksum_weights(self) -> Array:
        """A random 32-bit weight for each section that carries the message, and 0 for the other sections.

        The checksum is taken from the weighted sum of the sections' symbols.
        """
        code = self._code
        draws = splitmix.words(code.seed, Stream.CHECKSUM, 0, code.sections)[0] >> 32
        weights = np.zeros(self._groups * LANES, np.uint32)
        weights[self.carriers[: code.sections]] = draws
        return weights

    def _grow(self) -> GrowingGraph:
        """Place the rings' edges, and then all the other edges by progressive edge growth."""
        degrees, target_parts = self._plan_edges()
        graph = self._unconnected_graph(degrees, target_parts)
        for part in np.flatnonzero(self._ring_sizes):
            self._connect_ring(graph, int(part))

        # Cycles through sections of low degree or low power set the error floor, so their edges are placed
        # first. The order is by rising degree, and then from the last group, which counts as the weakest.
        edges = np.flatnonzero(target_parts != _IN_RING)
        groups = graph.groups[edges]
        edges = edges[np.lexsort([-groups, degrees[groups]])]

        parts = target_parts[edges]
        check_ranges = np.stack([self._first_checks[parts], self._first_checks[parts + 1]], axis=1)
        # Each edge has two 32-bit draws, which break ties in the choice of its check and of its coefficient.
        draws = splitmix.words(self._code.seed, Stream.GRAPH, 0, 2 * len(edges))[0] >> 32
        grow(graph, edges, check_ranges, draws.astype(int).reshape(-1, 2))
        return graph

    def _plan_edges(self) -> tuple[Array, Array]:
        """Return each group's degree, and for each edge the part whose checks it goes to, or `_IN_RING`."""
        ring_sizes = self._ring_sizes.tolist()
        degrees: list[int] = []
        target_parts: list[int] = []
        for number, part in enumerate(self._parts):
            non_parity_groups = self._first_parities[number] - self._first_groups[number]
            part_degrees = _assign_degrees(part, non_parity_groups)
            degrees += part_degrees
            target_parts += _deal(part.links or ring_sizes, sum(part_degrees))

            parity_groups = ring_sizes[number]
            degrees += [_RING_DEGREE] * parity_groups
            target_parts += [_IN_RING] * (_RING_DEGREE * parity_groups)
        return np.array(degrees), np.array(target_parts)

    def _unconnected_graph(self, degrees: Array, target_parts: Array) -> GrowingGraph:
        """Allocate a graph with no edge placed. The degrees of its checks already count the rings' edges."""
        edges = len(target_parts)
        check_groups = self._first_checks[-1]
        checks = check_groups * LANES
        exponents = self._code.alphabet - 1  # the field's nonzero elements are this many powers of α
        # Growth shares a part's edges evenly among its groups of checks, so none exceeds the mean by over 1.
        edges_to_part = np.bincount(target_parts[target_parts != _IN_RING], minlength=len(self._parts))
        mean_degrees = edges_to_part // np.maximum(self._ring_sizes, 1)
        highest_check_degree = _RING_DEGREE + mean_degrees.max() + 1
        return GrowingGraph(
            first_edges=_starts(degrees),
            groups=np.repeat(np.arange(self._groups), degrees),
            checks=np.full(edges, -1),
            shifts=np.zeros(edges, int),
            logarithms=np.zeros(edges, int),
            members=np.zeros((check_groups, highest_check_degree), int),
            degrees=np.full(check_groups, _RING_DEGREE),
            distances=np.full((checks, exponents), FAR, np.uint8),
            nearest=np.full(checks, FAR, np.uint8),
            queue=np.empty((checks * exponents, 2), np.int32),
        )

    def _connect_ring(self, graph: GrowingGraph, part: int) -> None:
        """Join the part's parity group i to the part's groups of checks i and i + 1, cyclically."""
        checks = np.arange(self._first_checks[part], self._first_checks[part + 1])
        next_checks = np.roll(checks, -1)
        first_edges = graph.first_edges[self._first_parities[part] + np.arange(len(checks))]
        second_edges = first_edges + 1
        graph.checks[first_edges] = checks
        graph.members[checks, 0] = first_edges
        graph.checks[second_edges] = next_checks
        graph.members[next_checks, 1] = second_edges
        # The closing edge shifts by one section and multiplies by α, so that the checks determine the parity.
        closing_edge = second_edges[-1]
        graph.shifts[closing_edge] = LANES - 1
        graph.logarithms[closing_edge] = 1


def _ring_closer(field: _Field) -> int:
    """1/(1 + α^16), with which the encoder solves a ring. Addition in the field is XOR."""
    denominator = 1 ^ field.powers[LANES % len(field.powers)]
    return int(np.argmax(field.products[denominator] == 1))


def _routes(grown: GrowingGraph, edges: Array, q: int) -> Array:
    """The table from which belief propagation finds the beliefs of each edge's sections.

    There is a row for each of `edges`, which starts with the edge's shift. An edge with the coefficient h
    adds the *term* h·x to a check, where x is a section's symbol. For each value 0, 1, ... of that term,
    the row then has the index, in the decoder's array of beliefs, of the symbol x that gives the value.
    """
    field = _field(q)
    inverse_coefficients = field.powers[-grown.logarithms[edges]]  # a negative index wraps modulo q - 1
    terms = np.arange(max(q, _FEWEST_ROUTE_TERMS)) % q
    symbols = field.products[inverse_coefficients[:, None], terms].astype(int)
    # The beliefs, which are the symbols' unnormalised posteriors, are the flattened (groups, q, 16).
    belief_indices = (grown.groups[edges, None] * q + symbols) * LANES
    return _indices(np.column_stack([grown.shifts[edges], belief_indices]))


def _assign_degrees(part: OuterPart, groups: int) -> list[int]:
    """Give each of `groups` groups a degree, from the highest down, in the part's proportions."""
    degrees, shares = np.array(part.degrees[::-1]).T
    # Lay the shares and the groups along the same line, and give each group the degree at its middle.
    # The line is 2·groups·sum(shares) long, so that every position is a whole number.
    share_ends = 2 * groups * np.cumsum(shares)
    group_middles = (2 * np.arange(groups) + 1) * shares.sum()
    return degrees[np.searchsorted(share_ends, group_middles, "right")].tolist()


def _deal(shares: Sequence[int], count: int) -> list[int]:
    """Deal `count` items to recipients in proportion to their `shares`, by smooth weighted round robin.

    Returns the index of each item's recipient.
    """
    owed = [0] * len(shares)
    choices = []
    for _ in range(count):
        owed = [debt + share for debt, share in zip(owed, shares, strict=True)]
        most_owed = owed.index(max(owed))
        owed[most_owed] -= sum(shares)
        choices.append(most_owed)
    return choices
