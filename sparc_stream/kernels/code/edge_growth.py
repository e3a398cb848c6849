"""Progressive edge growth: each new edge of the outer code goes where its shortest cycle is longest.

Sections and checks come in *groups* of 16, and check number 16·g + i is *lane* i of group g. An *edge* joins
lane i of a group of checks to lane (i + shift) mod 16 of a group of sections, for every i. Its *term* is the
section's value times the edge's coefficient, in GF(q), whose primitive element is α.

codes/graph.py calls `grow`, and `outer.py` has the finished graph. For each new edge, a breadth-first search
from the edge's group of sections finds the distance to every check. The edge goes to the farthest check among
those with the fewest edges, and then gets its coefficient.

A cycle of sections of degree 2 is a codeword if the ratios of its coefficients multiply to 1, and such cycles
are avoided above all others. So the search runs over *states*: pairs of a check and the logarithm of that
product along the path. Logarithms are to the base α, modulo q - 1.

docs/reference/construction.md specifies the search. Changing any of its choices changes every codeword of an
outer code.
"""

from typing import NamedTuple

from sparc_stream.base.arrays import Array
from sparc_stream.kernels.compiler.jit import formula, kernel, routine
from sparc_stream.kernels.compiler.records import Record
from sparc_stream.kernels.simd.vector import LANES

MOST_STEPS = 8192  # the search ends once the states at one distance have more edges than this
FAR = 255  # the distance of a state that the search has not reached

_CHECK, _TERM = range(2)  # the columns of the queue: a state's check, and the logarithm of its term


class GrowingGraph(Record):
    """The graph so far. Edges are numbered as in `outer.py`, and are placed in any order."""

    first_edges: Array  # (groups + 1,) the first edge of each group of sections, then the number of edges
    groups: Array  # (edges,) each edge's group of sections
    checks: Array  # (edges,) each edge's group of checks; -1 until the edge is placed
    shifts: Array  # (edges,)
    logarithms: Array  # (edges,) the logarithm of each edge's coefficient
    members: Array  # (groups of checks, room) the edges of each group of checks
    degrees: Array  # (groups of checks,) the number of edges in each row of `members`
    distances: Array  # (checks, q - 1) the distance to each state, in sections; FAR between searches
    nearest: Array  # (checks,) the least of each row of `distances`
    queue: Array  # (states, 2) the states that the search has reached, in order


class _Section(NamedTuple):
    """A section that the search has reached."""

    group: int
    lane: int
    logarithm: int  # the logarithm of the value that the section has on this path
    arrived_by: int  # the edge, or -1 at the start


@formula
def _queue_neighbours(graph: GrowingGraph, section: _Section, distance: int, queued: int) -> int:
    """Queue the new states at the section's other edges. Returns the length of the queue."""
    order = graph.distances.shape[1]  # q - 1, the modulus of the logarithms
    for edge in range(graph.first_edges[section.group], graph.first_edges[section.group + 1]):
        if edge == section.arrived_by or graph.checks[edge] < 0:
            continue
        check = graph.checks[edge] * LANES + (section.lane - graph.shifts[edge]) % LANES
        term = section.logarithm + graph.logarithms[edge]
        if term >= order:
            term -= order
        if graph.distances[check, term] == FAR:
            graph.distances[check, term] = distance
            graph.nearest[check] = min(graph.nearest[check], distance)
            graph.queue[queued, _CHECK] = check
            graph.queue[queued, _TERM] = term
            queued += 1
    return queued


@routine
def _search(graph: GrowingGraph, group: int) -> int:
    """Fill in the distances from the group's first section, and return the length of the queue.

    The search is breadth first, and gives that section the value 1.
    """
    order = graph.distances.shape[1]
    queued = _queue_neighbours(graph, _Section(group, 0, 0, -1), 0, 0)
    done = 0
    for distance in range(1, FAR):
        level = graph.queue[done:queued]
        done = queued
        steps = 0
        for k in range(len(level)):
            steps += graph.degrees[level[k, _CHECK] // LANES]
        if len(level) == 0 or steps > MOST_STEPS:
            break
        for k in range(len(level)):
            check_group = level[k, _CHECK] // LANES
            lane = level[k, _CHECK] % LANES
            for edge in graph.members[check_group, : graph.degrees[check_group]]:
                logarithm = level[k, _TERM] - graph.logarithms[edge]
                if logarithm < 0:
                    logarithm += order
                section = _Section(graph.groups[edge], lane + graph.shifts[edge], logarithm, edge)
                queued = _queue_neighbours(graph, section, distance, queued)
    return queued


@formula
def _cycle(distances: Array, check: int) -> int:
    """The number of sections on the shortest cycle that a new edge to this check would close.

    `distances` has one distance for each check. The edge comes with its 15 shifted copies. So a path to the
    check that lies half or a quarter of the way round the group closes a cycle too, which passes through two
    or four of the copies.
    """
    first = check // LANES * LANES
    half = distances[first + (check + 8) % LANES]
    quarter = min(distances[first + (check + 4) % LANES], distances[first + (check + 12) % LANES])
    return min(distances[check] + 1, 2 * (half + 1), 4 * (quarter + 1))


@formula
def _farthest_check(graph: GrowingGraph, first: int, stop: int, draw: int) -> int:
    """The check with the longest `_cycle`, among the least used groups of checks from `first` to `stop`.

    A tie goes to the first check, counting round from a start that the random `draw` sets.
    """
    least_degree = graph.degrees[first]
    for degree in graph.degrees[first:stop]:
        least_degree = min(least_degree, degree)
    count = (stop - first) * LANES
    check = first * LANES + draw % count
    best = -1
    longest_cycle = -1
    for _ in range(count):
        if graph.degrees[check // LANES] == least_degree:
            cycle = _cycle(graph.nearest, check)
            if cycle > longest_cycle:
                best = check
                longest_cycle = cycle
            if cycle > FAR:  # this check closes no cycle, so no other check can do better
                break
        check += 1
        if check == stop * LANES:
            check = first * LANES
    return best


@formula
def _safest_logarithm(graph: GrowingGraph, check: int, draw: int) -> int:
    """The logarithm of the coefficient for which the shortest cycle that is a codeword is longest.

    A tie goes to the first logarithm, counting round from a start that the random `draw` sets.
    """
    order = graph.distances.shape[1]
    best = -1
    longest_cycle = -1
    for step in range(order):
        logarithm = (draw + step) % order
        cycle = _cycle(graph.distances[:, logarithm], check)
        if cycle > longest_cycle:
            best = logarithm
            longest_cycle = cycle
    return best


@kernel
def grow(graph: GrowingGraph, edges: Array, choices: Array, draws: Array) -> None:
    """Place these edges in turn.

    Row k of `choices` has the first group of checks that `edges[k]` may join, and one past the last. Row k of
    `draws` has two random integers, which break ties for the check and for the coefficient.
    """
    for k in range(edges.size):
        edge = edges[k]
        queued = _search(graph, graph.groups[edge])
        check = _farthest_check(graph, choices[k, 0], choices[k, 1], draws[k, 0])
        check_group = check // LANES
        graph.checks[edge] = check_group
        graph.shifts[edge] = -check % LANES  # joins this check to lane 0, where the search began
        graph.logarithms[edge] = _safest_logarithm(graph, check, draws[k, 1])
        graph.members[check_group, graph.degrees[check_group]] = edge
        graph.degrees[check_group] += 1
        for i in range(queued):  # reset the distances for the next search
            reached = graph.queue[i, _CHECK]
            graph.distances[reached, graph.queue[i, _TERM]] = FAR
            graph.nearest[reached] = FAR
