"""From an outer code's parameters and a seed to its graph.

docs/outer-codes.md specifies every step, and golden vectors hold them, as they do for the matrix.

The graph is quasi-cyclic. Sections and checks come in *groups* of 16, and an *edge* joins a group of sections
to a group of checks, with a cyclic shift and a coefficient in GF(q). A group's *degree* is its number of
edges. The groups of sections are divided evenly among the code's parts, and the last groups of each part
are its parity. Those form a *ring* with the part's groups of checks, which makes encoding quick. All other
edges are placed by progressive edge growth, in kernels/code/edge_growth.py.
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

_PRIMITIVE_POLYNOMIALS = {4: 0x7, 8: 0xB, 16: 0x13, 32: 0x25, 64: 0x43, 128: 0x83, 256: 0x11D}

_RING_DEGREE = 2  # the edges that a ring gives each of its groups, of parity and of checks
_IN_RING = -1  # in place of a part's number, for an edge of a ring
_FEWEST_ROUTE_TERMS = 8  # a route of a smaller field repeats its terms up to this many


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
    """Where each of several consecutive runs starts, given their lengths, and then their total."""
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
    """Gives each section in `groups` groups its role, and builds the graph over them.

    A section carries a symbol of the message, of the checksum or of the parity, or else is padding.
    """

    def __init__(self, code: CodeParameters, parts: tuple[OuterPart, ...], groups: int) -> None:
        self._code = code
        self._parts = parts
        self._groups = groups
        bounds = np.arange(len(parts) + 1) * groups // len(parts)
        # These have an entry for each part, and count in groups.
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

        They are spread evenly over the sections that are not parity, and the rest of those are padding.
        """
        count = self._code.sections + self._code.checksum_sections
        return self._non_parity[np.arange(count) * len(self._non_parity) // count]

    def is_sent(self) -> Array:
        """Whether each section is sent. Padding is not, and counts as 0 in the checks."""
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
        """A 32-bit weight for each section that carries the message, and 0 for the others."""
        code = self._code
        draws = splitmix.words(code.seed, Stream.CHECKSUM, 0, code.sections)[0] >> 32
        weights = np.zeros(self._groups * LANES, np.uint32)
        weights[self.carriers[: code.sections]] = draws
        return weights

    def _grow(self) -> GrowingGraph:
        """Place every edge: first those of the rings, and then the others by progressive edge growth."""
        degrees, target_parts = self._plan_edges()
        graph = self._unconnected_graph(degrees, target_parts)
        for part in np.flatnonzero(self._ring_sizes):
            self._connect_ring(graph, int(part))

        # Low degrees go first, and weak sections before strong ones: their cycles set the error floor.
        # The weak sections are those of the last groups.
        edges = np.flatnonzero(target_parts != _IN_RING)
        groups = graph.groups[edges]
        edges = edges[np.lexsort([-groups, degrees[groups]])]

        parts = target_parts[edges]
        check_ranges = np.stack([self._first_checks[parts], self._first_checks[parts + 1]], axis=1)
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
        """Allocate the graph. The degrees of its checks already count the rings' edges."""
        edges = len(target_parts)
        check_groups = self._first_checks[-1]
        checks = check_groups * LANES
        exponents = self._code.alphabet - 1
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
        """Join the part's parity group i to its groups of checks i and i + 1, and the last to the first."""
        checks = np.arange(self._first_checks[part], self._first_checks[part + 1])
        next_checks = np.roll(checks, -1)
        first_edges = graph.first_edges[self._first_parities[part] + np.arange(len(checks))]
        second_edges = first_edges + 1
        graph.checks[first_edges] = checks
        graph.members[checks, 0] = first_edges
        graph.checks[second_edges] = next_checks
        graph.members[next_checks, 1] = second_edges
        # The closing edge moves on by a lane and multiplies by α, so that the checks determine the parity.
        closing_edge = second_edges[-1]
        graph.shifts[closing_edge] = LANES - 1
        graph.logarithms[closing_edge] = 1


def _ring_closer(field: _Field) -> int:
    """1/(1 + α^16), with which the encoder solves a ring. Addition in the field is XOR."""
    denominator = 1 ^ field.powers[LANES % len(field.powers)]
    return int(np.argmax(field.products[denominator] == 1))


def _routes(grown: GrowingGraph, edges: Array, q: int) -> Array:
    """A row for each of these edges, which tells belief propagation where to find its section's beliefs.

    A row has the edge's shift. Then, for each value 0, 1, ... of the edge's term h·x in a check, it has
    the place of the belief in the symbol x that gives that value.
    """
    field = _field(q)
    inverse_coefficients = field.powers[-grown.logarithms[edges]]
    terms = np.arange(max(q, _FEWEST_ROUTE_TERMS)) % q
    symbols = field.products[inverse_coefficients[:, None], terms].astype(int)
    places = (grown.groups[edges, None] * q + symbols) * LANES
    return _indices(np.column_stack([grown.shifts[edges], places]))


def _assign_degrees(part: OuterPart, groups: int) -> list[int]:
    """Give each of `groups` groups a degree, from the highest down, in the part's proportions."""
    degrees, shares = np.array(part.degrees[::-1]).T
    # Lay the shares and the groups along the same line, and give each group the degree at its middle.
    # The line is 2·groups·sum(shares) long, so that every position is a whole number.
    share_ends = 2 * groups * np.cumsum(shares)
    group_middles = (2 * np.arange(groups) + 1) * shares.sum()
    return degrees[np.searchsorted(share_ends, group_middles, "right")].tolist()


def _deal(shares: Sequence[int], count: int) -> list[int]:
    """Deal out `count` items by smooth weighted round robin. Returns the index of each item's share."""
    owed = [0] * len(shares)
    choices = []
    for _ in range(count):
        owed = [debt + share for debt, share in zip(owed, shares, strict=True)]
        most_owed = owed.index(max(owed))
        owed[most_owed] -= sum(shares)
        choices.append(most_owed)
    return choices
