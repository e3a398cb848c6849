"""The outer LDPC code over GF(q): its graph as kernels see it, its encoder, and the test of its checks.

The graph is quasi-cyclic. Sections and checks come in groups of 16, one to a lane, and an edge joins two
groups: check i of the one takes section (i + shift) mod 16 of the other, times the edge's coefficient.
`entries` holds the symbol that each section sends, group after group.
"""

from typing import NamedTuple

import numpy as np

from sparc_stream.base.arrays import Array
from sparc_stream.kernels.jit import formula, routine
from sparc_stream.kernels.vector import LANES, load, rotate, splat, store, toggle

# The columns of a route: where the edge's own message starts, and its group's likelihoods; the range of
# `others` that it takes; how many of the edges just before it join the same two groups; its shift; and where
# the symbol lies whose term h·x is 0, 1, ...
MESSAGE, LIKELIHOODS, FIRST_OTHER, STOP_OTHER, SIBLINGS, SHIFT, TERMS = range(7)


class Graph(NamedTuple):
    """Edges are numbered in the order of their groups of sections. A code with no outer code has none."""

    products: Array  # (q, q) the field's multiplication table
    first_edges: Array  # (groups + 1,) of each group of sections
    groups: Array  # (edges,)
    shifts: Array  # (edges,)
    coefficients: Array  # (edges,)
    members: Array  # (edges,) the edges again, in the order of their groups of checks
    routes: Array  # (edges, 6 + max(q, 8)) in that order too: where belief propagation finds its numbers
    others: Array  # for one edge after another, where the other messages to its group start
    first_members: Array  # (groups of checks + 1,)
    rings: Array  # (parts, 3) a part's first group of checks, its first of parity, and how many of each
    closer: int  # 1/(1 + α^16), which solves a ring
    checksum_places: Array  # the sections that carry the checksum
    checksum_weights: Array  # (sections,) 0 for those that carry no information


@formula
def _add_terms(graph: Graph, check: int, entries: Array, sums: Array) -> None:
    """Write the left-hand sides of a group of checks into the first 16 of `sums`."""
    total, bits = splat(0), entries.view(np.float32)
    for edge in graph.members[graph.first_members[check] : graph.first_members[check + 1]]:
        symbols = rotate(load(bits, graph.groups[edge] * LANES), graph.shifts[edge])
        times, bit = graph.products[graph.coefficients[edge]], 1
        while bit < times.size:  # h·x is the sum, over the bits of x, of h times that bit
            total, bit = toggle(total, symbols, bit, times[bit]), 2 * bit
    store(sums.view(np.float32), 0, total)


@formula
def _checksum_symbol(graph: Graph, total: int, k: int) -> int:
    """Symbol k of the checksum: the bits of `total`, from bit 31 down."""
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
def add_redundancy(graph: Graph, entries: Array, sums: Array) -> None:
    """Fill in the checksum and the parity sections, which must be 0. `sums` has room for every check."""
    total = _weighted_sum(graph, entries)
    for k, place in enumerate(graph.checksum_places):
        entries[place] = _checksum_symbol(graph, total, k)
    for check in range(graph.first_members.size - 1):
        _add_terms(graph, check, entries, sums[check * LANES :])
    # A ring is an accumulator that bites its tail. A lap from 0 shows which state it must start in.
    for part in range(len(graph.rings)):
        terms, parity = sums[graph.rings[part, 0] * LANES :], entries[graph.rings[part, 1] * LANES :]
        state = 0
        for _ in range(2):
            state = graph.products[graph.closer, state]
            for lane in range(LANES):
                state = graph.products[2, state]
                for i in range(lane, graph.rings[part, 2] * LANES, LANES):
                    state ^= terms[i]
                    parity[i] = state


@routine
def checks_hold(graph: Graph, entries: Array, sums: Array) -> bool:
    for check in range(graph.first_members.size - 1):
        _add_terms(graph, check, entries, sums)
        for lane in range(LANES):
            if sums[lane]:
                return False
    return True


@routine
def checksum_holds(graph: Graph, entries: Array, sure: bool) -> bool:
    """Entries of 0 are a codeword, but also what is decided on no evidence, so those must be `sure`."""
    total = _weighted_sum(graph, entries)
    holds = sure or total > 0
    for k, place in enumerate(graph.checksum_places):
        holds &= entries[place] == _checksum_symbol(graph, total, k)
    return holds
