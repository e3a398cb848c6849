"""The outer LDPC code over GF(q): its graph as kernels see it, its encoder, and the test of its checks.

codes/graph.py builds the graph, which is quasi-cyclic. Sections and checks come in *groups* of 16, one to
each lane of a vector. An *edge* joins a group of checks to a group of sections, and has a shift and a
coefficient h. It gives check i the *term* h·x, where x is the entry of section (i + shift) mod 16. A check
holds if its terms add up to 0, where addition is XOR.

`entries` holds each section's *entry*, which is the value in GF(q) that it sends, group after group. The code
is divided into *parts*. Each part's parity sections and its checks form a *ring*, a tail-biting accumulator,
which `_accumulate` solves. α is the field's primitive element.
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

# The columns of a *route*, which is a row of `Graph.routes`. Column SHIFT has the edge's shift. Column TERMS
# + j has the index, in the decoder's beliefs, of the vector for the entry x whose term h·x is j.
SHIFT, TERMS = range(2)

_ALPHA = 2  # the field's primitive element


class Graph(Record):
    """The edges are numbered in the order of their groups of sections. With no outer code there are none."""

    products: Array  # (q, q) the field's multiplication table
    first_edges: Array  # (groups + 1,) the first edge of each group of sections, then the number of edges
    groups: Array  # (edges,) each edge's group of sections
    shifts: Array  # (edges,)
    coefficients: Array  # (edges,)
    members: Array  # (edges,) the edges' numbers, sorted by their groups of checks
    routes: Array  # (edges, 1 + max(q, 8)) each edge's route, in the order of `members`
    first_members: Array  # (groups of checks + 1,) where each group of checks starts in `members`
    rings: Array  # (parts, 3) the first group of checks, the first group of parity, and the number of each
    closer: int  # 1/(1 + α^16), which solves a ring
    checksum_places: Array  # the sections that carry the checksum
    checksum_weights: Array  # (sections,) each entry's weight in the checksum; 0 outside the message


@formula
def check_count(graph: Graph) -> int:
    """The number of groups of checks."""
    return graph.first_members.size - 1


@formula
def _add_products(total: Vector, symbols: Vector, times: Array) -> Vector:
    """total + h·symbols in the field, where `times` is h's row of the multiplication table.

    The lanes of these vectors hold the bits of 32-bit integers, and not floats.
    """
    if HAS_AVX2 and times.size == 8:  # without AVX2, looking up a table is slower than the loop below
        return toggle_by_table(total, symbols, times)
    # h·x is the sum, over the bits of x, of h times that bit.
    bit = 1
    while bit < times.size:
        total = toggle(total, symbols, bit, times[unsigned(bit)])
        bit *= 2
    return total


@formula
def sum_of_terms(graph: Graph, check: int, entries: Array) -> Vector:
    """The sum of each check's terms, for group number `check`. The lanes hold the bits of 32-bit integers."""
    bits = float_view(entries)
    total = splat(0)
    for edge in graph.members[graph.first_members[check] : graph.first_members[check + 1]]:
        symbols = rotate(load(bits, graph.groups[edge] * LANES), graph.shifts[edge])
        total = _add_products(total, symbols, graph.products[graph.coefficients[edge]])
    return total


@formula
def _checksum_symbol(graph: Graph, total: int, k: int) -> int:
    """Symbol k of the checksum. Each symbol takes the next log2(q) bits of `total`, from bit 31 down."""
    # Each multiplication by q pushes the next symbol out of the lowest 32 bits.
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
    """Write the parity for one lap of a ring, which is a tail-biting accumulator, and return the last state.

    `terms` has each check's sum over the sections that are not parity. The lap takes lane 0 of every group,
    then lane 1, and so on. Before each lane the state is multiplied by α.
    """
    for lane in range(LANES):
        state = graph.products[_ALPHA, state]
        for i in range(lane, terms.size, LANES):
            state ^= terms[i]
            parity[i] = state
    return state


@routine
def add_redundancy(graph: Graph, entries: Array, sums: Array) -> None:
    """Fill in the entries of the checksum and parity sections, which must be 0 beforehand.

    `sums` is working space, with room for every check.
    """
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
        # A lap from the state u ends in α^16·u + last_state, so u = last_state/(1 + α^16).
        last_state = _accumulate(graph, terms, 0, parity)
        _accumulate(graph, terms, graph.products[graph.closer, last_state], parity)


@routine
def checksum_holds(graph: Graph, entries: Array, sure: bool) -> bool:
    """Whether the checksum sections agree with the message's entries.

    Entries that are all 0 form a codeword, but they are also what a decoder decides on no evidence. So they
    pass only if the decoder is `sure` of them.
    """
    total = _weighted_sum(graph, entries)
    holds = sure or total > 0
    for k, place in enumerate(graph.checksum_places):
        holds &= entries[place] == _checksum_symbol(graph, total, k)
    return holds
