"""The outer LDPC code over GF(q): its graph as kernels see it, its encoder, and the test of its checks.

The graph is quasi-cyclic. Sections and checks come in groups of 16, one to a lane, and an edge joins two
groups: check i of the one takes section (i + shift) mod 16 of the other, times the edge's coefficient.
`entries` holds the symbol that each section sends, group after group.
"""

from sparc_stream.base.arrays import Array
from sparc_stream.kernels.compiler.jit import formula, routine, unsigned
from sparc_stream.kernels.compiler.records import Record
from sparc_stream.kernels.compiler.views import float_view
from sparc_stream.kernels.simd.instructions import HAS_AVX2
from sparc_stream.kernels.simd.vector import (
    LANES,
    Vector,
    load,
    rotate,
    splat,
    store,
    toggle,
    toggle_by_table,
)

# A route has the edge's shift, and then where the belief lies in the symbol whose term h·x is 0, 1, ...
SHIFT, TERMS = range(2)

_ALPHA = 2  # the field's primitive element


class Graph(Record):
    """Edges are numbered in the order of their groups of sections. A code with no outer code has none."""

    products: Array  # (q, q) the field's multiplication table
    first_edges: Array  # (groups + 1,) of each group of sections
    groups: Array  # (edges,)
    shifts: Array  # (edges,)
    coefficients: Array  # (edges,)
    members: Array  # (edges,) the edges again, in the order of their groups of checks
    routes: Array  # (edges, 1 + max(q, 8)) in that order too: where belief propagation finds its numbers
    first_members: Array  # (groups of checks + 1,)
    rings: Array  # (parts, 3) a part's first group of checks, its first of parity, and how many of each
    closer: int  # 1/(1 + α^16), which solves a ring
    checksum_places: Array  # the sections that carry the checksum
    checksum_weights: Array  # (sections,) 0 for those that carry no information


@formula
def check_count(graph: Graph) -> int:
    """The number of groups of checks."""
    return graph.first_members.size - 1


@formula
def _add_products(total: Vector, symbols: Vector, times: Array) -> Vector:
    """total + h·symbols in the field, where `times` is h's row of the multiplication table."""
    if HAS_AVX2 and times.size == 8:  # other processors look up slowly
        return toggle_by_table(total, symbols, times)
    # h·x is the sum, over the bits of x, of h times that bit.
    bit = 1
    while bit < times.size:
        total = toggle(total, symbols, bit, times[unsigned(bit)])
        bit *= 2
    return total


@formula
def sum_of_terms(graph: Graph, check: int, entries: Array) -> Vector:
    """The left-hand sides of a group of checks, as the bits of a vector."""
    bits = float_view(entries)
    total = splat(0)
    for edge in graph.members[graph.first_members[check] : graph.first_members[check + 1]]:
        symbols = rotate(load(bits, graph.groups[edge] * LANES), graph.shifts[edge])
        total = _add_products(total, symbols, graph.products[graph.coefficients[edge]])
    return total


@formula
def _checksum_symbol(graph: Graph, total: int, k: int) -> int:
    """Symbol k of the checksum. The symbols are the bits of `total`, from bit 31 down."""
    for _ in range(k + 1):
        total = (total & 0xFFFFFFFF) * len(graph.products)
    return total >> 32


@formula
def _weighted_sum(graph: Graph, entries: Array) -> int:
    total = 0
    for i in range(graph.checksum_weights.size):
        total += graph.checksum_weights[i] * entries[i]
    return total


@routine
def _accumulate(graph: Graph, terms: Array, state: int, parity: Array) -> int:
    """One lap of a *ring*, which is a tail-biting accumulator. Returns the last state.

    It takes lane 0 of every group, then lane 1, and so on. Before each lane the state is multiplied by α.
    """
    for lane in range(LANES):
        state = graph.products[_ALPHA, state]
        for i in range(lane, terms.size, LANES):
            state ^= terms[i]
            parity[i] = state
    return state


@routine
def add_redundancy(graph: Graph, entries: Array, sums: Array) -> None:
    """Fill in the checksum and the parity sections, which must be 0. `sums` has room for every check."""
    total = _weighted_sum(graph, entries)
    for k, place in enumerate(graph.checksum_places):
        entries[place] = _checksum_symbol(graph, total, k)
    for check in range(check_count(graph)):
        store(float_view(sums), check * LANES, sum_of_terms(graph, check, entries))
    for part in range(len(graph.rings)):
        first_check, first_parity, groups = graph.rings[part, 0], graph.rings[part, 1], graph.rings[part, 2]
        terms = sums[first_check * LANES :][: groups * LANES]
        parity = entries[first_parity * LANES :]
        # A lap from the state 0 shows which state the ring must start in, so as to end in the same.
        last_state = _accumulate(graph, terms, 0, parity)
        _accumulate(graph, terms, graph.products[graph.closer, last_state], parity)


@routine
def checksum_holds(graph: Graph, entries: Array, sure: bool) -> bool:
    """Entries of 0 are a codeword, but also what is decided on no evidence, so those must be `sure`."""
    total = _weighted_sum(graph, entries)
    holds = sure or total > 0
    for k, place in enumerate(graph.checksum_places):
        holds &= entries[place] == _checksum_symbol(graph, total, k)
    return holds
