"""From an outer code's parameters and a seed to its graph.

docs/outer-codes.md specifies every step, and golden vectors hold them, as they do for the matrix.
"""

import functools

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


@functools.cache
def _field(q: int) -> tuple[Array, Array]:
    """The powers of α = 2 in GF(q), and the multiplication table."""
    powers, logarithms = np.ones(q - 1, np.int64), np.arange(q - 1)
    for k in range(1, q - 1):
        powers[k] = 2 * powers[k - 1] ^ _PRIMITIVE_POLYNOMIALS[q] * (2 * powers[k - 1] >= q)
    products = np.zeros((q, q), np.uint8)
    products[powers[:, None], powers] = powers[(logarithms[:, None] + logarithms) % (q - 1)]
    return powers, products


def _indices(values: object) -> Array:
    return np.array(values, np.uint32)


def no_graph(groups: int) -> Graph:
    """That of a code with no outer code."""
    none, rings = _indices([]), _indices([]).reshape(0, 3)
    return Graph(
        np.zeros((0, 0), np.uint8), _indices([0] * (groups + 1)), none, none, none, none, rings,
        _indices([0]), rings, 0, none, none,
    )  # fmt: skip


class OuterConstruction:
    """What each section of the matrix's `groups` is for, and the graph over them."""

    def __init__(self, code: CodeParameters, parts: tuple[OuterPart, ...], groups: int) -> None:
        self._code, self._parts, self._groups = code, parts, groups
        bounds = np.arange(len(parts) + 1) * groups // len(parts)
        self._counts = np.array([part.checks // LANES for part in parts])
        self._first_checks = np.append(0, np.cumsum(self._counts))
        self._first_groups, self._first_parities = bounds[:-1], bounds[1:] - self._counts
        for number in np.flatnonzero(self._first_parities < self._first_groups):
            room = LANES * int(bounds[number + 1] - bounds[number])
            raise InputError(
                f"outer: part {number} has {room} sections, too few to hold its {parts[number].checks} "
                "parity sections; move checks to another part, or add sections"
            )

    @functools.cached_property
    def _free(self) -> Array:
        """The sections that are not parity."""
        spans = zip(self._first_groups, self._first_parities, strict=True)
        return np.concatenate([np.arange(first * LANES, stop * LANES) for first, stop in spans])

    @functools.cached_property
    def carriers(self) -> Array:
        """The sections that carry the message, and after them those of the checksum."""
        count = self._code.sections + self._code.checksum_sections
        return self._free[np.arange(count) * len(self._free) // count]

    def sent(self) -> Array:
        """Whether each section is sent. The others only fill their groups, and count as 0 in the checks."""
        sent = np.ones(self._groups * LANES, bool)
        sent[self._free], sent[self.carriers] = False, True
        return sent

    def graph(self) -> Graph:
        code, grown = self._code, self._grown()
        powers, products = _field(code.alphabet)
        weights = np.zeros(self._groups * LANES, np.uint32)
        weights[self.carriers[: code.sections]] = (
            splitmix.words(code.seed, Stream.CHECKSUM, 0, code.sections)[0] >> 32
        )
        members = np.argsort(grown.checks, kind="stable")
        return Graph(
            products=products,
            first_edges=_indices(grown.first_edges),
            groups=_indices(grown.groups),
            shifts=_indices(grown.shifts),
            coefficients=_indices(powers[grown.logarithms]),
            members=_indices(members),
            routes=_routes(grown, members, code.alphabet),
            first_members=_indices(np.append(0, np.cumsum(grown.degrees))),
            rings=_indices(np.stack([self._first_checks[:-1], self._first_parities, self._counts], axis=1)),
            closer=int(np.argmax(products[1 ^ powers[LANES % len(powers)]] == 1)),
            checksum_places=_indices(self.carriers[code.sections :]),
            checksum_weights=weights,
        )

    def _grown(self) -> GrowingGraph:
        degrees, targets = self._edges()
        first_edges = np.append(0, np.cumsum(degrees))
        groups, checks = np.repeat(np.arange(self._groups), degrees), self._first_checks[-1]
        free = np.flatnonzero(targets >= 0)
        # Low degrees go first, and weak sections before strong ones: their cycles set the error floor.
        order = free[np.lexsort([-groups[free], degrees[groups[free]]])]
        room = np.bincount(targets[free], minlength=len(self._parts)) // np.maximum(self._counts, 1)
        terms = self._code.alphabet - 1
        graph = GrowingGraph(
            first_edges=first_edges,
            groups=groups,
            checks=np.full(len(groups), -1),
            shifts=np.zeros(len(groups), int),
            logarithms=np.zeros(len(groups), int),
            members=np.zeros((checks, room.max() + 3), int),
            degrees=np.full(checks, 2),
            distances=np.full((checks * LANES, terms), FAR, np.uint8),
            nearest=np.full(checks * LANES, FAR, np.uint8),
            queue=np.empty((checks * LANES * terms, 2), np.int32),
        )
        for part in np.flatnonzero(self._counts):
            ring = np.arange(self._first_checks[part], self._first_checks[part + 1])
            own = first_edges[self._first_parities[part] + np.arange(len(ring))]
            for side, ends in enumerate([ring, np.roll(ring, -1)]):
                graph.checks[own + side], graph.members[ends, side] = ends, own + side
            graph.shifts[own[-1] + 1], graph.logarithms[own[-1] + 1] = LANES - 1, 1
        draws = splitmix.words(self._code.seed, Stream.GRAPH, 0, 2 * len(order))[0] >> 32
        grow(
            graph, order, self._first_checks[targets[order, None] + [0, 1]], draws.astype(int).reshape(-1, 2)
        )
        return graph

    def _edges(self) -> tuple[Array, Array]:
        """Each group's degree, and for each edge the part whose checks it goes to; -1 for those of parity."""
        degrees, targets = [], []
        for number, part in enumerate(self._parts):
            count = self._first_parities[number] - self._first_groups[number]
            choices, shares = np.array(part.degrees[::-1]).T
            middles = (2 * np.arange(count) + 1) * shares.sum()
            own = choices[np.searchsorted(2 * count * np.cumsum(shares), middles, "right")]
            degrees += [*own, *[2] * self._counts[number]]
            targets += _dealt(part.links or self._counts.tolist(), own.sum()) + [-1] * 2 * int(
                self._counts[number]
            )
        return np.array(degrees), np.array(targets)


def _routes(grown: GrowingGraph, members: Array, q: int) -> Array:
    """The `routes` of a Graph, for its edges in the order of `members`."""
    powers, products = _field(q)
    inverses = powers[-grown.logarithms[members]]
    terms = np.arange(max(q, 8)) % q
    symbols = products[inverses[:, None], terms].astype(int)
    places = (grown.groups[members, None] * q + symbols) * LANES
    return _indices(np.column_stack([grown.shifts[members], places]))


def _dealt(shares: tuple[int, ...] | list[int], count: int) -> list[int]:
    """`count` choices among the shares, each of the one that is owed most."""
    owed, choices = [0] * len(shares), []
    for _ in range(count):
        owed = [debt + share for debt, share in zip(owed, shares, strict=True)]
        choices.append(owed.index(max(owed)))
        owed[choices[-1]] -= sum(shares)
    return choices
